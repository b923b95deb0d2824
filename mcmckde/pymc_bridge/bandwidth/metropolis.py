"""The random-walk Metropolis step of Zhang, King and Hyndman: one likelihood call a draw.

`pm.Metropolis` calls it twice for each coordinate of each draw.
"""

import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from pymc import Model
from pymc.blocking import RaveledVars
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs
from pymc.step_methods.arraystep import ArrayStepShared
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state

from mcmckde.core.types import Array

TARGET_ACCEPTANCE = 0.25  # Set by hand, near the optimal 0.234 of a random walk in many dimensions.


@dataclass_state
class _State(StepMethodState):
    tune: bool
    log_scale: float
    tuned: int
    root: Array = field(metadata={"frozen": True})


class RandomWalk(ArrayStepShared):
    """Moves all the variables at once, by a normal step shaped like `covariance`."""

    name = "random_walk"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "accepted": (np.bool_, []),
        "scaling": (np.float64, []),
        "tune": (np.bool_, []),
    }
    _state_class = _State

    def __init__(
        self,
        vars: Any = None,
        *,
        covariance: Array,
        model: Model,
        compile_kwargs: Any = None,
        **_: Any,
    ) -> None:
        inputs = model.value_vars
        [logp], flat = join_nonshared_inputs(model.initial_point(), [model.logp()], inputs)
        self._logp = compile_graph([flat], logp, trust_input=True, **(compile_kwargs or {}))
        self.root = np.linalg.cholesky(covariance)
        self.tune = True
        self.reset_tuning()
        super().__init__(inputs, {})

    def reset_tuning(self) -> None:
        self.log_scale, self.tuned = math.log(2.38 / math.sqrt(len(self.root))), 0
        self._last: tuple[Array, float] | None = None

    def astep(self, point: RaveledVars) -> tuple[RaveledVars, list[dict[str, Any]]]:
        current = point.data
        if self._last is None or not np.array_equal(self._last[0], current):
            self._last = current.copy(), float(self._logp(current))
        scale = math.exp(self.log_scale)
        proposal = (current + scale * self.root @ self.rng.normal(size=len(current))).astype(
            current.dtype
        )
        logp = float(self._logp(proposal))
        accept_prob = math.exp(min(0.0, logp - self._last[1])) if math.isfinite(logp) else 0.0
        accepted = self.rng.random() < accept_prob
        if accepted:
            self._last = proposal, logp
        if self.tune:
            # Robbins-Monro adaptation towards the target rate; its step sizes are set by hand.
            self.tuned += 1
            self.log_scale += 2 * (accept_prob - TARGET_ACCEPTANCE) / (self.tuned + 10) ** 0.85
        stats = {"accepted": accepted, "scaling": scale, "tune": self.tune}
        return RaveledVars(self._last[0].copy(), point.point_map_info), [stats]
