"""Draws on a circle, made ready for methods that work on a line."""

from dataclasses import replace

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import InputError
from mcmckde.core.types import UNBOUNDED, Array, Interval

# The circle is cut in the emptiest of this many sectors (set by hand).
_SECTORS = 64


def wrap_angles(draws: Draws) -> Draws:
    """Wrap the draws into their bounds: those declared, else (-pi, pi) or (0, 2 pi)."""
    interval = draws.bounds[0]
    if interval == UNBOUNDED:
        least, most = draws.x.min(), draws.x.max()
        if least >= 0 and 2 * np.pi < most <= 360 and draws.robust_sd > 2 * np.pi:
            raise InputError(
                f"{draws.label}: circular draws are taken as radians, but these run to {most:.4g}. "
                "For another period give it as the bounds, such as bounds=(0, 360)."
            )
        interval = (0.0, 2 * np.pi) if least >= 0 and most > np.pi + 1e-6 else (-np.pi, np.pi)
    if not np.isfinite(interval).all():
        raise InputError(f"{draws.label}: a circular variable needs both bounds, or neither.")
    return _wrap_into(draws, interval)


def cut_circle(draws: Draws) -> Draws:
    """The same angles within one turn that starts where the draws are fewest."""
    lower, upper = draws.box[0]
    counts = np.histogram(draws.x, _SECTORS, (lower, upper), weights=draws.weights)[0]
    apart = np.abs(np.subtract.outer(*[np.arange(_SECTORS)] * 2))
    smoothed = np.exp(-np.minimum(apart, _SECTORS - apart) / 3) @ counts
    cut = lower + (upper - lower) * (np.argmin(smoothed) + 0.5) / _SECTORS
    return _wrap_into(draws, (cut, cut + upper - lower))


def join_wrapped(pieces: Array, bounds: tuple[float | None, float | None]) -> Array:
    """An angle's (k, 2) pieces of a region, with the two that meet at its bounds made one.

    That piece's first end is the greater. The pieces then start after the widest gap, so that the
    first and the last end are the whole region's.
    """
    if len(pieces) == 1 or (pieces[0, 0], pieces[-1, 1]) != bounds:
        return pieces
    joined = np.vstack([pieces[1:-1], [pieces[-1, 0], pieces[0, 1]]])
    return np.roll(joined, -np.argmax(pieces[1:, 0] - pieces[:-1, 1]), axis=0)


def _wrap_into(draws: Draws, interval: Interval) -> Draws:
    lower, upper = interval
    inside = (draws.values >= lower) & (draws.values < upper)
    values = np.where(inside, draws.values, lower + (draws.values - lower) % (upper - lower))
    return replace(draws, values=values, bounds=(interval,))
