import numpy as np
import pytest
from scipy import special

from mcmckde.core.transforms import ShiftedLogit, mirror_images, reflect

X = np.array([0.1, 0.4, 0.85])


@pytest.mark.parametrize(
    ("support", "function", "slope"),
    [
        ((0.0, 1.0), special.logit(X), 1 / (X * (1 - X))),
        ((0.0, np.inf), np.log(X), 1 / X),
        ((-np.inf, 1.0), -np.log1p(-X), 1 / (1 - X)),
        ((-np.inf, np.inf), X, np.ones(3)),
    ],
)
def test_without_margins_it_is_the_logit_the_log_or_the_identity(support, function, slope):
    transform = ShiftedLogit(support)
    np.testing.assert_allclose(transform.series(X, 1), [function, slope])
    np.testing.assert_allclose(transform.value(function), X)


def test_margins_move_the_poles_beyond_the_bounds():
    y = ShiftedLogit((0.0, 1.0), (0.1, 0.3)).coordinate(np.array([0.0, 1.0]))
    np.testing.assert_allclose(y, np.log([0.1 / 1.3, 1.1 / 0.3]))


def test_mirror_images_tile_the_extent_and_reflect_back():
    copies = [sign * (X + 2) + shift for sign, shift in mirror_images((2.0, 3.0), (-0.5, 4.2))]
    assert sorted(int(np.floor(copy[0])) for copy in copies) == [-1, 0, 1, 3, 4]
    for copy in copies:
        np.testing.assert_allclose(reflect(copy, (2.0, 3.0)), X + 2)


def test_on_a_circle_the_images_are_whole_turns():
    assert sorted(mirror_images((0.0, 2.0), (-3.0, 2.5), True)) == [(1, -4), (1, -2), (1, 2)]
