import numpy as np
import pytest
from scipy import stats

import mcmckde as mk


def test_a_row_is_the_draws_moments_and_the_densitys_shape(rng):
    x = rng.normal(size=(4, 1000)) + 8 * (rng.random((4, 1000)) < 0.4)
    table, f = mk.summary({"a": x}, ci_prob=0.8), mk.kde(x)
    assert " ".join(table) == "mean sd mode median hdi_lb hdi_ub hdi n_modes bw zeta note"
    row = table.loc["a"]
    assert list(row[["mean", "sd", "median"]]) == pytest.approx(
        [x.mean(), x.std(ddof=1), np.median(x)]
    )
    assert np.array_equal(row["hdi"], f.hdi(0.8))
    assert (row["hdi_lb"], row["hdi_ub"]) == (row["hdi"][0][0], row["hdi"][1][1])
    assert list(row[["mode", "n_modes", "bw", "zeta", "note"]]) == [
        f.mode,
        2,
        f.bandwidth,
        f.zeta,
        "",
    ]


def test_an_angles_row_has_circular_moments(rng):
    x = rng.vonmises(3.1, 4, (4, 500))
    row = mk.summary({"phi": x, "other": x}, circular="phi").loc["phi"]
    assert row["mean"] == pytest.approx(stats.circmean(x, np.pi, -np.pi))
    assert row["sd"] == pytest.approx(stats.circstd(x))
    assert np.cos(row["median"] - 3.1) > 0.99


def test_odd_variables_cost_no_other_row(z):
    trace = {"lost": z * np.nan, "text": z.astype(str), "huge": z * 1e300, "free": z}
    with pytest.warns(mk.DrawsWarning, match="lost: there are no finite draws"):
        table = mk.summary(trace)
    assert table["note"].astype(bool).tolist() == [True, True, True, False]
    assert table.loc["free", "mode"] == mk.kde(z).mode


def test_curves_are_kdes_in_arvizs_layout(schools):
    curves = mk.marginals(schools, ["mu", "theta"])
    assert curves["theta"].dims == ("plot_axis", "school", "kde_dim")
    assert curves["theta"].attrs["kind"] == "kde"
    x, y = curves["theta"].sel(school="Hotchkiss").values
    assert np.array_equal(y, mk.kde(schools, "theta[Hotchkiss]").pdf(x))
    one = mk.marginals(schools, "theta[Hotchkiss]")
    assert one["school"].values.tolist() == ["Hotchkiss"]


@pytest.mark.parametrize("mean", [0, 3, 3000])
def test_atoms_are_drawn_as_bars_of_unit_area(rng, mean):
    x, y = mk.marginals({"k": rng.poisson(mean, (4, 1000))})["k"].values
    assert np.trapezoid(y, x) == pytest.approx(1)
