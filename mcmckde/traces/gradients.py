"""The gradients that a user gives or a sampler stored, and what else a sampler says of its draws."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmckde.core.errors import InputError, format_list, not_found
from mcmckde.core.gradients import Gradients, GradientsDisagree, GradientsUnavailable, consecutive_blocks
from mcmckde.core.types import Array, Interval
from mcmckde.core.validation import real_array
from mcmckde.diagnostics.autocorrelation import autocorrelation_time
from mcmckde.diagnostics.edges import detect_edges
from mcmckde.io.convert import as_group, groups_of, load_trace
from mcmckde.io.layout import GRADIENT, SAMPLE_DIMS, UNCONSTRAINED_DIM, UNCONSTRAINED_DRAW
from mcmckde.traces.labels import Element, labels_in, select_coords
from mcmckde.traces.selection import Selection
from mcmckde.traces.source import Source

# Gradients are taken at no more than so many draws, evenly spaced, and hold no more than so many
# numbers. Both were set by hand, to bound the time, and the memory at about 1 GB.
MAX_DRAWS, MAX_VALUES = 20_000, 2**24

# With a larger share of divergent transitions the sampler has surely missed a part of the posterior.
# It was set by hand; benchmarks/gradients.py shows the centred eight schools.
_MAX_DIVERGENT = 0.01

_INDEX = re.compile(r"[._](\d+(?:\.\d+)*)$")
_TRANSFORM = re.compile(r"(.+)_([a-z-]+)__")


class ChosenDraws:
    """Whole variables at the draws of a `Source` that have gradients."""

    def __init__(self, source: Source, columns: int) -> None:
        self._source = source
        picked = {dim: v for dim, v in (source.coords or {}).items() if dim in SAMPLE_DIMS}
        self.group = select_coords(source.whole, picked)
        n, weights = source.sampling.n, source.sampling.weights
        rows = np.arange(n) if weights is None else np.flatnonzero(weights > 0)
        # An odd step sees both sides of a chain that alternates.
        step = math.ceil(len(rows) / min(MAX_DRAWS, MAX_VALUES / max(columns, 1))) | 1
        self.rows = rows[::step]
        self.places = np.full(n, -1)
        self.places[self.rows] = np.arange(len(self.rows))

    def values(self, variable: xr.DataArray) -> Array:
        """(rows, elements), from a variable that has the chosen chains and draws."""
        return self._source.flat(variable)[self.rows]

    def statistic(self, name: str) -> xr.DataArray | None:
        """A variable of the sampler's statistics, if the trace has it for the chosen draws."""
        trace = self._source.trace
        if "sample_stats" not in (groups_of(trace) or ()):
            return None
        try:
            return _aligned(as_group(trace, "sample_stats")[name], self.group, SAMPLE_DIMS)
        except (KeyError, ValueError):
            return None

    def check_sampler(self, log_density: Array | None) -> None:
        """Refuse draws with many divergences, or whose own log density is another model's."""
        diverging = self.statistic("diverging")
        if diverging is None or diverging.ndim != 2:
            return
        if (share := self.values(diverging).mean()) > _MAX_DIVERGENT:
            raise GradientsDisagree(
                f"{share:.1%} of the transitions diverged, so the sampler has missed a part of "
                "the posterior; reparameterise the model, or raise target_accept"
            )
        # After a step of another kind, the log density that is stored is not that of the draw.
        if log_density is None or any(self.statistic(s) is not None for s in _OTHER_STEPS):
            return
        stored = next((s for s in map(self.statistic, ("lp", "logp")) if s is not None), None)
        if stored is not None and stored.ndim == 2 and np.isfinite(lp := self.values(stored)[:, 0]).all():
            # NumPyro has stored minus the log density.
            miss = min((log_density - lp).std(), (log_density + lp).std())
            if miss > 0.01 + 1e-5 * np.abs(lp).max():
                raise GradientsDisagree(
                    "the model's log density is not the one that the sampler recorded; the model "
                    "or its data have changed since sampling"
                )


_OTHER_STEPS = ("accept", "accepted", "nstep_in", "p_jump")


def has_stored_gradients(source: Source) -> bool:
    groups = groups_of(source.trace) or {}
    stats = groups["sample_stats"] if "sample_stats" in groups else {}
    return GRADIENT in stats and UNCONSTRAINED_DIM in getattr(stats[GRADIENT], "dims", ())


def stored_gradients(source: Source) -> tuple[Gradients, ChosenDraws]:
    """From `sample_stats`, as nutpie and the reader of Stan's diagnostic files write them."""
    labels = as_group(source.trace, "sample_stats")[UNCONSTRAINED_DIM].values.astype(str).tolist()
    chosen = ChosenDraws(source, len(labels))
    gradient, draws = map(chosen.statistic, (GRADIENT, UNCONSTRAINED_DRAW))
    if gradient is None:
        raise GradientsUnavailable("those in sample_stats are of other draws")
    stored = chosen.values(gradient)
    unconstrained = None if draws is None else chosen.values(draws)
    pairs = {}
    for (name, transform), columns in _columns_by_variable(labels, chosen.group).items():
        if unconstrained is not None and np.isfinite(unconstrained[:, columns]).all():
            pairs[name] = unconstrained[:, columns], stored[:, columns]
        elif name in chosen.group and transform in ("", "log", "logodds"):
            x = chosen.values(chosen.group[name]).astype(float)
            with np.errstate(all="ignore"):
                u = {"": x, "log": np.log(x), "logodds": np.log(x / (1 - x))}[transform]
            if u.shape[1] == len(columns):
                pairs[name] = u, stored[:, columns]
    if not pairs or not np.isfinite(stored).any():
        raise GradientsUnavailable("the sampler stored none, or not its unconstrained draws")
    angles = {name for name, kind in _columns_by_variable(labels, chosen.group) if kind == "circular"}
    return _joined(pairs, angles), chosen


def _columns_by_variable(
    labels: list[str], group: xr.Dataset
) -> dict[tuple[Hashable, str], list[int]]:
    """By name and transform, in NumPy's order. Labels are as `w_interval___0.1` or `w.1.2`."""
    found: dict[tuple[Hashable, str], list[tuple[list[int], int]]] = {}
    for k, label in enumerate(labels):
        index = None if label in group else _INDEX.search(label)
        name = label[: index.start()] if index else label
        parts = None if name in group else _TRANSFORM.fullmatch(name)
        key = (parts[1], parts[2]) if parts else (name, "")
        found.setdefault(key, []).append((list(map(int, index[1].split("."))) if index else [], k))
    return {key: [k for _, k in sorted(columns)] for key, columns in found.items()}


def given_gradients(
    source: Source, selection: Selection
) -> tuple[Gradients, ChosenDraws, dict[int, Interval]]:
    """From `gradients=`, on the variables' own scales, with the bounds of each column."""
    arrays = _given_arrays(source, selection)
    chosen = ChosenDraws(source, sum(math.prod(a.shape[2:]) for a in arrays.values()))
    pairs, bounds, angles = {}, [], set()
    for name, array in arrays.items():
        variable = chosen.group[name].transpose(*SAMPLE_DIMS, ...)
        try:
            gradient = chosen.values(_aligned(array, variable, variable.dims))
        except (KeyError, ValueError):
            raise InputError(f"gradients: {name} lacks some coordinates of its draws.") from None
        pairs[name] = real_array(chosen.values(variable), str(name)), gradient
        own = range(len(labels_in(source.group, name)))
        known = {m.label: m for m in (source.metadata(Element(name, k)) for k in own)}
        if any(metadata.circular for metadata in known.values()):
            angles.add(name)
        for label, x in zip(labels_in(chosen.group, name), pairs[name][0].T, strict=True):
            metadata = known.get(label) or next(iter(known.values()))._replace(bounds=(-np.inf, np.inf), declared=False)
            bounds.append((-np.inf, np.inf) if name in angles else _with_edges(source, chosen, metadata, x))
    return _joined(pairs, angles), chosen, dict(enumerate(bounds))


def _given_arrays(source: Source, selection: Selection) -> dict[Hashable, xr.DataArray]:
    """Each entry of `gradients=`, with the dims of its variable. An xarray's labels count."""
    given: Any = selection.gradients
    if isinstance(given, str) or not (isinstance(given, Mapping) or np.iterable(given)):
        raise InputError(
            "gradients must be None, True, False, or a dict or Dataset shaped like the draws; "
            f"got {given!r}."
        )
    trace = as_group(source.trace, str(selection.group))
    try:
        group = as_group(load_trace(given, selection.layout))
    except InputError as error:
        raise InputError(f"gradients: {error}") from None
    if not isinstance(given, Mapping) and len(group) == 1 == len(source.chosen()):
        group = group.rename({next(iter(group)): next(iter(source.chosen()))})
    arrays = {}
    for name in group:
        if name not in trace:
            raise InputError(f"gradients: {not_found('variable', name, trace)}")
        own, variable = (g[name].transpose(*SAMPLE_DIMS, ...) for g in (group, trace))
        labelled = given.get(name) if isinstance(given, Mapping) else given
        if isinstance(labelled, xr.DataArray) and set(labelled.dims) == set(variable.dims):
            own = labelled.transpose(*variable.dims)
            if all(dim in own.indexes or own.sizes[dim] == variable.sizes[dim] for dim in own.dims):
                lacking = {d: variable[d] for d in variable.indexes if d not in own.indexes}
                arrays[name] = own.copy(data=real_array(own.values, "gradients")).assign_coords(lacking)
                continue
        if own.shape != variable.shape:
            raise InputError(
                f"gradients: {name} must have the shape of its draws, {variable.shape}; got "
                f"{own.shape}."
            )
        arrays[name] = variable.copy(data=real_array(own.values, "gradients"))
    return arrays


def _with_edges(source: Source, chosen: ChosenDraws, metadata: Any, x: Array) -> Interval:
    """An element's bounds. Any edge that is detected is put a draw's spacing beyond the last."""
    if metadata.declared or not np.isfinite(x).all() or np.ptp(x) == 0 or len(x) < 50:
        return metadata.bounds
    whole = np.full(len(chosen.places), np.nan)
    whole[chosen.rows] = x
    draws = source.sampling.draws([metadata], whole[:, None])
    time = 1.0 if draws.independent else autocorrelation_time(draws.x, draws.starts)
    found, ascending = detect_edges(draws, draws.kish_ess / max(time, 1)), draws.ascending[0]
    spacings = (ascending[0] - ascending[10]) / 10, (ascending[-1] - ascending[-11]) / 10
    lower, upper = (
        edge if edge == bound else edge + spacing
        for edge, bound, spacing in zip(found, metadata.bounds, spacings, strict=True)
    )
    return lower, upper


def _aligned(array: xr.DataArray, like: xr.Dataset | xr.DataArray, dims: Any) -> xr.DataArray:
    """At the labels that `like` has along these dims."""
    wanted = {dim: like[dim].values for dim in dims}
    return array.sel({d: v for d, v in wanted.items() if not np.array_equal(array[d].values, v)})


def _joined(pairs: Mapping[Hashable, tuple[Array, Array]], angles: set[Any]) -> Gradients:
    values, gradient = (np.hstack(side, dtype=float) for side in zip(*pairs.values(), strict=True))
    sizes = {name: u.shape[1] for name, (u, _) in pairs.items()}
    return Gradients(values, gradient, consecutive_blocks(sizes), frozenset(angles))
