"""Seeded properties of every format: what is written comes back, and damage is an InputError."""

import contextlib
import gzip
import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmckde as mk

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def columns(x, label):
    """One chain's (draw, i, j) values, column-major and counted from 1."""
    cells = [(i, j) for j in range(x.shape[2]) for i in range(x.shape[1])]
    return pd.DataFrame({label.format(i + 1, j + 1): x[:, i, j] for i, j in cells})


def long_table(chains):
    return pd.concat(columns(x, "x[{},{}]").assign(chain=c) for c, x in enumerate(chains))


def stan(chains, folder):
    for c, x in enumerate(chains):
        frame = columns(x, "x.{}.{}")
        frame.insert(0, "lp__", -1.5)
        head = "# stan_version_major = 2\n# method = sample\n#  thin = 1\n#  save_warmup = 0\n"
        (folder / f"{c}.csv").write_text(head + frame.to_csv(index=False))


def coda(chains, folder):
    for c, x in enumerate(chains):
        frame, n = columns(x, "x[{},{}]"), len(x)
        index = [f"{name} {k * n + 1} {k * n + n}\n" for k, name in enumerate(frame)]
        (folder / f"run{c}.ind").write_text("".join(index))
        rows = [f"{k + 1} {v!r}\n" for name in frame for k, v in enumerate(frame[name].tolist())]
        (folder / f"run{c}.out").write_text("".join(rows))


def cosmomc(chains, folder):
    names = [f"p{k}" for k in range(chains[0][0].size)]
    (folder / "run.paramnames").write_text("\n".join(names))
    (folder / "run.ranges").write_text("p0 -1e301 N\n")
    (folder / "run.updated.yaml").write_text(
        "params:\n  p1:\n    prior: {min: -1e301, max: .inf}\n"
    )
    for c, x in enumerate(chains):
        np.savetxt(folder / f"run_{c + 1}.txt", np.c_[np.ones((len(x), 2)), x.reshape(len(x), -1)])


def emcee(chains, folder):
    for c, x in enumerate(chains):
        with h5py.File(folder / f"{c}.h5", "w") as file:
            run = file.create_group("mcmc")
            run.attrs.update(nwalkers=1, iteration=len(x))
            run["chain"], run["log_prob"] = x.reshape(len(x), 1, -1), np.ones((len(x), 1))


def trees(chains):
    groups = (xr.Dataset({"x": (("chain", "draw", "i", "j"), x[None])}) for x in chains)
    return enumerate(xr.DataTree.from_dict({"posterior": group}) for group in groups)


WRITERS = {
    "stan": stan,
    "coda": coda,
    "cosmomc": cosmomc,
    "emcee": emcee,
    "csv": lambda chains, to: long_table(chains).to_csv(to / "t.csv"),
    "commas": lambda chains, to: long_table(chains).to_csv(to / "t.csv", sep=";", decimal=","),
    "gzip": lambda chains, to: (to / "t.gz").write_bytes(
        gzip.compress(long_table(chains).to_csv(sep="\t").encode(), mtime=0)
    ),
    "parquet": lambda chains, to: long_table(chains).to_parquet(to / "t.parquet"),
    "json": lambda chains, to: (to / "t.json").write_text(
        json.dumps([columns(x, "x[{},{}]").to_dict("list") for x in chains])
    ),
    "npy": lambda chains, to: [np.save(to / f"{c}.npy", x[None]) for c, x in enumerate(chains)],
    "npz": lambda chains, to: [np.savez(to / f"{c}.npz", x=x[None]) for c, x in enumerate(chains)],
    "netcdf": lambda chains, to: [
        tree.to_netcdf(to / f"{c}.nc", engine="h5netcdf") for c, tree in trees(chains)
    ],
    "zarr": lambda chains, to: [tree.to_zarr(to / f"{c}.zarr") for c, tree in trees(chains)],
}


def random_chains(rng, most):
    shape = rng.integers(1, 4, 2)
    lengths = rng.integers(3, 30, rng.integers(1, most + 1))
    return [rng.normal(size=(n, *shape)) * 10.0 ** rng.integers(-99, 99, shape) for n in lengths]


def damaged(content, rng):
    start = rng.integers(len(content) + 1)
    stop = start + rng.integers(1, 12)
    marks = np.frombuffer(b'0123456789.,;-e#"[] \n', np.uint8)
    return [
        content[:start],
        content[:start] + content[stop:],
        content[:start] + rng.bytes(stop - start) + content[stop:],
        content[:start] + rng.choice(marks, stop - start).tobytes() + content[stop:],
        content[:start] + b"999999999" + content[start:],
        content[:stop] + content[start // 2 :],
    ][rng.integers(6)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", WRITERS)
def test_a_trace_comes_back_to_the_last_bit(tmp_path, kind, seed):
    chains = random_chains(np.random.default_rng(seed), 4)
    WRITERS[kind](chains, tmp_path)
    posterior = mk.read(tmp_path).posterior
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    found = np.concatenate([v.values.reshape(*shape, -1) for v in posterior.values()], axis=2)
    weights = posterior.coords.get("draw_weight", np.ones(shape))
    for x, values, weight in zip(chains, found, np.asarray(weights), strict=True):
        assert np.array_equal(values[weight > 0], x.reshape(len(x), -1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", WRITERS)
def test_a_damaged_file_gives_a_trace_or_an_input_error(tmp_path, rng, kind):
    WRITERS[kind](random_chains(rng, 1), tmp_path)
    files = sorted(path for path in tmp_path.rglob("*") if path.is_file())
    for _ in range(30):
        file = files[rng.integers(len(files))]
        content = file.read_bytes()
        file.write_bytes(damaged(content, rng))
        with contextlib.suppress(mk.InputError):
            assert mk.read(tmp_path, burn=0.1).load().children
        file.write_bytes(content)
