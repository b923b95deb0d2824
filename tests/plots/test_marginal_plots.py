import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import mcmckde as mk


@pytest.mark.parametrize("bw", ["auto", "msj", 0.3])
def test_the_curve_band_region_and_mode_are_those_of_kde(two_peaks, drawn, bw):
    ax, f = mk.plot_dist(two_peaks, ci_prob=0.9, bw=bw), mk.kde(two_peaks, bw=bw)
    x, y = drawn(ax, "density")[0].get_data()
    np.testing.assert_allclose(y, f.pdf(x))
    at, limit = drawn(ax, "band")[0].get_paths()[0].vertices.T
    assert np.isclose(limit, f.band(at, 0.9)).any(axis=0).all()
    pieces = np.array(drawn(ax, "hdi")[0].get_segments())[..., 0]
    assert pieces.shape == (2, 2)
    np.testing.assert_allclose(pieces, f.hdi(0.9))
    assert drawn(ax, "estimate")[0].get_xdata() == [f.mode]


@pytest.mark.parametrize("kind", ["mean", "median"])
def test_other_point_estimates_are_the_draws(z, drawn, kind):
    ax = mk.plot_dist(np.exp(z), point_estimate=kind)
    assert drawn(ax, "estimate")[0].get_xdata()[0] == pytest.approx(getattr(np, kind)(np.exp(z)))


def test_the_caption_gives_the_probability_above_the_reference(z, drawn):
    left, right = mk.plot_dist({"a": z, "b": z}, ref_val={"b": 1})
    assert not drawn(left, "reference")
    assert drawn(right, "reference")[0].get_xdata()[0] == 1
    share = float(right.get_xlabel().split("% above 1")[0].split()[-1]) / 100
    assert share == pytest.approx(stats.norm.sf(1), abs=0.02)


def test_bounds_are_edges_that_the_curve_stops_at(rng, drawn):
    ax = mk.plot_dist(rng.beta(1, 1.5, (4, 500)), bounds=(0, 1))
    assert sorted(line.get_xdata()[0] for line in drawn(ax, "bound")) == [0, 1]
    assert drawn(ax, "density")[0].get_xdata()[[0, -1]].tolist() == [0, 1]


def test_atoms_are_stems_of_their_mass(rng, drawn):
    counts = rng.poisson(2, (4, 500))
    ax = mk.plot_dist(counts)
    values, times = np.unique(counts, return_counts=True)
    tops = np.array(drawn(ax, "stems")[0].get_segments())[:, 1]
    np.testing.assert_allclose(tops, np.column_stack([values, times / counts.size]))
    assert not drawn(ax, "density")


def test_a_spike_beside_a_curve_has_its_mass_in_the_caption(z, rng):
    assert "25.0% at 0" in mk.plot_dist(np.where(rng.permutation(1000) % 4, z + 3, 0)).get_xlabel()


def test_heavy_tails_do_not_squeeze_the_curve_to_a_spike(rng):
    assert np.ptp(mk.plot_dist(rng.standard_cauchy((4, 1000))).get_xlim()) < 80


def test_each_chain_has_its_own_curve(z, drawn, legend):
    ax = mk.plot_dist(z, combined=False, bw="msj")
    for chain, line in zip(z, drawn(ax, "density"), strict=True):
        np.testing.assert_allclose(line.get_ydata(), mk.kde(chain, bw="msj").pdf(line.get_xdata()))
    assert legend(ax)[:4] == [f"chain {k}" for k in range(4)]


def test_models_share_the_panels_of_the_variables_they_have(z, drawn, legend):
    models = {"_small": {"a": z}, "large": {"a": z + 5, "b": np.abs(z)}}
    a, b = mk.plot_dist(models, ["a", "b"], bounds={"b": (0, None)}, point_estimate="mean")
    means = [line.get_xdata()[0] for line in drawn(a, "estimate")]
    assert means == pytest.approx([z.mean(), z.mean() + 5])
    assert [line.get_color() for line in drawn(b, "density")] == [
        drawn(a, "density")[1].get_color()
    ]
    assert legend(a)[:2] == ["_small", "large"]


def test_a_vague_prior_is_overlaid_without_hiding_the_posterior(z, drawn, legend):
    trace = {"prior": {"a": 1000 * z[:1]}, "posterior": {"a": z}}
    ax = mk.plot_dist(trace, group=["prior", "posterior"], coords={"chain": [2, 3]})
    assert legend(ax)[:2] == ["prior", "posterior"]
    assert len(drawn(ax, "density")) == 2
    assert np.ptp(ax.get_xlim()) < 30


def test_a_fitted_density_is_drawn_as_it_is(z, drawn):
    f = mk.kde(z, bw=0.05)
    np.testing.assert_allclose(drawn(mk.plot_dist(f), "density")[0].get_ydata(), f.pdf(f.grid))
    with pytest.raises(mk.InputError, match="already fitted, so bounds"):
        mk.plot_dist(f, bounds=(0, None))
    with pytest.raises(mk.InputError, match="use plot_dist for a Density"):
        mk.plot_pair(f)


def test_a_second_plot_on_the_same_axes_keeps_the_first_in_view(z):
    ax = mk.plot_dist(z)
    assert mk.plot_dist(z + 50, axes=ax, color="k") is ax
    assert ax.get_xlim()[0] < -3 < 53 < ax.get_xlim()[1]


def test_panels_have_arvizs_labels(schools):
    axes = mk.plot_dist(schools, "^theta$", filter_vars="regex", coords={"school": ["Choate"]})
    assert axes.get_title() == "theta[Choate]"


@pytest.mark.parametrize("plot", ["plot_dist", "plot_trace", "plot_ridge"])
def test_variables_past_the_limit_are_counted(rng, drawn, plot):
    with pytest.warns(mk.DrawsWarning, match="3 of 5 variables: left out.*var_names") as caught:
        axes = getattr(mk, plot)({"b": rng.normal(size=(1, 300, 5))}, max_panels=2)
    assert len(caught) == 1
    assert sum(len(drawn(ax, "density")) for ax in np.ravel(axes)) == 2


def test_a_variable_that_cannot_be_fitted_is_named_and_left_out(z):
    with pytest.warns(mk.DrawsWarning, match="bad: there are no finite draws"):
        assert mk.plot_dist({"bad": z * np.nan, "good": z}).get_title() == "good"


def test_traces_and_divergences_stand_at_their_draws(z, drawn):
    flags = np.zeros(z.shape, dtype=bool)
    flags[[0, 2, 2], [600, 3, 700]] = True
    dims = ("chain", "draw")
    groups = {"posterior": {"a": (dims, z)}, "sample_stats": {"diverging": (dims, flags)}}
    numbered = {"chain": range(4), "draw": range(1000)}
    trace = xr.DataTree.from_dict({k: xr.Dataset(v, numbered) for k, v in groups.items()})
    chosen = {"chain": [1, 2], "draw": slice(500, None)}
    ((left, right),) = mk.plot_trace(trace, divergences=True, coords=chosen)
    paths = [line.get_data() for line in drawn(right, "trace")]
    np.testing.assert_array_equal(paths, [(np.arange(500, 1000), z[k, 500:]) for k in (1, 2)])
    assert drawn(right, "divergences")[0].get_xdata().tolist() == [700]
    assert drawn(left, "divergences")[0].get_xdata().tolist() == [z[2, 700]]


def test_each_ridge_is_its_labels_curve(schools, drawn):
    ax = mk.plot_ridge(schools, "theta")
    rows = zip(ax.get_yticks(), ax.get_yticklabels(), drawn(ax, "density"), strict=True)
    for base, label, line in rows:
        x, y = line.get_data()
        height = mk.kde(schools, label.get_text()).pdf(x)
        np.testing.assert_allclose((y - base) / (y - base).max(), height / height.max(), atol=1e-9)
    assert ax.get_yticks()[0] == 7


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("plot_dist", {"ci_prob": 94}, "between 0 and 1"),
        ("plot_dist", {"point_estimate": "mod"}, "Did you mean 'mode'"),
        ("plot_dist", {"ref_val": {"c": 0}}, "no plotted variable 'c'"),
        ("plot_dist", {"ref_val": np.nan}, "finite number"),
        ("plot_dist", {"figsize": 3}, "width, height"),
        ("plot_dist", {"color": "bleu"}, "Matplotlib colour"),
        ("plot_dist", {"max_panels": 0}, "1 or more"),
        ("plot_dist", {"axes": []}, "must hold 2 Matplotlib axes"),
        ("plot_trace", {"divergences": True}, "sample_stats"),
        ("plot_trace", {"group": ["prior", "posterior"]}, "one group"),
        ("plot_ridge", {"bw": "best"}, "no bw 'best'"),
        ("plot_pair", {"var_names": "a"}, "two or more"),
        ("plot_pair", {"ci_prob": []}, "at least one"),
        ("plot_slices", {}, "takes 3 variables"),
        ("plot_hdr3d", {"elev": np.inf}, "degrees"),
        ("plot_bandwidth", {}, "Expected one variable"),
    ],
)
def test_bad_options_are_refused_before_a_figure_is_opened(z, plot, options, message):
    with pytest.raises(mk.InputError, match=message):
        getattr(mk, plot)({"a": z[:2], "b": z[2:]}, **options)
    assert not pyplot.get_fignums()
