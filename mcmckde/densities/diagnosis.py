"""The doubts that draws raise, whatever is then estimated from them."""

from dataclasses import replace

import numpy as np

from mcmckde.draws import Draws
from mcmckde.errors import doubt, listed
from mcmckde.numerics.mixing import agreement, bounded_scores

FEW_EFFECTIVE_DRAWS = 100

# Chains disagree when both hold: the difference matters, and chance is unlikely to have made it.
_R_HAT, _Z = 1.05, 3.7


def examined(draws: Draws, *, discrete: bool = False) -> Draws:
    """Report what is doubtful. Draws that turn out to be sorted come back marked independent."""
    if draws.dropped:
        were = (
            "draws that are not finite were" if draws.dropped > 1 else "draw that is not finite was"
        )
        doubt(draws.label, f"{draws.dropped} {were} dropped")
    columns = [draws.column(k) for k in range(draws.d)] if draws.d > 1 else [draws]
    columns = [column for column in columns if column.x.min() < column.x.max()]
    if not draws.independent and (ordered := [c.label for c in columns if _is_sorted(c)]):
        doubt(
            listed(ordered),
            "the draws look sorted, so they were taken as independent; keep the sampler's order, "
            "or pass independent=True",
        )
        draws = replace(draws, independent=True)
    for column in columns:
        if reason := _few(draws.size) if draws.independent else _mixing(column, discrete):
            doubt(column.label, reason)
    return draws


def _is_sorted(draws: Draws) -> bool:
    steps = np.diff(draws.x)
    steps[draws.starts[1:-1] - 1] = 0
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(rises, falls) == 0 and max(rises, falls) >= 15)


def _mixing(draws: Draws, discrete: bool) -> str | None:
    """The gravest fault of one variable's chains; the lesser ones follow from it."""
    first = draws.starts[:-1]
    still = np.minimum.reduceat(draws.x, first) == np.maximum.reduceat(draws.x, first)
    still &= np.diff(draws.starts) >= 10
    # A rare boolean may well stay put for a whole chain.
    if still.any() and (not discrete or still.all()):
        names = listed(f"chain {draws.chains[c]}" for c in np.flatnonzero(still))
        return f"{names} never moved (stuck); sample again, or leave it out with coords"
    if draws.n < FEW_EFFECTIVE_DRAWS:
        return _few(draws.size)
    found = [agreement(score, draws.starts) for score in bounded_scores(draws)]
    if r_hats := [a.r_hat for a in found if a.r_hat > _R_HAT and a.z > _Z]:
        finding = f"disagree (R-hat {min(max(r_hats), 99):.2f}); sample for longer"
        if len(draws.chains) > 1:
            return f"the chains {finding}"
        return f"the two halves of the chain {finding}, or if it is no chain, pass independent=True"
    # Independent draws give times up to about this by chance.
    dependent = found[0].time > 1 + 8 / np.sqrt(draws.n)
    return _few(draws.size / found[0].time if dependent else draws.size)


def _few(size: float) -> str | None:
    if round(size) < FEW_EFFECTIVE_DRAWS:
        return f"too few effective draws (about {size:.0f}); sample for longer"
    return None
