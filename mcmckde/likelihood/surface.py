"""What a fit needs from an estimated log-likelihood."""

from typing import Protocol

from mcmckde.core.types import Array


class LikelihoodSurface(Protocol):
    """A log-likelihood about one peak, up to a constant, on the parameters' own scale."""

    @property
    def peak(self) -> Array: ...

    def loglik(self, theta: Array) -> Array:
        """At (m, d) points within the bounds."""

    def maximise_over(self, start: Array, free: Array) -> Array:
        """The nearby maximum over the parameters where the mask `free` holds."""
