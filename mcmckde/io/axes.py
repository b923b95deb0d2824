"""`layout=`: the stated order of an unlabelled array's axes."""

from collections.abc import Sequence

import numpy as np

from mcmckde.core.errors import InputError
from mcmckde.core.types import Array

Layout = str | Sequence[str] | None
"""Such as `("draw", "chain", "variable")`, or the same names in one string with commas."""

LAYOUT = "array_layout"
"""The attribute in which a group records the layout that it was read with."""

EMCEE_HINT = 'layout=("draw", "chain", "variable")'

_AXES = ("chain", "draw", "variable")
_SYNONYMS = {"walker": "chain", "step": "draw", "parameter": "variable"}


def axis_names(layout: Layout) -> tuple[str, ...]:
    """The validated names, or none if no layout is stated."""
    if layout is None:
        return ()
    words = layout.split(",") if isinstance(layout, str) else layout
    given = [str(word).strip() for word in words] if isinstance(words, list | tuple) else []
    names = tuple(_SYNONYMS.get(word, word) for word in given)
    if "draw" not in names or not set(names) <= set(_AXES) or len(set(names)) < len(names):
        raise InputError(
            "layout must name each axis of the array once: 'draw', and 'chain' and 'variable' if "
            f"it has them, as in {EMCEE_HINT}; got {layout!r}."
        )
    return names


def chains_first(array: Array, layout: Layout, who: object, *, exact: bool = True) -> Array:
    """A view of the array as `(chain, draw, ...)`.

    Unless `exact`, the array is one of several, and `"variable"` stands for however many axes of
    its own it has. They come last if the layout does not name them.
    """
    names = axis_names(layout)
    own = array.ndim - len(set(names) - {"variable"})
    if own < 0 or (exact and array.ndim != len(names)):
        raise InputError(
            f"{who}: layout names {len(names)} axes {names}, but the array has the shape "
            f"{array.shape}. Give one name for each axis."
        )
    axes = [axis for name in names for axis in [name] * (own if name == "variable" else 1)]
    if "chain" not in axes:
        array, axes = array[None], ["chain", *axes]
    return np.moveaxis(array, (axes.index("chain"), axes.index("draw")), (0, 1))


def is_draw_major(layout: Layout) -> bool:
    """Whether the draws' axis comes before the chains'."""
    return [name for name in axis_names(layout) if name != "variable"] == ["draw", "chain"]


def not_an_array(what: object) -> InputError:
    return InputError(
        f"layout applies to arrays, dicts of them and NumPy files; {what} names its own chains "
        "and draws. Leave layout out."
    )
