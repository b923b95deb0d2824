"""What the public functions do alike with their arguments."""

import sys
from collections.abc import Hashable, Mapping
from typing import Any

from mcmckde.core.draws import Draws
from mcmckde.core.errors import InputError, format_list
from mcmckde.pymc_bridge.bandwidth.result import BandwidthPosterior
from mcmckde.traces.bounds import Support

Coords = Mapping[Any, Any] | None


def model_supports(model: Any) -> dict[Hashable, Support]:
    """A PyMC model's bounds. PyMC is loaded only if there is a model."""
    if model is None:
        return {}
    from mcmckde.pymc_bridge.supports import supports

    return supports(model)


def is_interactive() -> bool:
    """Whether anyone would see PyMC's progress bar: on a terminal or in a notebook."""
    return sys.stdout.isatty() or "ipykernel" in sys.modules


def given_bw(bw: Any, draws: Draws, tails: bool = True) -> Any:
    """`bw`, with a sampled posterior replaced by its matrix or, if `tails`, its two regions."""
    if not isinstance(bw, BandwidthPosterior):
        return bw
    # An array's columns have no names of their own to compare.
    unnamed = any(names in (tuple(range(draws.d)), ("x",)) for names in (bw.names, draws.names))
    if len(bw.names) != draws.d or (bw.names != draws.names and not unnamed):
        raise InputError(f"bw was sampled for {format_list(bw.names)}, not for {draws.label}.")
    return bw._mean if tails and len(bw._mean.whiteners) > 1 else bw.H
