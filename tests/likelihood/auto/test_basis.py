import numpy as np
import pytest

from mcmckde.likelihood.auto.basis import Basis


@pytest.mark.parametrize("d", [1, 3, 6, 12])
@pytest.mark.parametrize("rich", [False, True])
def test_terms_are_their_formula_and_derivatives_their_slopes(rng, d, rich):
    basis, z = Basis(d, rich=rich), 2 * rng.normal(size=(5, d))
    base = np.where(basis.higher[:, None, None], 4 * np.tanh(z / 4), z)
    values = basis.values(z)
    # Terms of degree eight are large, and so is the error of their differences.
    size = np.abs(values).max() * rich
    np.testing.assert_allclose(values, np.prod(base ** basis.powers[:, None], axis=-1))
    by_coordinate = 1e-4 * np.eye(d), basis.derivatives(z), basis.jacobian(z[0])
    for step, (terms, first, second), slopes in zip(*by_coordinate, strict=True):
        up, down = basis.values(z + step), basis.values(z - step)
        np.testing.assert_allclose(first, (up - down)[terms] / 2e-4, atol=1e-5 + 1e-8 * size)
        np.testing.assert_allclose(
            second, (up + down - 2 * values)[terms] / 1e-8, atol=1e-4 + 1e-6 * size
        )
        np.testing.assert_allclose(slopes, (up - down)[:, 0] / 2e-4, atol=1e-5 + 1e-8 * size)
        assert not np.delete(up - down, terms, axis=0).any()
