"""The samples of MultiNest and PolyChord, known by the other files that each leaves beside them.

A row of `root.txt` or `root_equal_weights.txt` is a weight, -2 log L, and the parameters. A row of
MultiNest's `rootpost_equal_weights.dat` is the parameters and log L. Neither has a header.
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list
from mcmckde.io.formats.getdist import run_groups, validate_rows
from mcmckde.io.formats.getdist_runs import companions as getdist_companions
from mcmckde.io.formats.getdist_runs import find_companion, listed_names, run_settings
from mcmckde.io.stores.lazy import as_input_error
from mcmckde.io.text.cells import is_number
from mcmckde.io.text.lines import Head, read_text
from mcmckde.io.text.tables import read_table

NAME = "MultiNest or PolyChord samples"

_LOGLIK_LAST = "post_equal_weights.dat"
_EQUAL_WEIGHTS = (_LOGLIK_LAST, "_equal_weights.txt")
# Only these two samplers write files with such endings.
_MARKS = (*_EQUAL_WEIGHTS, "ev.dat", "resume.dat", "phys_live.points", "_dead-birth.txt")
_BY_PRODUCTS = (
    *("post_separate.dat", "phys_live.points", "phys_live-birth.txt", "dead-birth.txt"),
    *("ev.dat", "resume.dat", "stats.dat", "summary.txt", "live.points", "params.json"),
    *("_phys_live-birth.txt", "_phys_live.txt", "_dead-birth.txt", "_dead.txt", "_prior.txt"),
    *("IS.iterinfo", "IS.points", "IS.ptprob", ".stats", ".resume", ".prior_info"),
)


def matches_format(path: Path, head: Head) -> bool:
    first = head.text.split(None, 1)[:1]
    return bool(first) and is_number(first[0]) and _root(path) is not None


def is_by_product(path: Path) -> bool:
    """Whether this is anything but a run's weighted samples, while those exist."""
    root = _root(path)
    return root is not None and (main := Path(f"{root}.txt")) != path and main.is_file()


def companions(path: Path) -> list[Path]:
    root = _root(path)
    return [*getdist_companions(Path(f"{root}.txt")), *_existing(root, "params.json")]


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    path, root = paths[0], _root(paths[0])
    if len(paths) > 1:
        raise InputError(
            f"{format_list(paths)}: these are not chains, but files of nested sampling. Read one."
        )
    main = Path(f"{root}.txt")
    if path != main and not path.name.endswith(_EQUAL_WEIGHTS):
        raise InputError(f"{path}: does not hold the run's posterior samples. Read {main}.")
    parsed = read_table(path)
    parsed.check_numeric()
    if path.name.endswith(_LOGLIK_LAST):
        rows = parsed.values
        rows = np.column_stack([np.ones(len(rows)), -2 * rows[:, -1], rows[:, :-1]])
        parsed = parsed._replace(values=rows)
    names = _names(main, root)
    table = validate_rows(parsed, len(names) or max(1, parsed.values.shape[1] - 2))[None]
    arrays = {name: table[..., k] for k, name in enumerate(names, 2)} or {"x": table[..., 2:]}
    run = run_settings(main)._replace(is_nested=True)
    return run_groups(arrays, {"lp": -table[..., 1] / 2}, table[..., 0], run)


def _root(path: Path) -> str | None:
    """The root of the run that wrote this file. MultiNest adds no separator to it."""
    for ending in (*_EQUAL_WEIGHTS, *_BY_PRODUCTS, ".txt"):
        root = str(path).removesuffix(ending)
        # One such name may be chance, so another file of the run must be there too.
        if root != str(path) and set(_existing(root, *_MARKS, "stats.dat", ".stats")) - {path}:
            return root
    return str(path).removesuffix(_LOGLIK_LAST) if path.name.endswith(_LOGLIK_LAST) else None


def _existing(root: str | None, *endings: str) -> list[Path]:
    return [file for ending in endings if (file := Path(f"{root}{ending}")).is_file()]


def _names(main: Path, root: str | None) -> list[str]:
    """From GetDist's list, or from the one that PyMultiNest's scripts read."""
    if file := find_companion(main, ".paramnames"):
        names = [name for name, _ in listed_names(file)]
    elif file := next(iter(_existing(root, "params.json")), None):
        with as_input_error(file, "a list of names in JSON"):
            names = [name.strip() for name in json.loads(read_text(file))]
    else:
        return []
    if len(set(names)) < len(names):
        raise InputError(f"{file}: must name each parameter once, but has {format_list(names)}.")
    return names
