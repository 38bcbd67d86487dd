"""The files of a wind field in Zarr 3.

Chunks are plain little-endian arrays: winds hardly compress, and we can then choose the order in
which files appear. A chunk that is absent reads as an unfinished step.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from zarr.storage import MemoryStore

from tomo._core.output import cf_encoding
from tomo._wind.field.product import FIELDS, FORMAT_VERSION, VARIABLES, blank_field
from tomo._wind.field.run import Run
from tomo._wind.pipeline.folder import LEDGER, Change, Content

METADATA = "zarr.json"
SERIES_CHUNK = 1024
"""Steps in a chunk of the time axis, or of a variable with few values. Fields have one."""
TIMED = (*VARIABLES, "time", "time_bounds")


def frame(
    run: Run,
    numbers: range,
    links: Sequence[str],
    ledger: Mapping[str, Any],
    earlier: Mapping[str, Any] | None = None,
    present: Mapping[str, Any] | None = None,
) -> list[Change]:
    """All the files but the steps' values.

    What a user has added stays: to the store's `earlier` attributes, or to the arrays `present`.
    Readers go by the root's summary of the metadata, which comes last.
    """
    files = _one_step(run, numbers.start, links)
    blank = json.loads(files.pop(METADATA))["attributes"]
    attributes = {**(earlier or blank), **run.attributes(), "format_version": FORMAT_VERSION}
    names = [name for name in files if name.endswith(METADATA)]
    arrays = {name.partition("/")[0]: json.loads(files.pop(name)) for name in sorted(names)}
    for name in TIMED:
        arrays[name]["shape"][arrays[name]["dimension_names"].index("time")] = len(numbers)
    for name, metadata in (present or {}).items():
        own = arrays.setdefault(name, metadata)
        own["attributes"] = metadata.get("attributes", {}) | own.get("attributes", {})
    axes = {name: content for name, content in files.items() if name.split("/")[0] not in TIMED}
    entries = {
        "first_step": numbers.start,
        "links": list(links),
        "checksums": {name: zlib.crc32(content) for name, content in axes.items()},
    }
    summary = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return [
        *axes.items(),
        *time_axis(numbers, run.steps.step),
        *((f"{name}/{METADATA}", document(metadata)) for name, metadata in arrays.items()),
        group(f"{LEDGER}/{METADATA}", {**ledger, **entries}),
        group(METADATA, attributes, consolidated_metadata=summary),
    ]


def _one_step(run: Run, number: int, links: Sequence[str]) -> dict[str, bytes]:
    """The files that xarray writes for one unfinished step."""
    template = blank_field(run, range(number, number + 1), links)
    template["link"] = template["link"].astype(object)  # Zarr 3 has no text of fixed width.
    encoding = cf_encoding(template)
    for name in TIMED:
        encoding[name] |= {
            "chunks": tuple(
                (
                    dict(template[name].sizes) | {"time": 1 if name in FIELDS else SERIES_CHUNK}
                ).values()
            ),
            "compressors": None,
            "serializer": {"name": "bytes", "configuration": {"endian": "little"}},
            "chunk_key_encoding": {"name": "default", "separator": "."},
            "fill_value": VARIABLES[name].blank if name in VARIABLES else np.nan,
        }
    files: dict[str, Any] = {}
    template.to_zarr(MemoryStore(files), zarr_format=3, consolidated=False, encoding=encoding)
    return {name: content.to_bytes() for name, content in files.items()}


def field_file(name: str, index: int) -> str:
    return f"{name}/c.{index}.0.0.0"


def series_file(name: str, chunk: int) -> str:
    per_link = name in VARIABLES and VARIABLES[name].per == "link"
    return f"{name}/c.0.{chunk}" if per_link else f"{name}/c.{chunk}"


def chunk_count(numbers: range) -> int:
    return -(-len(numbers) // SERIES_CHUNK)


def time_axis(numbers: range, step: float) -> list[Change]:
    """Its last chunk is whole, so that it stays the same as the store grows."""
    changes: list[Change] = []
    for chunk in range(chunk_count(numbers)):
        own = numbers.start + chunk * SERIES_CHUNK + np.arange(SERIES_CHUNK)
        changes.append((f"time/c.{chunk}", raw((own + 0.5) * step, "f8")))
        changes.append((f"time_bounds/c.{chunk}.0", raw((own[:, None] + [0, 1]) * step, "f8")))
    return changes


def group(name: str, attributes: Mapping[str, Any], **more: object) -> Change:
    return name, document({"zarr_format": 3, "node_type": "group", "attributes": attributes} | more)


def raw(values: np.ndarray, dtype: str | np.dtype) -> Content:
    return np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).ravel().view("u1").data


def document(content: object) -> bytes:
    return json.dumps(content, sort_keys=True).encode()
