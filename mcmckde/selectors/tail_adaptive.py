"""The tail-adaptive bandwidths of Hu, Poskitt and Zhang (2010), without sampling.

The share `alpha` of the draws where the density is lowest get one bandwidth, and the rest another.
`bandwidth` and `matrix` give that of the rest.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmckde.core.draws import Array, Draws
from mcmckde.core.errors import InputError
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.selectors.common.posterior import BandwidthLogPosterior

# The regions settle within a few rounds, or else trade a point or two at the border for ever.
_ROUNDS = 6


class TailBandwidths(NamedTuple):
    """A posterior with two regions, and the (2, d, d) B at which it is to be used."""

    posterior: BandwidthLogPosterior
    whiteners: Array


def bandwidth(draws: Draws, options: SelectorOptions) -> float:
    return float(np.sqrt(matrix(draws, replace(options, structure="diag"))[0, 0]))


def matrix(draws: Draws, options: SelectorOptions) -> Array:
    posterior, whiteners = split(draws, options)
    return posterior.matrices(whiteners)[0]


def split(draws: Draws, options: SelectorOptions) -> TailBandwidths:
    posterior = fit_regions(draws, options)
    return TailBandwidths(posterior, posterior.approximate_mean())


def fit_regions(draws: Draws, options: SelectorOptions) -> BandwidthLogPosterior:
    """The posterior for the regions that its own mode gives, starting from the normal rule's."""
    posterior = BandwidthLogPosterior.of(draws, options)
    whiteners, region = posterior.start, posterior.region
    for _ in range(_ROUNDS):
        region, before = posterior.low_density(whiteners), region
        if min(region.sum(), len(region) - region.sum()) <= draws.d:
            raise InputError(
                f"{draws.label}: alpha={options.alpha} leaves {region.sum()} of {len(region)} "
                f"distinct draws in the tail, and each region needs {draws.d + 1}. Change alpha."
            )
        if np.array_equal(region, before):
            break
        posterior = replace(posterior, region=region, start=whiteners[[0, -1]])
        whiteners = posterior.mode
    return posterior
