import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats
from simulated import sticky

import mcmckde as mk
from mcmckde.plots.common.contours import Regions

TARGETS = {
    "normal": lambda rng, size: rng.normal(size=(*size, 2)),
    "thin": lambda rng, size: rng.multivariate_normal([0, 0], [[1, 0.9995], [0.9995, 1]], size),
    "two peaks": lambda rng, size: rng.normal(rng.choice([-3, 3], (*size, 1)), 1, (*size, 2)),
    "bounded": lambda rng, size: rng.exponential(size=(*size, 2)),
}


@pytest.mark.parametrize("stay", [0, 0.6])
@pytest.mark.parametrize("target", TARGETS)
def test_a_90_percent_contour_holds_90_percent_of_fresh_draws(rng, drawn, enclosed, target, stay):
    chains = sticky(rng, TARGETS[target](rng, (4, 1000)), stay)
    bounds = (0, None) if target == "bounded" else None
    ax = mk.plot_pair(chains, ci_prob=0.9, marginals=False, bounds=bounds)
    (region,) = drawn(ax, "regions")[0].get_paths()
    assert enclosed(region, TARGETS[target](rng, (20_000,))).mean() == pytest.approx(0.9, abs=0.03)
    if bounds:
        assert 0 <= region.vertices.min() < 1e-3
        assert len(drawn(ax, "bound")) == 2


def test_the_corner_has_kdes_curves_and_shares_its_limits(z, drawn):
    trace = {"a": z[:2], "b": 10 + z[2:], "c": -20 + z[::2, ::-1]}
    axes = mk.plot_pair(trace, bw="normal")
    assert [ax is not None for ax in axes.flat] == np.tri(3, dtype=bool).ravel().tolist()
    assert [ax.get_xlabel() for ax in axes[2]] == ["a", "b", "c"]
    x, y = drawn(axes[1, 1], "density")[0].get_data()
    np.testing.assert_allclose(y, mk.kde(trace, "b", bw="normal").pdf(x))
    assert axes[1, 0].get_ylim() == axes[1, 1].get_xlim() == axes[2, 1].get_xlim()
    centre = drawn(axes[2, 1], "contours")[0].get_paths()[-1].vertices.mean(axis=0)
    np.testing.assert_allclose(centre, [10, -20], atol=0.3)


def test_divergent_draws_are_marked(az, drawn):
    trace = az.load_arviz_data("centered_eight")
    ax = mk.plot_pair(trace, ["mu", "tau"], divergences=True, marginals=False, bw="normal")
    flags = trace.sample_stats["diverging"].values
    expected = [trace.posterior[name].values[flags] for name in ("mu", "tau")]
    np.testing.assert_array_equal(drawn(ax, "divergences")[0].get_data(), expected)


def test_a_pair_with_a_count_is_drawn_as_points(rng, z, drawn):
    ax = mk.plot_pair({"a": z, "count": rng.poisson(2, z.shape)})[1, 0]
    assert (len(drawn(ax, "draws")), len(drawn(ax, "regions"))) == (1, 0)


def test_a_corner_past_the_limit_takes_its_blocks_of_a_matrix(rng, drawn):
    x, H = rng.normal(size=(2, 300, 4)), np.diag([0.1, 0.2, 0.3, 0.4])
    with pytest.warns(mk.DrawsWarning, match="2 of 4 variables"):
        axes = mk.plot_pair(x, bw=H, max_panels=5, ci_prob=0.5)
    pair = mk.joint(x[..., :2], bw=H[:2, :2])
    heights = pair.pdf(drawn(axes[1, 0], "contours")[0].get_paths()[0].vertices)
    np.testing.assert_allclose(heights, pair.hdr_level(0.5), rtol=0.01)


@pytest.fixture(scope="module")
def ball():
    return mk.joint(np.random.default_rng(0).normal(size=(2, 1000, 3)), bw="normal")


def test_slices_of_a_normal_are_the_circles_of_its_ball(ball, drawn):
    middle, side, outside = mk.plot_slices(ball, at=[0, 1.5, 5], ci_prob=0.8)
    for ax, z in ((middle, 0), (side, 1.5)):
        radius = np.hypot(*drawn(ax, "contours")[0].get_paths()[0].vertices.T).mean()
        assert radius == pytest.approx(np.sqrt(stats.chi2(3).ppf(0.8) - z**2), rel=0.1)
    assert side.get_title() == "2 = 1.5"
    assert "outside" in outside.texts[0].get_text()


def test_a_slices_mesh_holds_the_whole_of_a_slanting_region(rng):
    x = rng.normal(size=(2, 500, 3)) @ [[1, 1, 0], [0, 0.05, 0], [0, 1, 1]]
    found = Regions(mk.joint(x), [0.9])
    height = found.log_density_mesh(at=1.0)[2]
    assert max(height[[0, -1]].max(), height[:, [0, -1]].max()) < found.log_levels[0]
    assert np.mean(height > found.log_levels[0]) > 0.1


def ring_points(rings):
    """The (n, 3) points of level rings, whose heights Matplotlib keeps only in private."""
    return np.vstack([np.reshape(ring._3dverts_codes[0][0], (-1, 3)) for ring in rings])


def test_shells_lie_on_the_regions_level(ball, drawn):
    ax = mk.plot_hdr3d(ball, ci_prob=0.8)
    points = ring_points(drawn(ax, "shells"))
    np.testing.assert_allclose(ball.pdf(points), ball.hdr_level(0.8), rtol=0.05)
    radius = np.linalg.norm(points, axis=1).mean()
    assert radius == pytest.approx(np.sqrt(stats.chi2(3).ppf(0.8)), rel=0.1)


def test_the_surface_stands_at_the_densitys_height(ball, drawn):
    ax = mk.plot_hdr3d(ball, [2, 0])
    points = ring_points(drawn(ax, "surface"))
    np.testing.assert_allclose(ball.marginal([2, 0]).pdf(points[:, :2]), points[:, 2], atol=1e-3)
    assert (ax.get_xlabel(), ax.get_zlabel()) == ("2", "density")


def test_flat_axes_are_refused_for_a_perspective(ball):
    with pytest.raises(mk.InputError, match="projection='3d'"):
        mk.plot_hdr3d(ball, axes=pyplot.subplots()[1])
