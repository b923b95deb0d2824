"""`LikelihoodEstimate`: an estimated likelihood in plain arrays, whichever method made it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.types import Array
from mcmckde.likelihood.surface import LikelihoodSurface, SmoothSurface

EXTRAPOLATED = "lies beyond the draws, where the likelihood is extrapolated; zoom() widens them"


@dataclass(frozen=True, eq=False)
class LikelihoodEstimate:
    draws: Draws
    surfaces: tuple[LikelihoodSurface, ...]
    """One for each peak, the highest first."""
    default: SmoothSurface
    """The default estimate about the highest peak. Every method takes its curvature and its error
    from it: a kernel sum is too rough to give them."""
    H: Array
    ess: float
    uses_gradients: bool = False

    @property
    def peak(self) -> Array:
        return self.surfaces[0].peak

    @cached_property
    def max_loglik(self) -> float:
        return float(self.surfaces[0].loglik(self.peak[None])[0])

    @property
    def on_bound(self) -> Array:
        return (self.peak[:, None] == self.draws.box).any(axis=1)

    @property
    def covariance(self) -> Array:
        return self.default.covariance

    @property
    def se(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def error(self) -> Array:
        return np.hypot(self.default.peak_error, self.peak - self.default.peak)
