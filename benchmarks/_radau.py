"""The ion chemistry solved by SciPy's Radau, level by level, from its own list of reactions."""

import numpy as np
from scipy.integrate import solve_ivp

from tomo.forward._ion_chemistry import DENSITY_FLOOR
from tomo.forward._ion_reactions import Rates

# The last index stands for a partner whose density is already in the coefficient.
_E, _LIGHT, _HEAVY, _SMOKE, _POSITIVE, _CLUSTER, _NONE = range(7)


def _reactions(r: Rates) -> list[tuple[np.ndarray, tuple[int, int], tuple[int, ...]]]:
    """Each reaction's coefficient, its two reactants and its products."""
    listed = [
        (r.ionisation, (_NONE, _NONE), (_E, _POSITIVE)),
        (r.light_recombination, (_E, _POSITIVE), ()),
        (r.cluster_recombination, (_E, _CLUSTER), ()),
        (r.clustering, (_POSITIVE, _NONE), (_CLUSTER,)),
        (r.attachment, (_E, _NONE), (_LIGHT,)),
        (r.collisional_detachment + r.light_photodetachment, (_LIGHT, _NONE), (_E,)),
        (r.light_to_heavy, (_LIGHT, _NONE), (_HEAVY,)),
        (r.heavy_photodetachment, (_HEAVY, _NONE), (_E,)),
        # Capture by all the particles, less that by those which are already charged.
        (r.smoke_capture * r.smoke_density, (_E, _NONE), (_SMOKE,)),
        (-r.smoke_capture, (_E, _SMOKE), (_SMOKE, _SMOKE)),
        (r.smoke_photodetachment, (_SMOKE, _NONE), (_E,)),
    ]
    for cation in (_POSITIVE, _CLUSTER):
        listed += [(r.ion_recombination, (anion, cation), ()) for anion in (_LIGHT, _HEAVY)]
        listed += [(r.smoke_recombination, (_SMOKE, cation), ())]
    return [(np.asarray(rate), reactants, products) for rate, reactants, products in listed]


def radau_densities(
    rates: Rates, time: np.ndarray, initial: np.ndarray, level: int, tolerance: float
) -> np.ndarray:
    """Densities on (species, time) at one level, with the analytic Jacobian."""
    reactions = _reactions(rates)
    table = np.stack([rate[:, level] for rate, _, _ in reactions], axis=1)
    slopes = np.diff(table, axis=0) / np.diff(time)[:, None]
    first, second = np.transpose([reactants for _, reactants, _ in reactions])
    change = np.transpose(
        [
            np.bincount(np.array(out, int), minlength=7) - np.bincount(into, minlength=7)
            for _, into, out in reactions
        ]
    )[:6].astype(float)
    unit = np.eye(7)[:, :6]
    inert = unit[_POSITIVE] * float(rates.metal_ions[0, level])

    def coefficients(now: float) -> np.ndarray:
        index = min(np.searchsorted(time, now, "right"), len(slopes)) - 1
        return table[index] + (now - time[index]) * slopes[index]

    def tendency(now: float, state: np.ndarray) -> np.ndarray:
        state = np.append(state - inert, 1.0)
        return change @ (coefficients(now) * state[first] * state[second])

    def jacobian(now: float, state: np.ndarray) -> np.ndarray:
        state = np.append(state - inert, 1.0)[:, None]
        partial = unit[first] * state[second] + unit[second] * state[first]
        return (change * coefficients(now)) @ partial

    return solve_ivp(
        tendency,
        (time[0], time[-1]),
        initial[:, level],
        "Radau",
        time,
        jac=jacobian,
        rtol=tolerance,
        atol=tolerance * DENSITY_FLOOR,
    ).y
