"""What the selectors of Kim, MacEachern and Jung share: their equation 10, and its minimum."""

import math
from collections.abc import Callable

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import warn
from mcmckde.diagnostics.autocorrelation import KernelIAT
from mcmckde.kernels.binned_pair_sums import BinnedPairSums
from mcmckde.kernels.kernel_functions import GAUSSIAN

_ROUGHNESS = GAUSSIAN.roughness(1)

# The oversmoothed bandwidth is only 8% above a normal's best one, and estimated criteria scatter
# by more than that, so the search goes this much further. Set by hand.
_MARGIN = 1.5
# The ratio of neighbouring bandwidths in the scan that brackets a minimum. Set by hand.
_SCAN_RATIO = 1.15


class AMISE:
    """mAMISE(h) = R(K) zeta(h) / (n h) + h^4 R(f'') / 4, with zeta = 1 for independent draws."""

    def __init__(self, draws: Draws) -> None:
        self.draws = draws
        self.sums = BinnedPairSums(draws)
        self.zeta = KernelIAT(draws)

    def variance(self, h: float) -> float:
        return _ROUGHNESS * self.zeta(h) / (self.draws.kish_ess * h)

    def oversmoothed(self) -> float:
        """The largest bandwidth that suits any density of this sd, widened for dependence."""
        h = 1.144 * float(self.draws.sd[0]) * self.draws.kish_ess**-0.2
        return h * max(1.0, self.zeta(h * self.zeta(h) ** 0.2)) ** 0.2

    def minimise(
        self,
        criterion: Callable[[float], float],
        method: str,
        reach: float = 1.0,
        *,
        last: bool = False,
    ) -> float:
        """The lowest local minimum up to about `reach` times the oversmoothed bandwidth, or the
        `last`.

        The global one will not do: estimated criteria fall to zero as h grows without limit.
        """
        from scipy.optimize import minimize_scalar

        widest = self.oversmoothed()
        lowest = 0.02 * self.draws.robust_sd * self.draws.kish_ess**-0.2
        steps = min(200, math.ceil(math.log(_MARGIN * reach * widest / lowest, _SCAN_RATIO)))
        scan = np.geomspace(lowest, _MARGIN * reach * widest, steps + 1)
        values = np.array([criterion(h) for h in scan])
        dips = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
        if not dips.size:
            warn(
                self.draws.label,
                f"the {method} criterion has no minimum, so the oversmoothed bandwidth stands in",
            )
            return widest
        best = dips[-1 if last else np.argmin(values[dips])]
        found = minimize_scalar(
            lambda ratio: criterion(ratio * scan[best]) * scan[best],
            bounds=(scan[best - 1] / scan[best], scan[best + 1] / scan[best]),
            method="bounded",
        )
        return float(found.x * scan[best])
