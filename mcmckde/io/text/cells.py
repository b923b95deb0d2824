"""One line as cells and one cell as a number, in the ways that programs and people write them."""

import csv
import math
import re
from typing import NamedTuple

from mcmckde.io.text.lines import repair_encoding

SPACES = " "
"""The separator that stands for any run of blanks and tabs."""

_WORDS = {
    **dict.fromkeys(("", "na", "n/a", "#n/a", "<na>", "null", "none", "-nan(ind)"), math.nan),
    **dict.fromkeys(("1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"), math.nan),
    "1.#inf": math.inf,
    "-1.#inf": -math.inf,
    "true": 1.0,
    "false": 0.0,
}
_PLAIN = re.compile(r"-?[0-9]+([.,][0-9]+)?(e[-+]?[0-9]+)?")
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_FORTRAN = re.compile(r"([+-]?\d*\.\d+)(?:d([+-]?\d+)|([+-]\d{3}))")
_GROUPED = {
    ".": re.compile(
        r"[+-]?[1-9]\d{0,2}(([, '\u2019\xa0\u202f]\d{3})+\.\d+|([ '\u2019\xa0\u202f]\d{3})+)"
    ),
    ",": re.compile(
        r"[+-]?[1-9]\d{0,2}(([. '\u2019\xa0\u202f]\d{3})+,\d+|([ '\u2019\xa0\u202f]\d{3})+)"
    ),
}
AMBIGUOUS_DECIMAL_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose mark may be a decimal one or separate thousands."""


class Dialect(NamedTuple):
    separator: str
    decimal: str = "."

    def cells(self, line: str) -> list[str]:
        """Without quotes and padding. A separator within brackets belongs to a name."""
        if '"' in line:
            spaced = line.replace("\t", " ").strip() if self.separator == SPACES else line
            try:
                cells = next(csv.reader([spaced], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(None if self.separator == SPACES else self.separator)
        if "[" in line:
            cells = self._rejoin_brackets(cells)
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """NaN if the cell is empty or says so, and None if it is not a number."""
        text = repair_encoding(cell).strip().strip("'").lower().replace("−", "-")
        if text in _WORDS:
            return _WORDS[text]
        if _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(rf"[^-\d{self.decimal}]", "", text)
        if "_" in text or (self.decimal == "," and "." in text):
            return None
        text = text.replace(self.decimal, ".")
        if fortran := _FORTRAN.fullmatch(text):
            text = f"{fortran[1]}e{fortran[2] or fortran[3]}"
        try:
            return float(text)
        except ValueError:
            return None

    def _rejoin_brackets(self, cells: list[str]) -> list[str]:
        names: list[list[str]] = []
        depth = 0
        for cell in cells:
            if depth > 0:
                names[-1].append(cell)
            else:
                names.append([cell])
            depth = max(0, depth + cell.count("[") - cell.count("]"))
        return cells if depth else [self.separator.join(parts) for parts in names]


def is_number(cell: str) -> bool:
    """With either decimal mark. An empty cell is not one."""
    if _PLAIN.fullmatch(cell):
        return True
    return bool(cell) and any(Dialect(";", mark).number(cell) is not None for mark in ".,")
