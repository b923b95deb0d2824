"""The text chains of GetDist, CosmoMC and Cobaya.

A row is a weight, minus the log posterior, and the parameters. Cobaya names them in a comment and
keeps their priors in `root.updated.yaml`; the others use `root.paramnames` and `root.ranges`.
"""

import glob
import re
from pathlib import Path

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list, warn
from mcmckde.core.types import Array, Interval
from mcmckde.io.concatenation import check_same_columns
from mcmckde.io.formats.getdist_ranges import (
    latex_labels,
    listed_periodic,
    listed_ranges,
    periodic_priors,
    prior_ranges,
    read_settings,
    section,
)
from mcmckde.io.layout import CIRCULAR, INDEPENDENT, LATEX, LOWER, UPPER, group_of, stack_chains
from mcmckde.io.text.cells import SPACES, Dialect, is_number
from mcmckde.io.text.lines import Head, read_text, repair_encoding
from mcmckde.io.text.tables import TextTable, read_table

NAME = "GetDist chain"

_HEADER = re.compile(r'^[ \t"#]*weight[\s",;]+minuslogpost\b', re.MULTILINE | re.IGNORECASE)
_CHAIN = r"([._][0-9]+)?\.txt(\.gz|\.bz2|\.xz)?"
_ENDINGS = (".paramnames", ".ranges", ".updated.yaml", "__full.yaml", ".properties.ini")
# Cobaya's own bookkeeping. CosmoMC's chi2_ columns are derived parameters, and stay.
_STATISTIC = re.compile(r"(minuslogprior|chi2)(__.*)?")
# Chains are written to about seven digits, so a draw may pass a bound by this fraction of it.
_ROUNDING = 1e-6


def matches_format(path: Path, head: Head) -> bool:
    if _HEADER.search(head.text):
        return True
    return _find_companion(path, ".paramnames") is not None and any(
        is_number(cell) for line in head.text.split("\n")[:9] for cell in line[:99].split()[:1]
    )


def chain_files(root: Path) -> list[Path]:
    """The chains of a run that is named as GetDist names it, without an ending."""
    found = map(Path, glob.glob(f"{glob.escape(str(root))}[._]*"))
    return [path for path in found if re.fullmatch(re.escape(root.name) + _CHAIN, path.name)]


def companions(path: Path) -> list[Path]:
    return [found for ending in _ENDINGS if (found := _find_companion(path, ending))]


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    if len(runs := {found[0].name for path in paths if (found := companions(path))}) > 1:
        raise InputError(
            f"{paths[0].parent}: these chains are of several runs ({format_list(sorted(runs))}). "
            "Name one run's files, or its root without an ending."
        )
    parsed_files = [read_table(path) for path in paths]
    headers = [_names(parsed) for parsed in parsed_files]
    check_same_columns(paths, headers)
    table, _ = stack_chains([_validate_rows(parsed, len(headers[0])) for parsed in parsed_files])
    weights = np.nan_to_num(table[..., 0])
    arrays = {name: table[..., k] for k, name in enumerate(headers[0], 2)}
    stats = {name: arrays.pop(name) for name in list(arrays) if _STATISTIC.fullmatch(name)}
    groups = {
        "posterior": group_of(arrays, weights),
        "sample_stats": group_of({"lp": -table[..., 1]} | stats, weights),
    }
    ranges, is_nested = _settings(paths[0])
    periodic, labels = _periods_and_labels(paths[0])
    for name, values in arrays.items():
        attrs = groups["posterior"].variables[name].attrs
        if name in ranges:
            attrs.update(_bounds(name, values, ranges[name], name in periodic))
        if label := labels.get(name, "").strip().strip("$"):
            attrs[LATEX] = label
    if is_nested or all(map(_is_ranked, parsed_files)):
        for group in groups.values():
            group.attrs[INDEPENDENT] = 1
    return groups


def _find_companion(path: Path, ending: str) -> Path | None:
    """`run_1.txt` is chain 1 of `run`, unless `run_1` is itself a run."""
    if not (match := re.fullmatch(f"(.+?){_CHAIN}", path.name)):
        return None
    found = (path.with_name(root + ending) for root in (match[1] + (match[2] or ""), match[1]))
    return next((file for file in found if file.is_file()), None)


def _names(parsed: TextTable) -> list[str]:
    if parsed.header and _HEADER.match(" ".join(parsed.header[:2])):
        names, source = [name for name in parsed.header[2:] if name], parsed.path
    elif file := _find_companion(parsed.path, ".paramnames"):
        lines = (line.split() for line in read_text(file).replace("\x1a", "").split("\n"))
        names = [repair_encoding(words[0], file) for words in lines if words and words[0][0] != "#"]
        # A star marks a derived parameter.
        names, source = [name.rstrip("*") for name in names], file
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


def _validate_rows(parsed: TextTable, parameters: int) -> Array:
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


def _settings(path: Path) -> tuple[dict[str, Interval], bool]:
    """The ranges, and whether the sampler is a nested one."""
    ranges, is_nested = {}, False
    if file := _find_companion(path, ".updated.yaml") or _find_companion(path, "__full.yaml"):
        settings = read_settings(file)
        ranges = prior_ranges(settings, file)
        is_nested = "polychord" in section(settings, "sampler")
        temperature = section(settings, "sampler", "mcmc").get("temperature")
        if (
            isinstance(temperature, str)
            and Dialect(SPACES).number(temperature) != 1
            and "post" not in settings
        ):
            warn(path.name, f"was sampled at temperature {temperature}, so it is not the posterior")
    if file := _find_companion(path, ".ranges"):
        ranges |= listed_ranges(file)
    if file := _find_companion(path, ".properties.ini"):
        is_nested |= bool(re.search(r"sampler *= *(nested|uncorrelated)", read_text(file)))
    return ranges, is_nested


def _periods_and_labels(path: Path) -> tuple[set[str], dict[str, str]]:
    periodic, labels = set(), {}
    if file := _find_companion(path, ".updated.yaml") or _find_companion(path, "__full.yaml"):
        settings = read_settings(file)
        periodic, labels = periodic_priors(settings), latex_labels(settings)
    if file := _find_companion(path, ".ranges"):
        periodic |= listed_periodic(file)
    if file := _find_companion(path, ".paramnames"):
        for line in read_text(file).replace("\x1a", "").split("\n"):
            if len(words := repair_encoding(line).partition("#")[0].split(None, 1)) == 2:
                labels[words[0].rstrip("*")] = words[1].replace("!", "\\")
    return periodic, labels


def _is_ranked(parsed: TextTable) -> bool:
    """Nested samplers write their points in the order of the likelihood, with real weights."""
    weights, cost = parsed.values.T[:2]
    is_falling = len(cost) > 20 and np.all(cost[1:] <= cost[:-1]) and cost[-1] < cost[0]
    return bool(is_falling and np.any(weights != weights.round()))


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
