"""CmdStan's CSV: one chain a file, with the run's settings in comments."""

import io
import math
import re
from pathlib import Path

import numpy as np
import xarray as xr

from mcmckde.draws import Array
from mcmckde.errors import InputError, doubt
from mcmckde.traces.layout import group_of, stacked

NAME = "CmdStan CSV"

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_ARVIZ_NAMES = {
    "accept_stat": "acceptance_rate",
    "stepsize": "step_size",
    "treedepth": "tree_depth",
    "n_leapfrog": "n_steps",
    "divergent": "diverging",
}


def claims(path: Path, head: bytes) -> bool:
    return re.search(rb"stan_version_major|^\W*lp__\W", head, re.MULTILINE) is not None


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    headers, chains = zip(*map(_chain, paths), strict=True)
    for path, header in zip(paths, headers, strict=True):
        if header != headers[0]:
            raise InputError(f"{path} and {paths[0]} have different columns: not the same model.")
    table, padding = stacked(chains)
    arrays = _variables(headers[0], table, paths[0])
    stats = {name[:-2]: arrays.pop(name) for name in list(arrays) if name.endswith("__")}
    stats = {_ARVIZ_NAMES.get(name, name): array for name, array in stats.items()}
    if "diverging" in stats:
        stats["diverging"] = stats["diverging"] == 1
    return {"posterior": group_of(arrays, padding), "sample_stats": group_of(stats, padding)}


def _chain(path: Path) -> tuple[list[str], Array]:
    """A file's column names, and its draws after warm-up."""
    settings: dict[str, str] = {}
    rows: list[tuple[int, str]] = []
    adapted = None
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        for number, line in enumerate(stream, 1):
            if line.startswith("#"):
                if not rows and (setting := _SETTING.match(line)):
                    settings.setdefault(*setting.groups())
                elif "Adaptation terminated" in line:
                    adapted = len(rows) - 1
            elif line.strip():
                rows.append((number, line))
    if (method := settings.get("method", "sample")) != "sample":
        raise InputError(f"{path}: holds the output of Stan's '{method}' method, not MCMC draws.")
    if len(rows) > 1 and not rows[-1][1].endswith("\n") and "stan_version_major" in settings:
        doubt(path.name, f"is cut off in line {rows.pop()[0]}, which was left out")
    warmup = _saved_warmup(settings) if adapted is None else adapted
    if len(rows) <= 1 + warmup:
        raise InputError(f"{path}: holds no draws after warm-up.")
    header = [name.strip().strip('"') for name in rows[0][1].split(",")]
    return header, _numbers(rows[1 + warmup :], len(header), path)


def _saved_warmup(settings: dict[str, str]) -> int:
    if (
        settings.get("save_warmup") not in ("1", "true")
        or settings.get("algorithm") == "fixed_param"
    ):
        return 0
    return math.ceil(int(settings.get("num_warmup", 0)) / int(settings.get("thin", 1)))


def _numbers(rows: list[tuple[int, str]], columns: int, path: Path) -> Array:
    for number, line in rows:
        if (found := line.count(",") + 1) != columns:
            raise InputError(f"{path}, line {number}: {found} values for {columns} columns.")
    try:
        return np.loadtxt(io.StringIO("".join(line for _, line in rows)), delimiter=",", ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}: a value is not a number ({error})") from None


def _variables(header: list[str], table: Array, path: Path) -> dict[str, Array]:
    """Gather the columns `Z.2.3` into arrays. Each goes where its own indices say."""
    places: dict[str, list[tuple[tuple[int, ...], int]]] = {}
    for column, label in enumerate(header):
        index = tuple(int(k) - 1 for k in re.findall(r"\.(\d+)", label))
        places.setdefault(re.sub(r"\.\d+", "", label), []).append((index, column))
    arrays = {}
    for name, cells in places.items():
        indices, columns = zip(*sorted(cells), strict=True)
        shape = tuple(k + 1 for k in indices[-1])
        if math.prod(shape) != len(indices) or list(indices) != list(np.ndindex(shape)):
            raise InputError(
                f"{path}: the columns of {name} are repeated, or do not fill an array."
            )
        arrays[name] = table[..., list(columns)].reshape(*table.shape[:2], *shape)
    return arrays
