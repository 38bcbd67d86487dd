"""Finding echoes and their layers in time-height records. NaN means not observed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from tomo.forward._precision import require_x64

REFERENCE_ALTITUDE = 85e3
METEOR_CONTRAST = 10.0
METEOR_SECONDS = 10.0
METEOR_REACH = 2
"""How many samples on each side `meteor_echoes` looks at."""
LONGEST_BRIDGE = 3
"""The most missing samples in a row that `bridged` fills."""


def sustained(
    above: Bool[Array, "time gate"],
    start: Float[Array, " time"],
    end: Float[Array, " time"],
    joined: Bool[Array, "time #gate"],
    min_duration: Float[Array, ""],
) -> Bool[Array, "time gate"]:
    """The samples in runs that last `min_duration`, from the first's start to the last's end.

    `joined` is true where a sample follows the one before it without a gap.
    """
    require_x64("sustained")
    continues = above & joined & jnp.roll(above, 1, axis=0).at[0].set(False)

    def forward(began: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        goes_on, row_start, row_end = row
        began = jnp.where(goes_on, began, row_start)
        return began, row_end - began >= min_duration

    def backward(inherited: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        goes_on, long_enough = row
        kept = inherited | long_enough
        return kept & goes_on, kept

    _, reached = jax.lax.scan(forward, jnp.zeros(above.shape[1]), (continues, start, end))
    nothing = jnp.zeros(above.shape[1], bool)
    return jax.lax.scan(backward, nothing, (continues, reached & above), reverse=True)[1]


def sustained_slots(above: Bool[Array, "time gate"], slots: int) -> Bool[Array, "kept gate"]:
    """`sustained` for evenly spaced samples, several times faster: runs of at least `slots`.

    The first and last ``slots − 1`` rows only give context, and are left off the result.
    """

    def sliding(flags: Array, combine: Callable[[Array, Array], Array]) -> Array:
        width = 1
        while width < slots:  # The window doubles each time.
            shift = min(width, slots - width)
            flags, width = combine(flags[:-shift], flags[shift:]), width + shift
        return flags

    return sliding(sliding(above, jnp.logical_and), jnp.logical_or)


def bridged(
    values: Float[Array, "time gate"], joined: Bool[Array, " time"]
) -> Float[Array, "time gate"]:
    """The record with short holes filled, so that a missing gate does not split a layer.

    A hole takes the weaker of the gates below and above it, kept between its own gate's values
    before and after. A profile that is missing whole is a gap in time, and stays one.
    """
    seen = ~jnp.isnan(values).all(axis=1, keepdims=True)
    stretch = jnp.cumsum(~joined[:, None] | ~seen, axis=0)

    def ends(values: Array, stretch: Array) -> tuple[Array, Array]:
        """The lesser and greater of the nearest values either side, along the first axis."""
        padding = ((LONGEST_BRIDGE, LONGEST_BRIDGE), (0, 0))
        padded = jnp.pad(values, padding, constant_values=jnp.nan)
        padded_stretch, found, width = jnp.pad(stretch, padding), [], 0
        for side in (-1, 1):
            nearest, distance = jnp.full_like(values, jnp.nan), jnp.zeros(values.shape, jnp.int8)
            for step in range(LONGEST_BRIDGE, 0, -1):
                rows = slice(
                    LONGEST_BRIDGE + side * step, LONGEST_BRIDGE + side * step + len(values)
                )
                other = padded[rows]
                usable = ~jnp.isnan(other) & (padded_stretch[rows] == stretch)
                nearest, distance = (
                    jnp.where(usable, other, nearest),
                    jnp.where(usable, step, distance),
                )
            found.append(nearest)
            width += distance  # type: ignore[assignment]
        first = jnp.where(width <= LONGEST_BRIDGE + 1, found[0], jnp.nan)
        return jnp.minimum(first, found[1]), jnp.maximum(first, found[1])

    def beside(values: Array) -> Array:
        return ends(values.T, jnp.zeros((values.shape[1], 1), int))[0].T

    least, most = ends(values, stretch)
    known = jnp.minimum(jnp.fmax(beside(values), least), most)
    values = jnp.where(jnp.isnan(values) & seen, known, values)
    return jnp.where(jnp.isnan(values), beside(values), values)


def meteor_echoes(
    values: Float[Array, "time gate"],
    floor: Float[Array, "..."],
    seconds: Float[Array, " time"],
    joined: Bool[Array, " time"],
) -> tuple[Bool[Array, "time gate"], Float[Array, "time gate"]]:
    """Flashes above `floor` that are ten times their neighbours in time, and the latter's level.

    A flash is one sample long, or two if samples last only a few `seconds`. Samples beyond a gap
    (where `joined` is false) are not neighbours.
    """
    padding = (METEOR_REACH, METEOR_REACH)
    padded = jnp.pad(values, (padding, (0, 0)), constant_values=jnp.nan)
    stretch = jnp.cumsum(~joined)
    padded_stretch = jnp.pad(stretch, padding)

    def neighbour(shift: int) -> Array:
        rows = slice(METEOR_REACH + shift, METEOR_REACH + shift + len(values))
        return jnp.where((padded_stretch[rows] == stretch)[:, None], padded[rows], jnp.nan)

    before, after = neighbour(-1), neighbour(1)
    beside_pair = jnp.fmax(jnp.fmin(before, after), jnp.fmax(neighbour(-2), neighbour(2)))
    around = jnp.where((seconds <= METEOR_SECONDS)[:, None], beside_pair, jnp.fmax(before, after))
    return (values >= floor) & (values > METEOR_CONTRAST * around), around


def average_slots(
    values: Float[Array, "time gate"],
    seconds: Float[Array, " time"],
    slot: Int[Array, " time"],
    overlap: Float[Array, "gate level"],
) -> tuple[Float[Array, "time level"], Float[Array, "time level"]]:
    """Weighted sums of the values in each slot and level, and the weights: seconds × overlap."""
    require_x64("average_slots")
    weight = jnp.where(jnp.isnan(values), 0, seconds[:, None])
    sums = (
        jax.ops.segment_sum(part, slot, num_segments=slot.size) @ overlap
        for part in (jnp.nan_to_num(values) * weight, weight)
    )
    return next(sums), next(sums)


def count_runs(echo: Bool[Array, "time gate"]) -> Int[Array, " time"]:
    """The number of separate runs of gates with an echo."""
    return echo[:, 0] + jnp.sum(echo[:, 1:] & ~echo[:, :-1], axis=1)


def count_peaks(
    level: Float[Array, "time gate"], height: Float[Array, ""], prominence: Float[Array, ""]
) -> Int[Array, " time"]:
    """The number of peaks above `height` that stand `prominence` over the dips between them.

    Missing gates and the ends of a profile count as deep dips. Equal peaks with a shallow dip
    between them, as a saturated receiver gives, are one peak.
    """
    bottom = -1e30
    level = jnp.pad(jnp.fmax(level, bottom), ((0, 0), (0, 1)), constant_values=bottom)

    def climb(state: tuple[Array, Array], value: Array) -> tuple[tuple[Array, Array], Array]:
        rising, extreme = state
        retreat = jnp.where(rising, extreme - value, value - extreme)
        turns = retreat >= prominence
        following = (rising ^ turns, jnp.where(turns | (retreat < 0), value, extreme))
        return following, rising & turns & (extreme > height)

    first = (jnp.ones(len(level), bool), jnp.full(len(level), bottom, level.dtype))
    return jax.lax.scan(climb, first, level.T)[1].sum(axis=0)
