"""Dropping the start of each chain."""

import numbers
from typing import Any

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, warn
from mcmckde.core.types import Array
from mcmckde.io.concatenation import concat_chains
from mcmckde.io.layout import BURN_REMOVED, INDEPENDENT, SAMPLE_DIMS, WEIGHT


def check_burn(burn: Any) -> None:
    is_count = isinstance(burn, numbers.Integral) and not isinstance(burn, bool) and int(burn) >= 0
    if not (is_count or (isinstance(burn, float | np.floating) and 0 <= burn < 1)):
        raise InputError(
            f"burn must be a number of draws, such as 500, or a fraction below 1; got {burn!r}."
        )


def drop_burn_in(groups: dict[str, xr.Dataset], burn: float, who: object) -> dict[str, xr.Dataset]:
    """Drop `burn` rows of each chain, or that fraction of the chain's own length."""
    check_burn(burn)
    attrs = groups["posterior"].attrs if burn and "posterior" in groups else {}
    name = getattr(who, "name", who)
    if attrs.get(INDEPENDENT) == 1:
        warn(
            name,
            f"holds nested samples or independent draws, which have no burn-in, so burn={burn} "
            "was ignored",
        )
        return groups
    if attrs.get(BURN_REMOVED) == 1:
        warn(name, f"has had its burn-in removed already, and burn={burn} drops more")
    return {
        name: _drop_from_group(group, burn, who)
        if burn and "draw" in group.dims and not _is_another_run(name)
        else group
        for name, group in groups.items()
    }


def _is_another_run(name: str) -> bool:
    return name.startswith(("warmup", "prior", "sample_stats_prior", "unconstrained_prior"))


def _drop_from_group(group: xr.Dataset, burn: float, who: object) -> xr.Dataset:
    lengths = _lengths(group)
    if burn >= lengths.max():
        raise InputError(f"{who}: burn={burn} leaves none of the {lengths.max()} draws.")
    # Rounded first, because 0.29 * 100 is just below 29.
    starts = np.round(burn * lengths, 6).astype(int) if burn < 1 else np.full(len(lengths), burn)
    for chain in np.flatnonzero(starts >= lengths):
        warn(f"chain {chain}", f"has no draws left after burn={burn}")
    if starts.min() == starts.max():
        return group.isel(draw=slice(int(starts[0]), None))
    ends = enumerate(zip(starts.tolist(), lengths.tolist(), strict=True))
    parts = [group.isel(chain=[chain], draw=slice(*end)) for chain, end in ends]
    return concat_chains(parts).assign_coords(chain=group["chain"].values)


def _lengths(group: xr.Dataset) -> Array:
    """The length of each chain, without its padding."""
    if WEIGHT not in group.coords or set(group[WEIGHT].dims) != set(SAMPLE_DIMS):
        return np.array([group.sizes["draw"]])
    used = group[WEIGHT].transpose(*SAMPLE_DIMS).values > 0
    return (used * np.arange(1, used.shape[1] + 1)).max(axis=1, initial=0)
