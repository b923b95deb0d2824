"""Labels in TeX, from a file or from `labels=`. One that cannot be drawn is replaced by plain text.

They are drawn by Matplotlib's own mathtext, never by a TeX program, which could run a file's code.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from mcmckde.core.errors import InputError, not_found, warn
from mcmckde.plots.common.options import labels_of
from mcmckde.plots.common.text import font_points, panel_length, set_label

MATH: dict[str, Any] = {"parse_math": True, "usetex": False}

# Longer labels are not parsed, since mathtext's time can grow steeply with their nesting.
_MAX_CHARACTERS, _MAX_DEPTH = 200, 6

# Commands that are common in papers, and what mathtext calls them.
_SYNONYMS = {
    "textrm": r"\mathrm",
    "mbox": r"\mathrm",
    "textit": r"\mathit",
    "textbf": r"\mathbf",
    "bm": r"\boldsymbol",
    "le": r"\leq",
    "ge": r"\geq",
    "ensuremath": "",
}


class Label(NamedTuple):
    text: str
    is_math: bool = False
    """The text has mathematics between dollar signs, and is known to parse."""

    @property
    def escaped(self) -> str:
        """As text that mathematics can be joined to."""
        return self.text if self.is_math else self.text.replace("$", r"\$")


def resolve_labels(
    given: Any, names: list[Hashable], from_files: Mapping[Hashable, str], others: list[Hashable]
) -> dict[Hashable, Label]:
    """Each variable's label: as `given`, else its file's, else its name.

    `others` are the variables that may be given a label although they are not drawn.
    """
    found = {name: Label(str(name)) for name in names}
    if given is False:
        return found
    for name in names:
        if name in from_files:
            found[name] = _parsed(f"${from_files[name].strip('$')}$") or found[name]
    for name, text in _by_name(given, names, others).items():
        if "$" not in text and not re.search(r"\\|[_^]\{|\^", text):
            found[name] = Label(text)
        elif label := _parsed(text if "$" in text else f"${text}$"):
            found[name] = label
        else:
            warn(name, "its label is not TeX that Matplotlib can draw, and is shown as it stands")
            found[name] = Label(text)
    return found


def math_width(text: str, size: float) -> float:
    """In points."""
    font = FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(text, font, ismath=True)[0]


def set_axis_label(ax: Axes, side: str, label: Label) -> None:
    """A formula cannot be wrapped, so a long one is set smaller."""
    if not label.is_math:
        set_label(ax, side, label.text)
        return
    size = 1.15 * font_points(mpl.rcParams["axes.labelsize"])
    size *= max(0.5, min(1, panel_length(ax, side) / max(math_width(label.text, size), 1)))
    getattr(ax, f"set_{side}label")(label.text, fontsize=size, **MATH)


def _by_name(given: Any, names: list[Hashable], others: list[Hashable]) -> dict[Hashable, str]:
    if given is None or given is True:
        return {}
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given) == len(names):
        given = dict(zip(names, given, strict=True))
    if not isinstance(given, Mapping) or not all(isinstance(v, str) for v in given.values()):
        raise InputError(
            f"labels must be a dict of text by name, or a list of {len(names)}; got {given!r}."
        )
    found: dict[Hashable, str] = {}
    # An element's own label overrides its variable's, whichever comes first.
    for key in sorted(given, key=lambda key: key in names):
        if not labels_of(key, [*names, *others]):
            raise InputError(f"labels: {not_found('variable', key, names)}")
        for name in labels_of(key, names):
            text, index = given[key], str(name).removeprefix(str(key))
            is_bare_tex = index and "$" not in text and re.search(r"\\|[_^]\{|\^", text)
            found[name] = (f"${text}$" if is_bare_tex else text) + index.replace("$", r"\$")
    return found


def _parsed(text: str) -> Label | None:
    text = re.sub(r"\\([a-zA-Z]+)", lambda m: _SYNONYMS.get(m[1], m[0]), " ".join(text.split()))
    depth = max(
        (text[:k].count("{") - text[:k].count("}") for k in range(len(text[:300]))), default=0
    )
    dollars = text.count("$") - text.count(r"\$")
    if len(text) > _MAX_CHARACTERS or depth > _MAX_DEPTH or dollars % 2 or not text.isprintable():
        return None
    try:
        width = math_width(text, 10)
    except Exception:  # The parser lets several kinds of error through.
        return None
    return Label(text, is_math=True) if 0 < width < 1000 else None
