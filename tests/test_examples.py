"""Every example runs."""

import os
import re
import subprocess
import sys
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NILE = ROOT / "examples" / "nile.py"


def output(script, folder, quick=True):
    done = subprocess.run(
        [sys.executable, script, *["--quick"] * quick],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "script", sorted(set((ROOT / "examples").glob("*.py")) - {NILE}), ids=lambda p: p.name
)
def test_an_example_runs(script, tmp_path):
    assert output(script, tmp_path).strip()


def test_the_nile_estimate_is_as_near_the_kalman_filters_as_the_readme_says(tmp_path):
    """The figure is the full run's, which is cheap only where PyMC samples with nutpie. The quick
    run has a 32nd of the draws, and the loss, a squared Monte Carlo error, goes as 1 / draws."""
    claim = re.search(
        r"Nile's.*?within\s+([\d.]+)\s", (ROOT / "README.md").read_text("utf-8"), re.DOTALL
    )
    quick = version("pymc").startswith("5.") or not find_spec("nutpie")
    lost = re.search(r"exact maximum: (\S+)", output(NILE, tmp_path, quick))
    assert 0 <= float(lost[1]) < float(claim[1]) * (32 if quick else 1)
