"""What all figures share: colours, sizes and the way they are saved."""

from pathlib import Path
from typing import Any

import numpy as np
from cmcrameri import cm
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from tomo._core.output import FIGURE_SUFFIXES, PathLike, atomic_path, check_destination
from tomo._version import __version__

DIVERGING = cm.vik
SEQUENTIAL = cm.batlow
CYCLIC = cm.romaO
RESPONSE = cm.oslo
MASKED = "0.82"
"""The grey of missing and low-response areas."""


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (4.5, 3.4), **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its 2-D array of axes, each panel `panel` inches in size."""
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def centred_norm(*fields: ArrayLike) -> Normalize:
    """A colour scale centred on zero that holds 99% of the finite values."""
    values = np.abs(np.concatenate([np.ravel(np.asarray(field, float)) for field in fields]))
    values = values[np.isfinite(values)]
    limit = (float(np.percentile(values, 99)) if values.size else 0.0) or 1.0
    return Normalize(-limit, limit)


def literal(text: object) -> str:
    """Users' text as a label that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Save atomically as PNG, PDF or SVG, by the file's name."""
    suffix = Path(check_destination(path, FIGURE_SUFFIXES)).suffix.lower()
    metadata = {"Software" if suffix == ".png" else "Creator": f"tomo {__version__}, format 1"}
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=130, format=suffix[1:], metadata=metadata)
