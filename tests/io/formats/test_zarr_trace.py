"""Stores in the layout of PyMC's `ZarrTrace`, which writes Zarr's version 2."""

import json
import pickle
import shutil

import numpy as np
import pytest

import mcmckde as mk
from mcmckde.io.stores import groups

pytest.importorskip("zarr")


def add(store, name, values, dims=None, **changes):
    """One uncompressed chunk, with PyMC's fill value."""
    values, folder = np.asarray(values), store / name
    folder.mkdir(parents=True)
    for group in (store, folder.parent):
        (group / ".zgroup").write_text('{"zarr_format": 2}')
    about = {"zarr_format": 2, "shape": values.shape, "chunks": values.shape, "order": "C"}
    about |= {"dtype": values.dtype.str, "compressor": None, "filters": None}
    about["fill_value"] = {"f": "NaN", "i": 0, "b": False}[values.dtype.kind]
    (folder / ".zarray").write_text(json.dumps(about | changes))
    (folder / ".zattrs").write_text(json.dumps({"_ARRAY_DIMENSIONS": dims} if dims else {}))
    (folder / ".".join("0" * max(1, values.ndim))).write_bytes(values.tobytes())


PICKLED = {"dtype": "|O", "fill_value": None, "filters": [{"id": "pickle", "protocol": 5}]}
DIMS = ["chain", "draw"]


def zarr_trace(store, k, filled, tune):
    add(store, "posterior/k", k, DIMS)
    add(store, "posterior/draw", np.arange(k.shape[1]), ["draw"])
    add(store, "sample_stats/diverging", k > 99, DIMS)
    add(store, "sample_stats/warning", k, DIMS, **PICKLED)
    add(store, "_sampling_state/sampling_state", filled, ["chain"], **PICKLED)
    add(store, "_sampling_state/draw_idx", filled, ["chain"])
    add(store, "_sampling_state/tuning_steps", tune)
    return store


@pytest.mark.parametrize("eager", [0, 2**20])
def test_the_draws_are_read_with_their_zeros_and_nothing_is_unpickled(tmp_path, monkeypatch, eager):
    monkeypatch.setattr(groups, "MAX_EAGER_BYTES", eager)
    k = np.arange(12).reshape(2, 6)
    store = zarr_trace(tmp_path / "store", k, [10, 10], 4)
    add(store, "warmup_posterior/k", k[:, :4], DIMS)
    for path in (store, shutil.make_archive(store, "zip", store)):
        trace = pickle.loads(pickle.dumps(mk.read(path)))
        assert set(trace.children) == {"posterior", "sample_stats", "warmup_posterior"}
        assert trace.posterior["k"].values.tolist() == k.tolist()
        assert trace.posterior["draw"].values.tolist() == list(range(6))
        assert list(trace.sample_stats) == ["diverging"]


def test_a_running_store_gives_neither_its_warm_up_nor_its_unwritten_rows(tmp_path):
    k = np.array([[9, 9, 1, 2, 3, 0], [9, 9, 4, 0, 0, 0]])
    store = zarr_trace(tmp_path / "store", k, [5, 3], 2)
    with pytest.warns(mk.DrawsWarning, match="unfinished: its chains have 3, 1 of 4 draws"):
        trace = mk.read(store)
    posterior = trace.posterior
    assert posterior["k"].values[posterior["draw_weight"].values > 0].tolist() == [1, 2, 3, 4]
    assert trace.warmup_posterior["k"].values.tolist() == [[9, 9]] * 2
    with pytest.raises(mk.InputError, match="no draws after warm-up"):
        mk.read(zarr_trace(tmp_path / "early", k, [2, 0], 2))


def test_a_pickled_variable_is_left_out_by_name(tmp_path):
    store = zarr_trace(tmp_path / "store", k := np.ones((2, 6), int), [6, 6], 0)
    add(store, "posterior/thing", k, DIMS, **PICKLED)
    with pytest.warns(mk.DrawsWarning, match="posterior/thing: is pickled"):
        assert list(mk.read(store).posterior) == ["k"]
