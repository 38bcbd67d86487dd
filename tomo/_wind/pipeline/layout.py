"""The files of a wind field in Zarr 3.

Chunks are plain little-endian arrays: winds hardly compress, and we can then choose the order in
which files appear. A chunk that is absent reads as an unfinished step.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from zarr.storage import MemoryStore

from tomo._core.output import cf_encoding
from tomo._wind.field.product import FIELDS, VARIABLES, blank_field
from tomo._wind.field.run import Run
from tomo._wind.pipeline.folder import Change

SERIES_CHUNK = 1024
"""Steps in a chunk of the time axis, or of a variable with few values. Fields have one."""
TIMED = (*VARIABLES, "time", "time_bounds")


def empty_store(run: Run, number: int, links: Sequence[str]) -> list[Change]:
    """The metadata and coordinates of a store with one unfinished step."""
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
    return [(name, content.to_bytes()) for name, content in files.items()]


def field_file(name: str, index: int) -> str:
    return f"{name}/c.{index}.0.0.0"


def series_file(name: str, chunk: int) -> str:
    per_link = name in VARIABLES and VARIABLES[name].per == "link"
    return f"{name}/c.0.{chunk}" if per_link else f"{name}/c.{chunk}"


def time_chunk(chunk: int, first: int, step: float) -> list[Change]:
    """A whole chunk of the time axis that starts at step number `first`."""
    numbers = first + chunk * SERIES_CHUNK + np.arange(SERIES_CHUNK)
    return [
        (f"time/c.{chunk}", raw((numbers + 0.5) * step, "f8")),
        (f"time_bounds/c.{chunk}.0", raw((numbers[:, None] + [0, 1]) * step, "f8")),
    ]


def raw(values: np.ndarray, dtype: str | np.dtype) -> bytes:
    return np.asarray(values, np.dtype(dtype).newbyteorder("<")).tobytes()


def document(content: object) -> bytes:
    return json.dumps(content, sort_keys=True).encode()
