"""Draws that differ only by the rounding of floating-point arithmetic, which are one value."""

from dataclasses import replace

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array

# The relative spread that rounding leaves in a sum of some hundred terms, set by hand. In single
# precision it is fewer units in the last place, since a real posterior can be nearly that narrow.
_DOUBLE, _SINGLE = 32 * float(np.finfo(np.float64).eps), 8 * float(np.finfo(np.float32).eps)
# What is left when terms of order one cancel is this small, and a whole multiple of their last
# place, which draws in tiny units are not. Both were set by hand.
_RESIDUE, _LAST_PLACE = 1e-13, 2.0**-64
# Values are merged only among draws that span this many times the noise. Set by hand.
_MIN_RANGE = 1e6


def snap_constants(values: Array) -> Array:
    """The (n, d) values, with each column that is constant but for rounding made exactly so."""
    if values.dtype.kind != "f" or not len(values):
        return values
    probes = zip(values[0].tolist(), values[len(values) // 3].tolist(), strict=True)
    for k, (a, b) in enumerate(probes):
        if abs(a - b) > _SINGLE * abs(a) + 2 * _RESIDUE:
            continue
        finite = np.isfinite(values[:, k])
        if (constant := _constant(values[finite, k].astype(float))) is not None:
            values = values.copy()
            values[finite, k] = constant
    return values


def merge_close_values(draws: Draws) -> Draws:
    """One variable's draws with values such as 0.3 and 0.1 + 0.2 made equal."""
    values = draws.distinct
    # Noise has few values, so it always leaves ties.
    if not 1 < len(values) < draws.n:
        return draws
    gaps, noise = values[1:] - values[:-1], _DOUBLE * max(-values[0], values[-1])
    if gaps.min() > noise or values[-1] - values[0] < _MIN_RANGE * noise:
        return draws
    apart = gaps > _DOUBLE * np.abs(values[1:])
    if apart.all():
        return draws
    place = np.searchsorted(values, draws.x)
    cluster = np.append(0, np.cumsum(apart))
    by_count = np.lexsort((np.bincount(place), cluster))
    commonest = values[by_count[np.append(apart, True)]]
    return replace(draws, values=commonest[cluster[place]][:, None])


def _constant(x: Array) -> float | None:
    """The value that these draws are all roundings of, unless they vary or are already equal."""
    if not x.size or (least := x.min()) == (most := x.max()):
        return None
    size = max(-least, most)
    if size < _RESIDUE and least <= 0 <= most and not np.any(x / _LAST_PLACE % 1):
        return 0.0
    if most - least > _SINGLE * size or (size < 2**53 and not np.any(x % 1)):
        return None
    is_single = size < np.finfo(np.float32).max and np.array_equal(x, x.astype(np.float32))
    # Written as text, single precision shows only in its digits. That is trusted near 1 alone.
    if least <= 1 <= most:
        is_single |= all(
            v in (float(str(np.float32(v))), float(f"{np.float32(v):.9g}")) for v in np.unique(x)
        )
    if not is_single and most - least > _DOUBLE * size:
        return None
    # The number with the fewest digits among them, such as 1.
    middle = np.quantile(x, 0.5, method="lower")
    rounded = (float(f"{middle:.{digits}e}") for digits in range(17))
    return next(value for value in rounded if least <= value <= most)
