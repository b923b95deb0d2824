"""What `sample_bandwidth` returns. Importing this module does not load PyMC."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mcmckde.core.progress import progress
from mcmckde.core.types import Array
from mcmckde.io.convert import as_group
from mcmckde.selectors.common.posterior import BandwidthLogPosterior
from mcmckde.selectors.tail_adaptive import TailBandwidths
from mcmckde.traces.labels import labels

# The paper's number of batches, shared among the chains.
_BATCHES = 50

SUFFIXES = ("", "_tail")
"""Of the model's variables, by region."""

# Proposals for the marginal likelihood: t draws, whose tails cover the near-normal posterior's.
_PROPOSALS, _PROPOSAL_DF = 2000, 8  # Set by hand.


@dataclass(frozen=True, eq=False, repr=False)
class BandwidthPosterior:
    """Draws of the bandwidth. Made by `sample_bandwidth`.

    Pass it as `bw` to `joint`, `kde` or `mckl` to use its `H`.

    Attributes
    ----------
    trace
        What `pm.sample` returned. `H` is in the data's units; `h` (diagonal) or `b_diag` and
        `b_lower` (full) are the paper's parameters, on the pre-transformed scale. The tail-adaptive
        model has each again with the ending `_tail`.
    """

    trace: Any
    _posterior: BandwidthLogPosterior
    _moving: bool = False

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The variables whose bandwidth this is."""
        return self._posterior.draws.names

    @property
    def gap(self) -> int:
        """How many steps either side of a draw were left out with it."""
        return self._posterior.sample.gap

    @property
    def H(self) -> Array:
        """The kernel's covariance, (d, d), at the posterior mean of h or B, as in the paper."""
        return self._posterior.matrices(self._mean.whiteners)[0]

    @property
    def H_tail(self) -> Array:
        """The kernel's covariance in the low-density region; `H`, unless it is tail-adaptive."""
        return self._posterior.matrices(self._mean.whiteners)[-1]

    @property
    def acceptance_rate(self) -> float:
        """The share of proposals accepted; for NUTS, its mean acceptance statistic."""
        stats = as_group(self.trace, "sample_stats")
        known = ("accepted", "acceptance_rate", "mean_tree_accept")
        return float(next(stats[name] for name in known if name in stats).mean())

    def summary(self) -> pd.DataFrame:
        """The posterior of each parameter, as in the tables of Zhang, King and Hyndman (2006).

        Returns
        -------
        pandas.DataFrame
            A row for each sampled parameter, and then `bandwidth[name]`, the kernel's sd in the
            data's units. The columns are `mean`, `sd`, `batch_means_error` and
            `inefficiency_factor`, the number of draws that are worth an independent one.
        """
        rows, sampled = self._parameters
        group, suffixes = as_group(self.trace), SUFFIXES[: len(self._posterior.start)]
        widths = [np.sqrt(np.einsum("...kk->...k", group[f"H{s}"].values)) for s in suffixes]
        rows = [*rows, *(f"bandwidth{s}[{name}]" for s in suffixes for name in self.names)]
        values = np.concatenate([sampled, *widths], axis=-1)
        chains, length, columns = values.shape
        each = min(length, math.ceil(_BATCHES / chains))
        batches = values[:, length % each :].reshape(chains * each, -1, columns).mean(axis=1)
        sd = values.std(axis=(0, 1), ddof=1)
        error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
        ratio = np.divide(error, sd, out=np.ones(columns), where=sd > 0)
        table = {
            "mean": values.mean(axis=(0, 1)),
            "sd": sd,
            "batch_means_error": error,
            "inefficiency_factor": chains * length * ratio**2,
        }
        return pd.DataFrame(table, rows)

    @cached_property
    def log_marginal_likelihood(self) -> float:
        """The log of the likelihood averaged over the prior, by importance sampling.

        The difference between two models of the same draws is their log Bayes factor. Hu, Poskitt
        and Zhang use the harmonic mean of the likelihood, which all but ignores the prior.
        """
        from scipy import special, stats

        free = self._coordinates
        # Laplace's covariance steadies that of a short or slow chain.
        spread = (np.atleast_2d(np.cov(free.T)) + self._posterior.covariance) / 2
        proposal = stats.multivariate_t(free.mean(axis=0), spread, df=_PROPOSAL_DF, seed=0)
        points = proposal.rvs(_PROPOSALS).reshape(_PROPOSALS, -1)
        ratios = -proposal.logpdf(points)
        with progress("Integrating over the bandwidth", _PROPOSALS) as advance:
            for k, point in enumerate(points):
                ratios[k] += self._posterior.log_joint(point, moving=self._moving)
                advance()
        return float(special.logsumexp(ratios) - np.log(_PROPOSALS))

    def __repr__(self) -> str:
        head = f"BandwidthPosterior (gap {self.gap}, acceptance rate {self.acceptance_rate:.2f})"
        return f"{head}\n{self.summary().to_string(float_format='{:.4g}'.format)}"

    @cached_property
    def _parameters(self) -> tuple[list[Hashable], Array]:
        """The sampled parameters' labels, and their (chain, draw, parameter) values."""
        group = as_group(self.trace)
        known = [name + suffix for suffix in SUFFIXES for name in ("h", "b_diag", "b_lower")]
        sampled = [group[name] for name in known if name in group]
        rows = [label for variable in sampled for label in labels(variable)]
        return rows, np.concatenate([variable.values for variable in sampled], axis=-1)

    @property
    def _coordinates(self) -> Array:
        free, logged = np.concatenate(self._parameters[1]), self._posterior.logged
        free[:, logged] = np.log(free[:, logged])
        return free

    @cached_property
    def _mean(self) -> TailBandwidths:
        return TailBandwidths(self._posterior, self._posterior.at_mean(self._coordinates))
