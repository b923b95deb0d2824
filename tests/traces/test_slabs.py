import numpy as np
import pytest
import xarray as xr

from mcmckde.traces import slabs
from mcmckde.traces.source import Source


@pytest.mark.parametrize("room", [0, 1, 3, 5, 11, 20, 45, 60])
def test_slabs_stay_within_their_size_and_give_every_element(rng, monkeypatch, room):
    monkeypatch.setattr(slabs, "SLAB", 14 * room)
    values = rng.normal(size=(2, 7, 3, 4, 5))
    variable = xr.DataArray(values, dims=["chain", "draw", *"abc"], name="v").transpose(
        "a", ..., "draw"
    )
    assert max(slab.size for slab, _, _ in slabs.slabs(variable, list(range(60)))) <= 14 * max(
        room, 1
    )
    for order in (np.arange(60), rng.permutation(60)[:20]):
        labels = ["v[{}, {}, {}]".format(*np.unravel_index(k, (3, 4, 5))) for k in order]
        found = np.hstack([column for _, column in Source(variable, labels).columns()])
        assert np.array_equal(found, values.reshape(14, 60)[:, order])
