"""The time of `mcmckde.read` on a large Stan CSV, over that of `pandas.read_csv`.

python benchmarks/reading.py [--megabytes 200] [--columns 1000] [--digits 6]

With `--scaling`, the CPU time and peak memory of other formats at a usual size and at ten times it.
"""

import argparse
import io
import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr

import mcmckde as mk

SAMPLER = "lp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,energy__"


def write_stan_csv(path: Path, megabytes: float, columns: int, digits: int) -> None:
    """One block of rows, repeated: a parser gains nothing from the repeats."""
    values = np.random.default_rng(0).normal(size=(max(1, 100_000 // columns), 7 + columns))
    np.savetxt(block := io.StringIO(), values, fmt=f"%.{digits}g", delimiter=",")
    rows = block.getvalue()
    with path.open("w") as file:
        file.write("# stan_version_major = 2\n# method = sample (Default)\n")
        file.write(",".join([SAMPLER, *(f"theta.{k + 1}" for k in range(columns))]) + "\n")
        file.write("# Adaptation terminated\n")
        for _ in range(max(1, round(megabytes * 1e6 / len(rows)))):
            file.write(rows)
        file.write("#  Elapsed Time: 1 seconds (Warm-up)\n")


def write_long(path: Path, x: np.ndarray) -> Path:
    axes = [range(x.shape[0]), range(x.shape[1]), [f"theta[{k}]" for k in range(x.shape[2])]]
    index = pd.MultiIndex.from_product(axes, names=["chain", "draw", "variable"])
    pd.Series(x.ravel(), index, name="value").to_csv(path)
    return path


def write_r_array(path: Path, x: np.ndarray) -> Path:
    names = [f"X{c + 1}.theta.{k + 1}." for k in range(x.shape[2]) for c in range(len(x))]
    pd.DataFrame(x.transpose(1, 2, 0).reshape(x.shape[1], -1), columns=names).to_csv(path)
    return path


def write_netcdf_3(path: Path, x: np.ndarray) -> Path:
    xr.Dataset({"theta": (("chain", "draw", "k"), x)}).to_netcdf(path, engine="scipy")
    return path


def write_zarr_trace(path: Path, x: np.ndarray) -> Path:
    posterior = xr.Dataset({"theta": (("chain", "draw", "k"), x)})
    chunks = {"theta": {"chunks": (1, 100, x.shape[2])}}
    posterior.to_zarr(path, group="posterior", zarr_format=2, consolidated=False, encoding=chunks)
    (state := path / "_sampling_state" / "sampling_state").mkdir(parents=True)
    (state.parent / ".zgroup").write_text('{"zarr_format": 2}')
    (state / ".zarray").write_text(json.dumps({"dtype": "|O", "filters": [{"id": "pickle"}]}))
    return path


def write_emcee(path: Path, x: np.ndarray) -> Path:
    steps = x.swapaxes(0, 1)
    with h5py.File(path, "w") as file:
        run = file.create_group("runs/first")
        run.attrs.update(nwalkers=len(x), iteration=len(steps), has_blobs=True)
        run["chain"], run["log_prob"], run["blobs"] = steps, steps[..., 0], steps
    return path


def write_multinest(path: Path, x: np.ndarray) -> Path:
    rows = x.reshape(-1, x.shape[2])
    cost = np.linspace(20, 0, len(rows))
    np.savetxt(f"{path}.txt", np.c_[np.exp(-cost / 2), cost, rows], "%.6g")
    Path(f"{path}stats.dat").touch()
    return Path(f"{path}.txt")


def write_generated(path: Path, x: np.ndarray) -> Path:
    rows, names = x.reshape(-1, x.shape[2]), ",".join(f"y.{k + 1}" for k in range(x.shape[2]))
    saved = f"sample\n# save_warmup = true\n# num_warmup = {len(rows) // 2}"
    generated = f"generate_quantities\n# fitted_params = {path.name}.fit"
    for file, method in ((f"{path}.fit", saved), (path, generated)):
        header = f"# stan_version_major = 2\n# method = {method}\n{names}"
        np.savetxt(file, rows, "%.6g", ",", header=header, comments="")
    return path


def write_swapped(path: Path, x: np.ndarray) -> Path:
    np.save(path.with_suffix(".npy"), x.swapaxes(0, 1).copy())
    return path.with_suffix(".npy")


WRITERS = {
    "long table": write_long,
    "R's draws_array": write_r_array,
    "netCDF-3": write_netcdf_3,
    "ZarrTrace": write_zarr_trace,
    "emcee with blobs": write_emcee,
    "MultiNest": write_multinest,
    "generated quantities": write_generated,
    ".npy with layout": write_swapped,
}


def cost_of_reading(path: Path, repeats: int) -> tuple[float, float]:
    """The least CPU time in seconds, and the peak of traced memory in MB, with all values read."""
    layout = "draw,chain,variable" if path.suffix == ".npy" else None
    times = []
    for _ in range(repeats):
        start = time.process_time()
        mk.read(path, layout=layout).load()
        times.append(time.process_time() - start)
    tracemalloc.start()
    mk.read(path, layout=layout).load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak / 1e6


def print_scaling(repeats: int) -> None:
    shapes = {"usual": (4, 1000, 20), "10x draws": (4, 10_000, 20), "10x variables": (4, 1000, 200)}
    print(f"{'':22}" + "".join(f"{name:>28}" for name in shapes))
    for name, write in WRITERS.items():
        costs = []
        for shape in shapes.values():
            with tempfile.TemporaryDirectory() as folder:
                x = np.random.default_rng(0).normal(size=shape).round(6)
                costs.append(cost_of_reading(write(Path(folder) / "trace", x), repeats))
        (cpu, peak), *larger = costs
        cells = [f"{cpu:.3f} s, {peak:.1f} MB"]
        cells += [f"time x{t / cpu:.1f}, memory x{m / peak:.1f}" for t, m in larger]
        print(f"{name:22}" + "".join(f"{cell:>28}" for cell in cells))


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=200)
    parser.add_argument("--columns", type=int, default=1000)
    parser.add_argument("--digits", type=int, default=6, help="Stan's sig_figs")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scaling", action="store_true")
    options = parser.parse_args()
    if options.scaling:
        print_scaling(options.repeats)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "output.csv"
        write_stan_csv(path, options.megabytes, options.columns, options.digits)
        calls = (lambda: mk.read(path), lambda: pd.read_csv(path, comment="#"))
        times = [[seconds(call) for call in calls] for _ in range(options.repeats)]
        ours, theirs = np.min(times, axis=0)
        print(
            f"{path.stat().st_size / 1e6:.0f} MB, {options.columns} columns: mcmckde {ours:.2f} s, "
            f"pandas {theirs:.2f} s, ratio {ours / theirs:.2f}"
        )


if __name__ == "__main__":
    main()
