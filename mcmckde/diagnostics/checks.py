"""The doubts that draws raise, whatever is then estimated from them."""

import itertools

from mcmckde.core.draws import Draws
from mcmckde.core.errors import format_list, warn
from mcmckde.core.jit import jit
from mcmckde.core.types import Array
from mcmckde.diagnostics.convergence import compare_half_chains

FEW_EFFECTIVE_DRAWS = 100

# Chains disagree when both hold: the difference matters, and chance is unlikely to have made it.
_R_HAT, _Z = 1.05, 3.7

# Far more draws than this are thinned to about so many: these faults need only a few hundred
# effective ones to show.
_JUDGED = 2**15


def check_draws(draws: Draws, *, discrete: bool = False) -> Draws:
    """Report what is doubtful. Draws that turn out to be sorted come back marked independent."""
    if draws.dropped:
        were = (
            "draws that are not finite were" if draws.dropped > 1 else "draw that is not finite was"
        )
        warn(draws.label, f"{draws.dropped} {were} dropped")
    columns = [draws.column(k) for k in range(draws.d)] if draws.d > 1 else [draws]
    columns = [column for column in columns if column.ascending[0][0] < column.ascending[0][-1]]
    if not draws.independent and (
        ordered := [c.label for c in columns if _is_sorted(c.x, c.starts)]
    ):
        warn(
            format_list(ordered),
            "the draws look sorted, so they were taken as independent; keep the sampler's order, "
            "or pass independent=True",
        )
        draws = draws.as_independent()
    for column in columns:
        if reason := _few(draws.kish_ess) if draws.independent else _mixing(column, discrete):
            warn(column.label, reason)
    return draws


@jit
def _is_sorted(x: Array, starts: Array) -> bool:
    rises = falls = 0
    for chain in range(len(starts) - 1):
        for i in range(starts[chain] + 1, starts[chain + 1]):
            rises, falls = rises + (x[i] > x[i - 1]), falls + (x[i] < x[i - 1])
            if rises and falls:
                return False
    return rises + falls >= 15


@jit
def _is_stuck(chain: Array) -> bool:
    moved = 1
    while moved < len(chain) and chain[moved] == chain[0]:
        moved += 1
    return moved == len(chain) >= 10


def _mixing(draws: Draws, discrete: bool) -> str | None:
    """The gravest fault of one variable's chains; the lesser ones follow from it."""
    x, spans = draws.x, itertools.pairwise(draws.starts.tolist())
    still = [name for name, (a, b) in zip(draws.chains, spans, strict=True) if _is_stuck(x[a:b])]
    # A rare boolean may well stay put for a whole chain.
    if still and (not discrete or len(still) == len(draws.chains)):
        names = format_list(f"chain {name}" for name in still)
        return f"{names} never moved (stuck); sample again, or leave it out with coords"
    if draws.n < FEW_EFFECTIVE_DRAWS:
        return _few(draws.kish_ess)
    # An odd step sees both sides of a chain that alternates. Short chains keep their halves.
    step = min(draws.n // _JUDGED, draws.n // len(draws.chains) // 100) | 1
    judged = draws.thinned(step) if step > 1 else draws
    found = compare_half_chains(judged)
    if r_hats := [a.r_hat for a in found if a.r_hat > _R_HAT and a.z > _Z]:
        finding = f"disagree (R-hat {min(max(r_hats), 99):.2f}); sample for longer"
        if len(draws.chains) > 1:
            return f"the chains {finding}"
        return f"the two halves of the chain {finding}, or if it is no chain, pass independent=True"
    # Independent draws give times up to about this by chance.
    dependent = found[0].time > 1 + 8 / judged.n**0.5
    return _few(draws.kish_ess / (step * found[0].time) if dependent else draws.kish_ess)


def _few(size: float) -> str | None:
    if round(size) < FEW_EFFECTIVE_DRAWS:
        return f"too few effective draws (about {size:.0f}); sample for longer"
    return None
