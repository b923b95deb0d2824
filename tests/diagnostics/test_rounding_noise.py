import numpy as np
import pytest

import mcmckde as mk


@pytest.mark.parametrize("stored", [("f8", "f8"), ("f4", "f4"), ("f4", "f8")])
def test_the_diagonal_of_a_correlation_matrix_is_one(rng, stored):
    factor = rng.normal(size=(2, 300, 3, 30)).astype(stored[0])
    factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
    matrix = (factor @ factor.swapaxes(-1, -2)).astype(stored[1])
    trace, before = {"R": matrix}, matrix.copy()
    assert len(np.unique(matrix[..., 1, 1])) > 2
    for bw in ("auto", "msj"):
        assert mk.kde(trace, "R[1, 1]", bounds=(-1, 1), bw=bw).atoms == {1.0: 1.0}
    assert mk.summary(trace, "R[1, 1]")[["sd", "n_modes"]].values.tolist() == [[0, 1]]
    with pytest.raises(mk.InputError, match=r"R\[1, 1\]: every draw is the same"):
        mk.joint(trace, ["R[0, 1]", "R[1, 1]"])
    np.testing.assert_array_equal(matrix, before)


def test_a_sum_to_zero_is_zero(rng):
    x = rng.normal(size=(1000, 8))
    assert mk.kde((x - x.mean(axis=1, keepdims=True)).sum(axis=1)).atoms == {0.0: 1.0}


def test_a_value_that_is_computed_in_several_ways_is_one_atom(rng):
    a, b = rng.integers(1, 5, (2, 4000))
    atoms = mk.kde(a * 0.1 + b * 0.1).atoms
    values, counts = np.unique(a + b, return_counts=True)
    np.testing.assert_allclose(list(atoms.items()), np.c_[values / 10, counts / 4000])
    slab = rng.normal(size=4000)
    spiked = mk.kde(np.where(a < 3, slab * 0.3 / slab, slab)).atoms
    np.testing.assert_allclose(list(spiked.items()), [[0.3, np.mean(a < 3)]])


@pytest.mark.parametrize(
    ("shift", "scale", "kind"),
    [(0, 1e-17, "f8"), (0, 1e-15, "f4"), (2459000.5, 1e-7, "f8"), (365.25, 1e-3, "f4")],
)
def test_a_narrow_posterior_is_not_noise(z, shift, scale, kind):
    table = mk.summary((shift + scale * z).astype(kind))
    assert table["sd"].item() == pytest.approx(scale * z.std(), rel=0.01, abs=0)


def test_large_counts_are_not_noise(rng):
    assert len(mk.kde(1e7 + rng.integers(0, 3, 900)).atoms) == 3


def test_single_precision_that_was_written_as_text_is_noise_too(rng):
    assert mk.kde(rng.choice([0.9999999, 0.99999994, 1.0, 1.0000001], 900)).atoms == {1.0: 1.0}
