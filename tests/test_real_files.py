"""The published and independently computed values, on the official files."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from layouts import WOMEN
from libpysal.graph import Graph

import geofert
from geofert import GeofertWarning, InputError
from geofert.analyses.findings import findings_of
from geofert.decomposition import decompose
from geofert.estimators import age_specific_bayes, fertility_index
from geofert.japan import municipalities
from geofert.smoothing import validate
from geofert.spatial import moran, neighbours
from geofert.table.columns import REPRODUCTIVE_AGES

PANEL = ["1804", "1903", "1904", "2003", "2004", "2103", "2104", "2203", "2204"]

pytestmark = pytest.mark.slow


def table(path):
    return pd.read_csv(path, dtype={"code": str}, index_col="code")


def test_the_main_job(cli, register):
    assert "Clipped 25 of 523" in cli("run", *register("2204", "2203"), "-o", "japan.gpkg").out
    towns = pyogrio.read_dataframe("japan.gpkg", layer="fertility").set_index("code")
    assert (len(towns), towns["births"].sum(), towns[WOMEN].sum().sum()) == (1741, 830_322, 24_600_760)
    tfr = towns["tfr_indirect"]
    small = tfr[towns["population"] < 10_000]
    found = [tfr.mean(), tfr.max(), *tfr[["01100", "13101", "47201", "13402"]], small.mean(), small.std()]
    assert found == pytest.approx([1.2793, 3.4386, 1.0755, 1.2264, 1.4767, 0, 1.2918, 0.4678], abs=5e-5)
    assert "High-High" in set(
        pyogrio.read_dataframe("japan.gpkg", layer="clusters").query("region == '47'")["cluster"]
    )


def test_bundled_neighbours_match_the_official_ones(data):
    official = (
        gpd.read_file(data / "boundaries/n03_2021_cities.topojson")
        .set_index("N03_007")
        .loc[municipalities().index]
    )
    graphs = Graph.build_contiguity(official, rook=False), neighbours(municipalities(), islands="drop").graph
    theirs, ours = (set(graph.adjacency[graph.adjacency > 0].index) for graph in graphs)
    assert len(ours & theirs) / len(ours | theirs) >= 0.995


@pytest.mark.parametrize(
    ("file", "areas"), [("cities.topojson", 1741), ("wards.topojson", 1896), ("coarse.geojson", 1741)]
)
def test_official_boundaries(data, register, file, areas):
    towns = geofert.read(
        *register("2204", "2203"), boundaries=data / f"boundaries/n03_2021_{file}"
    ).fertility.smooth("local-eb")
    assert (towns["tfr_smoothed"].count(), towns["births"].sum()) == (areas, 830_322)


def test_the_2005_register_needs_a_crosswalk(data):
    files = sorted((data / "register").glob("05*"))
    with pytest.raises(InputError, match="--crosswalk"):
        geofert.read(*files)
    towns = geofert.read(*files, crosswalk=data / "other/municipality_converter_jp.csv")
    assert (towns["births"].count(), towns["births"].sum(), towns["year"].max()) == (1741, 1_104_062, 2004)


def test_japanese_residents_census_and_ssdse(data, register):
    with pytest.warns(GeofertWarning, match="different populations"):
        geofert.read(data / "register/2208nsnen.xlsx", *register("2203"))
    census = geofert.read(data / "census/estat_2020_table_2-7-1.csv")
    assert (len(census), census["population"].sum()) == (1741, 126_146_099)
    ssdse = geofert.read(data / "other/SSDSE-A-2025.xlsx")
    assert (ssdse["population"].sum(), ssdse["births"].sum(), ssdse["year"].max()) == (
        126_146_099,
        770_750,
        2022,
    )
    prefectures = geofert.read(*(data / "census").glob("*cp932.csv"), year=2015).fertility.indirect_tfr()
    assert len(prefectures) == 47 and prefectures["tfr_indirect"].idxmax() == "47"


def test_hokkaido(data):
    fit = fertility_index(geofert.read(data / "tables/hokkaido_2022.csv"))
    frame, towns = fit.frame, ["01633", "01224", "01578"]
    assert [frame["crude"].mean(), frame["crude"].std()] == pytest.approx(
        [0.029287312, 0.007331224], abs=1e-9
    )
    assert fit.hyperparameters["estimate"].tolist() == pytest.approx([4.298, -3.5512], abs=5e-4)
    found = [frame["mean"].mean(), frame["mean"].std(), *frame["mean"][towns]]
    assert found == pytest.approx([0.028692, 0.001876, 0.033969, 0.032809, 0.022985], rel=1e-3)
    assert frame["mean"][towns].tolist() == pytest.approx([0.03452, 0.03290, 0.02286], rel=0.02)


def test_age_specific_bayes_is_near_mhlws(data):
    towns = table(data / "tables/hokkaido_asfr_2018_2022.csv")
    towns = towns.assign(
        **{f"births_{age}": 5 * towns[f"women_{age}"] * towns[f"asfr_raw_{age}"] for age in REPRODUCTIVE_AGES}
    )
    error = (age_specific_bayes(towns, years=5)["tfr_age_bayes"] - towns["tfr_bayes"]).abs()
    assert (round(error.mean(), 4), round(error.max(), 3)) == (0.0075, 0.073)


def test_scores_on_unseen_years(data, register):
    panel = geofert.read(*register(*PANEL, "2304"), data / "tables/births_2022.csv").fertility.indirect_tfr()
    panel["population"] = geofert.read(*register("2004"))["population"].reindex(panel.index)
    scores = panel.fertility.validate(year=2020, islands="drop").scores[["small", "large"]]
    check = {
        "raw": [2.91, 3.04],
        "clip": [2.77, 3.04],
        "local-eb": [1.98, 3.32],
        "poisson-gamma": [1.98, 2.75],
    }
    assert np.allclose(scores.loc[list(check)], list(check.values()), atol=0.011)
    assert scores.loc["window", "small"] == pytest.approx(2.18, abs=0.011)
    assert (scores.loc["spatial-poisson"] <= [1.78, 2.70]).all()
    ahead = validate(
        panel,
        neighbours(municipalities()).graph,
        year=2020,
        forecast=True,
        methods=["spatial-poisson", "space-time"],
    ).scores
    assert (ahead.loc["space-time"] < ahead.loc["spatial-poisson"]).all()


def test_the_papers_instrument_fails_in_2020(data):
    with pytest.warns(GeofertWarning, match="more women marrying would mean fewer children"):
        result = decompose(geofert.read(data / "tables/marital_2020.csv"))
    ols, first, second = (rows[["estimate", "std_error"]] for rows in result.regressions.values())
    found = [
        result.coefficients.national_married,
        *ols.loc["intercept"],
        *ols.loc["married"],
        *first.loc["male_share"],
    ]
    assert found == pytest.approx([0.40491, 0.31667, 0.00267, 0.68900, 0.02110, 0.30219, 0.05016], abs=5e-6)
    assert ols.loc[["adjusted_r2", "n"], "estimate"].tolist() == pytest.approx([0.3809, 1732], abs=5e-5)
    assert second.loc["married"].tolist() == pytest.approx([-0.372, 0.231], abs=5e-4)
    assert result.frame["quantum"].isna().all()


def test_spatial_models_are_rs(cli, data):
    boundaries = data / "boundaries/n03_2021_cities.topojson"
    cli(
        "decompose",
        data / "tables/marital_2020.csv",
        "-o",
        "out.gpkg",
        "--islands",
        "drop",
        "--boundaries",
        boundaries,
    )
    found = pyogrio.read_dataframe("out.gpkg", layer="statistics").set_index(["model", "term"])["estimate"]
    from_r = {
        "lag": {"rho": 0.680440, "intercept": 0.093266, "married": 0.470486},
        "durbin": {"rho": 0.790358, "intercept": 0.065759, "married": 0.578169, "lag_married": -0.394234},
        "error": {"lambda": 0.798253, "intercept": 0.323791, "married": 0.580519},
        "lag_2sls": {"rho": 0.335641, "intercept": 0.204850, "married": 0.585237},
        "lag_impacts": {"direct": 0.542731, "indirect": 0.929561},
        "durbin_impacts": {"direct": 0.598698, "indirect": 0.278679},
        "moran_residuals": {"ols": 0.696358},
    }
    for model, terms in from_r.items():
        assert found[model][list(terms)].to_dict() == pytest.approx(terms, abs=1e-5)
    assert found[:, "log_likelihood"][["lag", "durbin", "error"]].tolist() == pytest.approx(
        [2081.276, 2186.948, 2181.583], abs=1e-3
    )
    assert found["lm_test"].tolist() == pytest.approx([1879.59, 1577.70, 344.68, 42.79], abs=5e-3)


def test_morans_i_is_spdeps(data):
    logs, links = (
        table(data / "reference/regression_2020.csv"),
        pd.read_csv(data / "reference/regression_2020_neighbours.csv", dtype=str),
    )
    graph = Graph.from_adjacency(links.assign(weight=1.0))
    assert [moran(logs[name], graph).statistic for name in ("log_tfr", "log_married")] == pytest.approx(
        [0.650575, 0.365936], abs=1e-6
    )


def test_yamauchis_table_3(cli, data):
    years = [part for year in (1985, 1990, 1995) for part in ("--base-year", year)]
    cli("backtest", *sorted((data / "tables").glob("prefecture_*"), reverse=True), *years, "-o", "alpe.csv")
    both = table("alpe.csv").merge(
        table(data / "reference/yamauchi_2014_table3.csv"),
        on=["code", "base_year", "measure"],
        suffixes=("", "_paper"),
    )
    for measure, rows in both.groupby("measure"):
        assert len(rows) == 141
        assert (rows["alpe"] - rows["alpe_paper"]).abs().max() <= (0.30 if measure == "cwr" else 2.4)
        assert rows["alpe"].corr(rows["alpe_paper"]) > 0.95
    mean_ape = both.pivot_table("ape", "base_year", "measure")
    assert np.allclose(mean_ape, [[2.70, 2.51, 2.88], [4.89, 4.23, 2.19], [3.63, 3.87, 1.85]], atol=0.015)


@pytest.mark.parametrize("measure", ["blend", "cwr", "gfr", "sbr"])
def test_every_municipality_to_2053(data, register, measure):
    people, births = geofert.read_censuses(
        *register("1804", "1903", "2003", "2103", "2203", "2304"), data / "tables/births_2022.csv"
    )
    last = people.fertility.project(births, measure=measure, until=2053).query("year == 2053")
    assert len(last) == 1741 and "40231" in last.index
    assert last["population_change"].between(0.1, 2.5).all()
    assert 95e6 < last["population"].sum() < 110e6
    assert "evacuated" in last.loc["07546", "adjusted"]


def test_the_census_of_2020_is_projected_better_than_by_ipss(data):
    people, _ = geofert.read_censuses(
        data / "tables/census_1990_2015.csv", data / "census/estat_2020_table_2-7-1.csv"
    )
    tested = people.drop(index="13381").fertility.backtest(
        None, [2015], measures=["blend"], outside=data / "reference/ipss_2018_projection.csv"
    )
    scores = pd.DataFrame(findings_of(tested).found.tables["backtest_forward"]).query("size == 'all'")
    errors = scores.set_index("method")[["error_population", "error_children_0_4", "error_children_0_14"]]
    assert errors.loc["outside"].tolist() == pytest.approx([1.73, 9.94, 4.67], abs=0.01)
    assert (errors.loc["blend"] < errors.loc["outside"]).all()
