"""The options that selectors take."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import InputError
from mcmckde.core.types import Array
from mcmckde.core.validation import check_choice, check_count, check_positive, check_probability
from mcmckde.kernels.kernel_functions import GAUSSIAN, Kernel, symmetric_root

MAX_DRAWS = 5000
"""Distinct draws above which a pairwise criterion is computed on a thinned sample. Set by hand,
so that one evaluation takes some milliseconds."""

# The binned pair sums reach far enough for derivatives of twice this order.
_MOST_DERIVATIVES = 6


@dataclass(frozen=True)
class SelectorOptions:
    structure: str = "full"
    prescale: str | None = "scale"
    lam: float = 1.0
    gap: int | str = "auto"
    max_draws: int | None = MAX_DRAWS
    alpha: float = 0.05
    kernel: Kernel = GAUSSIAN
    deriv: int = 0

    def __post_init__(self) -> None:
        check_choice("structure", self.structure, ("full", "diag", "scalar"))
        check_choice("prescale", self.prescale, (None, "scale", "sphere"))
        check_positive("lam", self.lam)
        check_probability("alpha", self.alpha)
        self.kernel.check_order(check_count("deriv", self.deriv))
        if self.deriv > _MOST_DERIVATIVES:
            raise InputError(f"deriv={self.deriv} is past the limit of {_MOST_DERIVATIVES}.")
        if self.gap != "auto":
            check_count("gap, unless 'auto',", self.gap)
        if self.max_draws is not None:
            check_count("max_draws", self.max_draws, least=100)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """From a public function's `locals()`, in which the kernel is a name."""
        own = {f.name: arguments[f.name] for f in fields(cls) if f.name in arguments}
        own["kernel"] = Kernel(
            own.get("kernel", "gaussian"), arguments.get("kernel_form", "product")
        )
        return cls(**own)

    def root(self, draws: Draws) -> Array:
        """R such that the pre-transformed draws are R^-1 x (Zhang, King and Hyndman, eq. 9)."""
        if self.prescale is None:
            return np.eye(draws.d)
        if self.prescale == "scale":
            return np.diag(draws.sd)
        return symmetric_root(draws.covariance)

    def shaped(self, covariance: Array) -> Array:
        """A covariance, or its diagonal, as `structure` asks."""
        return covariance if self.structure == "full" else np.diag(np.diag(covariance))


DEFAULTS = SelectorOptions()
