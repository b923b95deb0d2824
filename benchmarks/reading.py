"""The time of `mcmckde.read` on a large Stan CSV, over that of `pandas.read_csv`.

python benchmarks/reading.py [--megabytes 200] [--columns 1000] [--digits 6]
"""

import argparse
import io
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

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
    options = parser.parse_args()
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
