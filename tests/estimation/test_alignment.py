"""Labels, not positions, say which values belong together."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.estimation.support import rodgers
from tomo import TomoError, TomoWarning
from tomo.estimation import Prior, estimate, sensitivity

pytestmark = pytest.mark.usefixtures("quick")
RANDOM = np.random.default_rng(0)
Z, CHANNELS = np.array([0.1, 1.3, 4.7, 9.0]), list("abc")
K = xr.DataArray(RANDOM.normal(size=(3, 4)), {"channel": CHANNELS, "z": Z})
Y, NOISE = K.sum("z"), xr.DataArray([0.1, 0.2, 0.4], {"channel": CHANNELS})
MEAN, ERROR = xr.DataArray([0.0, 1, 2, 3], {"z": Z}), xr.DataArray([1.0, 2, 3, 4], {"z": Z})
C = xr.DataArray(np.exp(-abs(Z[:, None] - Z) / 3), {"z": Z, "other": Z})
EXPECTED = rodgers(
    K.values, Y.values, np.diag(NOISE**2), MEAN.values, C.values * np.outer(ERROR, ERROR)
)


def shuffled(array):
    return array.isel({dim: RANDOM.permutation(size) for dim, size in array.sizes.items()}).T


@pytest.mark.parametrize("form", [shuffled, lambda a: shuffled(a).to_pandas()] * 2)
def test_the_order_of_labels_and_axes_does_not_matter(form):
    states = {"x": Prior(shuffled(MEAN), form(ERROR), correlation={"z": form(C)})}
    found = estimate(
        lambda x, k: k @ x, shuffled(Y), form(NOISE), states, parameters={"k": form(K)}
    )
    assert_allclose(found.x.sel(z=Z), EXPECTED.state)
    assert_allclose(found.x_error.sel(z=Z), EXPECTED.error)


def test_a_model_written_for_the_other_order_of_axes_keeps_it():
    single = C.assign_coords(z=Z.astype("f4"))[::-1]
    states = {"x": Prior(MEAN, ERROR, correlation={"z": single})}
    found = estimate(lambda x, k: x @ k, Y, NOISE, states, parameters={"k": K.T})
    assert_allclose(found.x, EXPECTED.state)
    with pytest.warns(TomoWarning, match=r"gets k on \('channel', 'z'\)"):
        square = {"k": K[:, :3].T}
        estimate(lambda x, k: k @ x, Y, NOISE, {"x": Prior(MEAN[:3], 1.0)}, parameters=square)
    with pytest.raises(TomoError, match="different 'z' coordinates"):
        moved = {"z": C.assign_coords(z=Z + 1)}
        estimate(lambda x: x, MEAN, 1.0, {"x": Prior(MEAN, 1.0, correlation=moved)})


def test_square_fields_meet_by_name():
    field = xr.DataArray(1 + np.arange(4.0).reshape(2, 2), dims=("a", "b"))
    found = estimate(
        lambda x, gain, offset: gain * x + offset,
        field**2 + field,
        1e-3,
        {"x": Prior(0 * field.T, 100.0)},
        measurement_dims=("a", "b"),
        parameters={"gain": field.T, "offset": Prior(field.T, 1e-3)},
    )
    assert_allclose(found.x.transpose("a", "b"), field, rtol=1e-6)
    inputs = {"p": field, "q": field.T}
    slopes = sensitivity(lambda p, q: jnp.sum(p * q), inputs, core_dims=("a", "b"))
    assert_allclose(slopes.q_absolute.transpose("a", "b"), field)
