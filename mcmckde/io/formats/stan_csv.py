"""CmdStan's CSV: one chain a file, with the run's settings in comments."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, capture_warnings, format_list, warn
from mcmckde.core.types import Array
from mcmckde.io.columns import column_groups, parse_bracketed, parse_dotted
from mcmckde.io.concatenation import check_same_columns
from mcmckde.io.formats.stan_runs import (
    fitted_params,
    is_parallel_quantities,
    is_single_path,
    setting,
)
from mcmckde.io.layout import INDEPENDENT, stack_chains
from mcmckde.io.roles import has_role
from mcmckde.io.text.lines import Head, read_head
from mcmckde.io.text.tables import TextTable, read_table, warn_truncated

NAME = "CmdStan CSV"

_SETTING = re.compile(r'#\s*(\w+)\s*=\s*([^\s,;"]+)')
_VERSION = re.compile(r'^[ \t"]*#\s?stan_version_major', re.MULTILINE)
_BARE_HEADER = re.compile(r'^[ \t"]*lp(_approx)?__\b.*\n', re.MULTILINE)
_APPROXIMATIONS = ("variational", "pathfinder", "laplace")
# The setting that says how many draws a method writes.
_COUNTS = {"sample": "num_samples", "variational": "output_samples", "laplace": "draws"}


class Chain(NamedTuple):
    header: list[str]
    method: str
    warmup: Array
    draws: Array
    counts: Array
    """Each draw's weight."""


def matches_format(path: Path, head: Head) -> bool:
    if _VERSION.search(head.text):
        return True
    # Stripped of its comments. With a column such as `.chain` it is a table, of several chains.
    header = _BARE_HEADER.search(head.text)
    labels = re.split(r'[\s,;"]+', header[0]) if header else []
    return bool(labels) and not any(has_role(label, ("chain", "draw")) for label in labels)


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    paths, chains = _without_diagnostics({path: read_chain(path) for path in paths})
    check_same_columns(paths, [chain.header for chain in chains])
    _check_one_run(paths, chains)
    header = chains[0].header
    parser = parse_bracketed if any("[" in label for label in header) else parse_dotted
    table, weights = stack_chains([chain.draws for chain in chains])
    counts = [chain.counts for chain in chains]
    if any(count.max() > 1 for count in counts):
        weights = np.nan_to_num(stack_chains(counts).values)
    groups = column_groups(header, table, weights, paths[0], parser)
    if all(chain.method in _APPROXIMATIONS for chain in chains):
        for group in groups.values():
            group.attrs[INDEPENDENT] = 1
    if all(len(chain.warmup) for chain in chains):
        warmup = column_groups(header, *stack_chains([c.warmup for c in chains]), paths[0], parser)
        groups |= {f"warmup_{name}": group for name, group in warmup.items()}
    return groups


def _check_one_run(paths: list[Path], chains: list[Chain]) -> None:
    if len(methods := {chain.method: path for path, chain in zip(paths, chains, strict=True)}) > 1:
        found = format_list(f"{path.name} is from {method}" for method, path in methods.items())
        raise InputError(f"These are not chains of one run: {found}. Read them one at a time.")
    if len(models := {setting(read_head(path).text, "model") or "" for path in paths} - {""}) > 1:
        warn(format_list(sorted(models)), "are different models, whose files were joined as chains")
    for path in filter(is_single_path, paths):
        warn(
            path.name,
            "is one of Pathfinder's single paths, before they are resampled; read the file "
            "without _path in its name",
        )


def _without_diagnostics(chains: dict[Path, Chain]) -> tuple[list[Path], list[Chain]]:
    """A diagnostic file looks like a chain, but its values are on the unconstrained scale."""
    kept = {path: chain for path, chain in chains.items() if not is_diagnostic(chain.header)}
    if not kept:
        raise InputError(
            f"{next(iter(chains))}: is Stan's diagnostic file, whose values are on the "
            "unconstrained scale. Read the run's output file."
        )
    for path in chains:
        if path not in kept:
            warn(path.name, "is Stan's diagnostic file, and was left out; give it as diagnostics")
    return list(kept), list(kept.values())


def is_diagnostic(header: list[str]) -> bool:
    """It has the positions, then their momenta, then their gradients."""
    names = [name for name in header if not name.endswith("__")]
    own = names[: len(names) // 3]
    return bool(own) and names == [prefix + name for prefix in ("", "p_", "g_") for name in own]


def _repeats(path: Path, header: list[str], draws: Array) -> Array:
    """Each row's weight. Pathfinder resamples, so a draw's first row stands for all its copies."""
    # The sampler's columns and one parameter identify a draw; generated quantities may be random.
    key = draws[:, : sum(name.endswith("__") for name in header) + 1]
    _, first, counts = np.unique(key, axis=0, return_index=True, return_counts=True)
    if len(first) < len(key) / 10:
        warn(
            path.name,
            f"its {len(key)} rows repeat only {len(first)} draws, so Pathfinder's approximation is "
            "poor; run the model with method = sample",
        )
    return np.bincount(first, counts, len(key))


def read_chain(path: Path) -> Chain:
    try:
        parsed = read_table(path)
    except InputError as error:
        if "values for" in str(error) and is_parallel_quantities(path):
            raise InputError(
                f"{path}: has more values than names, as CmdStan 2.39 writes when it generates "
                "quantities with num_chains above 1. Generate them one chain at a time."
            ) from None
        raise
    # The first of a name counts: `algorithm` and `iter` come again further down.
    matches = (_SETTING.match(comment) for comment in reversed(parsed.comments.values()))
    settings = {match[1]: match[2].lower() for match in matches if match}
    if parsed.header is None:
        raise InputError(f"{path}, line {parsed.lines[0]}: the header with the names is missing.")
    method = _method(parsed.header, parsed, settings)
    header, values = _named_columns(parsed.header, parsed)
    warmup = _warmup(parsed.header, parsed, settings) if method == "sample" else 0
    expected = _saved_rows(settings, _COUNTS.get(method, ""), path) + (method == "variational")
    # Stan ends every line, so a last row without a newline is complete only if the run is.
    if (
        parsed.lacks_final_newline
        and "stan_version_major" in settings
        and len(values) - warmup != expected
    ):
        warn_truncated(path, parsed.lines[-1])
        values = values[:-1]
    elif 0 < len(values) - warmup < expected and parsed.lines[-1] > max(parsed.comments, default=0):
        warn(path.name, f"ends after {len(values) - warmup} of the run's {expected} draws")
    # ADVI's first row is the approximation's mean. Pathfinder and Laplace write no such row.
    draws = values[1:] if method == "variational" else values[warmup:]
    if not len(draws):
        raise InputError(f"{path}: holds no draws after warm-up. Let the sampler run for longer.")
    counts = _repeats(path, header, draws) if method == "pathfinder" else np.ones(len(draws))
    chain = Chain(header, method, values[:warmup], draws, counts)
    return _like_its_fit(path, chain) if method == "generate_quantities" else chain


def _like_its_fit(path: Path, chain: Chain) -> Chain:
    """Quantities are generated for every row of the fit, with its warm-up or ADVI's mean."""
    if not (places := fitted_params(path)):
        return chain
    fit, rows = next(filter(None, map(_fit, places)), None), len(chain.draws)
    extra = 0 if fit is None else len(fit.warmup) + (fit.method == "variational")
    if fit is None or rows > extra + len(fit.draws):
        warn(
            path.name,
            f"the fit that it was generated from ({places[0].name}) is gone or has changed; if "
            "that had saved its warm-up, drop those rows with burn",
        )
        return chain
    # The warm-up has been taken out of the quantities, but not of the fit.
    start = 0 if rows == len(fit.draws) else extra
    if rows <= start:
        raise InputError(f"{path}: holds no draws after warm-up. Generate the quantities again.")
    warmup, draws = chain.draws[: min(start, len(fit.warmup))], chain.draws[start:]
    return Chain(chain.header, fit.method, warmup, draws, fit.counts[: len(draws)])


def _fit(path: Path) -> Chain | None:
    try:
        head = read_head(path)
        if not matches_format(path, head) or setting(head.text, "fitted_params") is not None:
            return None
        with capture_warnings():
            return read_chain(path)
    except (InputError, OSError, ValueError):
        return None


def _named_columns(header: list[str], parsed: TextTable) -> tuple[list[str], Array]:
    """Without the index, the text and the empty columns that another program may have added."""
    if all(header) and not parsed.text_cols:
        return header, parsed.values
    for k in parsed.text_cols:
        warn(header[k] or f"column {k + 1}", "does not hold real numbers, and was left out")
    named = [k for k, name in enumerate(header) if name and k not in parsed.text_cols]
    if not named:
        raise InputError(f"{parsed.path}, line {parsed.lines[0]}: expected numbers. Correct it.")
    return [header[k] for k in named], parsed.values[:, named]


def _method(header: list[str], parsed: TextTable, settings: dict[str, str]) -> str:
    """As the comments say, or else as the sampler's columns do."""
    method = settings.get("method")
    if method is None and "log_g__" in header and not parsed.values[0, :3].any():
        method = "variational"
    elif method is None and {"lp_approx__", "log_g__", "log_q__"} & set(header):
        method = "pathfinder"
    elif method is None and len(parsed.values) == 1 and "accept_stat__" not in header:
        method = "optimize"
    if method in ("optimize", "optim"):
        raise InputError(
            f"{parsed.path}: is the output of Stan's optimiser (method = optimize): a point "
            "estimate, not draws. Run the model with method = sample."
        )
    if method not in (None, "sample", "sampling", "generate_quantities", *_APPROXIMATIONS):
        raise InputError(
            f"{parsed.path}: is the output of Stan's method {method!r}, not draws. Run the model "
            "with method = sample."
        )
    return "sample" if method in (None, "sampling") else str(method)


def _warmup(header: list[str], parsed: TextTable, settings: dict[str, str]) -> int:
    """How many rows are warm-up."""
    for line, comment in parsed.comments.items():
        if "adaptation terminated" in comment.lower():
            return int(np.searchsorted(parsed.lines, line))
    # A model without parameters is run with fixed ones, whatever algorithm the comments name.
    has_no_steps = "accept_stat__" in header and "stepsize__" not in header
    is_fixed = has_no_steps or settings.get("algorithm") == "fixed_param"
    if is_fixed or settings.get("save_warmup") not in ("1", "true"):
        return 0
    # RStan's name is the second.
    return _saved_rows(
        settings, "num_warmup" if "num_warmup" in settings else "warmup", parsed.path
    )


def _saved_rows(settings: dict[str, str], name: str, path: Path) -> int:
    """The rows that a number of iterations leaves: Stan saves the first and every `thin`th."""
    count, thin = settings.get(name, "0"), settings.get("thin", "1")
    if not re.fullmatch(r"[0-9]{1,18} [1-9][0-9]{0,17}", f"{count} {thin}"):
        raise InputError(
            f"{path}: its comments give {name} = {count[:20]} and thin = {thin[:20]}, which are "
            "not counts. Correct them."
        )
    return -(-int(count) // int(thin))
