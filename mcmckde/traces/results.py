"""Densities of many variables, with their labels put back: a table, or a Dataset of curves."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mcmckde.densities.density import GRID_POINTS, Density
from mcmckde.draws import Array, Draws, spoken
from mcmckde.errors import BoundsError, InputError, doubt, withheld
from mcmckde.progress import progress
from mcmckde.traces.selection import Element, own_dims
from mcmckde.traces.source import Source

_NUMBERS = ["mean", "sd", "mode", "median", "hdi_lb", "hdi_ub"]
_COLUMNS = [*_NUMBERS, "hdi", "n_modes", "bw", "zeta", "note"]


class Fitted(NamedTuple):
    element: Element
    label: Hashable
    draws: Draws | None
    density: Density | None
    note: str


def fit_each(source: Source, fit: Callable[[Draws], Density]) -> Iterator[Fitted]:
    """Fit every element. One that cannot be fitted gets a note, unless none can."""
    failures = 0
    with progress("Estimating densities", len(source.elements)) as advance:
        for element, values in source.columns():
            label = source.label(element)
            draws = density = None
            with withheld() as doubts:
                try:
                    draws = source.draws([element], values)
                    density = fit(draws)
                except InputError as error:
                    failures += 1
                    # Wrong bounds are the caller's mistake, not an oddity of one variable.
                    if failures == len(source.elements) or isinstance(error, BoundsError):
                        raise
                    who = spoken(label)
                    doubt(who, str(error).removeprefix(f"{who}: ").rstrip("."))
            for who, reason in doubts:
                doubt(who, reason)
            yield Fitted(element, label, draws, density, "; ".join(reason for _, reason in doubts))
            advance()


def summary_table(fits: Iterable[Fitted], prob: float) -> pd.DataFrame:
    labels, rows = [], []
    for fitted in fits:
        labels.append(fitted.label)
        row: dict[str, Any] = {"hdi": [], "n_modes": 0, "note": fitted.note}
        if fitted.draws is not None and fitted.density is not None:
            row |= _row(fitted.draws, fitted.density, prob)
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(labels, tupleize_cols=False), _COLUMNS)


def _row(draws: Draws, density: Density, prob: float) -> dict[str, Any]:
    pieces = density.hdi(prob)
    mean, sd, median = _circular_moments(draws, density) if draws.circular else _moments(draws)
    return {
        "mean": mean,
        "sd": sd,
        "mode": density.mode,
        "median": median,
        "hdi_lb": pieces[0, 0],
        "hdi_ub": pieces[-1, 1],
        "hdi": [tuple(piece) for piece in pieces.tolist()],
        "n_modes": len(density.modes),
        "bw": density.bandwidth,
        "zeta": density.zeta,
    }


def _moments(draws: Draws) -> tuple[float, float, float]:
    return float(draws.mean[0]), float(draws.sd[0]), draws.median


def _circular_moments(draws: Draws, density: Density) -> tuple[float, float, float]:
    """The mean direction, the circular sd, and the median on the turn centred on that mean."""
    lower, upper = np.array(density.bounds, dtype=float)
    period, unit = upper - lower, (upper - lower) / (2 * np.pi)
    resultant = draws.weights @ np.exp(1j * draws.x / unit) / draws.n
    mean = np.angle(resultant) * unit
    sd = unit * np.sqrt(-2 * np.log(np.clip(abs(resultant), 1e-300, 1)))
    median = mean + draws.with_values((draws.x - mean + period / 2) % period).median
    return lower + (mean - lower) % period, abs(sd), lower + (median - period / 2 - lower) % period


def curves_dataset(source: Source, fits: Iterable[Fitted]) -> xr.Dataset:
    """Elements that were not chosen, or could not be fitted, are NaN where they are not cut out."""
    found: dict[Hashable, dict[int, Array]] = {}
    for (name, k), _, _, density, _ in fits:
        curves = found.setdefault(name, {})
        if density is not None:
            curves[k] = _outline(density)
    arrays = [_curves(source.group[name], curves) for name, curves in found.items() if curves]
    return xr.merge(arrays, join="outer", compat="override").drop_attrs(deep=False)


def _curves(variable: xr.DataArray, curves: dict[int, Array]) -> xr.DataArray:
    dims = own_dims(variable)
    shape = [variable.sizes[dim] for dim in dims]
    values = np.full((2, int(np.prod(shape)), GRID_POINTS), np.nan)
    for k, outline in curves.items():
        values[:, k] = outline
    coords = {name: c for name, c in variable.coords.items() if set(c.dims) <= set(dims) and c.dims}
    array = xr.DataArray(
        values.reshape(2, *shape, GRID_POINTS),
        {"plot_axis": ["x", "y"], **coords},
        ["plot_axis", *dims, "kde_dim"],
        variable.name,
        {"kind": "kde"},
    )
    used = np.unravel_index(list(curves), shape) if dims else ()
    return array.isel({dim: np.unique(index) for dim, index in zip(dims, used, strict=True)})


def _outline(density: Density) -> Array:
    """(2, GRID_POINTS): the curve, or the outline of bars where there are only atoms."""
    if density.bandwidth:
        grid = density.grid
        return np.array([grid, density.pdf(grid)])
    values = density.grid
    step = np.diff(values).min() if len(values) > 1 else 1.0
    # Four corners to a bar; if there are too many atoms for that, neighbours share a bar.
    if len(values) <= GRID_POINTS // 4:
        left, right = values - step / 2, values + step / 2
    else:
        width = step * np.ceil((np.ptp(values) / step + 1) / (GRID_POINTS // 4))
        left = values[0] - step / 2 + width * np.arange(GRID_POINTS // 4)
        right = left + width
    height = (density.cdf(right) - density.cdf(left)) / (right - left)
    corners = np.array([[left, left, right, right], [0 * left, height, height, 0 * left]])
    outline = corners.transpose(0, 2, 1).reshape(2, -1)
    return np.pad(outline, [(0, 0), (0, GRID_POINTS - outline.shape[1])], mode="edge")
