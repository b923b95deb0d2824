"""Point masses: which values of the draws are atoms.

An atom is a value that a chain comes back to. One that Metropolis merely stays on is none, and
neither is one that rounding produces, since its neighbours are then as common as it is.
"""

import numpy as np

from mcmckde.core.draws import Array, Draws
from mcmckde.diagnostics.ties import run_starts

# Fractional values pass for a discrete variable only when there are this few. Rounding a
# continuous one to a fifth of its sd still leaves more.
_FEW_VALUES = 20

_NEIGHBOURS = 15
_SPIKE_RATIO = 3
_LEAST_SPIKE_MASS = 0.002
_FALSE_ALARM = 1e-3


def find_atoms(draws: Draws) -> Array:
    """The values that are atoms, ascending."""
    x, distinct = draws.ascending[0], draws.distinct
    if len(distinct) == 1:
        return distinct
    # From 2^53 on every float is whole, which says nothing about the variable.
    whole = x[0] % 1 == 0 and max(-x[0], x[-1]) < 2**53 and not np.any(distinct % 1)
    if whole and x[-1] - x[0] < 2 * len(distinct):
        return distinct
    if len(distinct) == draws.n:
        return distinct[:0]

    visited = draws.x[run_starts(draws)]
    if len(visited) == len(draws.chains):
        return distinct
    if len(visited) == len(distinct):
        return distinct[:0]
    if len(visited) > 2 * len(distinct) and (whole or len(distinct) <= _FEW_VALUES):
        return distinct
    visits = np.unique(visited, return_counts=True)[1]
    # Chains that all start from one value have not come back to it.
    np.subtract.at(visits, np.searchsorted(distinct, draws.x[draws.starts[:-1]]), 1)
    held = np.diff(np.append(np.searchsorted(x, distinct), draws.n)) / draws.n
    visits = np.maximum(visits, 1)
    likely = np.flatnonzero((visits >= _SPIKE_RATIO) & (held >= _LEAST_SPIKE_MASS))
    return distinct[[k for k in likely.tolist() if _stands_out(visits, k)]]


def _stands_out(visits: Array, k: int) -> bool:
    """Whether value k is visited more often than chance coincidence with its neighbours allows."""
    from scipy.special import pdtrc

    others = np.append(visits[max(k - _NEIGHBOURS, 0) : k], visits[k + 1 : k + 1 + _NEIGHBOURS])
    typical = np.median(others)
    if typical > 1:
        # On a lattice the nearest values show what a steep but continuous density gives here.
        nearest = [visits[j] for j in (k - 1, k + 1) if 0 <= j < len(visits)]
        typical = max(typical, min(nearest))
    ordinary = others[others <= _SPIKE_RATIO * typical + 2].mean()
    rate = max(min(2 * (ordinary - 1), ordinary), typical - 1, 1 / len(visits))
    chance = pdtrc(visits[k] - 2, rate)
    return bool(visits[k] >= _SPIKE_RATIO * typical and chance * len(visits) < _FALSE_ALARM)
