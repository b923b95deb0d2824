"""Linear constraints on a trace's elements: as declared, or as a model has them."""

import itertools
import math
import numbers
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import InputError
from mcmckde.multivariate.polytope import Polytope
from mcmckde.traces.labels import Element, LabelIndex, labels_in
from mcmckde.traces.source import Source

Constraints = Sequence[tuple[Mapping[Hashable, float], float]] | None
"""Each `({name: coefficient}, limit)` says that the sum is at most the limit."""

Inequality = tuple[dict[Hashable, float], float]


class ModelConstraints(NamedTuple):
    """Elements are numbered within their whole variables."""

    ordered: list[list[Element]]
    simplexes: list[list[Element]]
    linear: list[tuple[dict[Element, float], float]]


class SourceConstraints:
    """All that is known of a source's elements, to be applied to any few of them."""

    def __init__(
        self, source: Source, declared: Constraints, model: ModelConstraints | None
    ) -> None:
        self._source, self._model = source, model or ModelConstraints([], [], [])
        self._declared = list(_resolve(declared, source))

    def among(self, draws: Draws) -> Polytope:
        """The faces that bound these variables.

        Another variable in a constraint is put at the bound that leaves most room. A model's
        constraint that the draws break is left out: the trace then holds something else.
        """
        of_model = self._faces(list(self._of_model(set(draws.names))), draws)
        slack = of_model.slack(draws.values)
        is_met = slack.min(axis=0) >= -1e-5 * np.abs(slack).max(axis=0).clip(min=1)
        has_angle = of_model.normals[:, list(draws.angles)].any(axis=1)
        faces = self._faces(self._declared, draws) & of_model.take(is_met & ~has_angle)
        rows = np.column_stack([faces.normals, faces.limits])
        return faces.take(np.sort(np.unique(rows, axis=0, return_index=True)[1]))

    def _of_model(self, names: set[Hashable]) -> Iterator[Inequality]:
        ordered, simplexes, linear = self._model
        variables = {
            e.variable for row in (*ordered, *simplexes, *(a for a, _ in linear)) for e in row
        }
        labels = {name: labels_in(self._source.whole, name) for name in variables}

        def chosen(vector: list[Element]) -> list[Hashable]:
            return [label for name, k in vector if (label := labels[name][k]) in names]

        for vector in ordered:
            yield from (({a: 1.0, b: -1.0}, 0.0) for a, b in itertools.pairwise(chosen(vector)))
        shares = (chosen(vector) for vector in simplexes)
        yield from ((dict.fromkeys(own, 1.0), 1.0) for own in shares if len(own) > 1)
        for terms, limit in linear:
            yield {labels[name][k]: a for (name, k), a in terms.items()}, limit

    def _faces(self, inequalities: list[Inequality], draws: Draws) -> Polytope:
        normals, limits = np.zeros((len(inequalities), draws.d)), np.zeros(len(inequalities))
        for k, (terms, limit) in enumerate(inequalities):
            normals[k] = [terms.get(name, 0.0) for name in draws.names]
            others = [name for name in terms if name not in draws.names]
            # What is left of a constraint for a single variable is no more than its bound.
            if np.count_nonzero(normals[k]) < (1 if not others and len(terms) == 1 else 2):
                limit = math.inf
            else:
                limit -= sum(
                    min(terms[name] * end for end in self._bounds(name)) for name in others
                )
            limits[k] = limit
        return Polytope(normals, limits).take(limits < math.inf)

    def _bounds(self, label: Hashable) -> tuple[float, float]:
        found = LabelIndex(self._source.group).find(label)
        return self._source.metadata(found[0]).bounds if found else (-math.inf, math.inf)


def applicable_constraints(
    declared: Constraints, source: Source, sources: list[Source]
) -> Constraints:
    """Drop those that name a variable of other sources only. A name that none has is kept, to be
    refused."""
    if not isinstance(declared, list | tuple) or not all(map(_is_well_formed, declared)):
        return declared
    own, lookups = LabelIndex(source.whole), [LabelIndex(other.whole) for other in sources]
    return [
        (terms, limit)
        for terms, limit in declared
        if all(own.find(name) or not any(other.find(name) for other in lookups) for name in terms)
    ]


def _resolve(declared: Constraints, source: Source) -> Iterator[Inequality]:
    """By label. A variable's name stands for the sum of its elements."""
    if declared is None:
        return
    lookup = LabelIndex(source.whole)
    for given in declared if isinstance(declared, list | tuple) else [None]:
        if not _is_well_formed(given):
            raise InputError(
                "constraints must be a list of ({name: coefficient}, limit) with finite numbers, "
                f"such as [({{'a': 1, 'b': -1}}, 0)] for a <= b; got {declared!r}."
            )
        terms: dict[Hashable, float] = {}
        for name, coefficient in given[0].items():  # type: ignore[index]
            if not (elements := lookup.find(name)):
                raise InputError(f"constraints: {lookup.missing(name)}")
            labels = labels_in(source.whole, elements[0].variable)
            for element in elements:
                label = labels[element.flat_index]
                terms[label] = terms.get(label, 0.0) + float(coefficient)
        yield {label: a for label, a in terms.items() if a}, float(given[1])  # type: ignore[index]


def _is_well_formed(given: object) -> bool:
    if not (isinstance(given, list | tuple) and len(given) == 2 and isinstance(given[0], Mapping)):
        return False
    values = [*given[0].values(), given[1]]
    return all(isinstance(v, numbers.Real) and math.isfinite(v) for v in values) and any(
        values[:-1]
    )
