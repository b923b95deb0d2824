"""Running PyMC on the posterior of the bandwidth."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from mcmckde.pymc_bridge.bandwidth.metropolis import RandomWalk
from mcmckde.pymc_bridge.bandwidth.model import build_model
from mcmckde.selectors.common.posterior import BandwidthLogPosterior

# The paper's run lengths for Metropolis. Those for NUTS, whose mass matrix is known, are by hand.
_DEFAULTS = {
    "metropolis": {"draws": 25_000, "tune": 5000, "chains": 1, "compute_convergence_checks": False},
    "nuts": {"draws": 500, "tune": 200, "chains": 4},
}

# From this many points (set by hand) the likelihood is most of a step's time, and the posterior is
# near enough to normal for delayed acceptance. Regions that move make it too rough for that.
_DELAYED_FROM = 700

# With any of these the user has chosen how NUTS is set up, and `pm.sample` builds the step.
_OWN_SETUP = {"step", "init", "nuts", "nuts_sampler", "nuts_sampler_kwargs", "backend"}


def run(
    posterior: BandwidthLogPosterior, sampler: str, moving: bool, options: dict[str, Any]
) -> Any:
    """What `pm.sample` returns."""
    options = _DEFAULTS[sampler] | options
    compile_kwargs = options.get("compile_kwargs")
    is_costly = len(posterior.points) >= _DELAYED_FROM and not moving
    with build_model(posterior, moving) as model:
        if sampler == "metropolis":
            options["step"] = RandomWalk(
                covariance=posterior.covariance,
                model=model,
                mode=posterior.coordinates(posterior.mode) if is_costly else None,
                compile_kwargs=compile_kwargs,
            )
        elif not _OWN_SETUP & set(options):
            options["step"] = pm.NUTS(
                potential=QuadPotentialFull(posterior.covariance),
                step_scale=np.float64(1.0),
                target_accept=options.pop("target_accept", 0.8),
                max_treedepth=options.pop("max_treedepth", 10),
                compile_kwargs=compile_kwargs,
            )
        return pm.sample(**options)
