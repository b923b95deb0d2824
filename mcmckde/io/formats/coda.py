"""CODA, from JAGS and BUGS.

A chain's file has an iteration and a value in each line, one variable after another. The index
has a line for each variable: its name, and its first and last line in the chain's file.
JAGS writes a monitor that pools the chains, such as pD, to `chain0.txt` with its own `index0.txt`.
"""

import glob
import re
from pathlib import Path

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list
from mcmckde.core.types import Array
from mcmckde.io.columns import column_groups
from mcmckde.io.concatenation import check_same_columns
from mcmckde.io.layout import stack_chains
from mcmckde.io.limits import check_compression
from mcmckde.io.text.lines import Head, read_head, read_text, repair_encoding
from mcmckde.io.text.tables import read_table

NAME = "CODA"

_ENTRY = re.compile(
    r'"?([^\W\d][^\s"\[,;]*(?:\[[^\]]*\])?|\.[^\W\d]\S*?)"?'
    r'[\s,;]+"?([0-9]{1,18})"?[\s,;]+"?([0-9]{1,18})"?[\s,;]*'
)
_DRAW = re.compile(r'"?([0-9]{1,18})"?[\s,;]+"?[-+−.,\w]+"?[\s,;]*')
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zip)$")
_BY_PRODUCT = re.compile(r"(.*)(chain0|index0|table[0-9]+)(\.txt.*)")


def matches_format(path: Path, head: Head) -> bool:
    if _is_index(head):
        return True
    lines = _first_lines(head)
    if not lines or not all(map(_DRAW.fullmatch, lines)):
        return False
    return bool(companions(path)) or _counts_iterations(lines[:3])


def is_by_product(path: Path) -> bool:
    """Whether JAGS wrote this beside the chains: a pooled monitor, or a table of means."""
    if not (match := _BY_PRODUCT.fullmatch(path.name)):
        return False
    index = "index" if match[2].startswith("table") else "index0"
    return path.with_name(match[1] + index + match[3]).is_file()


def companions(path: Path) -> list[Path]:
    """By their names: the index beside a chain, the best first, or the chains beside an index."""
    if is_by_product(path) and (match := _BY_PRODUCT.fullmatch(path.name)):
        other = {"chain0": "index0", "index0": "chain0"}.get(match[2])
        return [path.with_name(match[1] + other + match[3])] if other else []
    beside = [path.parent / name for name in sorted(glob.glob("*", root_dir=path.parent))]
    beside = [other for other in beside if other != path and other.is_file()]
    beside = [other for other in beside if not is_by_product(other)]
    if (root := _index_root(path)) is not None:
        return [c for c in beside if _index_root(c) is None and root in _chain_roots(c)]
    return [i for root in _chain_roots(path) for i in beside if _index_root(i) == root]


def read(paths: list[Path]) -> dict[str, xr.Dataset]:
    indexes = [path for path in paths if _is_index(read_head(path))]
    files = [path for path in paths if path not in indexes]
    files = files or [
        c for index in indexes for c in companions(index) if matches_format(c, read_head(c))
    ]
    if not files:
        raise InputError(f"{paths[0]}: is a CODA index. Pass the chains' files with it.")
    headers, chains = zip(*(_chain(file, _index_for(file, indexes)) for file in files), strict=True)
    check_same_columns(files, headers)
    return column_groups(headers[0], *stack_chains(chains), files[0])


def _first_lines(head: Head) -> list[str]:
    lines = [line.strip() for line in head.text[:4096].split("\n")]
    if len(head.text) > 4096:
        lines.pop()  # It may be cut short.
    return [line for line in lines if line.strip(",; \t") and line[0] != "#"][:5]


def _is_index(head: Head) -> bool:
    entries = [_ENTRY.fullmatch(line.replace("\ufffd", "x")) for line in _first_lines(head)]
    spans = [(int(entry[2]), int(entry[3])) for entry in entries if entry]
    return bool(spans) and len(spans) == len(entries) and all(a <= b for a, b in spans)


def _counts_iterations(lines: list[str]) -> bool:
    rows = [line.split() for line in lines]
    if not all(len(row) == 2 and row[0].isdecimal() for row in rows):
        return False
    steps = set(np.diff([int(row[0]) for row in rows]).tolist())
    return len(rows) > 2 and len(steps) == 1 and steps.pop() > 0


def _index_root(path: Path) -> str | None:
    name = _COMPRESSED.sub("", path.name.lower())
    match = re.fullmatch(r"(.*)\.ind|(.*?)[-_ .]?index(\.\w+)?", name)
    return match and (match[1] or match[2] or "")


def _chain_roots(path: Path) -> tuple[str, str]:
    stem = Path(_COMPRESSED.sub("", path.name.lower())).stem
    return stem, re.sub(r"[-_ .]?(chain)?[-_ ]?[0-9]*$", "", stem)


def _index_for(file: Path, given: list[Path]) -> Path:
    named = [index for index in companions(file) if _is_index(read_head(index))]
    if named:
        return next((index for index in named if index in given), named[0])
    if len(given) == 1:
        return given[0]
    raise InputError(
        f"{file}: looks like a CODA chain, but its index was not found"
        f"{f' among {format_list(given)}' if given else ''}. Pass the index with it; if it is a "
        "plain table, give it a header."
    )


def _chain(path: Path, index: Path) -> tuple[list[str], Array]:
    """The names, and the draws by iteration: NaN where a variable was not being monitored."""
    parsed = read_table(path)
    parsed.check_numeric()
    if parsed.values.shape[1] < 2 or not np.isnan(parsed.values[:, 2:]).all():
        raise InputError(f"{path}, line {parsed.lines[0]}: expected an iteration and a value.")
    iteration, value = parsed.values.T[:2]
    names, spans = _entries(index, path, len(value))
    for name, span in zip(names, spans, strict=True):
        steps = iteration[span]
        if (wrong := ~(steps > np.append(-1, steps[:-1]))).any():
            raise InputError(
                f"{path}, line {parsed.lines[span][wrong][0]}: the iterations of {name} do not "
                f"rise, so {index.name} is not its index. Pass the index that was written with it."
            )
    every = np.unique(iteration)
    check_compression(path, 8 * len(every) * len(names), path.stat().st_size)
    table = np.full((len(every), len(names)), np.nan)
    for column, span in zip(table.T, spans, strict=True):
        column[np.searchsorted(every, iteration[span])] = value[span]
    return names, table


def _entries(index: Path, chain: Path, rows: int) -> tuple[list[str], list[slice]]:
    names, spans = [], []
    for number, line in enumerate(read_text(index).split("\n"), 1):
        if not (line := line.strip()).strip(",; \t\x1a") or line[0] == "#":
            continue
        entry = _ENTRY.fullmatch(repair_encoding(line, index))
        if not entry or not 1 <= int(entry[2]) <= int(entry[3]):
            raise InputError(f"{index}, line {number}: expected a name, a first and a last line.")
        if int(entry[3]) > rows:
            raise InputError(
                f"{index}, line {number}: {entry[1]} ends at line {entry[3]}, but {chain} has only "
                f"{rows}. The chain is cut off, or this is another run's index."
            )
        names.append(entry[1])
        spans.append(slice(int(entry[2]) - 1, int(entry[3])))
    in_order = sorted(spans, key=lambda span: span.start)
    if [span.start for span in in_order] + [rows] != [0] + [span.stop for span in in_order]:
        raise InputError(
            f"{index}: its variables do not cover the {rows} lines of {chain} once each. Pass "
            "the index that was written with it."
        )
    return names, spans
