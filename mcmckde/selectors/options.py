"""The options that selectors take."""

from dataclasses import dataclass

import numpy as np

from mcmckde.draws import Array, Draws
from mcmckde.errors import check_choice, check_count, check_positive, check_probability

MAX_DRAWS = 5000
"""Distinct draws above which a pairwise criterion is computed on a thinned sample."""


@dataclass(frozen=True)
class Options:
    structure: str = "full"
    prescale: str | None = "scale"
    lam: float = 1.0
    gap: int | str = "auto"
    max_draws: int | None = MAX_DRAWS
    alpha: float = 0.05

    def __post_init__(self) -> None:
        check_choice("structure", self.structure, ("full", "diag"))
        check_choice("prescale", self.prescale, (None, "scale", "sphere"))
        check_positive("lam", self.lam)
        check_probability("alpha", self.alpha)
        if self.gap != "auto":
            check_count("gap, unless 'auto',", self.gap)
        if self.max_draws is not None:
            check_count("max_draws", self.max_draws, least=100)

    def root(self, draws: Draws) -> Array:
        """R such that the pre-transformed draws are R^-1 x (Zhang, King and Hyndman, eq. 9)."""
        if self.prescale is None:
            return np.eye(draws.d)
        if self.prescale == "scale":
            return np.diag(draws.sd)
        # The symmetric root, by way of a Cholesky factor, which survives very unequal scales.
        left, singular, _ = np.linalg.svd(np.linalg.cholesky(draws.covariance))
        return (left * singular) @ left.T


DEFAULTS = Options()
