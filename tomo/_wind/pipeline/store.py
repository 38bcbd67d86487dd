"""A wind field on disk that is filled step by step, and is valid at every moment."""

import json
import math
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from tomo._config import Config, saved_config
from tomo._core import pieces
from tomo._core.errors import TomoError
from tomo._domain.grid import Grid
from tomo._domain.steps import Steps
from tomo._io.binary import reading
from tomo._wind.field.product import COMPONENTS, FIELDS, FORMAT_VERSION, SERIES
from tomo._wind.field.run import Run
from tomo._wind.methods.method import Status, StepResult
from tomo._wind.pipeline import layout
from tomo._wind.pipeline.basis import NO_ROWS, Basis
from tomo._wind.pipeline.folder import LEDGER, Change, apply, replacement, unsettled, writing
from tomo._wind.pipeline.layout import METADATA, SERIES_CHUNK, field_file, raw, series_file
from tomo._wind.pipeline.record import FOLDER, Record, record_file
from tomo._wind.pipeline.series import Series
from tomo._wind.pipeline.spool import Stretch
from tomo.forward._turns import in_turn

STORE_VERSION = 2
_LEDGER = f"{LEDGER}/{METADATA}"
_RECORDS_AT_ONCE = 256
_BESIDE_STATUS = [name for name in SERIES if name != "status"]


class Store:
    """Opening one reads and checks all of it. Change it only within `sole_writer`.

    A step's record is the truth about it. Its winds appear after its errors and responses, and its
    status last of all.
    """

    def __init__(self, path: Path, live: bool = False) -> None:
        """`live` passes over unfinished steps, which another run may be writing just now."""
        self.path, self._live = path, live
        self.damaged: dict[int, str] = {}
        """The steps that were finished and are not whole, each with a file that shows it."""
        self.broken: list[str] = []
        """Damaged files that can be written again without solving anything."""
        self.unchecked: dict[int, dict[str, int]] = {}
        """The steps that have detections and no record, with their checksums as they are now."""
        with reading(path, "a store of winds"):
            root = self._read(METADATA)
            self.attributes: dict[str, Any] = root["attributes"]
            self._ledger = self._read(_LEDGER)["attributes"]
            newest = self._ledger["store_version"] <= STORE_VERSION
            if not newest or self.attributes["format_version"] > FORMAT_VERSION:
                raise TomoError(f"{path} was written by a later tomo. Upgrade tomo.")
            self.config = saved_config(self.attributes["settings"])
            self.requested = Config.model_validate_json(self._ledger["requested_settings"])
            """The settings as they were given, before the data filled them in."""
            self.steps = Steps.of(self.config.time)
            # Only the first stores have sources: each link's period in each file.
            self._periods = [
                (link, Stretch(file, first, last))
                for file, link, first, last, _ in self._ledger.get("sources", ())
            ]
            self._bounds = np.array([period[1:] for _, period in self._periods]).reshape(-1, 2)
            self.awaited = [Stretch(*stretch) for stretch in self._ledger.get("awaited", ())]
            """The detections that were read for steps that are not finished yet."""
            self.awaited += [period for _, period in self._periods]
            summary = (root.get("consolidated_metadata") or {}).get("metadata", {})
            status = summary.get("status") or self._read(f"status/{METADATA}")
            first = self._ledger["first_step"]
            self.series = Series(range(first, first + status["shape"][0]), self._links)
            self._with_files = set[int]()
            self._check_frame(summary)
            self._check_steps()
            self.awaited = self._still_awaited(self.awaited)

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
        cls,
        path: Path,
        run: Run,
        requested: Config,
        numbers: range,
        links: Sequence[str],
        awaited: list[Stretch],
    ) -> Self:
        """A store of unfinished steps, which appears whole or not at all."""
        ledger = {
            "requested_settings": requested.model_dump_json(exclude_none=True),
            "awaited": awaited,
        }
        with writing(path), replacement(path) as new:
            apply(new, layout.frame(run, numbers, links, ledger | {"store_version": STORE_VERSION}))
        return cls(path)

    @property
    def numbers(self) -> range:
        return self.series.numbers

    @property
    def status(self) -> np.ndarray:
        return self.series.status

    @property
    def seen_links(self) -> set[str]:
        return {*self._links, *(link for link, _ in self._periods)}

    def status_of(self, number: int) -> int:
        return self.status[self.numbers.index(number)]

    def record(self, number: int) -> Record | None:
        """None for a step that has never had detections."""
        if number in self.unchecked:
            return self._record_from_series(number)
        if number not in self._recorded:
            return None
        return Record.read(self._content(record_file(number)) or b"")

    def spell_damage(self) -> str:
        first = min(self.damaged)
        return (
            f"damaged steps: {len(self.damaged):,}. The first is at {self.steps.moment(first)}, "
            f"whose {self.damaged[first]} is cut, missing or altered"
        )

    def spell_broken(self) -> str:
        more = f" and {len(self.broken) - 1:,} more" * (len(self.broken) > 1)
        return f"damaged files that hold no winds: {self.broken[0]}{more}"

    def extend(self, numbers: range, run: Run, links: Sequence[str], given: list[Stretch]) -> None:
        """Mend what was found, grow to these steps and links, and store the run as it is now."""
        links = sorted({*self.seen_links, *links})
        with writing(self.path):
            self._mend()
            moved = numbers.start < self.numbers.start or links != self._links
            old, self.series = self.series, self.series.grown(numbers, links)
            self.config, self.awaited = run.config, self._still_awaited(given)
            self._ledger.pop("sources", None)
            self._ledger |= {"awaited": self.awaited, "store_version": STORE_VERSION}
            frame = layout.frame(run, numbers, links, self._ledger, self.attributes, self._arrays)
            if moved:
                self._rebuild(frame, old.numbers.start - numbers.start)
            else:
                apply(self.path, self._differing(frame))
        self.attributes = self._read(METADATA)["attributes"]
        self._ledger = self._read(_LEDGER)["attributes"]

    @in_turn()
    def write(self, steps: Mapping[int, tuple[StepResult, Basis]]) -> None:
        """Save these steps, by number. If there is no room, what they replace stays as it was."""
        indices = {number: self.numbers.index(number) for number in steps}
        chunks = sorted({index // SERIES_CHUNK for index in indices.values()})
        changes: list[Change] = []
        new = set[str]()
        if replaced := [indices[number] for number in steps if number in self._with_files]:
            self.status[replaced] = Status.UNFINISHED
            changes += self.series.files(chunks, ["status"])
            changes += [(field_file(name, i), None) for name in COMPONENTS for i in replaced]
        for number, (result, basis) in steps.items():
            start = len(changes)
            values = {name: field.value(result, ()) for name, field in FIELDS.items()}
            fields = {name: raw(v, FIELDS[name].dtype) for name, v in values.items() if np.ndim(v)}
            for name in sorted(FIELDS, key=COMPONENTS.__contains__):
                if name in fields or number in self._with_files:
                    changes.append((field_file(name, indices[number]), fields.get(name)))
            record = Record.of(result, fields, basis)
            self.series.take(number, record)
            if basis.size or number in self._recorded:
                changes.append((record_file(number), record.content() if basis.size else None))
            if number not in self._with_files:
                new.update(name for name, _ in changes[start:])
            if fields:
                self._with_files.add(number)
        with in_turn(False), writing(self.path):
            changes += self._differing(self.series.files(chunks, _BESIDE_STATUS))
            apply(self.path, changes + self.series.files(chunks, ["status"]), unflushed=new)

    def close(self) -> None:
        """Forget the detections that no step waits for any longer."""
        self._ledger["awaited"] = self.awaited = self._still_awaited(self.awaited)
        with writing(self.path):
            apply(self.path, self._differing([layout.group(_LEDGER, self._ledger)]))

    @property
    def _links(self) -> list[str]:
        return self._ledger.get("links", [])

    def _still_awaited(self, stretches: list[Stretch]) -> list[Stretch]:
        waiting = np.flatnonzero(self.status == Status.UNFINISHED) + self.numbers.start
        centres, half = (waiting + 0.5) * self.steps.step, self.steps.reach / 2
        return [
            stretch
            for stretch in dict.fromkeys(stretches)
            if centres.searchsorted(stretch.first - half, "right")
            < centres.searchsorted(stretch.last + half, "right")
        ]

    def _check_frame(self, arrays: Iterable[str]) -> None:
        """The axes and the descriptions of the arrays."""
        self.broken += [
            name for name, _ in self._differing(layout.time_axis(self.numbers, self.steps.step))
        ]
        checksums = self._ledger.get("checksums", {})
        self.broken += [name for name in checksums if self._checksum(name) != checksums[name]]
        self._arrays: dict[str, Any] = {}
        for name in sorted({*arrays, *(f.parent.name for f in self.path.glob(f"*/{METADATA}"))}):
            try:
                if (metadata := self._read(f"{name}/{METADATA}"))["node_type"] == "array":
                    self._arrays[name] = metadata
            except (FileNotFoundError, ValueError, KeyError):
                self.broken.append(f"{name}/{METADATA}")

    def _check_steps(self) -> None:
        self._unreadable = self.series.read(self._content)
        shown = self.series.grown(self.numbers, self._links)
        names = (file.name for file in (self.path / FOLDER).glob("*"))
        self._recorded = {int(name) for name in names if name.lstrip("-").isdigit()}
        for name in FIELDS:
            files = (self.path / name).glob("c.*.0.0.0")
            self._with_files.update(self.numbers.start + _index(file.name) for file in files)
        if "sources" not in self._ledger:
            self.series.forget_all_but_gaps()
        flagged = np.flatnonzero((shown.status == Status.OK) | (self.series.counts > 0))
        known = self._recorded | self._with_files | set((flagged + self.numbers.start).tolist())
        numbers = sorted(filter(self.numbers.__contains__, known))
        with pieces.shown("Checking the store", numbers) as each:
            for number in each:
                self._check_step(number, shown)
        whole = (self.status == Status.OK) & (
            (shown.status != Status.UNFINISHED) | (not self._live)
        )
        self.broken += sorted(self._unreadable | shown.differences(self.series, whole))

    def _check_step(self, number: int, shown: Series) -> None:
        index = self.numbers.index(number)
        if self._live and shown.status[index] == Status.UNFINISHED:
            return
        status_file = series_file("status", index // SERIES_CHUNK)
        if record := self.record(number):
            self.series.take(number, record)
            files = {field_file(name, index): value for name, value in record.checksums.items()}
            fault = next((name for name in files if self._checksum(name) != files[name]), None)
            if not files and number in self._with_files:
                fault = field_file("u", index)
        elif shown.status[index] == Status.OK or (
            number in self._with_files
            and (status_file in self._unreadable or not (self.path / status_file).exists())
        ):
            self.series.take(number, shown.record(number, {}, NO_ROWS))
            self.status[index] = Status.OK
            fault = self._adopt(number)
            fault = record_file(number) if number in self._recorded else fault
        else:
            self.unchecked |= {number: {}} if self.series.counts[index] else {}
            return
        if fault:
            self.series.take(number, None)
            self.damaged[number] = fault

    def _adopt(self, number: int) -> str | None:
        """Take the checksums of a step without a record. Returns a file of the wrong size."""
        nodes, checksums = math.prod(Grid(self.config.grid).shape), self.unchecked
        checksums[number] = {}
        for name, field in FIELDS.items():
            content = self._content(file := field_file(name, self.numbers.index(number)))
            if content is None and field.source == "resolved":  # Not every step has these.
                continue
            if content is None or len(content) != nodes * np.dtype(field.dtype).itemsize:
                return file
            checksums[number][name] = zlib.crc32(content)
        return None

    def _record_from_series(self, number: int) -> Record:
        index, (start, end) = self.numbers.index(number), self.steps.window_of(number)
        near = np.flatnonzero((self._bounds[:, 0] < end) & (self._bounds[:, 1] > start))
        stored = self._content(f"{LEDGER}/fingerprint/c.{index // SERIES_CHUNK}") or b""
        place = 8 * (index % SERIES_CHUNK)
        fingerprint = int.from_bytes(stored[place : place + 8], "little")
        if any(name.endswith(f".{index // SERIES_CHUNK}") for name in self._unreadable):
            fingerprint = 0  # So that the values are solved for again, when that is possible.
        periods = [self._periods[i] for i in near]
        size = int(self.series.counts[index])
        basis = Basis.of_periods(periods, self.steps, number, fingerprint, size)
        return self.series.record(number, self.unchecked[number], basis)

    def _mend(self) -> None:
        """Make damaged steps unfinished, give every step a record, and put the series right."""
        changes = self._differing(self.series.files())
        for number in self.damaged:
            changes += [(field_file(name, self.numbers.index(number)), None) for name in FIELDS]
        numbers = sorted(self.unchecked.keys() | self.damaged.keys())
        for first in range(0, len(numbers), _RECORDS_AT_ONCE):
            apply(self.path, list(self._fresh_records(numbers[first:][:_RECORDS_AT_ONCE])))
        apply(self.path, changes)
        self._recorded.update(numbers)
        self._with_files -= self.damaged.keys()
        self.unchecked.clear()
        shutil.rmtree(self.path / LEDGER / "fingerprint", ignore_errors=True)

    def _fresh_records(self, numbers: list[int]) -> Iterator[Change]:
        for number in numbers:
            record = self.record(number)
            assert record
            if number in self.damaged:
                record = self.series.record(number, {}, record.basis)
            yield record_file(number), record.content()

    def _rebuild(self, frame: list[Change], shift: int) -> None:
        """Every chunk needs a new name, so build a second folder of links to them, and swap."""

        def link(source: str, target: str) -> None:
            folder, name = Path(target).parent, Path(target).name
            if folder.name in FIELDS and name.startswith("c."):
                target = str(folder.parent / field_file(folder.name, _index(name) + shift))
            try:
                os.link(source, target)
            except OSError:  # Some file systems have no hard links.
                shutil.copy2(source, target)

        with replacement(self.path) as new:
            shutil.copytree(self.path, new, copy_function=link)
            apply(new, [*self.series.files(), *frame])

    def _differing(self, changes: Iterable[Change]) -> list[Change]:
        return [
            (name, content)
            for name, content in changes
            if self._content(name) != (content and bytes(content))
        ]

    def _checksum(self, name: str) -> int | None:
        return None if (content := self._content(name)) is None else zlib.crc32(content)

    def _read(self, name: str) -> Any:
        return json.loads((self.path / name).read_bytes())

    def _content(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError), open(f"{self.path}/{name}", "rb", buffering=0) as file:  # noqa: PTH123
            return file.read()
        return None


def verify_store(path: Path) -> list[tuple[str, str]]:
    """What a check of every file finds, as labelled lines. Other folders give none."""
    if not (path / _LEDGER).is_file():
        return []
    store = Store(path, live=unsettled(path))
    whole = int(np.sum(store.status == Status.OK))
    unchecked = sum(store.status_of(number) == Status.OK for number in store.unchecked)
    text = f"{whole - unchecked:,} finished steps verified"
    text += f"; {unchecked:,} have none yet, and only their sizes are checked" * bool(unchecked)
    facts = [("Checksums", text)]
    if store.damaged:
        remedy = "Run tomo retrieve again with their detections."
        facts += [("Problem", f"{store.spell_damage()}. {remedy}")]
    if store.broken:
        facts += [("Problem", f"{store.spell_broken()}. The next tomo retrieve mends them.")]
    return facts


def _index(chunk_name: str) -> int:
    return int(chunk_name.split(".")[1])
