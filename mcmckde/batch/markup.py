"""Tables as LaTeX and Markdown, in which users' text stays text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

Rows = Sequence[Sequence[str]]

_LATEX_ESCAPES = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# pdfLaTeX has no Greek letters in text, and these capitals have no command.
_LIKE_LATIN = "ALPHA BETA EPSILON ZETA ETA IOTA KAPPA MU NU OMICRON RHO TAU CHI"
_GREEK = dict(zip(_LIKE_LATIN.split(), "ABEZHIKMNOPTX", strict=True))


class Markup(NamedTuple):
    text: Callable[[object], str]
    """Any text as a cell."""
    math: Callable[[str], str]
    """LaTeX for math mode as a cell."""
    table: Callable[[Sequence[str], Rows], str]
    """The header's and the rows' cells as a table."""


def _one_line(text: object) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text))


def _latex_character(c: str) -> str:
    match unicodedata.name(c, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", "SMALL", "LETTER", name]:
            return "$o$" if name == "OMICRON" else f"$\\{name.lower()}$" if c <= "ω" else c
        case ["GREEK", "CAPITAL", "LETTER", name] if "Γ" <= c <= "Ω" or name in _GREEK:
            return _GREEK.get(name, f"$\\{name.title()}$")
    return _LATEX_ESCAPES.get(c, c)


def _latex_text(text: object) -> str:
    escaped = "".join(map(_latex_character, _one_line(text)))
    # Two hyphens would be a dash, and the \\ before a row would take a leading [ or * as its own.
    return re.sub(r"(?<=-)(?=-)|^(?=\s*[\[*])", "{}", escaped)


def _latex_table(header: Sequence[str], rows: Rows) -> str:
    top, *body = (" & ".join(cells) + r" \\" for cells in _padded([header, *rows]))
    begin = r"\begin{tabular}{l" + "c" * (len(header) - 1) + "}"
    return "\n".join([begin, r"\hline", top, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _markdown_text(text: object) -> str:
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
    return re.sub(r"[\\`*_\[\]|$~&<>]", lambda m: entities.get(m[0], "\\" + m[0]), _one_line(text))


def _markdown_math(latex: str) -> str:
    """A bar would end the cell, and < before a letter would begin an HTML tag."""
    latex = _one_line(latex).strip().replace(r"\|", r"\Vert ").replace("|", r"\vert ")
    return "$" + re.sub(r"<(?=\S)", "< ", latex).strip() + "$"


def _markdown_table(header: Sequence[str], rows: Rows) -> str:
    top, *body = _padded([header, *rows])
    lines = [top, ["-" * len(cell) for cell in top], *body]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def _padded(rows: Rows) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    return [[cell.ljust(width) for cell, width in zip(row, widths, strict=True)] for row in rows]


MARKUPS = {
    "latex": Markup(_latex_text, lambda latex: f"${_one_line(latex)}$", _latex_table),
    "markdown": Markup(_markdown_text, _markdown_math, _markdown_table),
}


def subscripted(latex: str, index: str) -> str:
    """LaTeX for math mode, with plain text as its subscript."""
    is_number = re.fullmatch(r"[\d, ]+", index)
    return f"{{{latex}}}_{{{index if is_number else _math_text(index)}}}"


def _math_text(text: str) -> str:
    """Upright in math mode, with commands that MathJax and KaTeX know as well."""
    symbols = {"\\": r"\backslash ", "~": r"\sim ", "^": r"\wedge ", " ": r"\ "}
    escaped = re.sub(r"[&%$#_{}\\~^ ]", lambda m: symbols.get(m[0], "\\" + m[0]), _one_line(text))
    return rf"\mathrm{{{escaped}}}"
