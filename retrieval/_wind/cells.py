"""A dense step as one compiled program: its cells, and the read-out of their fit.

Distant detections are tied together, so tiles would miss the exact wind by up to 0.3 errors.
Axes: c components, z heights, j columns, and those of `compressed`.
"""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from tomo.forward._compiling import quick_jit
from tomo.forward._precision import require_x64
from tomo.retrieval._wind import background, mesoscale
from tomo.retrieval._wind.blocks import Block, Sample
from tomo.retrieval._wind.compressed import Compressed, fit_cells, kept_directions
from tomo.retrieval._wind.correlations import squared_distance
from tomo.retrieval._wind.fit import Quality, Rows
from tomo.retrieval._wind.pairs import rounded
from tomo.retrieval._wind.parameters import Heights, Prior, Soundings
from tomo.retrieval._wind.prior import from_mean, of_mean, points_of
from tomo.retrieval._wind.readout import Field, Nodes, Periods
from tomo.retrieval._wind.solve import Solution, Task, awaited, lost_digits, needs_precision
from tomo.retrieval._wind.tiles import compact_groups

_CELLS = 32
_LENGTHS = (96, 128, 160, 192, 256, 320, 384, 512, 640, 768, 1024, 1280, 1536)
"""The rows of a cell. Each compiles one program. Past the last, tiles are far quicker."""
_FLATNESS = 0.5
_STRIPS = 8
_NODES_AT_ONCE = 400
_MORE_ON_A_GPU = 10


def solve_in_cells(task: Task, sample: Sample, memory: float) -> Solution | None:
    """None if there are too many detections, or too few bytes of `memory`, or the fit fails."""
    count = sample.velocity.size
    if not (length := next((n for n in _LENGTHS if n * _CELLS >= count), None)):
        return None
    groups = compact_groups(task.prior, sample.soundings, -(-count // length), _FLATNESS)
    rows, real = np.zeros((_CELLS, length), int), np.zeros((_CELLS, length), bool)
    for cell, group in enumerate(groups):
        rows[cell, : group.size], real[cell, : group.size] = group, True
    soundings, velocity, error = sample.take(rows)
    soundings = soundings._replace(direction=soundings.direction * real[..., None])
    cells = Block(soundings, velocity * real, error, real)  # type: ignore[arg-type]
    solve = partial(solve_cells, task.prior, cells, task.nodes, task.periods, task.threshold)

    start, only_precise = time.perf_counter(), needs_precision(task.prior, soundings, error, real)
    for precise in (True,) if task.precise or only_precise else (False, True):
        if _numbers_held(task.prior, length) * (8 if precise else 4) > memory:
            return None
        field, quality = awaited(solve, precise)
        if not lost_digits(task.prior, field.error, quality):
            break
    if not np.isfinite(quality.chi_square):
        return None
    fitted = Rows(*(column[real.ravel()][np.argsort(rows[real])] for column in quality.rows))
    freedom, information, chi_square = map(float, quality[:3])
    return Solution(field, freedom, information, chi_square, fitted, time.perf_counter() - start)


def _numbers_held(prior: Prior, length: int) -> int:
    kept = _CELLS * kept_directions(prior, length)
    return _CELLS * (_CELLS + 9) // 2 * length**2 + 6 * kept**2


@partial(quick_jit, static="precise")
def solve_cells(
    prior: Prior, cells: Block, nodes: Nodes, periods: Periods, threshold: ArrayLike, precise: bool
) -> tuple[Field, Quality]:
    require_x64("The wind solver")
    with jax.default_matmul_precision("highest"):
        fit = fit_cells(prior, cells, threshold, jnp.float64 if precise else jnp.float32)

        def about(centre: Array) -> Field:
            rows = cells.soundings._replace(time=cells.soundings.time - centre)
            return _read_out(prior, rows, fit, nodes, periods.length)

        return jax.lax.map(about, periods.centres), fit.quality


def _read_out(
    prior: Prior, cells: Soundings, fit: Compressed, nodes: Nodes, step: ArrayLike
) -> Field:
    dtype, altitude, orders = fit.root.dtype, nodes.altitude, mesoscale.orders(prior)

    def prepared(rows: Soundings, kept: Array, weights: Array) -> tuple:
        """What does not depend on the column, shaped to broadcast to (c, z, j, r)."""
        echoes = points_of(prior, rows)
        seen, heights = echoes.at(None, None, slice(None)), Heights.exact(altitude[:, None, None])
        fast, slow = from_mean(prior, seen.time, step)
        up = {k: mesoscale.vertical(prior, heights, seen.heights, k) for k in set(orders)}
        up = jax.tree.map(lambda *parts: jnp.stack(parts), *(up[k] for k in orders))
        pair = heights.altitude, seen.heights.altitude
        level = jnp.abs(pair[0] - pair[1]) <= prior.vertical_scale
        unit = rows.direction.T[:, None, None] * level[None]
        smooth = background.vertical(prior, *pair) * slow
        both = jnp.concatenate([kept, weights[:, None]], axis=1)
        return rounded((seen.footprint, fast, up, echoes.basis, smooth, unit, kept, both), dtype)

    shared = jax.lax.map(lambda cell: prepared(*cell), (cells, fit.kept, fit.weights))
    uniform = jnp.einsum("brc,brk->cbk", cells.direction.astype(dtype), fit.kept)
    uniform = (uniform.reshape(3, -1) @ fit.root) @ fit.root.T
    fast_share, slow_share = of_mean(prior, step)
    exact, short = Heights.exact(altitude), rounded(prior, dtype)
    upward = jnp.stack([mesoscale.vertical_variance(prior, exact, 2 * k) for k in orders])

    def on_columns(angles: tuple[Array, Array]) -> Field:
        place = angles[0][None], angles[1][None], jnp.eye(3)[:, None]
        own, basis = mesoscale.footprint(prior, *place), background.basis(prior, *place)
        node, amounts = rounded((own.at(None), basis), dtype)

        def project(cell: tuple) -> tuple[Array, Array]:
            seen, fast, up, functions, smooth, unit, kept, both = cell
            across = mesoscale.horizontal(short, node, seen, fast, fused=True)
            cross = (across[:, None] * up).re
            cross += jnp.einsum("mcj,mr->cjr", amounts, functions)[:, None] * smooth[None]
            nearby = (squared_distance(node.place, seen.place) <= 1)[:, None] * unit
            return cross.reshape(-1, len(kept)) @ both, nearby.reshape(-1, len(kept)) @ kept

        cross, nearby = jax.lax.map(project, shared)
        wind = cross[..., -1].astype(float).sum(axis=0)
        cross, nearby = (x.swapaxes(0, 1).reshape(wind.size, -1) for x in (cross[..., :-1], nearby))
        total = jnp.einsum("cnm,cm->cn", cross.reshape(3, -1, len(fit.root)), uniform)
        explained, response = _through_root(fit.root, cross, nearby)
        wind, total, explained, response = (
            x.reshape(3, altitude.size, -1).astype(float)
            for x in (wind, total, explained, response)
        )
        mesoscales = mesoscale.horizontal(prior, own, own, fast_share, fused=True).re
        mesoscales = mesoscales[:, None] * upward[..., None]
        variance = mesoscales + slow_share * jnp.sum(basis**2, axis=0)[:, None] - explained
        return Field.of(wind, variance, response, total, mesoscales)

    count = nodes.latitude.size
    most = _NODES_AT_ONCE * (1 if jax.default_backend() == "cpu" else _MORE_ON_A_GPU)
    chunks = min(-(-count * altitude.size // most), count)
    padded = (jnp.pad(x, (0, -count % chunks), mode="edge").reshape(chunks, -1) for x in nodes[:2])
    field = jax.lax.map(on_columns, tuple(padded))
    return Field(*(jnp.moveaxis(x, 0, 2).reshape(*x.shape[1:3], -1)[..., :count] for x in field))


def _through_root(root: Array, cross: Array, nearby: Array) -> tuple[Array, Array]:
    """c R Rᵀ times c and times the nearby rows of H, in strips that skip the zeros of R."""
    width, both = len(root) // _STRIPS, jnp.concatenate([cross, nearby])
    sums = jnp.zeros((2, len(cross)))
    for end in range(width, len(root) + 1, width):
        white = (both[:, :end] @ root[:end, end - width : end]).reshape(2, len(cross), -1)
        sums += jnp.sum(white * white[:1], axis=2)
    return sums[0], sums[1]
