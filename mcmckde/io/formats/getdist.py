"""The text chains of GetDist, CosmoMC and Cobaya.

A row is a weight, minus the log posterior, and the parameters. Cobaya names them in a comment and
keeps their priors in `root.updated.yaml`; the others use `root.paramnames` and `root.ranges`.
"""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list, warn
from mcmckde.core.types import Array, Interval
from mcmckde.io.concatenation import check_same_columns
from mcmckde.io.formats.getdist_runs import (
    RunSettings,
    check_one_run,
    find_companion,
    listed_names,
    run_settings,
)
from mcmckde.io.layout import (
    BURN_REMOVED,
    CIRCULAR,
    INDEPENDENT,
    LATEX,
    LOWER,
    UPPER,
    group_of,
    stack_chains,
)
from mcmckde.io.nested import is_nested
from mcmckde.io.text.cells import is_number
from mcmckde.io.text.lines import Head
from mcmckde.io.text.tables import TextTable, read_table

NAME = "GetDist chain"

_HEADER = re.compile(r'^[ \t\xa0"#]*weight[\s",;]+minuslogpost\b', re.MULTILINE | re.IGNORECASE)
# Cobaya's own bookkeeping. CosmoMC's chi2_ columns are derived parameters, and stay.
_STATISTIC = re.compile(r"(minuslogprior|chi2)(__.*)?")
# Chains are written to about seven digits, so a draw may pass a bound by this fraction of it.
_ROUNDING = 1e-6


def matches_format(path: Path, head: Head) -> bool:
    if _HEADER.search(head.text):
        return True
    return find_companion(path, ".paramnames") is not None and any(
        is_number(cell) for line in head.text.split("\n")[:9] for cell in line[:99].split()[:1]
    )


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    check_one_run(paths)
    parsed_files = [read_table(path) for path in paths]
    headers = [_names(parsed) for parsed in parsed_files]
    check_same_columns(paths, headers)
    table, _ = stack_chains([validate_rows(parsed, len(headers[0])) for parsed in parsed_files])
    weights = np.nan_to_num(table[..., 0])
    arrays = {name: table[..., k] for k, name in enumerate(headers[0], 2)}
    stats = {name: arrays.pop(name) for name in list(arrays) if _STATISTIC.fullmatch(name)}
    run = run_settings(paths[0])
    is_ranked = all(is_nested(p.values[:, 0], -p.values[:, 1]) for p in parsed_files)
    # Of the writers of nested samples, only Cobaya and GetDist itself say who they are.
    is_doubled = is_ranked and not (run.is_signed or parsed_files[0].header)
    stats = {"lp": -table[..., 1] / (2 if is_doubled else 1)} | stats
    return run_groups(arrays, stats, weights, run._replace(is_nested=run.is_nested or is_ranked))


def run_groups(
    arrays: dict[str, Array], stats: dict[str, Array], weights: Array, run: RunSettings
) -> dict[str, xr.Dataset]:
    """The groups, with what the files beside the chains say of them."""
    groups = {"posterior": group_of(arrays, weights), "sample_stats": group_of(stats, weights)}
    for name, values in arrays.items():
        attrs = groups["posterior"].variables[name].attrs
        if name in run.ranges:
            attrs.update(_bounds(name, values, run.ranges[name], name in run.periodic))
        if label := run.labels.get(name, "").strip().strip("$"):
            attrs[LATEX] = label
    flags = {INDEPENDENT: run.is_nested, BURN_REMOVED: run.is_burn_removed}
    for group in groups.values():
        group.attrs.update({key: 1 for key, flag in flags.items() if flag})
    return groups


def _names(parsed: TextTable) -> list[str]:
    if parsed.header and _HEADER.match(" ".join(parsed.header[:2])):
        names, source = [name for name in parsed.header[2:] if name], parsed.path
    elif file := find_companion(parsed.path, ".paramnames"):
        names, source = [name for name, _ in listed_names(file)], file
    else:
        raise InputError(
            f"{parsed.path}, line {parsed.lines[0]}: its {parsed.values.shape[1]} values do not "
            "match the header, which must begin with weight and minuslogpost. Correct the header."
        )
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"{source}: must name each parameter once, but has {format_list(names) or None}."
        )
    return names


def validate_rows(parsed: TextTable, parameters: int) -> Array:
    parsed.check_numeric()
    values = parsed.values[:, : parameters + 2]
    if values.shape[1] < parameters + 2 or not np.isnan(parsed.values[:, parameters + 2 :]).all():
        raise InputError(
            f"{parsed.path}, line {parsed.lines[0]}: {parsed.values.shape[1]} values, but a "
            f"weight, a log posterior and {parameters} named parameters make {parameters + 2}. "
            "Check that the .paramnames file is this run's."
        )
    if (wrong := ~np.isfinite(values[:, 0]) | (values[:, 0] < 0)).any():
        raise InputError(
            f"{parsed.path}, line {parsed.lines[wrong][0]}: the weight, which is the first value, "
            "is negative or not finite. Correct or delete the line."
        )
    return values


def _bounds(name: str, values: Array, interval: Interval, is_periodic: bool) -> dict[str, float]:
    """A variable's attributes. A range of no width marks a fixed parameter, and is no bound."""
    lower, upper = interval
    if not lower < upper:
        return {}
    finite = values[np.isfinite(values)]
    least, most = float(finite.min(initial=np.inf)), float(finite.max(initial=-np.inf))
    period = {CIRCULAR: 1} if is_periodic and np.isfinite(interval).all() else {}
    if least < lower - _ROUNDING * abs(lower) or most > upper + _ROUNDING * abs(upper):
        if period:
            return {LOWER: lower, UPPER: upper} | period
        warn(name, f"has draws outside its range ({lower:g}, {upper:g}), which was not used")
        return {}
    ends = {LOWER: min(lower, least), UPPER: max(upper, most)}
    return {key: end for key, end in ends.items() if np.isfinite(end)} | period
