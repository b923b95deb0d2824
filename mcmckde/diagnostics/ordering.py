"""Draws that are not in the order of their chains: swapped axes, or interleaved walkers.

Either way the draw that follows x[t] in its own chain is x[t + s], for a stride s above 1. With
the axes swapped, s is the length of the supposed chains. A few hundred draws suggest a stride, and
a sign test confirms it: x[t + s] must be nearer to x[t] than x[t + 1], x[t + 2] and
x[t + s + 1] are.
"""

import math

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array

# All were set by hand. So many pairs of draws suggest a stride, and at most so many test it.
_SCREENED, _TESTED = 512, 4096
# The correlation of signs that suggests one, which is about three standard errors.
_MIN_CORRELATION = 0.15
# The longest stride that is looked for, and the fewest steps that each walker must have.
_MAX_STRIDE, _MIN_STEPS = 2048, 8
# The sign test passes with this share of the pairs, if it is this many sds above a half.
_MIN_SHARE, _Z = 0.55, 5.0
# A trend that all chains share does not bring them this close.
_CERTAIN_SHARE = 0.9

_LAYOUT = 'layout=("draw", "chain", "variable")'


def order_warning(draws: Draws) -> str | None:
    """Describe what is wrong with the order of one variable's draws, if anything is."""
    length = int(draws.starts[1])
    if draws.n == length * len(draws.chains) > length and _are_chains_dependent(draws, length):
        return (
            f"each of the {len(draws.chains)} chains follows the one before it, draw by draw; if "
            f"the first axis holds the draws, as in emcee's get_chain(), pass {_LAYOUT}, and if "
            "the chains shared a seed, sample again"
        )
    if stride := _stride(draws.x[:length], draws.median):
        return (
            f"draws {stride} apart are more alike than neighbours, as if {stride} chains were "
            f"interleaved; pass the sampler itself, or reshape to (-1, {stride}, d) and pass "
            f"{_LAYOUT}"
        )
    return None


def _are_chains_dependent(draws: Draws, length: int) -> bool:
    x, chains = draws.x, len(draws.chains)
    m = min(_SCREENED, draws.n - length)
    agree = (x[:m] > draws.median) == (x[length : length + m] > draws.median)
    if 2 * np.count_nonzero(agree) < (1 + _MIN_CORRELATION) * m or not _is_stride(x, length):
        return False
    # Chains that leave one starting point together are as near to any other as to the next.
    far = length * (chains // 2)
    return _is_nearer(x, length, length + 1, _CERTAIN_SHARE) or _is_nearer(x, length, far)


def _stride(chain: Array, median: float) -> int | None:
    """The lag whose correlation stands highest above that of every shorter lag, if confirmed."""
    lags = min(_MAX_STRIDE, len(chain) // _MIN_STEPS)
    if lags < 2 or len(chain) < 100:
        return None
    # The end of the chain, which is past any burn-in.
    signs = np.sign(chain[-(_SCREENED + lags) :] - median)
    products = np.correlate(signs[1:], signs[:-lags])
    least = _MIN_CORRELATION * (len(signs) - lags)
    if products.max() - abs(products[0]) < least:
        return None
    # In magnitude, since a chain that oscillates has a peak after its first trough.
    excess = products[1:] - np.maximum.accumulate(np.abs(products))[:-1]
    stride = int(np.argmax(excess)) + 2
    if excess[stride - 2] < least or not _is_stride(chain, stride):
        return None
    # Noise can favour a multiple of the stride.
    return next(s for s in range(2, stride + 1) if stride % s == 0 and _is_stride(chain, s))


def _is_stride(x: Array, stride: int) -> bool:
    """A draw's reflection counts as near too, or an antithetic chain would have the stride 2."""
    if not all(_is_nearer(x, stride, other) for other in (1, 2, stride + 1) if other != stride):
        return False
    size = np.abs(x - np.median(x[:: len(x) // _TESTED | 1]))
    return bool(stride % 2) or _is_nearer(size, stride, stride // 2, 0.5, 0.0)


def _is_nearer(x: Array, lag: int, other: int, share: float = _MIN_SHARE, z: float = _Z) -> bool:
    """The sign test that x[t + lag] is nearer to x[t] than x[t + other] is. Ties are left out."""
    count = max(0, len(x) - max(lag, other))
    start, near, far = (x[k : k + count : count // _TESTED | 1] for k in (0, lag, other))
    signs = np.sign(np.abs(far - start) - np.abs(near - start))
    pairs = np.count_nonzero(signs)
    return bool(signs.sum() > max((2 * share - 1) * pairs, z * math.sqrt(pairs)))
