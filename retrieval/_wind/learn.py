"""Learning the prior, by maximising the marginal likelihood of small blocks of detections.

Where detections are close together they see small, brief waves. The plain prior's parts keep their
proportions, and would shrink to fit those, losing the large waves that make up a step's mean. So
its likelihood has a term of their own for them, which the solver takes as noise. With waves, each
part has its own width and lifetime, and the narrowest does that job.
"""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from tomo.forward._compiling import quick_jit
from tomo.forward._geodesy import MEAN_RADIUS, enu_basis
from tomo.forward._precision import require_x64
from tomo.retrieval._wind.blocks import LARGEST_BLOCK, Block, Sample, draw_blocks, spread_of
from tomo.retrieval._wind.correlations import matern
from tomo.retrieval._wind.inverse import Inverse
from tomo.retrieval._wind.noise import noise_variance
from tomo.retrieval._wind.outliers import screen
from tomo.retrieval._wind.pairs import rounded
from tomo.retrieval._wind.parameters import GROUPS, MAX_LINKS, WAVES, Prior, Soundings, Traits
from tomo.retrieval._wind.prior import covariance
from tomo.retrieval._wind.weights import added_noise, consistency

LEARNED = Prior._fields[3:]
_ITERATIONS = 160
_BLOCKS_AT_ONCE = {"plain": 3, "waves": 2}
_JITTER = 1e-4
"""Waves are learned in float32, for which the noise must be this share of the variance."""
_LEARNING_RATE = 0.15
_LEAST_SHARE = {"plain": 0.1, "waves": 0.06}
"""The least share of the variance that either rotation or divergence is left with."""
_HYPERPRIOR_WIDTH = {
    "error_factor": 0.5,
    "w_std": 1.0,
    "background_w_std": 1.0,
    "link_noise": 0.5,
    **dict.fromkeys(("part_shares", "part_widths", "part_lifetimes", "part_periods"), 0.7),
}
_USUAL_WIDTH = 1.5
_SEASONAL_PULL = 25.0
"""A month's hyperpriors are a fifth as wide."""
_ANISOTROPY_WIDTH = 0.3
_WIDEST_FINE = (0.3, 0.3, 2.0)
"""The most that the fine term's horizontal, time and vertical scales are of the mesoscale's."""
_UNSEEN_W = {"w_std": 0.2, "background_w_std": 0.3}
"""Echoes cannot tell these from a link's artefact, so beside one they are not learned."""
_STRIDE = 0.5
"""`strength_exponent` can change sign, so it moves by so much for each unit of its variable."""
_COMPILING = threading.Lock()
"""So that a program that another thread is compiling is awaited, and not compiled twice."""


class _Model(NamedTuple):
    prior: Prior
    fine_shares: Array
    """The fine term's scales over the mesoscale's, in the order of `_WIDEST_FINE`."""


class _Search(NamedTuple):
    """The free variables are zero at `start`, and of order one."""

    start: Prior
    free: Mapping[str, Any]
    depth: float
    blocks_worth: float
    """How many blocks of independent data there are, which sets the hyperpriors' weight."""
    threshold: float
    link_shares: Any = np.zeros(MAX_LINKS)
    """Of the detections. The links' noise factors are one on average."""


def learn_prior(
    samples: Sequence[Sample],
    window: float,
    held: Mapping[str, Any],
    threshold: float,
    groups: Sequence[dict[str, Any]] = (),
    meanwhile: Callable[[Prior], None] = lambda guess: None,
) -> Prior:
    """The prior that best explains these windows, with the parameters in `held` kept as given.

    It has these `groups` of parameters, and any of which `held` has a part. The work is fixed,
    whatever the amount of data, and the same data give the same prior. During the search,
    another thread calls `meanwhile` with the first guess.
    """
    require_x64("Learning the prior")
    start, depth = starting_prior(samples, window)
    start = start._replace(**held).with_groups(*groups)
    if start.has_echoes:
        start = start._replace(decay_std=start.noise_std / 2)
    if start.has_waves:
        start = start._replace(vertical_scale=3.0, time_scale=7200.0)
        # The error of height does the job of `distance_std`.
        held = {**_UNSEEN_W, "distance_std": 0.0, **held}
    start = start._replace(**held)
    free = {name: name not in held for name in LEARNED if getattr(start, name) is not None}
    if start.has_echoes and not any(s.soundings.traits.brevity.any() for s in samples):  # type: ignore[union-attr]
        start, free["decay_std"] = start._replace(decay_std=held.get("decay_std", 0.0)), False
    if not any(free.values()):
        return start
    return _searched(start, free, samples, depth, threshold, meanwhile=meanwhile)


def adjust_prior(
    prior: Prior, samples: Sequence[Sample], names: Sequence[str], threshold: float
) -> Prior:
    """A learned prior with these sizes and scales fitted again, and drawn toward their values."""
    free = {name: name in names for name in LEARNED if getattr(prior, name) is not None}
    return _searched(prior, free, samples, 1.0, threshold, _SEASONAL_PULL)


def _searched(
    start: Prior,
    free: Mapping[str, bool],
    samples: Sequence[Sample],
    depth: float,
    threshold: float,
    pull: float = 1.0,
    meanwhile: Callable[[Prior], None] = lambda guess: None,
) -> Prior:
    count = _ITERATIONS * _BLOCKS_AT_ONCE["waves" if start.has_waves else "plain"]
    blocks = draw_blocks(samples, count, lasting=start.has_waves)
    worth = sum(sample.velocity.size for sample in samples) / np.mean(np.sum(blocks.real, axis=1))
    search = _Search(start, free, depth, max(float(worth), 1.0) / pull, threshold)
    if traits := blocks.soundings.traits:
        counts = np.bincount(traits.link.ravel(), minlength=MAX_LINKS)[:MAX_LINKS]
        search = search._replace(link_shares=counts / traits.link.size)
    program, arguments = _lowered(search, blocks)
    # From here on, this thread leaves the interpreter free.
    with ThreadPoolExecutor(1) as thread:
        other = thread.submit(meanwhile, start)
        with _COMPILING:
            compiled = program.compile()
        learned = np.asarray(compiled(*arguments), float)
    other.result()
    moved = jax.tree.map(lambda x: x if np.ndim(x) else float(x), _model_of(search, learned).prior)
    return start._replace(**{name: getattr(moved, name) for name in free if free[name]})


def _lowered(search: _Search, blocks: Block) -> tuple[Any, Any]:
    batches = jax.tree.map(lambda a: a.reshape(_ITERATIONS, -1, *a.shape[1:]), blocks)
    dtype = np.float32 if search.start.has_waves else np.float64
    with jax.default_matmul_precision("highest"):
        arguments = rounded((search, batches), dtype, np)
        return optimise.lower(*arguments), arguments  # type: ignore[attr-defined]


def compile_learning() -> None:
    """Have the program ready that learns from meteors, which is the same for all but thin data."""
    start = Prior(0.0, 0.0, 0.0).with_groups(*GROUPS)
    free = {name: True for name in LEARNED if getattr(start, name) is not None}
    zeros = np.zeros((_ITERATIONS * _BLOCKS_AT_ONCE["waves"], LARGEST_BLOCK))
    traits = Traits(zeros.astype(np.int32), zeros, zeros)
    rows = Soundings(zeros, zeros, zeros, zeros, np.zeros((*zeros.shape, 3)), traits)
    blocks = Block(rows, zeros, zeros, zeros > 0)  # type: ignore[arg-type]
    with _COMPILING:
        _lowered(_Search(start, free, 1.0, 1.0, 1.0), blocks)[0].compile()


def starting_prior(samples: Sequence[Sample], window: float) -> tuple[Prior, float]:
    """A first guess from the data's own spread and extent, and their depth in km."""
    spread = spread_of(samples)
    mesoscale = spread.wind / 3
    # Snapshots say nothing about change, so their wind is taken to last through the step.
    duration = window**2 / max(spread.duration, window / 30)
    return Prior(
        *spread.centre,
        u_std=mesoscale,
        v_std=mesoscale,
        w_std=mesoscale / 6,
        horizontal_scale=spread.width / 4,
        vertical_scale=spread.depth / 5,
        time_scale=duration / 2,
        background_std=spread.wind,
        background_w_std=spread.wind / 50,
        background_horizontal_scale=spread.width * 4,
        background_vertical_scale=spread.depth / 2,
        background_time_scale=duration * 3,
        noise_std=mesoscale / 5,
        fine_std=mesoscale / 5,
        distance_std=mesoscale / 5 / spread.lever,
    ), spread.depth


def _values_at(search: _Search, x: Array) -> Array:
    """The model's flattened values. Most move by a factor.

    They move as one vector, since each operation on a single number would be a kernel to compile.
    """
    starts, names, waves = _starts(search), _names(search), search.start.has_waves
    start = ravel_pytree(starts)[0].astype(x.dtype)
    each = {name: jnp.full(jnp.shape(starts[name]), search.free.get(name, True)) for name in starts}
    free = ravel_pytree(each)[0]
    shares = jnp.zeros_like(x).at[np.flatnonzero(names == "link_noise")]
    mean_noise = shares.set(search.link_shares) @ x if search.start.has_echoes else 0
    least = _LEAST_SHARE["waves" if waves else "plain"]
    special = {
        "divergent_fraction": 0.5 + (0.5 - least) * jnp.tanh(x),
        "growth": x / search.depth / 2,
        "wave_tilt": jnp.tanh(math.atanh(WAVES["wave_tilt"]) + x),
        "wave_slope": 2 + 4 * jax.nn.sigmoid(x - math.log(3)),
        "link_noise": start * jnp.exp(x - mean_noise),
        "strength_exponent": start + _STRIDE * x,
        "fine": start * jax.nn.sigmoid(x),
    }
    moved = start * jnp.exp(x)
    for name, value in special.items():
        moved = jnp.where(names == name, value, moved)
    values = jnp.where(free, moved, start)
    values = _normalised(values, names, free) if waves else values
    # A value that is held at zero may have no finite gradient, and would spoil the others'.
    return jnp.where(free, values, jax.lax.stop_gradient(values))


def _normalised(values: Array, names: np.ndarray, free: Array) -> Array:
    """With shares that sum to one, and the two scales typical of the parts."""
    alike, is_share = names[:, None] == names[None], names == "part_shares"
    part, scaled = np.tril(alike).sum(axis=1), np.isin(names, ["part_widths", "part_lifetimes"])
    shares = ((part[:, None] == part[None]) & is_share) @ values / (is_share @ values)
    typical = jnp.exp(alike @ (shares * jnp.log(jnp.where(scaled & free, values, 1))))
    return jnp.where(is_share, shares, values / typical)


def _starts(search: _Search) -> dict[str, Any]:
    starts = {name: getattr(search.start, name) for name in search.free}
    return starts | {"fine": np.array(_WIDEST_FINE)}


def _names(search: _Search) -> np.ndarray:
    """What each of the flattened variables belongs to."""
    starts = _starts(search)
    return np.array([name for name in sorted(starts) for _ in range(np.size(starts[name]))])


def _model_of(search: _Search, values: Any) -> _Model:
    starts, names = _starts(search), _names(search)
    named = {}
    for name, start in starts.items():
        first = np.argmax(names == name)
        named[name] = values[first : first + np.size(start)].reshape(np.shape(start))
    fine_shares = named.pop("fine")
    return _Model(search.start._replace(**named), fine_shares)


def _hyperprior(names: np.ndarray) -> np.ndarray:
    """The precision matrix of the flattened variables."""
    widths = np.array([_HYPERPRIOR_WIDTH.get(name, _USUAL_WIDTH) for name in names])
    anisotropy = (1.0 * (names == "u_std") - (names == "v_std")) / _ANISOTROPY_WIDTH
    return np.diag(widths**-2) + np.outer(anisotropy, anisotropy)


def _fine_covariance(model: _Model, rows: Soundings) -> Array:
    """Between different detections. Each one's own share is in its noise."""
    prior = model.prior
    scales = jnp.stack([prior.horizontal_scale, prior.time_scale, prior.vertical_scale])
    across, lasting, up = scales * model.fine_shares
    place = enu_basis(rows.latitude, rows.longitude)[:, 2].T * (MEAN_RADIUS / 1e3 / across)
    points = jnp.concatenate([place, rows.time[None] / lasting, rows.altitude[None] / up])
    points -= points[:, :1]
    lengths = jnp.sum(points**2, axis=0)
    squared = jnp.maximum(lengths[:, None] + lengths[None] - 2 * points.T @ points, 1e-12)
    level = rows.direction[:, :2] * prior.fine_std
    return level @ level.T * matern(jnp.sqrt(squared)) * (1 - jnp.eye(len(squared)))


def _covariance(model: _Model, block: Block) -> Array:
    prior, rows = model.prior, block.soundings
    noise = jnp.where(block.real, noise_variance(prior, block.error, rows), 1.0)
    if prior.has_waves:
        noise += _JITTER * (prior.background_std**2 + prior.u_std * prior.v_std)
    total = covariance(prior, rows, rows) + jnp.diag(noise)
    return total if prior.has_waves else total + _fine_covariance(model, rows)


def _slope(search: _Search, matrix: Array, velocity: Array) -> Array:
    """The gradient of −log p(y) by K, which is ½ (K⁻¹ − ααᵀ) with α = K⁻¹y, without outliers."""
    if search.start.is_plain:
        inverse = Inverse.of(matrix).matrix
        kept = screen(inverse, inverse @ velocity, search.threshold, len(matrix) // 8)
        inverse, weights = inverse - kept.removed.T @ kept.removed, kept.weights
    else:
        added = added_noise(matrix, velocity, search.threshold)
        inverse = Inverse.of(matrix + jnp.diag(added)).matrix
        weights = inverse @ velocity * jnp.sqrt(consistency(search.threshold)).astype(matrix.dtype)
    return (inverse - jnp.outer(weights, weights)) / 2


@quick_jit
def optimise(search: _Search, batches: Block) -> Array:
    """The flattened values, by Adam with a batch of blocks each iteration, in their precision."""
    schedule = optax.cosine_decay_schedule(_LEARNING_RATE, len(batches.real), alpha=0.02)
    # A short memory of the gradient's size, since it shrinks a hundredfold on the way.
    optimiser = optax.chain(optax.zero_nans(), optax.adam(schedule, b1=0.8, b2=0.95))
    precision = _hyperprior(_names(search)).astype(batches.velocity.dtype)

    def gradient_of(values: Array, block: Block) -> Array:
        matrix, pull_back = jax.vjp(lambda x: _covariance(_model_of(search, x), block), values)
        return pull_back(_slope(search, matrix, block.velocity))[0]

    def iterate(carry: tuple[Array, optax.OptState], batch: Block) -> tuple[tuple, None]:
        variables, state = carry
        values, pull_back = jax.vjp(partial(_values_at, search), variables)
        [gradient] = pull_back(jax.lax.map(partial(gradient_of, values), batch).mean(axis=0))
        gradient += precision @ variables / search.blocks_worth
        change, state = optimiser.update(gradient, state)
        return (variables + change, state), None

    start = jnp.zeros_like(precision[0])
    (variables, _), _ = jax.lax.scan(iterate, (start, optimiser.init(start)), batches)
    return _values_at(search, variables)
