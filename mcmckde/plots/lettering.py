"""Names and numbers that fit their panels."""

import math
import re
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which dollar signs and underscores are themselves."""

_MOST_LINES = 4
_LONGEST = 300


def points(size: str | float) -> float:
    """A font size of the active style, in points."""
    return FontProperties(size=size).get_size_in_points()


def text_width(text: str, size: float) -> float:
    """The width of the longest line, in points."""
    font = FontProperties(size=size)
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, font, ismath=False)[0] for line in text.split("\n"))


def wrapped(name: object, room: float, size: float) -> str:
    """A name in lines of at most `room` points. Past four lines its middle is left out."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    if len(text) > _LONGEST:
        text = text[: _LONGEST // 2] + text[-_LONGEST // 2 :]
    if (width := text_width(text, size)) <= room:
        return text
    letters = max(4, int(0.95 * len(text) * room / width))
    lines = [""]
    for word in re.split(r"(?<=[ _.])|(?=\[)", text):
        for start in range(0, len(word), letters):
            part = word[start : start + letters]
            if len(lines[-1]) + len(part.rstrip()) > letters:
                lines.append("")
            lines[-1] += part
    if len(lines) > _MOST_LINES:
        lines[1 : 2 - _MOST_LINES] = [lines[1][: letters - 2] + "…"]
    return "\n".join(line.strip() for line in lines)


def room(ax: Axes, side: str = "x") -> float:
    """About how many points long a side of the panel will be, once it is laid out."""
    return float(ax.bbox.width if side == "x" else ax.bbox.height) / ax.figure.dpi * 72


def set_title(ax: Axes, name: object) -> None:
    size = min(points(mpl.rcParams["axes.titlesize"]), points("large"))
    if text_width(wrapped(name, np.inf, size), size) > room(ax):
        size = points("medium")
    ax.set_title(wrapped(name, room(ax), size), fontsize=size, **VERBATIM)


def set_label(ax: Axes, side: str, name: object, share: float = 1.0) -> None:
    """Name the axis `side`, in no more than `share` of the panel's length."""
    size, space = points(mpl.rcParams["axes.labelsize"]), share * room(ax, side)
    if text_width(wrapped(name, np.inf, size), size) > space:
        size = points("small")
    getattr(ax, f"set_{side}label")(wrapped(name, space, size), fontsize=size, **VERBATIM)


def set_caption(ax: Axes, phrases: list[str]) -> None:
    """Small print under the axis. Lines break between the phrases, never within one."""
    size, lines = points("small"), phrases[:1]
    for phrase in phrases[1:]:
        if text_width(joined := f"{lines[-1]} {phrase}", size) <= 1.05 * room(ax):
            lines[-1] = joined
        else:
            lines.append(phrase)
    ax.set_xlabel("\n".join(lines).rstrip(","), fontsize=size, **VERBATIM)


def number(value: float, spread: float) -> str:
    """`value` to about a hundredth of `spread`; to six digits if that is zero."""
    if not 0 < spread < math.inf or not math.isfinite(value):
        return f"{value:.6g}".replace("-", "−")
    decimals = 2 - math.floor(math.log10(spread))
    rounded = round(float(value), decimals) + 0.0
    if rounded == 0:
        return "0"
    if -3 <= decimals <= 5:
        return f"{rounded:.{max(decimals, 0)}f}".replace("-", "−")
    digits = max(1, decimals + 1 + math.floor(math.log10(abs(rounded))))
    return f"{rounded:.{digits}g}".replace("-", "−")


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


class RoomyLocator(MaxNLocator):
    """As many round ticks as have room for their labels, however long these are."""

    def __init__(self, *, whole: bool = False) -> None:
        super().__init__(steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 2)

    def __call__(self) -> Any:
        axis: Any = self.axis
        lower, upper = sorted(axis.get_view_interval())
        size = points(
            mpl.rcParams["xtick.labelsize" if axis.axis_name == "x" else "ytick.labelsize"]
        )
        for bins in range(7, 0, -1):
            self.set_params(nbins=bins)
            ticks = np.asarray(self.tick_values(lower, upper))
            labels = axis.get_major_formatter().format_ticks(ticks)
            letters = max(len(re.sub(r"\\[a-z]+|[${}]", "", label)) for label in labels)
            needed = size * (0.64 * letters + 1.0 if axis.axis_name == "x" else 2.0)
            gap = np.diff(ticks).min(initial=np.inf) / (upper - lower)
            if gap * room(axis.axes, axis.axis_name) >= needed:
                return ticks
        return ticks[(ticks >= lower) & (ticks <= upper)][:1]


def set_ticks(ax: Axes, side: str = "x", *, whole: bool = False) -> None:
    axis = getattr(ax, f"{side}axis")
    if axis.get_scale() == "linear":
        axis.set_major_locator(RoomyLocator(whole=whole))
        if hasattr(formatter := axis.get_major_formatter(), "set_powerlimits"):
            formatter.set_powerlimits((-4, 5))
