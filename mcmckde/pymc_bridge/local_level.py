"""The demo's state-space model: a random walk seen through noise, with its states sampled."""

import logging
from typing import Any

import numpy as np
import pymc as pm

from mcmckde.core.types import Array

PARAMETERS = ["step_sd", "noise_sd"]
FIRST_LEVEL_SD = 10.0


def sample_local_level(y: Array, **options: Any) -> tuple[pm.Model, Any]:
    """The model and its trace. The priors pull the posterior off the likelihood's peak."""
    with pm.Model() as model:
        step_sd = pm.Gamma("step_sd", mu=1.0, sigma=0.3)
        noise_sd = pm.Gamma("noise_sd", mu=1.0, sigma=0.3)
        first = pm.Normal.dist(0, FIRST_LEVEL_SD)
        level = pm.GaussianRandomWalk(
            "level", sigma=step_sd, init_dist=first, shape=len(y), initval=np.array(y)
        )
        pm.Normal("y", level, noise_sd, observed=y)
        logger = logging.getLogger("pymc")
        before = logger.level
        logger.setLevel(logging.ERROR)
        try:
            # Numba's back end needs no C compiler.
            return model, pm.sample(compile_kwargs={"mode": "NUMBA"}, **options)
        finally:
            logger.setLevel(before)
