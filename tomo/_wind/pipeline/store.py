"""A wind field on disk that is filled step by step, and is valid at every moment."""

import json
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from tomo._config import Config, saved_config
from tomo._core.errors import TomoError
from tomo._domain.steps import Steps
from tomo._io.binary import reading
from tomo._wind.field.product import COMPONENTS, FIELDS, FORMAT_VERSION, SERIES
from tomo._wind.field.run import Run
from tomo._wind.methods.method import Status, StepResult
from tomo._wind.pipeline import layout
from tomo._wind.pipeline.coverage import Source
from tomo._wind.pipeline.folder import LEDGER, Change, apply, replacement, writing
from tomo._wind.pipeline.layout import (
    SERIES_CHUNK,
    document,
    field_file,
    raw,
    series_file,
)

STORE_VERSION = 1
_METADATA = "zarr.json"
_LEDGER = f"{LEDGER}/{_METADATA}"
_FINGERPRINT = f"{LEDGER}/fingerprint"
_BLANKS = {name: np.array(v.blank, v.dtype) for name, v in SERIES.items()}
_BLANKS[_FINGERPRINT] = np.array(0, np.uint64)


class Store:
    """Use it only within `sole_writer`.

    A step's winds appear after its errors and responses, and its status last of all.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path, "a store of winds"):
            self.attributes: dict[str, Any] = self._read(_METADATA)["attributes"]
            self._ledger = self._read(_LEDGER)["attributes"]
            newest = self._ledger["store_version"] <= STORE_VERSION
            if not newest or self.attributes["format_version"] > FORMAT_VERSION:
                raise TomoError(f"{path} was written by a later tomo. Upgrade tomo.")
            self.config = saved_config(self.attributes["settings"])
            self.requested = Config.model_validate_json(self._ledger["requested_settings"])
            """The settings as they were given, before the data filled them in."""
            self.sources = [Source(*source) for source in self._ledger["sources"]]
            first, length = (
                self._ledger["first_step"],
                self._read(f"status/{_METADATA}")["shape"][0],
            )
            self.numbers = range(first, first + length)
            self.links: list[str] = self._ledger.get("links", [])
            self._series = {name: self._read_series(name) for name in _BLANKS}
            self._with_files = self._survey_fields()

    @classmethod
    def find(cls, path: Path) -> Self | None:
        """The store at this place, or None if the place is free."""
        if (path / _LEDGER).is_file():
            return cls(path)
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise TomoError(
                f"{path} exists, and is not a store that tomo retrieve wrote. It is left "
                "untouched. Give --out another name, or remove it."
            )
        return None

    @classmethod
    def create(
        cls, path: Path, run: Run, requested: Config, numbers: range, links: Sequence[str]
    ) -> Self:
        """A store of unfinished steps, which appears whole or not at all."""
        ledger = {
            "store_version": STORE_VERSION,
            "first_step": numbers.start,
            "requested_settings": requested.model_dump_json(exclude_none=True),
            "sources": [],
            "links": list(links),
        }
        with writing(path), replacement(path) as new:
            apply(new, [*layout.empty_store(run, numbers.start, links), _group(_LEDGER, ledger)])
            cls(new)._resize(numbers, from_chunk=0)
        return cls(path)

    @property
    def status(self) -> np.ndarray:
        return self._series["status"][: len(self.numbers)]

    @property
    def fingerprints(self) -> np.ndarray:
        """Of the detections that each step was solved with."""
        return self._series[_FINGERPRINT][: len(self.numbers)]

    def extend(self, numbers: range, run: Run, sources: list[Source]) -> None:
        """Grow to these steps, and record the network and the data that the store has now seen."""
        self.config, self.sources = run.config, sources
        self.attributes |= run.attributes()
        links = sorted({*self.links, *(source.link for source in sources)})
        self._ledger["sources"] = sorted(sources)
        with writing(self.path):
            if numbers.start < self.numbers.start or links != self.links:
                self._rebuild(numbers, run, links)
            else:
                self._resize(numbers, from_chunk=len(self.numbers) // SERIES_CHUNK)

    def write(self, results: Mapping[int, StepResult], fingerprints: Mapping[int, int]) -> None:
        """Save these steps, by number. If there is no room, what they replace stays as it was."""
        steps = {number - self.numbers.start: result for number, result in results.items()}
        chunks = sorted({index // SERIES_CHUNK for index in steps})
        self.status[list(steps)] = Status.UNFINISHED
        changes = self._series_chunks("status", chunks)
        self._with_files.update(n for n, result in results.items() if result.wind is not None)
        with_files = [index for index in steps if self.numbers[index] in self._with_files]
        changes += [(field_file(name, index), None) for name in COMPONENTS for index in with_files]

        for index, result in steps.items():
            self.fingerprints[index] = fingerprints[self.numbers[index]]
            for name, variable in SERIES.items():
                self._series[name][index] = variable.value(result, self.links)
        for name in _BLANKS.keys() - {"status"}:
            changes += self._series_chunks(name, chunks)
        for name in sorted(FIELDS, key=COMPONENTS.__contains__):
            for index in with_files:
                values = FIELDS[name].value(steps[index], ())
                content = raw(values, FIELDS[name].dtype) if np.ndim(values) else None
                changes.append((field_file(name, index), content))
        with writing(self.path):
            apply(self.path, changes + self._series_chunks("status", chunks))

    def _resize(self, numbers: range, from_chunk: int) -> None:
        """Readers go by the root's summary of the metadata, which changes last."""
        step = Steps.of(self.config.time).step
        changes: list[Change] = []
        for chunk in range(from_chunk, _chunk_count(numbers)):
            changes += layout.time_chunk(chunk, numbers.start, step)
        arrays = {}
        for file in sorted(self.path.glob(f"*/{_METADATA}")):
            name = file.parent.name
            if (metadata := self._read(f"{name}/{_METADATA}"))["node_type"] == "array":
                arrays[name] = metadata
            if name in layout.TIMED:
                metadata["shape"][metadata["dimension_names"].index("time")] = len(numbers)
                changes.append((f"{name}/{_METADATA}", document(metadata)))
        summary = {"kind": "inline", "must_understand": False, "metadata": arrays}
        changes.append(_group(_LEDGER, self._ledger))
        changes.append(_group(_METADATA, self.attributes, consolidated_metadata=summary))
        if changes := [change for change in changes if self._content(change[0]) != change[1]]:
            apply(self.path, changes)
        self._shift_series(numbers)

    def _rebuild(self, numbers: range, run: Run, links: list[str]) -> None:
        """Every chunk needs a new name, so build a second folder of links to them, and swap."""
        path, shift = self.path, self.numbers.start - numbers.start

        def link(source: str, target: str) -> None:
            folder, name = Path(target).parent, Path(target).name
            if folder.name in FIELDS and name.startswith("c."):
                target = str(folder.parent / field_file(folder.name, _index(name) + shift))
            try:
                os.link(source, target)
            except OSError:  # Some file systems have no hard links.
                shutil.copy2(source, target)

        with replacement(path) as self.path:
            shutil.copytree(path, self.path, copy_function=link)
            self._ledger |= {"first_step": numbers.start, "links": links}
            self.attributes["format_version"] = FORMAT_VERSION
            apply(self.path, layout.empty_store(run, numbers.start, links))
            known, self.links = [links.index(name) for name in self.links], links
            for name, old in self._series.items():
                if old.ndim == 2:
                    self._series[name] = self._blank(name, len(old))
                    self._series[name][:, known] = old
            self._resize(numbers, from_chunk=0)
            chunks = list(range(_chunk_count(numbers)))
            for name in _BLANKS:
                apply(self.path, self._series_chunks(name, chunks))
        self.path = path

    def _shift_series(self, numbers: range) -> None:
        shift, length = self.numbers.start - numbers.start, len(self.numbers)
        for name, old in self._series.items():
            self._series[name] = self._blank(name, _chunk_count(numbers) * SERIES_CHUNK)
            self._series[name][shift : shift + length] = old[:length]
        self.numbers = numbers

    def _series_chunks(self, name: str, chunks: list[int]) -> list[Change]:
        values = np.split(self._series[name], _chunk_count(self.numbers))
        return [
            (series_file(name, chunk), raw(values[chunk].T, values[0].dtype)) for chunk in chunks
        ]

    def _read_series(self, name: str) -> np.ndarray:
        values = self._blank(name, _chunk_count(self.numbers) * SERIES_CHUNK)
        for chunk, part in enumerate(np.split(values, _chunk_count(self.numbers))):
            if (content := self._content(series_file(name, chunk))) is not None:
                part.T[:] = np.frombuffer(content, values.dtype.newbyteorder("<")).reshape(
                    part.T.shape
                )
        return values

    def _blank(self, name: str, length: int) -> np.ndarray:
        per_link = name in SERIES and SERIES[name].per == "link"
        return np.full((length, len(self.links)) if per_link else length, _BLANKS[name])

    def _survey_fields(self) -> set[int]:
        """The steps that have files. One that has lost some, as in a purge, is unfinished."""
        numbers = set[int]()
        for name in FIELDS:
            present = [_index(file.name) for file in (self.path / name).glob("c.*")]
            missing = ~np.isin(np.arange(len(self.numbers)), present)
            if FIELDS[name].source != "resolved":  # Older steps and other methods have none.
                self.status[missing & (self.status == Status.OK)] = Status.UNFINISHED
            numbers.update(self.numbers.start + index for index in present)
        return numbers

    def _read(self, name: str) -> Any:
        return json.loads((self.path / name).read_bytes())

    def _content(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return (self.path / name).read_bytes()
        return None


def _group(name: str, attributes: dict[str, Any], **more: object) -> Change:
    return name, document({"zarr_format": 3, "node_type": "group", "attributes": attributes} | more)


def _chunk_count(numbers: range) -> int:
    return -(-len(numbers) // SERIES_CHUNK)


def _index(chunk_name: str) -> int:
    return int(chunk_name.split(".")[1])
