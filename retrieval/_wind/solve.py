"""The retrieval of one step, or of a few that share their detections, as one compiled program."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from tomo.forward._compiling import quick_jit
from tomo.forward._precision import require_x64
from tomo.forward._turns import in_turn
from tomo.retrieval._wind.blocks import Sample
from tomo.retrieval._wind.bundle import Bundle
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
_Lasting = Bundle[tuple[Prior, Nodes]]
_Passing = Bundle[tuple[Window, Periods, float]]


class _Sent(threading.local):
    last: tuple[Any, ...] = (None,) * 4


_sent = _Sent()


class Solution(NamedTuple):
    """In NumPy."""

    field: Field
    degrees_of_freedom: float
    information_content: float
    chi_square: float
    """NaN if the solve has failed."""
    rows: Rows
    """In the order given."""
    device_seconds: float
    """Spent waiting for the compiled program."""

    @classmethod
    def of(cls, field: Field, quality: Quality, rows: Rows, seconds: float) -> "Solution":
        freedom, information, chi_square = map(float, quality[:3])
        return cls(field, freedom, information, chi_square, rows, seconds)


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
        solve = partial(solve_window, *_arguments(task, window))
        rows = window.soundings, window.error, window.real
        precise = task.precise or needs_precision(task.prior, *rows)
        start = time.perf_counter()
        field, quality = awaited(solve, precise).opened()
        if not precise and lost_digits(task.prior, field.error, quality):
            field, quality = awaited(solve, True).opened()
        waits.append(time.perf_counter() - start)
        return (field, quality), quality

    (field, quality), _, rows = until_clean(task.prior, sample, attempt)
    return Solution.of(field, quality, rows, sum(waits))


@in_turn(False)
def awaited(solve: Callable[..., Result], *arguments: object) -> Result:
    """A program's results, in NumPy."""
    return jax.tree.map(np.asarray, solve(*arguments))


def compile_for(task: Task, sample: Sample) -> None:
    """Have the program ready that `solve_exactly` is likely to run, without running it."""
    _lower(*_arguments(task, arrange(task.prior, *sample)[0]), task.precise).compile()


def _arguments(task: Task, window: Window) -> tuple[_Lasting, _Passing]:
    """A thread keeps the last prior and nodes on its device, since the next step has the same."""
    device, (prior, nodes, last_device, lasting) = jax.default_device.value, _sent.last
    if prior is not task.prior or nodes is not task.nodes or last_device != device:
        lasting = jax.device_put(Bundle.of((task.prior, task.nodes)))
        _sent.last = task.prior, task.nodes, device, lasting
    return lasting, Bundle.of((window, task.periods, task.threshold))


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
    lasting: _Lasting, passing: _Passing, precise: bool
) -> Bundle[tuple[Field, Quality]]:
    """The mean wind over each period at the nodes (Stober et al. 2021, Eqs. 7, 8 and 11).

    Unless `precise`, the inverse of K is float32, and so is all of the field but the wind.
    """
    require_x64("The wind solver")
    opened = jax.lax.optimization_barrier((lasting.opened(), passing.opened()))
    (prior, nodes), (window, periods, threshold) = opened
    # A GPU would otherwise round float32 products to ten bits.
    with jax.default_matmul_precision("highest"):
        fit = fit_window(prior, window, threshold, precise)
        wind, *others = read_out(prior, window, fit, nodes, periods)
    field = Field(wind, *(part.astype(fit.inverse.matrix.dtype) for part in others))
    return Bundle.of(jax.lax.optimization_barrier((field, checked(field, fit.quality))), jnp)


def checked(field: Field, quality: Quality) -> Quality:
    """With a chi-square of NaN if any value is not finite."""
    values = jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves((field, quality))])
    cost = jnp.where(jnp.isfinite(values).all(), quality.chi_square, jnp.nan)
    return quality._replace(chi_square=cost)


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
