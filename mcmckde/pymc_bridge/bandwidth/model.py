"""The posterior of the bandwidth, as a PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from mcmckde.core.types import Array
from mcmckde.pymc_bridge.bandwidth.op import LeaveOutLoglik, LowDensity
from mcmckde.pymc_bridge.bandwidth.result import SUFFIXES
from mcmckde.selectors.common.posterior import BandwidthLogPosterior


def build_model(posterior: BandwidthLogPosterior, moving: bool = False) -> pm.Model:
    """The free variables follow `BandwidthLogPosterior.coordinates`, and start at the mode.

    If `moving`, the regions follow the bandwidths, and the likelihood jumps where they change.
    """
    sample, names = posterior.sample, [str(name) for name in posterior.draws.names]
    coords = {"variable": names, "variable_bis": names}
    if len(names) > 1 and not posterior.diagonal:
        below = zip(*np.tril_indices(len(names), -1), strict=True)
        coords["entry"] = [f"{names[i]}, {names[j]}" for i, j in below]

    with pm.Model(coords=coords, model=None) as model:
        regions = zip(posterior.mode, SUFFIXES, strict=False)
        whiteners = pt.stack([_whitener(posterior, start, suffix) for start, suffix in regions])
        data, region = (posterior.points, sample.weights, sample.after), posterior.region
        if moving:
            region = LowDensity(posterior.options.alpha)(*data, region, whiteners)
        pm.Potential("likelihood", sample.power * LeaveOutLoglik()(*data, region, whiteners)[0])
    return model


def _whitener(posterior: BandwidthLogPosterior, start: Array, suffix: str) -> pt.TensorVariable:
    """One region's B under its prior. Its H, in the data's units, is recorded."""
    # 1 / (1 + lam b^2) is the Cauchy density of this scale.
    d, scale = len(start), posterior.options.lam**-0.5
    if posterior.diagonal:
        h = pm.HalfCauchy(f"h{suffix}", scale, dims="variable", initval=1 / np.diag(start))
        whitener, factor = pt.diag(1 / h), pt.diag(h)
    else:
        b = pm.HalfCauchy(f"b_diag{suffix}", scale, dims="variable", initval=np.diag(start))
        whitener, below = pt.diag(b), np.tril_indices(d, -1)
        if d > 1:
            rest = pm.Cauchy(f"b_lower{suffix}", 0, scale, dims="entry", initval=start[below])
            whitener = whitener[below].set(rest)
        factor = pt.linalg.solve_triangular(whitener, np.eye(d), lower=True)
    root = pt.dot(np.sqrt(posterior.sample.rescale) * posterior.root, factor)
    pm.Deterministic(f"H{suffix}", pt.dot(root, root.T), dims=("variable", "variable_bis"))
    return whitener
