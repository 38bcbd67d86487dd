"""The retrieval of one step, or of a few that share their detections, as one compiled program."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar, cast

import jax
import numpy as np
from jaxtyping import ArrayLike

from tomo.forward._compiling import quick_jit
from tomo.forward._precision import require_x64
from tomo.forward._turns import in_turn
from tomo.retrieval._wind.blocks import Sample
from tomo.retrieval._wind.fit import Quality, Rows, fit_window
from tomo.retrieval._wind.mesoscale import level_share
from tomo.retrieval._wind.noise import rough_noise
from tomo.retrieval._wind.parameters import Prior, Soundings
from tomo.retrieval._wind.readout import Field, Nodes, Periods, read_out
from tomo.retrieval._wind.window import Window, arrange

_ALWAYS_PRECISE = 512
_MESOSCALE_TO_NOISE = 15.0
_BACKGROUND_TO_NOISE = 100.0
_MESOSCALE_TO_ERROR = 20.0
_BACKGROUND_TO_ERROR = 70.0
_ROUNDS = 8

Result = TypeVar("Result")
Sent = TypeVar("Sent", Prior, Nodes)
_sent = threading.local()


class Solution(NamedTuple):
    """In NumPy."""

    field: Field
    degrees_of_freedom: float
    information_content: float
    chi_square: float
    rows: Rows
    """In the order given."""
    device_seconds: float
    """Spent waiting for the compiled program."""


class Task(NamedTuple):
    """All that a solve needs but the detections."""

    prior: Prior
    nodes: Nodes
    periods: Periods
    threshold: float
    precise: bool = False


def solve_exactly(task: Task, sample: Sample) -> Solution:
    """Solve a step with all its detections at once."""
    waits = []

    def attempt(window: Window) -> tuple[tuple[Field, Quality], Quality]:
        prior, nodes = _on_device(task.prior), _on_device(task.nodes)
        solve = partial(solve_window, prior, window, nodes, task.periods, task.threshold)
        rows = window.soundings, window.error, window.real
        precise = task.precise or needs_precision(task.prior, *rows)
        start = time.perf_counter()
        field, quality = awaited(solve, precise)
        if not precise and lost_digits(task.prior, field.error, quality):
            field, quality = awaited(solve, True)
        waits.append(time.perf_counter() - start)
        return (field, quality), quality

    (field, quality), _, rows = until_clean(task.prior, sample, attempt)
    figures = quality.degrees_of_freedom, quality.information_content, quality.chi_square
    freedom, information, chi_square = map(float, figures)
    return Solution(field, freedom, information, chi_square, rows, sum(waits))


@in_turn(False)
def awaited(solve: Callable[..., Result], *arguments: object) -> Result:
    """A program's results, in NumPy."""
    return jax.tree.map(np.asarray, solve(*arguments))


def _on_device(value: Sent) -> Sent:
    """Each number or array is a transfer, so a thread keeps the last of each kind that it sent."""
    kind, device = type(value).__name__, jax.default_device.value
    last, last_device, copy = getattr(_sent, kind, (None, None, None))
    if last is not value or last_device != device:
        copy = jax.device_put(value)
        setattr(_sent, kind, (value, device, copy))
    return cast(Sent, copy)


def compile_for(task: Task, sample: Sample) -> None:
    """Have the program ready that `solve_exactly` is likely to run, without running it."""
    prior, nodes = _on_device(task.prior), _on_device(task.nodes)
    window = arrange(task.prior, *sample)[0]
    arguments = prior, window, nodes, task.periods, task.threshold, task.precise
    _lower(*arguments).compile()


def until_clean(
    prior: Prior, sample: Sample, attempt: Callable[[Window], tuple[Result, Quality]]
) -> tuple[Result, np.ndarray, Rows]:
    """Repeat a solve without the outliers found, for as long as it had no room for more.

    Returns its result, which detection each real row of its window is, and how each was fitted.
    """
    fitted = Rows.blank(sample.velocity.size)
    for _ in range(_ROUNDS):
        rows = np.flatnonzero(~fitted.rejected)
        kept = sample.take(rows) if fitted.rejected.any() else sample
        window, order = arrange(prior, *kept)
        result, quality = attempt(window)
        rows = rows[order]
        for column, values in zip(fitted, quality.rows, strict=True):
            column[rows] = np.asarray(values)[: rows.size]
        if not quality.unsettled or fitted.rejected.all():
            break
    return result, rows, fitted


@partial(quick_jit, static="precise")
def solve_window(
    prior: Prior,
    window: Window,
    nodes: Nodes,
    periods: Periods,
    threshold: ArrayLike,
    precise: bool,
) -> tuple[Field, Quality]:
    """The mean wind over each period at the nodes (Stober et al. 2021, Eqs. 7, 8 and 11).

    Unless `precise`, the inverse of K is float32, and so is all of the field but the wind.
    """
    require_x64("The wind solver")
    # A GPU would otherwise round float32 products to ten bits.
    with jax.default_matmul_precision("highest"):
        fit = fit_window(prior, window, threshold, precise)
        wind, *others = read_out(prior, window, fit, nodes, periods)
    return Field(wind, *(part.astype(fit.inverse.matrix.dtype) for part in others)), fit.quality


_lower = solve_window.lower  # type: ignore[attr-defined]


def needs_precision(prior: Prior, rows: Soundings, error: np.ndarray, real: np.ndarray) -> bool:
    """Whether the fast path would gain little, or could change an error by 0.1%."""
    variance = rough_noise(prior, error, rows.altitude, rows.direction)
    variance *= level_share(rows.direction) + 1e-3
    tenth = (np.count_nonzero(real) - 1) // 10
    noise = np.partition(variance[real], tenth)[tenth] ** 0.5
    return bool(
        real.size <= _ALWAYS_PRECISE
        or max(prior.u_std, prior.v_std) > _MESOSCALE_TO_NOISE * noise
        or prior.background_std > _BACKGROUND_TO_NOISE * noise
    )


def lost_digits(prior: Prior, error: np.ndarray, quality: Quality) -> bool:
    """Whether float32 failed, or left an error that is a small difference of large numbers."""
    least = np.min(error[:, :2], initial=np.inf)
    return not (
        np.isfinite(quality.chi_square)
        and max(prior.u_std, prior.v_std) <= _MESOSCALE_TO_ERROR * least
        and prior.background_std <= _BACKGROUND_TO_ERROR * least
    )
