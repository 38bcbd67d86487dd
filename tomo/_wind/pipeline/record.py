"""A step's entry in a store's ledger: all that is needed to check it, and to judge new data."""

import json
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from tomo._wind.field.product import SERIES
from tomo._wind.methods.method import StepResult
from tomo._wind.pipeline.basis import Basis
from tomo._wind.pipeline.folder import LEDGER, Content

FOLDER = f"{LEDGER}/steps"


class Record(NamedTuple):
    """It is saved as a line with its own checksum, and a line of JSON."""

    values: dict[str, Any]
    """Of the variables that are not on the grid. One that is per link has a list."""
    links: list[str]
    checksums: dict[str, int]
    """The CRC-32 of each field's chunk."""
    basis: Basis

    @classmethod
    def of(cls, result: StepResult, chunks: Mapping[str, Content], basis: Basis) -> Self:
        links = list(result.links)
        values = {name: variable.value(result, links) for name, variable in SERIES.items()}
        return cls(values, links, {name: zlib.crc32(c) for name, c in chunks.items()}, basis)

    @classmethod
    def read(cls, content: bytes) -> Self | None:
        """None if it is damaged."""
        checksum, _, text = content.partition(b"\n")
        if checksum != b"%08x" % zlib.crc32(text):
            return None
        values, links, checksums, basis = json.loads(text)
        return cls(values, links, checksums, Basis.from_json(basis))

    def content(self) -> bytes:
        text = json.dumps(self, separators=(",", ":"), default=lambda value: value.item()).encode()
        return b"%08x\n%s" % (zlib.crc32(text), text)


def record_file(number: int) -> str:
    return f"{FOLDER}/{number}"
