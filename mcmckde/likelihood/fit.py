"""From draws and their log prior to an estimated likelihood."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmckde.core.draws import Array, Draws
from mcmckde.core.errors import InputError, check_choice
from mcmckde.core.validation import as_matrix
from mcmckde.diagnostics.checks import examined
from mcmckde.diagnostics.degeneracy import require_spread
from mcmckde.diagnostics.ties import run_starts
from mcmckde.likelihood.auto.peak_fit import Hill
from mcmckde.likelihood.auto.scales import Scale
from mcmckde.likelihood.checks import raise_doubts
from mcmckde.likelihood.kernel_sum import KernelSum
from mcmckde.likelihood.surface import Surface
from mcmckde.multivariate.fit import kernel_estimate
from mcmckde.selectors.common.options import Options
from mcmckde.selectors.common.posterior import Posterior
from mcmckde.selectors.registry import MATRIX_METHODS, select_matrix

# The search for separate peaks needs only a rough density.
_SCOUTING_DRAWS = 1500


@dataclass(frozen=True, eq=False)
class Estimate:
    draws: Draws
    surfaces: tuple[Surface, ...]
    """One for each peak, the highest first."""
    hill: Hill
    """The default estimate about the highest peak. Every method takes its curvature, its error
    and its doubts from it: a kernel sum is too rough to give them."""
    H: Array
    size: float

    @property
    def peak(self) -> Array:
        return self.surfaces[0].peak

    @property
    def on_bound(self) -> Array:
        return (self.peak[:, None] == self.draws.box).any(axis=1)

    @property
    def error(self) -> Array:
        own = self.hill.error / self.hill.scale.slope(self.hill.peak)
        return np.hypot(own, self.peak - self.hill.peak)


def estimate(draws: Draws, log_prior: Array, bw: Any) -> Estimate:
    """The named methods choose a diagonal matrix on scaled draws, as the paper does."""
    if isinstance(bw, str):
        check_choice("bw", bw, ["auto", *(name for name in MATRIX_METHODS if name != "tail")])
    require_spread(draws)
    if (moves := len(run_starts(draws))) < _fewest_draws(draws.d):
        raise InputError(
            f"{draws.label}: {moves} distinct draws are too few to trace a likelihood in "
            f"{draws.d} dimensions, which takes at least {_fewest_draws(draws.d)}."
        )
    draws = examined(draws)
    hills = _hills(draws, log_prior)
    hill = hills[0]
    if isinstance(bw, str) and bw == "auto":
        found, weights = Estimate(draws, tuple(hills), hill, hill.H, hill.size), hill.weights
    else:
        if isinstance(bw, str):
            H = select_matrix(draws, bw, Options(structure="diag"))
        else:
            H = as_matrix(bw, draws.d, "bw")
        kernel_sum = KernelSum(draws, log_prior, H)
        weights = kernel_sum.weights
        size = 1 / np.square(np.add.reduceat(weights, run_starts(draws))).sum()
        found = Estimate(draws, (kernel_sum,), hill, H, float(min(size, hill.size)))
    raise_doubts(draws, hills, found.peak, found.size, weights)
    return found


def _fewest_draws(d: int) -> int:
    """Five for each coefficient of a quadratic."""
    return 5 * (d + 1) * (d + 2) // 2


def _hills(draws: Draws, log_prior: Array) -> list[Hill]:
    """A fit about each mode of the posterior's density under the Bayesian bandwidth."""
    free = draws.with_values(Scale.fitted(draws.values, draws.box, log_prior).free(draws.values))
    step = math.ceil(len(run_starts(free)) / _SCOUTING_DRAWS)
    thinned = free.subset(np.arange(free.n) % step == 0)
    posterior = Posterior.of(thinned, Options(structure="diag", prescale="sphere"))
    scout = kernel_estimate(thinned, posterior.matrices(posterior.mode)[0], posterior.options)
    whitener = np.linalg.inv(np.linalg.cholesky(scout.H))
    distances = [np.square((free.values - mode) @ whitener.T).sum(axis=1) for mode in scout.modes]
    nearest = np.argmin(distances, axis=0)
    counts = np.bincount(nearest[run_starts(draws)])
    large = np.flatnonzero(counts >= _fewest_draws(draws.d))
    owners = [nearest == k for k in large] if len(large) > 1 else [np.full(draws.n, True)]
    hills = [Hill.fitted(draws, log_prior, own) for own in owners]
    return sorted(hills, key=lambda hill: -hill.height)
