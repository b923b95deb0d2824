"""netCDF, Zarr, NumPy's files and Parquet."""

import io
import json
import pickle
import shutil
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmckde as mk
from mcmckde.cli.main import main
from mcmckde.io.stores import groups

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")


def tree_of(**arrays):
    variables = {name: (("chain", "draw", "k")[: a.ndim], a) for name, a in arrays.items()}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def save(tree, path, **options):
    if path.suffix == ".nc":
        tree.to_netcdf(path, engine="h5netcdf", **options)
    else:
        tree.to_zarr(path, **options)
    return path


@pytest.fixture
def lazily(monkeypatch):
    monkeypatch.setattr(groups, "MAX_EAGER_BYTES", 0)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_comes_back_with_all_its_groups_from_a_folder_or_a_zip(schools, tmp_path, version):
    tree = schools if isinstance(schools, xr.DataTree) else schools.to_datatree()
    tree = xr.DataTree.from_dict({name: tree[name] for name in ("posterior", "observed_data")})
    store = save(tree, tmp_path / "trace", zarr_format=version)
    for path in (store, shutil.make_archive(tmp_path / "packed", "zip", store)):
        trace = mk.read(path)
        for name, group in tree.children.items():
            assert trace[name].to_dataset().equals(group.to_dataset())
    assert main(["summary", str(store), "-o", str(store / "out.csv")]) == 2


@pytest.mark.parametrize("ending", [".nc", ".zarr"])
def test_a_variable_that_is_not_asked_for_is_not_loaded(z, tmp_path, ending):
    files = [tmp_path / f"{k}{ending}" for k in (0, 1)]
    for file, a in zip(files, (z[:2], z[2:, :900]), strict=True):
        save(tree_of(a=a, large=np.ones((*a.shape, 1500))), file)
    mk.summary(z)
    tracemalloc.start()
    mean = mk.summary(mk.read(files, burn=0.1), "a").loc["a", "mean"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert mean == pytest.approx(np.append(z[:2, 100:], z[2:, 90:900]).mean())
    assert peak < 8 * 2 * 900 * 1500 / 2


def test_a_lazy_trace_is_indexed_copied_and_pickled_like_any_other(lazily, rng, tmp_path):
    x = rng.normal(size=(3, 8, 4))
    files = [save(tree_of(a=part), tmp_path / f"{k}.nc") for k, part in enumerate((x[:1], x[1:]))]
    trace = mk.read(files)
    for copy in (trace, trace.copy(deep=True), pickle.loads(pickle.dumps(trace))):
        a = copy.posterior["a"]
        assert np.array_equal(a[[2, 0], ::-2, -1], x[[2, 0], ::-2, -1])
        assert np.array_equal(a.T[1, 2], x.T[1, 2])


def test_a_lazy_trace_leaves_its_file_free_and_notices_a_change(lazily, z, tmp_path):
    trace = mk.read(path := save(tree_of(a=z), tmp_path / "t.nc"))
    assert np.array_equal(trace.posterior["a"][0], z[0])
    save(tree_of(a=z[:2]), path)
    with pytest.raises(mk.InputError, match="has changed"):
        mk.summary(trace)


def test_damage_that_shows_only_on_use_is_an_input_error(lazily, z, tmp_path):
    packing = {"/posterior": {"a": {"zlib": True}}}
    path = save(tree_of(a=z, b=z), tmp_path / "t.nc", encoding=packing)
    with h5py.File(path) as file:
        start = file["posterior/a"].id.get_chunk_info(0).byte_offset
    content = path.read_bytes()
    path.write_bytes(content[: start + 9] + bytes(99) + content[start + 108 :])
    trace = mk.read(path)
    assert np.array_equal(trace.posterior["b"], z)
    with pytest.raises(mk.InputError, match=r"t\.nc: is damaged"):
        mk.summary(trace, "a")


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda g: g.create_dataset("x", (10**12,), "f8", chunks=(9,)), "along one dimension"),
        (lambda g: g.create_dataset("x", (10**4, 10**5), "f8", chunks=(9, 9)), "bytes on disk"),
        (lambda g: g.update(x=h5py.ExternalLink("other.nc", "/")), "link to data elsewhere"),
        (lambda g: g.create_dataset("x", (9,), "f8", external="other.bin"), "link to data"),
    ],
)
def test_netcdf_that_claims_too_much_or_points_elsewhere_is_refused(z, tmp_path, add, cause):
    with h5py.File(path := save(tree_of(a=z), tmp_path / "t.nc"), "a") as file:
        add(file["posterior"])
    with pytest.raises(mk.InputError, match=cause):
        mk.read(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"shape": [4, 10**12]}, "limit"), ({"dtype": "|O", "filters": [{"id": "pickle"}]}, "pickle")],
)
def test_zarr_that_claims_too_much_or_is_pickled_is_refused(z, tmp_path, change, cause):
    about = save(tree_of(a=z), tmp_path / "t", zarr_format=2) / "posterior/a/.zarray"
    about.write_text(json.dumps(json.loads(about.read_text()) | change))
    with pytest.raises(mk.InputError, match=cause):
        mk.read(tmp_path / "t")


def test_a_zeroed_heap_is_refused_where_the_library_would_loop(z, tmp_path):
    content = (path := save(tree_of(a=z), tmp_path / "t.nc")).read_bytes()
    start = content.index(b"GCOL") + 16
    path.write_bytes(content[:start] + bytes(32) + content[start + 32 :])
    with pytest.raises(mk.InputError, match="is damaged"):
        mk.read(path)


def test_a_missing_library_is_named_with_its_install_command(z, tmp_path, monkeypatch):
    pd.DataFrame({"a": z[0]}).to_parquet(tmp_path / "parquet")
    save(tree_of(a=z), tmp_path / "zarr")
    for name, module in (("parquet", "pyarrow.parquet"), ("zarr", "zarr")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(mk.InputError, match=f"pip install {module.partition('.')[0]}"):
            mk.read(tmp_path / name)


@pytest.mark.parametrize(
    ("saved", "read"),
    [((90,), (1, 90)), ((4, 90), (4, 90)), ((90, 3), (1, 90, 3)), ((4, 90, 3), (4, 90, 3))],
)
def test_npy_has_the_shapes_of_an_array(rng, tmp_path, saved, read):
    np.save(tmp_path / "a.npy", x := rng.normal(size=saved).astype(">f8"))
    assert np.array_equal(mk.read(tmp_path / "a.npy").posterior["x"], x.reshape(read))


def test_npz_has_named_variables_and_may_have_weights(rng, tmp_path):
    x, weights = rng.normal(size=(2, 9, 3)), rng.random((2, 9))
    np.savez(tmp_path / "a.npz", theta=x, weights=weights, seed=3)
    with pytest.warns(mk.DrawsWarning, match="seed"):
        posterior = mk.read(tmp_path / "a.npz").posterior
    assert np.array_equal(posterior["theta"], x)
    assert np.array_equal(posterior["draw_weight"], weights)


def as_bytes(write, *args, **kwargs):
    write(stream := io.BytesIO(), *args, **kwargs)
    return stream.getvalue()


def zipped(stream, **members):
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


HUGE = {"descr": "<f8", "fortran_order": False, "shape": (4, 999_999_999)}
CLAIM = as_bytes(np.lib.format.write_array_header_1_0, HUGE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (as_bytes(np.save, np.array([{}])), "pickled"),
        (as_bytes(np.savez, a=np.array([{}])), "pickled"),
        (pickle.dumps([1.0]), "a pickle"),
        (CLAIM, "claims 31,999,999,968 bytes"),
        (as_bytes(zipped, **{"a.npy": CLAIM}), "claims 31,999,999,968 bytes"),
        (as_bytes(np.save, np.ones((90, 8, 2))), "more chains than draws"),
        (as_bytes(np.savez, a=np.ones(9), b=np.ones(8)), r"a \(9,\), b \(8,\)"),
        (as_bytes(zipped, a="", b=""), "a workbook, or an archive"),
        (b'{"N": 3}', "JSON, but not draws"),
    ],
    ids=range(9),
)
def test_an_unfit_file_is_refused_by_cause(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(mk.InputError, match=cause):
        mk.read(tmp_path / "file")


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_netcdf_3_is_read_whole_and_refused_if_cut_off(z, tmp_path, version):
    dataset = xr.Dataset({"a": (("chain", "draw", "k"), z.reshape(4, -1, 2))}, {"k": ["p", "qq"]})
    dataset.to_netcdf(path := tmp_path / "t.nc", engine="scipy", format=version)
    trace = mk.read(path)
    path.write_bytes(path.read_bytes()[:9000])
    assert trace.posterior["a"].equals(dataset["a"])
    assert list(mk.summary(trace).index) == ["a[p]", "a[qq]"]
    with pytest.raises(mk.InputError, match="damaged"):
        mk.read(path)
