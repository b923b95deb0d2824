"""Zhang, King and Hyndman's posterior of the bandwidth, as a PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mcmckde.bayes.op import LeaveOutLoglik
from mcmckde.selectors.bayes import Posterior


def build_model(posterior: Posterior) -> pm.Model:
    """The free variables follow `Posterior.coordinates`, and start at the posterior's mode."""
    d, sample, start = posterior.draws.d, posterior.sample, posterior.mode
    names = [str(name) for name in posterior.draws.names]
    rows, columns = (index[d:] for index in posterior.entries)
    coords = {"variable": names, "variable_bis": names}
    if len(rows):
        coords["entry"] = [f"{names[i]}, {names[j]}" for i, j in zip(rows, columns, strict=True)]
    # 1 / (1 + lam b^2) is the Cauchy density of this scale.
    scale = posterior.options.lam**-0.5

    with pm.Model(coords=coords, model=None) as model:
        if posterior.diagonal:
            h = pm.HalfCauchy("h", scale, dims="variable", initval=1 / np.diag(start))
            whitener, factor = pt.diag(1 / h), pt.diag(h)
        else:
            b = pm.HalfCauchy("b_diag", scale, dims="variable", initval=np.diag(start))
            whitener = pt.diag(b)
            if len(rows):
                below = pm.Cauchy("b_lower", 0, scale, dims="entry", initval=start[rows, columns])
                whitener = whitener[rows, columns].set(below)
            factor = pt.linalg.solve_triangular(whitener, np.eye(d), lower=True)
        value, _ = LeaveOutLoglik()(posterior.points, sample.weights, sample.after, whitener)
        pm.Potential("likelihood", sample.power * value)
        root = pt.dot(np.sqrt(sample.rescale) * posterior.root, factor)
        pm.Deterministic("H", pt.dot(root, root.T), dims=("variable", "variable_bis"))
    return model
