"""A new process's time to its first result, over that of importing ArviZ and running its summary.

    python benchmarks/startup.py

"first" starts with nothing compiled, as in a new container, and "later" is any run after it.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arviz as az

BOUNDED = "'t.nc', ['mu', 'tau'], bounds={'tau': (0, None)}"
CALLS = {
    "summary": "mk.summary('t.nc')",
    "plot_pair": f"mk.plot_pair({BOUNDED})",
    "mckl": f"mk.mckl({BOUNDED}, log_prior=0)",
}
ARVIZ = "import arviz; arviz.summary(arviz.from_netcdf('t.nc'))"


def process_seconds(program: str, folder: Path, cache: str) -> float:
    settings = {"NUMBA_CACHE_DIR": str(folder / cache), "MPLBACKEND": "agg"}
    # An empty value lets Python keep its own bytecode, as an installed package has it.
    settings |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONWARNINGS": "ignore"}
    begun = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", program], cwd=folder, env=os.environ | settings, check=True
    )
    return time.perf_counter() - begun


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        az.load_arviz_data("non_centered_eight").to_netcdf(str(folder / "t.nc"))
        peer = min(process_seconds(ARVIZ, folder, "arviz") for _ in range(3))
        print(f"ArviZ takes {peer:.1f} s.\n{'':10}first  later")
        for title, call in CALLS.items():
            runs = [
                process_seconds(f"import mcmckde as mk; {call}", folder, title) for _ in range(3)
            ]
            print(f"{title:10}{runs[0] / peer:5.1f}{min(runs[1:]) / peer:7.2f}", flush=True)
