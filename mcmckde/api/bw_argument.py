"""`bw=`, checked and turned into what the estimators take. Nothing else parses it."""

import math
from collections.abc import Hashable, Iterable

from numpy.typing import ArrayLike

from mcmckde.core.draws import Draws
from mcmckde.core.errors import InputError, display_name, format_list
from mcmckde.core.types import Array
from mcmckde.core.validation import as_matrix, check_choice, check_positive
from mcmckde.pymc_bridge.bandwidth.result import BandwidthPosterior
from mcmckde.selectors.registry import MATRIX_METHODS, SELECTORS
from mcmckde.selectors.tail_adaptive import TailBandwidths

Bandwidth = str | float | ArrayLike | BandwidthPosterior
"""As users give it."""


def marginal_bw(bw: Bandwidth, draws: Draws | None = None) -> str | float | TailBandwidths:
    """`"auto"`, a method's name, or h. A sampled posterior needs the one variable's `draws`."""
    if isinstance(bw, str):
        check_choice("bw", bw, ["auto", *SELECTORS])
        return bw
    if isinstance(bw, BandwidthPosterior) and draws is not None:
        sampled = joint_bw(bw, draws.names)
        return sampled if isinstance(sampled, str | TailBandwidths) else math.sqrt(sampled[0, 0])
    return check_positive("bw, unless a method's name,", bw)


def joint_bw(bw: Bandwidth, names: tuple[Hashable, ...]) -> str | Array | TailBandwidths:
    """`"auto"`, a method's name, H, or the two regions of a sampled tail-adaptive posterior."""
    if isinstance(bw, BandwidthPosterior) and len(bw._mean.whiteners) > 1:
        _check_sampled_for(bw, names)
        return bw._mean
    return matrix_bw(bw, names, MATRIX_METHODS)


def matrix_bw(bw: Bandwidth, names: tuple[Hashable, ...], methods: Iterable[str]) -> str | Array:
    """`"auto"`, one of `methods`, or H."""
    if isinstance(bw, str):
        check_choice("bw", bw, ["auto", *methods])
        return bw
    if isinstance(bw, BandwidthPosterior):
        _check_sampled_for(bw, names)
        bw = bw.H
    return as_matrix(bw, len(names), "bw")


def _check_sampled_for(bw: BandwidthPosterior, names: tuple[Hashable, ...]) -> None:
    # An array's columns have no names of their own to compare.
    unnamed = any(own in (tuple(range(len(names))), ("x",)) for own in (bw.names, names))
    if len(bw.names) != len(names) or (bw.names != names and not unnamed):
        wanted = format_list(map(display_name, names))
        raise InputError(f"bw was sampled for {format_list(bw.names)}, not for {wanted}.")
