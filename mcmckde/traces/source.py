"""`Source`: the chosen elements of a trace, handed out as `Draws`."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmckde.draws import Array, Draws, Interval
from mcmckde.errors import InputError, listed
from mcmckde.selectors.spread import MAX_DIMENSIONS
from mcmckde.traces.bounds import Support, declared_bounds, recorded_bounds
from mcmckde.traces.groups import as_group, loaded
from mcmckde.traces.layout import INDEPENDENT, SAMPLE_DIMS, WEIGHT, as_chains
from mcmckde.traces.selection import Element, Finder, Names, as_list, labels, within_coords
from mcmckde.traces.slabs import slabs

# Elements are copied out of a slab about this many numbers at a time.
_BLOCK = 2**20


class Source:
    """Nothing here writes to the user's trace."""

    def __init__(
        self,
        trace: Any,
        var_names: Names = None,
        *,
        columns: bool | None = None,
        filter_vars: str | None = None,
        coords: Mapping[Any, Any] | None = None,
        group: str = "posterior",
        bounds: Any = None,
        supports: Mapping[Hashable, Support] | None = None,
        weights: Any = None,
        circular: bool | Names = False,
        independent: bool = False,
    ) -> None:
        self.trace = loaded(trace)
        self.whole = as_group(self.trace, group, columns)
        if weights is not None:
            total = self.per_draw(weights, "weights") * self.whole.coords.get(WEIGHT, 1.0)
            self.whole = self.whole.assign_coords({WEIGHT: total})
        self.coords = coords = self._in_model_order(supports or {}, coords)
        self.group = within_coords(self.whole, coords)
        finder = Finder(self.group)
        self.elements = finder.select(var_names, filter_vars)
        self._declared = declared_bounds(bounds, self.elements, finder, Finder(self.whole))
        self._supports = supports or {}
        if isinstance(circular, bool | np.bool_ | None):
            self._circular = set(self.elements if circular else ())
        else:
            self._circular = set(finder.select(as_list(circular)))
        self._independent = bool(independent or self.group.attrs.get(INDEPENDENT) == 1)
        self._weights = self.flat(self.group[WEIGHT])[:, 0] if WEIGHT in self.group.coords else None
        self._chains = self.group["chain"].values.tolist()
        self._lengths = [self.group.sizes["draw"]] * len(self._chains)
        self._described: dict[Hashable, list[tuple[Hashable, Interval]]] = {}

    def label(self, element: Element) -> Hashable:
        return self._describe(element)[0]

    def chosen(self) -> dict[Hashable, list[int]]:
        """The elements by variable."""
        chosen: dict[Hashable, list[int]] = {}
        for name, k in self.elements:
            chosen.setdefault(name, []).append(k)
        return chosen

    def positions(self) -> list[Element]:
        """The elements, numbered within their whole variables, as they were before `coords`."""
        return [(e[0], labels(self.whole[e[0]]).index(self.label(e))) for e in self.elements]

    def entire(self, name: Hashable) -> Array:
        """All of a variable at the chosen draws, (n, ...), whichever elements `coords` chose."""
        picked = {dim: v for dim, v in (self.coords or {}).items() if dim in SAMPLE_DIMS}
        variable = within_coords(self.whole, picked)[name].transpose(*SAMPLE_DIMS, ...)
        return variable.values.reshape(-1, *variable.shape[2:])

    def columns(self) -> Iterator[tuple[Element, Array]]:
        """Each element with its raw (n, 1) values, read from its variable a slab at a time."""
        for name, run in itertools.groupby(self.elements, key=lambda element: element[0]):
            for slab, first, wanted in slabs(self.group[name], [k for _, k in run]):
                values = self.flat(slab)
                step = max(1, _BLOCK // max(1, len(values)))
                for start in range(0, len(wanted), step):
                    block = wanted[start : start + step]
                    columns = np.ascontiguousarray(values[:, np.subtract(block, first)].T)
                    for k, column in zip(block, columns, strict=True):
                        yield (name, k), column[:, None]

    def draws(self, elements: list[Element], values: Array) -> Draws:
        """Validate the (n, d) values of these elements."""
        supports = [self._supports.get(name) for name, _ in elements]
        circular = any(s and s.circular for s in supports) or bool(self._circular & set(elements))
        return Draws.of(
            values,
            self._lengths,
            names=[self.label(element) for element in elements],
            chains=self._chains,
            weights=self._weights,
            bounds=[self._declared.get(e) or self._describe(e)[1] for e in elements],
            declared=[element in self._declared for element in elements],
            independent=self._independent,
            circular=circular and len(elements) == 1,
        )

    def one(self) -> Draws:
        """The draws of the only element chosen."""
        if len(self.elements) > 1:
            names = [self.label(element) for element in self.elements[:100]]
            raise InputError(
                f"Expected one variable, but found {len(self.elements)}: {listed(names)}. Choose "
                f"one with var_name, such as {names[0]!r}. An array of one variable is (draw,) or "
                "(chain, draw)."
            )
        return self.together()

    def together(self) -> Draws:
        """The draws of all the elements, a column each."""
        if len(self.elements) > MAX_DIMENSIONS:
            raise InputError(
                f"{len(self.elements)} variables are chosen, and the limit for a joint density is "
                f"{MAX_DIMENSIONS}. Choose fewer with var_names. An array of several variables is "
                "(draw, d) or (chain, draw, d)."
            )
        columns = [column for _, column in self.columns()]
        for element, column in zip(self.elements, columns, strict=True):
            if column.dtype.kind not in "biuf":
                self.draws([element], column)  # Raises under this element's own name.
        return self.draws(self.elements, np.hstack(columns))

    def per_draw(self, values: Any, option: str) -> xr.DataArray:
        """Numbers given one to a draw of the whole trace, as a `(chain, draw)` array."""
        shape = tuple(self.whole.sizes[dim] for dim in SAMPLE_DIMS)
        if isinstance(values, xr.DataArray) and set(values.dims) == set(SAMPLE_DIMS):
            try:
                values = values.sel({dim: self.whole[dim] for dim in SAMPLE_DIMS})
            except (KeyError, IndexError):
                raise InputError(f"{option} lacks some chains or draws of the trace.") from None
            values = values.transpose(*SAMPLE_DIMS).values
        array, padding = as_chains(values, option)
        if array.shape not in (shape, (shape[0] * shape[1],)) or array.dtype.kind not in "biuf":
            raise InputError(
                f"{option} must hold one number for each draw, in the shape {shape}; got "
                f"{array.dtype} of shape {array.shape}."
            )
        array = array if padding is None else np.where(padding, array, 0)
        coords = {dim: self.whole[dim].values for dim in SAMPLE_DIMS}
        return xr.DataArray(array.reshape(shape), coords, SAMPLE_DIMS)

    def flat(self, variable: xr.DataArray) -> Array:
        """A variable's values as (n, elements)."""
        if "chain" not in variable.dims:
            variable = variable.expand_dims(chain=self.group.sizes["chain"])
        values = variable.variable.transpose(*SAMPLE_DIMS, ...).values
        return values.reshape(values.shape[0] * values.shape[1], int(np.prod(values.shape[2:])))

    def _in_model_order(self, supports: Mapping[Hashable, Support], coords: Any) -> Any:
        """Put `whole` in the model's order, since its bounds and priors go by position. Returns
        `coords`, with what gives the trace's own order back."""
        for dim, order in {d: o for s in supports.values() for d, o in s.coords.items()}.items():
            own = self.whole[dim].values.tolist() if dim in self.whole.indexes else []
            if own != list(order) and Counter(own) == Counter(set(order)):
                self.whole = self.whole.sel({dim: list(order)})
                coords = {dim: own} | dict(coords or {})
        return coords

    def _describe(self, element: Element) -> tuple[Hashable, Interval]:
        """An element's label, and the bounds that its model or its file gives it."""
        name, k = element
        if name not in self._described:
            own = labels(self.group[name])
            intervals = [recorded_bounds(name, self.group.variables[name].attrs)] * len(own)
            if (support := self._supports.get(name)) is not None:
                every = labels(self.whole[name])
                if len(every) != len(support.lower):
                    raise InputError(
                        f"{name} has {len(every)} elements in the trace and {len(support.lower)} "
                        "in the model. Pass the whole trace, and choose elements with coords."
                    )
                ends = zip(support.lower.tolist(), support.upper.tolist(), strict=True)
                by_label = dict(zip(every, ends, strict=True))
                intervals = [by_label[label] for label in own]
            self._described[name] = list(zip(own, intervals, strict=True))
        return self._described[name][k]
