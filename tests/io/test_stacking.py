import numpy as np
import pytest
import xarray as xr

import mcmckde as mk
from mcmckde.traces.selection import Selection
from mcmckde.traces.source import Source


@pytest.fixture
def trace(rng):
    variables = {"a": (("chain", "draw", "k"), rng.normal(size=(2, 5, 2))), "fixed": ("k", [1, 2])}
    return xr.Dataset(variables, {"chain": [3, 7], "draw": range(5)})


@pytest.mark.parametrize("name", ["sample", "chain_draw", "__sample__"])
@pytest.mark.parametrize("dims", [("chain", "draw"), ("draw", "chain")])
def test_a_stacked_trace_has_its_chains_back_however_it_is_kept(rng, trace, tmp_path, name, dims):
    stacked = trace.stack({name: dims}).isel({name: rng.permutation(10)})
    stacked.reset_index(name).to_netcdf(tmp_path / "t.nc", engine="h5netcdf")
    for data in (stacked, stacked["a"], stacked.reset_index(name), tmp_path / "t.nc"):
        draws = Source(data).joint_draws()
        np.testing.assert_array_equal(draws.values, trace["a"].values.reshape(10, 2))
        assert draws.chains == (3, 7)


def test_weights_follow_the_stacked_order_and_repeats_count(trace):
    stacked = trace.stack(s=("draw", "chain")).isel(s=[9, 0, 3, 3])
    weights = np.exp(stacked["a"].sel(k=0, drop=True))
    for given in (weights, weights.values):
        draws = Source(stacked, "a[1]", Selection(weights=given)).one()
        assert draws.n == 3
        assert draws.mean[0] == pytest.approx(np.average(stacked["a"][1], weights=weights))


def test_one_chain_of_a_trace_is_not_stacked(z):
    trace = xr.Dataset({"a": (("chain", "draw"), z)}, {"chain": range(4), "draw": range(1000)})
    assert mk.summary(trace.sel(chain=2))["mean"].item() == pytest.approx(z[2].mean())


def test_a_draw_that_was_left_out_is_missing(trace, tmp_path):
    stacked = trace.stack(s=("chain", "draw")).isel(s=slice(1, None)).reset_index("s")
    stacked.to_netcdf(tmp_path / "t.nc", engine="h5netcdf")
    missing = mk.read(tmp_path / "t.nc").posterior["a"].sel(k=0).isnull()
    assert np.flatnonzero(missing).tolist() == [0]
