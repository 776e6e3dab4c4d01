"""Joint draws: each row's published interval, and the right correlations between rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import geofert
from geofert.simulation import grid, simulate
from geofert.smoothing import shared_errors
from geofert.smoothing.spatial_poisson import deviations, laplace
from geofert.smoothing.spatial_poisson.model import laid_out
from geofert.smoothing.spatial_poisson.variances import maximize
from geofert.spatial import neighbours
from geofert.spatial.links import links_among
from geofert.table.columns import names_by_age


@pytest.fixture(scope="module")
def panel():
    return simulate(grid(64), years=(2019, 2020, 2021), seed=2).fertility.indirect_tfr("japan")


def assert_agrees(frame, drawn, headline):
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=1)
    tfr, lo, hi = (frame[headline + end].to_numpy() for end in ("", "_lo", "_hi"))
    for own, published, most in ((lower, lo, 0.1), (upper, hi, 0.15), (drawn.mean(axis=1), tfr, 0.03)):
        gaps = (own - published) / (hi - lo)
        assert np.nanmax(np.abs(gaps)) < most
        assert abs(np.nanmean(gaps)) < 0.01


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "space-time"},
        {"method": "spatial-poisson"},
        {"covariates": ["male_share"], "scale": True},
    ],
)
def test_draws_have_the_published_intervals(panel, options):
    fit = panel.fertility.smooth(**options)
    assert_agrees(fit, fit.fertility.draws(3000), "tfr_smoothed")


def test_draws_allow_for_an_unknown_schedule_and_for_areas_without_children(panel):
    towns = panel.drop(columns=names_by_age(panel, "births"))
    towns.loc[towns.index[0], ["men_0_4", "women_0_4"]] = np.nan
    fit = towns.fertility.smooth()
    assert_agrees(fit, fit.fertility.draws(3000), "tfr_smoothed")


def test_draws_of_a_change_have_its_published_interval(panel):
    fit = panel.fertility.smooth()
    drawn = fit.fertility.draws(2000)
    lower, upper = np.quantile(
        drawn.xs(2021, level="year") - drawn.xs(2019, level="year"), [0.025, 0.975], axis=1
    )
    last = fit[fit["year"] == 2021]
    assert np.median((upper - lower) / (last["tfr_change_hi"] - last["tfr_change_lo"])) == pytest.approx(
        1, abs=0.12
    )


def test_the_deviations_have_the_covariance_of_the_dense_posterior():
    towns = simulate(grid(16), years=(2020, 2021), seed=3).fertility.indirect_tfr("japan")
    graph = neighbours(towns[towns["year"] == 2021]).graph
    model, _, _ = laid_out(towns, graph, [], None)
    fit = maximize(model)
    prior, design, areas = fit.mode.gaussian.prior, model.design, len(model.births)
    spatial = np.linalg.inv((sparse.diags_array(design.spatial_diagonal) - design.links).toarray())
    k = np.kron(prior.spatial_variance * spatial, np.ones((2, 2)))
    k += np.kron(design.regions[:, None] == design.regions, prior.region_covariance)
    k += np.kron(np.diag(prior.size_factor), prior.area_covariance)
    k += np.kron(np.ones((areas, areas)), laplace.FLAT_VARIANCE * np.eye(2))
    slopes = fit.derivatives.log_rate.reshape(2 * areas, -1)
    exact = np.linalg.inv(np.linalg.inv(k) + np.diag(fit.mode.gaussian.expected.ravel()))
    exact += slopes @ np.linalg.solve(fit.information, slopes.T)

    drawn = deviations.of_model(towns, graph, [])
    sd = np.sqrt(exact.diagonal())
    assert drawn.variance == pytest.approx(sd**2)
    gaps = (np.cov(drawn.draw(np.random.default_rng(0), 40_000)) - exact) / np.outer(sd, sd)
    assert np.abs(gaps).max() < 0.03


def test_neighbours_and_years_share_the_error_of_the_exposure(panel):
    graph = neighbours(panel[panel["year"] == 2021]).graph
    error = pd.Series(0.03, panel.index)
    shared = shared_errors.of_exposure(panel, graph, error, shared_errors.Sharing(0.1, 0.4), persistence=0.8)
    drawn = shared.draw(np.random.default_rng(0), 20_000).reshape(64, 3, -1)
    assert drawn.std(axis=2) == pytest.approx(0.03, rel=0.03)
    assert np.corrcoef(drawn[5])[0] == pytest.approx([1, 0.8, 0.64], abs=0.02)
    links = links_among(graph, panel.index.unique(), symmetric=True).toarray()
    field = np.linalg.inv(np.diag(links.sum(axis=1) + shared_errors.DECAY) - links)
    expected = 0.1 + 0.4 * field / np.sqrt(np.outer(field.diagonal(), field.diagonal())) + 0.5 * np.eye(64)
    assert np.abs(np.corrcoef(drawn[:, 0]) - expected).max() < 0.03


def test_draws_are_labelled_and_repeatable_in_any_row_order(panel):
    fit = panel.fertility.smooth()
    drawn = fit.fertility.draws(10, seed=4)
    assert drawn.index.names == ["code", "year"] and drawn.shape == (len(panel), 10)
    shuffled = fit.sample(frac=1, random_state=0).set_index("year", append=True)
    pd.testing.assert_frame_equal(shuffled.fertility.draws(10, seed=4).loc[drawn.index], drawn, atol=1e-5)
    assert not np.allclose(fit.fertility.draws(10, seed=5), drawn)
    assert fit[fit["year"] == 2021].fertility.draws(1).index.name == "code"


def test_a_selection_keeps_its_estimates_and_a_blanked_row_has_no_draws(panel):
    part = panel.fertility.smooth().iloc[:60].copy()
    assert_agrees(part, part.fertility.draws(3000), "tfr_smoothed")
    part.iloc[0, part.columns.get_loc("tfr_smoothed")] = np.nan
    assert part.fertility.draws(5).isna().all(axis=1).tolist() == [True] + [False] * 59


def test_a_smoother_without_correlations_is_refused(panel):
    with pytest.raises(geofert.InputError, match="local-eb does not give"):
        panel.fertility.smooth("local-eb").fertility.draws()
    with pytest.raises(geofert.InputError, match="number of draws"):
        panel.fertility.draws(0)


@pytest.mark.slow
def test_draws_across_the_break_agree_with_the_comparable_tfr_and_its_change(data, register):
    crosswalk = data / "other/municipality_converter_jp.csv"
    fit = geofert.read(
        *register("1403", "1404"), *data.glob("register/120[34]*"), crosswalk=crosswalk
    ).fertility.smooth()
    drawn = fit.fertility.draws(4000)
    assert_agrees(fit, drawn, "tfr_comparable")
    lower, upper = np.quantile(
        drawn.xs(2013, level="year") - drawn.xs(2011, level="year"), [0.025, 0.975], axis=1
    )
    last = fit[fit["year"] == 2013]
    ratios = (upper - lower) / (last["tfr_change_hi"] - last["tfr_change_lo"])
    assert ratios.quantile([0.05, 0.95]).between(0.9, 1.1).all()
