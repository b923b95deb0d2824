import numpy as np
import pytest

from mcmckde.diagnostics.curves import lie_on_curve


@pytest.mark.parametrize(
    "curve",
    [
        lambda x: (x, 2 * x + 1),
        lambda x: (x, x**2),
        lambda x: (x, np.exp(3 * x)),
        lambda x: (x, 1 / x),
        lambda x: (x.round(5), np.abs(x).round(5)),
        lambda x: (np.cos(3 * x), np.sin(3 * x)),
    ],
)
def test_functions_of_one_variable_lie_on_a_curve(rng, curve):
    assert lie_on_curve(np.column_stack(curve(rng.normal(size=3000))).repeat(3, axis=0))


@pytest.mark.parametrize(
    "cloud",
    [
        lambda x, y: (x, x + y / 300),
        lambda x, y: (x, x**2 + y / 10),
        lambda x, y: (x, y * np.exp(4 * x)),
        lambda x, y: (np.exp(9 * x), np.exp(9 * y)),
        lambda x, y: (x.round(), y),
        lambda x, y: (x + 1e4 * (y > 0), y % 0.1),
    ],
)
def test_thin_or_uneven_clouds_do_not(rng, cloud):
    assert not lie_on_curve(np.column_stack(cloud(*rng.normal(size=(2, 3000)))))
