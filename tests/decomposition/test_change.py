"""The decomposition of change. All marriage of an earlier year is simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import geofert
from geofert.analyses.questions.decomposition_change import with_decomposed_change
from geofert.decomposition.change import decompose_change
from geofert.decomposition.effects import Network, Slopes, split_effects
from geofert.simulation import grid, simulate
from geofert.spatial import neighbours
from geofert.spatial.links import links_among

PARTS = ["marriage_own", "marriage_neighbours", "marital_common", "marital_own", "marital_neighbours"]
AREAS = grid(144)


@pytest.fixture(scope="module")
def graph():
    return neighbours(AREAS).graph


@pytest.fixture(scope="module")
def panel():
    return simulate(grid(49), years=[2015, 2018, 2020], marriage_trend=-0.02).fertility.indirect_tfr("japan")


def two_years(graph, seed, delta_x, rho=0.0, change_sd=0.04, slope_of_change=1.0):
    """Both years' tables under the lag model with β = 1, and the true d."""
    random = np.random.default_rng(seed)
    network = Network(links_among(graph, AREAS.index))
    x, lasting, passing = random.normal(0, [0.12, 0.05, change_sd], (len(AREAS), 3)).T
    y = network.spread(rho, (x + lasting)[:, None])[:, 0]
    d = network.spread(rho, (slope_of_change * delta_x + passing)[:, None])[:, 0]
    exposure = random.lognormal(6, 1, len(AREAS))
    tables = [
        pd.DataFrame(
            {
                "births": random.poisson(1.3 * exposure * np.exp(log_tfr)),
                "exposure": exposure,
                "proportion_married": 0.4 * np.exp(married),
            },
            AREAS.index,
        )
        for log_tfr, married in ((y, x), (y + d, x + delta_x))
    ]
    return *tables, d


def test_a_fall_in_marriage_everywhere_shows_as_marriage(graph):
    before, after, _ = two_years(graph, 0, np.full(len(AREAS), np.log(0.9)))
    frame = decompose_change(before, after, graph).frame
    assert frame["marriage_ratio"].to_numpy() == pytest.approx(0.9, abs=0.01)
    assert np.allclose(frame[[f"{name}_ratio" for name in PARTS]].prod(axis=1), frame["tfr_ratio"], 1e-10)
    assert frame["marital_common_ratio"].to_numpy() == pytest.approx(1, abs=0.02)


def test_one_towns_fall_is_its_own_and_reaches_its_neighbours(graph):
    town = AREAS.index[65]
    before, after, _ = two_years(graph, 1, np.where(AREAS.index == town, -0.2, 0), rho=0.6)
    frame = decompose_change(before, after, graph, model="lag").frame
    assert frame.loc[town, "marriage_own_ratio"] == pytest.approx(0.8, abs=0.03)
    assert (frame["marriage_own_ratio"].drop(town) == 1).all()
    assert (frame.loc[list(graph.neighbors[town]), "marriage_neighbours_ratio_hi"] < 0.99).all()


@pytest.mark.slow
def test_the_intervals_hold_the_truth(graph):
    network, none = Network(links_among(graph, AREAS.index)), Slopes(0, 0)
    held = []
    for seed in range(12):
        delta_x = np.random.default_rng([seed, 1]).normal(-0.05, 0.04, len(AREAS))
        before, after, d = two_years(graph, seed, delta_x, rho=0.5)
        true = split_effects(d[:, None], delta_x, network, 0.5, Slopes(1, 0), none)
        marital = true["marital_own"] + true["marital_neighbours"]
        common = np.average(marital[:, 0], weights=before["births"] + after["births"])
        own = split_effects(marital - common, delta_x, network, 0.5, none, none)["marital_own"]
        true = {"tfr": d, "marriage_own": true["marriage_own"], "marital": marital, "marital_own": own}
        logs = np.log(decompose_change(before, after, graph, model="lag").frame)
        held.append(
            {
                name: (
                    (logs[f"{name}_ratio_lo"] < one.ravel()) & (one.ravel() < logs[f"{name}_ratio_hi"])
                ).mean()
                for name, one in true.items()
            }
        )
    means = pd.DataFrame(held).mean()
    assert means.drop("marriage_own").between(0.91, 0.98).all() and means["marriage_own"] > 0.8


def test_without_drift_the_slope_of_the_changes_is_that_of_a_binomial_regression(graph):
    delta_x = np.random.default_rng(0).normal(0, 0.1, len(AREAS))
    before, after, _ = two_years(graph, 2, delta_x, change_sd=0)
    terms = decompose_change(before, after, clip=None).statistics.set_index("term")
    counts = np.c_[after["births"], before["births"]]
    theirs = sm.GLM(counts, sm.add_constant(delta_x), family=sm.families.Binomial()).fit()
    assert terms.loc["beta_of_change", "estimate"] == pytest.approx(theirs.params[1], abs=0.02)
    assert terms.loc["beta_of_change", "std_error"] == pytest.approx(theirs.bse[1], rel=0.2)


def test_the_ratio_follows_marriage_only_as_far_as_the_births_do(graph):
    delta_x = np.random.default_rng(0).normal(0, 0.1, len(AREAS))
    before, after, _ = two_years(graph, 3, delta_x, slope_of_change=0)
    with pytest.warns(geofert.GeofertWarning, match="treat that split with care"):
        frame = decompose_change(before, after).frame
    assert abs(np.corrcoef(frame["tfr_ratio"], delta_x)[0, 1]) < 0.4


@pytest.mark.slow
def test_decompose_adds_parts_that_multiply_and_changes_nothing_else(panel, tmp_path):
    result = panel.fertility.decompose()
    latest = result[result["year"] == 2020]
    assert set(latest["ratio_years"]) == {"2015–2020"}
    assert np.allclose(latest[[f"{name}_ratio" for name in PARTS]].prod(axis=1), latest["tfr_ratio"], 1e-10)
    assert np.allclose(latest["marriage_ratio"] * latest["marital_ratio"], latest["tfr_ratio"], 1e-10)
    assert "Through marriage" in result.fertility.summary()
    alone = panel[panel["year"] == 2020].fertility.decompose()
    assert latest["marital_own"].equals(alone["marital_own"]) and "tfr_ratio" not in alone

    result.fertility.to_geopackage(tmp_path / "out.gpkg")
    stored = geofert.read_geopackage(tmp_path / "out.gpkg")
    assert np.allclose(stored.layers["decomposition_change"]["marriage_ratio"], latest["marriage_ratio"])
    said = stored.frame.fertility.summary()
    assert "Through marriage" in said and "anew" not in said


@pytest.mark.parametrize(
    ("years", "label"),
    [
        ({"before": 2018}, "2018–2020"),
        ({"after": "2018年"}, "2015–2018"),
        ({"before": "2015〜2018"}, "2015–2018 → 2020"),
    ],
)
def test_the_years_can_be_chosen(panel, years, label):
    result = panel.set_index("year", append=True).fertility.decompose(spatial="none", **years)
    assert set(result["ratio_years"].dropna()) == {label}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"before": 2020, "after": 2015}, "must all be earlier"),
        ({"before": 2010}, "none of 2010"),
        ({"before": 2015, "tfr": "true_tfr"}, "only by a fit to the births"),
    ],
)
def test_years_that_cannot_be_compared_are_refused(panel, arguments, words):
    with pytest.raises(geofert.InputError, match=words):
        panel.fertility.decompose(**arguments)


def test_one_census_for_all_years_is_not_taken_for_no_change():
    towns = simulate(grid(49), years=[2015, 2020]).fertility.indirect_tfr("japan")
    result = towns.fertility.decompose(spatial="none")
    assert "tfr_ratio" not in result and "one census serves for both" in result.fertility.summary()
    assert with_decomposed_change(towns, {"before": 2015, "after": 2020}) is towns
    with pytest.raises(geofert.InputError, match="one census serves for both"):
        towns.fertility.decompose_change()


def test_years_beside_a_census_are_not_taken_for_its_own(panel):
    dated = panel.assign(date_of_marriage=panel["year"].clip(lower=2018) + 0.75)
    assert set(dated.fertility.decompose_change(spatial="none")["ratio_years"].dropna()) == {"2018–2020"}
    with pytest.warns(geofert.GeofertWarning, match="marriage of 2015 is that of another year"):
        dated.fertility.decompose_change(2015, spatial="none")


def test_an_area_that_lacks_a_year_is_named(panel):
    town = panel.index[0]
    with pytest.warns(geofert.GeofertWarning, match=f"one of the two dates: {town}"):
        result = panel[1:].fertility.decompose_change(spatial="none")
    assert result.loc[town, "tfr_ratio"].isna().all() and result["tfr_ratio"].count() == 48


def test_the_command_gives_the_change_where_the_latest_year_has_no_marriage(cli):
    towns = simulate(grid(49), years=[2015, 2020, 2021], marriage_trend=-0.02)
    towns = towns.filter(regex="year|births$|women_[1-4]._|married_|geometry")
    married = towns.filter(like="married_")
    towns.assign(**married.where(towns["year"] < 2021, axis=0)).to_file("towns.gpkg")
    said = cli("decompose", "towns.gpkg", "--standard", "japan", "--spatial", "none", "-o", "out.gpkg")
    assert "Change in TFR, 2015–2020" in said.out
    assert geofert.read_geopackage("out.gpkg").layers["decomposition_change"]["tfr_ratio"].notna().all()


@pytest.mark.slow
def test_on_real_births_the_ratio_is_as_near_the_headline_as_the_level_is(data, register):
    towns = geofert.read(*register("1503", "1504", "2103", "2104"), data / "tables/marital_2020.csv")
    with pytest.raises(geofert.InputError, match="one census serves for both"):
        towns.fertility.decompose_change()
    is_after = towns["year"] == 2020
    towns.loc[is_after, towns.filter(like="married_").columns] *= 0.95
    result = towns.fertility.smooth().fertility.decompose()
    before, after = result[~is_after], result[is_after]
    ratio_gap = np.log(after["tfr_ratio"] * before["tfr_comparable"] / after["tfr_comparable"])
    level_gap = np.log(after["tfr_explained"] / after["tfr_comparable"])
    assert ratio_gap.abs().mean() < level_gap.abs().mean() and abs(ratio_gap.mean()) < 0.01
    assert after["marriage_ratio"].median() == pytest.approx(0.95, abs=0.01)


def test_run_compares_the_years_of_two_files_of_marriage(cli):
    towns = simulate(grid(49), years=[2014, 2015, 2020, 2021], marriage_trend=-0.02)
    towns.drop(columns=towns.filter(like="married_").columns).to_file("towns.gpkg")
    for year in (2015, 2020):
        towns[towns["year"] == year].filter(regex="year|^women_|married_").to_csv(f"married_{year}.csv")
    table = geofert.read("towns.gpkg", "married_2015.csv", "married_2020.csv")
    result = table.fertility.indirect_tfr("japan").fertility.decompose_change(spatial="none")
    assert set(result["ratio_years"].dropna()) == {"2015–2020"}
