import numpy as np
import pytest
from matplotlib import pyplot
from simulated import normal_walk

import mcmckde as mk


def test_arviz_1_draws_our_curves(az, schools):
    if az.__version__.startswith("0."):
        pytest.skip("ArviZ 0.x takes no curve")
    names = ["mu", "theta"]
    curves = mk.marginals(schools, names)
    az.plot_dist(schools, var_names=names, stats={"dist": curves}, backend="matplotlib")
    panels = [ax for ax in pyplot.gcf().axes if ax.lines]
    for ax, label in zip(panels, mk.summary(schools, names).index, strict=True):
        x, y = max(ax.lines, key=lambda line: len(line.get_xdata())).get_data()
        np.testing.assert_allclose(y, mk.kde(schools, label).pdf(x))


def test_arviz_0_takes_our_bandwidth(az, rng):
    if not az.__version__.startswith("0."):
        pytest.skip("ArviZ 1.x takes the whole curve")
    chain = normal_walk(rng, 1, 4000)[0]
    x, y = az.plot_kde(chain, bw=mk.bandwidth(chain)).lines[0].get_data()
    # ArviZ reflects at the extreme draws, so only the inside is the plain kernel estimate.
    inside = np.abs(x) < 2
    np.testing.assert_allclose(y[inside], mk.kde(chain, bw="msj").pdf(x[inside]), atol=0.005)
