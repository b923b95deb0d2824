"""Posterior densities and maximum likelihood from MCMC traces, allowing for autocorrelation.

The names exported here are the whole public interface; every submodule is internal.
"""

from mcmckde.api.files import read
from mcmckde.api.joint import bandwidth_matrix, joint, loo_loglik
from mcmckde.api.likelihood import mckl
from mcmckde.api.marginals import bandwidth, kde, marginals, summary
from mcmckde.api.sampling import bandwidth_model, sample_bandwidth
from mcmckde.bayes.result import BandwidthPosterior
from mcmckde.densities.density import Density
from mcmckde.densities.joint_density import JointDensity
from mcmckde.errors import DrawsWarning, InputError
from mcmckde.likelihood.fit import LikelihoodFit
from mcmckde.likelihood.zoom_prior import ZoomPrior

__version__ = "0.1.0"

__all__ = [
    "BandwidthPosterior",
    "Density",
    "DrawsWarning",
    "InputError",
    "JointDensity",
    "LikelihoodFit",
    "ZoomPrior",
    "bandwidth",
    "bandwidth_matrix",
    "bandwidth_model",
    "joint",
    "kde",
    "loo_loglik",
    "marginals",
    "mckl",
    "read",
    "sample_bandwidth",
    "summary",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
