import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.analysis import planted
from tomo import TomoWarning, analysis
from tomo._cli._analysis import opened_winds
from tomo._core import pieces, scratch
from tomo._core.output import stamp, write_netcdf


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE", 100)


@given(st.integers(0, 999), st.floats(0, 1), st.sampled_from([0, 2, 12]))
def test_the_quantile_of_pieces_is_that_of_the_whole(seed, share, decimals):
    values = np.random.default_rng(seed).standard_cauchy(1 + seed).round(decimals)
    parts = np.array_split(np.r_[values, np.nan], 7)
    assert pieces.quantile(lambda: parts, share) == pytest.approx(np.quantile(values, share))


@given(st.integers(0, 999))
def test_an_array_on_disk_behaves_as_one_in_memory(small_pieces, seed):
    random = np.random.default_rng(seed)
    dims, shape = ("period", "time", "y", "x"), tuple(random.integers(1, 12, 4))
    whole, stored = random.normal(size=shape), scratch.DiskArray(shape, 1)
    for block in pieces.blocks({n: shape[n] for n in random.permutation(4)}):
        key = tuple(block[n] for n in range(4))
        stored[key] = whole[key]
    plain = xr.Variable(dims, whole)
    halves = [plain.isel(time=slice(1)), plain.isel(time=slice(1, None))]
    choice = {"time": random.integers(0, shape[1], 3), "y": -1, "x": slice(None, None, -2)}
    for array in (stored, scratch.Joined(halves)):
        lazy = xr.Variable(dims, scratch.as_data(array))
        for copy in (lazy, lazy.copy(), pickle.loads(pickle.dumps(lazy))):
            assert copy.isel(choice).equals(plain.isel(choice))
        assert not pieces.in_memory(lazy) and lazy.equals(plain)


def test_a_file_written_in_pieces_is_the_same(small_pieces, tmp_path):
    values = np.random.default_rng(0).normal(size=(9, 5, 6)).astype("f4")
    values[2] = np.nan
    whole = xr.Dataset(
        {"u": (("time", "y", "x"), values, {"units": "m s-1"})},
        {"latitude": (("y", "x"), values[0]), "altitude": 90.0},
    )
    write_netcdf(stamp(whole, "test", "Test"), tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as lazy:
        write_netcdf(lazy, tmp_path / "b.nc")
        assert not pieces.in_memory(lazy.u)
    first, second = (xr.load_dataset(tmp_path / n, decode_cf=False) for n in ("a.nc", "b.nc"))
    xr.testing.assert_identical(first, second)


@pytest.fixture(scope="module")
def two_days():
    random, shape = np.random.default_rng(0), (48, 4, 7, 8)
    tide = planted.tidal_wind(np.arange(48)[:, None, None, None])
    winds = planted.field(*(tide + random.normal(0, 5, (2, *shape))))
    winds["w"] = winds.u.copy(data=random.normal(size=shape))
    for c in "uvw":
        winds[f"{c}_error"] = winds.u.copy(data=random.uniform(1, 3, shape))
        winds[f"{c}_response"] = winds.u.copy(data=random.uniform(0.35, 1, shape))
    winds.u[[3, 40], 1, 2, 2] = 9999
    return winds


@pytest.mark.parametrize(
    "call",
    [
        lambda w: analysis.vertical_wavelength(analysis.daily_tides(analysis.tides(w))),
        lambda w: analysis.seasonal_tides(analysis.tides(w)),
        analysis.kinematics,
        lambda w: analysis.keogram(w, altitude=92, anomaly=True),
        lambda w: analysis.altitude_time(w),
    ],
)
def test_files_in_pieces_give_what_a_field_in_memory_does(call, two_days, monkeypatch, tmp_path):
    with pytest.warns(TomoWarning):
        expected = call(two_days)
    files = [tmp_path / "late.nc", tmp_path / "early.nc"]
    for path, steps in zip(files, (slice(20, None), slice(20)), strict=True):
        two_days.isel(time=steps).to_netcdf(path)
    monkeypatch.setattr(pieces, "PIECE", 2000)
    with opened_winds(files) as winds, pytest.warns(TomoWarning) as caught:
        xr.testing.assert_allclose(call(winds), expected)
        assert not any(pieces.in_memory(array) for array in winds.values())
    assert [str(w.message)[:22] for w in caught] == ["Left out 2 values of u"]


@pytest.mark.filterwarnings("ignore::tomo.TomoWarning")
def test_a_vortex_across_two_stretches_is_listed_once(monkeypatch):
    noise = np.random.default_rng(0).normal(0, 3, (2, 48, 3, 12, 12))
    y, x = np.mgrid[-6:6, -6:6]
    spin = 12 * np.exp(-(x**2 + y**2) / 10 - (np.arange(48)[:, None, None, None] - 23.8) ** 2 / 4)
    winds = planted.field(noise[0] + y * spin, noise[1] - x * spin)
    whole = analysis.find_vortices(winds)
    monkeypatch.setattr(pieces, "PIECE", 2000)
    same = ["kind", "time", "latitude", "longitude", "speed"]
    assert len(whole) == 1 and analysis.find_vortices(winds)[same].equals(whole[same])
