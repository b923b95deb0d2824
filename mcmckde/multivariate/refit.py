"""A marginal by sampling from the joint density and fitting again, where quadrature is too slow.

That is so when three or more variables are integrated out of a large mixture, each up to an edge.
"""

from collections.abc import Hashable

import numpy as np

from mcmckde.core.draws import Draws
from mcmckde.core.errors import capture_warnings
from mcmckde.multivariate.density import JointDensity
from mcmckde.multivariate.fit import fit_joint
from mcmckde.multivariate.representation import Representation
from mcmckde.selectors.common.options import SelectorOptions
from mcmckde.univariate.density import Density
from mcmckde.univariate.fit import fit_density

# These give errors of about 1% in one dimension and 3% in two. Set by hand.
_SAMPLES_FOR_ONE, _SAMPLES_FOR_SEVERAL = 100_000, 20_000


def refit(density: Representation, names: tuple[Hashable, ...]) -> Density | JointDensity:
    (box, circular, faces), d = density.support, len(names)
    x = density.sample(
        _SAMPLES_FOR_ONE if d == 1 else _SAMPLES_FOR_SEVERAL, np.random.default_rng(0)
    )
    draws = Draws.of(
        x,
        [len(x)],
        names=names,
        bounds=list(map(tuple, box.tolist())),
        independent=True,
        circular=circular.tolist(),
    )
    with capture_warnings():
        return fit_density(draws) if d == 1 else fit_joint(draws, "auto", SelectorOptions(), faces)
