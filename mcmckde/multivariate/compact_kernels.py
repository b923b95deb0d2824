"""The joint kernel estimate with kernels of compact support."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from mcmckde.core.errors import InputError
from mcmckde.core.types import Array
from mcmckde.kernels import compact_sums
from mcmckde.kernels.kernel_functions import GAUSSIAN, Kernel, symmetric_root
from mcmckde.multivariate.mixture import LOG_ZERO, LogDensity, NormalComponents

# A probability from this many points has a standard error of at most 0.5 / sqrt(2^17) = 0.0014.
_SAMPLES = 2**17


@dataclass(frozen=True, eq=False)
class CompactComponents(NormalComponents):
    """Kernels of compact support. Their marginals and conditionals are not kernels of the same
    kind, and are refused."""

    kernel: Kernel = GAUSSIAN

    def log_density(self, y: Array, without: Array | None = None) -> LogDensity:
        total, squares, _, _ = self._sums(y, self._skipped(len(y), without), 0)
        safe = np.maximum(total, 1e-150)
        constant = (
            np.log(self.kernel.normalising_constant(len(self.H))) - np.linalg.slogdet(self.H)[1] / 2
        )
        log_f = np.where(total > 1e-150, np.log(safe) + constant, LOG_ZERO)
        return LogDensity(log_f, self.noise * squares / safe**2)

    def slopes(self, y: Array, order: int) -> tuple[Array, Array]:
        total, _, gradient, hessian = self._sums(y, self._skipped(len(y), None), order)
        safe, whitener = np.maximum(total, 1e-150)[:, None], self._whitener
        hessian = whitener @ hessian @ whitener / safe[..., None] if order == 2 else np.zeros(1)
        return gradient @ whitener / safe, hessian

    def probability(self, lower: Array, upper: Array) -> float:
        """By a fixed Monte Carlo rule, to about 0.001."""
        n, d = self.centres.shape
        points = self.centres + self.sample_kernel(
            -(-_SAMPLES // n) * n, np.random.default_rng(0)
        ).reshape(-1, n, d)
        return float(
            ((points > lower) & (points <= upper)).all(axis=2).mean(axis=0) @ np.exp(self.log_mass)
        )

    def sample_kernel(self, n: int, rng: np.random.Generator) -> Array:
        return self.kernel.sample(n, len(self.H), rng) @ symmetric_root(self.H)

    def marginal(self, keep: Sequence[int]) -> NoReturn:
        raise InputError(
            f"Marginals and conditionals need the Gaussian kernel, not the {self.kernel.name} one. "
            "Leave out kernel=, or estimate the variables that you want on their own."
        )

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(symmetric_root(self.H))

    def _sums(self, y: Array, skip: Array, order: int) -> tuple[Array, Array, Array, Array]:
        profile, radial = self.kernel.profile, self.kernel.form == "radial"
        shapes = np.array([np.pad(profile.deriv(k).coef, (0, 9))[: len(profile)] for k in range(3)])
        z, mass = self._whiten(self.centres), np.exp(self.log_mass)
        return compact_sums.in_space(self._whiten(y), z, mass, shapes, radial, skip, order)
