"""Climbing to a nearby maximum within bounds."""

from collections.abc import Callable

import numpy as np

from mcmckde.core.types import Array


def maximise(
    height: Callable[[Array], tuple[float, Array]],
    start: Array,
    free: Array,
    unit: Array,
    box: Array,
) -> Array:
    """Climb a function, given with its gradient, along the axes where the mask `free` holds.

    The first step is about one `unit` long. A maximum on a face is returned exactly on it.
    """
    from scipy.optimize import minimize

    if not free.any():
        return start

    def place(step: Array) -> Array:
        point = start.copy()
        point[free] += unit[free] * step
        return np.clip(point, *box.T)

    def depth(step: Array) -> tuple[float, Array]:
        value, gradient = height(place(step))
        return base - value, -(gradient * unit)[free]

    base, limits = height(start)[0], ((box - start[:, None]) / unit[:, None])[free]
    options = {"gtol": 1e-7, "ftol": 1e-13, "maxcor": 30}
    found = minimize(
        depth, 0 * start[free], jac=True, method="L-BFGS-B", bounds=limits, options=options
    )
    point = place(found.x)
    point[free] = np.select(
        [found.x <= limits[:, 0], found.x >= limits[:, 1]], list(box[free].T), point[free]
    )
    return point
