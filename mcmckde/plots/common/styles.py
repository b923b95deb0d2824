"""Colours and dashes, taken from the active style."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.colors import is_color_like, to_rgb, to_rgba
from matplotlib.typing import ColorType

from mcmckde.core.errors import InputError

# Okabe and Ito's colours, which colour-blind readers can tell apart. They stand in for
# Matplotlib's default cycle, whose orange, green and red they cannot.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))


class LineStyle(NamedTuple):
    color: ColorType
    linestyle: Any = "-"


def line_styles(count: int, color: Any = None) -> list[LineStyle]:
    """A style for each curve. The dashes differ too, so that curves are distinct in greyscale."""
    if color is None:
        cycle = mpl.rcParams["axes.prop_cycle"]
        is_default = cycle == mpl.rcParamsDefault["axes.prop_cycle"]
        colors = _OKABE_ITO if is_default else cycle.by_key().get("color", [text_color()])
    else:
        colors = [color] if is_color_like(color) else color
        if not (isinstance(colors, list | tuple) and colors and all(map(is_color_like, colors))):
            raise InputError(f"color must be a Matplotlib colour or a list of them; got {color!r}.")
    return [LineStyle(colors[k % len(colors)], _DASHES[k % len(_DASHES)]) for k in range(count)]


def text_color() -> ColorType:
    """The colour of text."""
    return mpl.rcParams["text.color"]


def face_color() -> ColorType:
    """The colour behind the plot."""
    face = mpl.rcParams["axes.facecolor"]
    return face if to_rgba(face)[3] else "white"


def tint(color: ColorType, strength: float) -> ColorType:
    """An opaque blend of the background colour with a fraction `strength` of `color`."""
    mixed = strength * np.array(to_rgb(color)) + (1 - strength) * np.array(to_rgb(face_color()))
    return tuple(mixed.tolist())


def shades(color: ColorType, count: int, *, translucent: bool = False) -> list[ColorType]:
    """Tints for nested regions, outermost first. They differ in lightness alone."""
    strengths = np.linspace(0.22, 0.85, count) if count > 1 else [0.4]
    if translucent:
        return [to_rgba(color, 0.6 * strength) for strength in strengths]
    return [tint(color, strength) for strength in strengths]
