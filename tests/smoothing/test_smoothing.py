import sys

import numpy as np
import pandas as pd
import pytest
from esda.smoothing import Spatial_Empirical_Bayes, Spatial_Rate
from hypothesis import given, settings
from hypothesis import strategies as st

from geofert import InputError, ModelError
from geofert.estimators import indirect_tfr
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.smoothing import clip, local_empirical_bayes, methods, pool_years, smooth, validate, window
from geofert.spatial import neighbours


@pytest.fixture(scope="module")
def panel():
    towns = simulate(grid(144), years=(2019, 2020, 2021), seed=2)
    return towns.assign(**indirect_tfr(towns, national_rates()))


def test_clipping_gives_the_papers_bounds():
    values = pd.Series(np.r_[-4, np.linspace(-1, 1, 60), 4])
    values = 1.530 + 0.496 * (values - values.mean()) / values.std()
    result = clip(
        pd.concat([values, pd.Series({99: 9.0})]), pd.Series([9_999] * 62 + [10_000], [*values.index, 99])
    )
    assert result["tfr_clipped"][[0, 61, 99]].tolist() == pytest.approx([0.538, 2.522, 9])
    assert result.index[result["clipped"]].tolist() == [0, 61]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda *both: window(*both, small=None), Spatial_Rate),
        (local_empirical_bayes, Spatial_Empirical_Bayes),
    ],
)
def test_local_smoothers_are_esdas(towns, graph, ours, theirs):
    weights = graph.transform("b").to_W()
    weights.id_order = list(towns.index)
    assert np.allclose(
        ours(towns, graph)["tfr"],
        theirs(towns["births"].to_numpy(), towns["exposure"].to_numpy(), weights).r.ravel(),
    )


def test_the_window_spares_large_areas(towns, graph):
    assert (
        np.isclose(window(towns, graph)["tfr"], towns["tfr_indirect"]).tolist()
        == (towns["population"] >= 10_000).tolist()
    )


def test_a_window_without_births_gives_zero(towns, graph):
    towns.loc[["A000", *graph.neighbors["A000"]], "births"] = 0
    assert local_empirical_bayes(towns, graph).loc["A000", "tfr"] == 0


def test_pooling_adds_counts_not_rates():
    table = pd.DataFrame({"year": [1, 2, 1], "births": [1, 9, 4], "exposure": [4, 1, 2]}, ["a", "a", "b"])
    assert pool_years(table)["tfr"].tolist() == [2, 2, 2]


@pytest.mark.parametrize("method", methods())
@settings(max_examples=1)
@given(seed=st.integers(1, 100))
def test_row_order_and_missing_areas_change_nothing_else(panel, graph, method, seed):
    table = panel[panel["year"] > 2019].assign(births=lambda rows: rows["births"].mask(rows.index == "A007"))
    order = np.random.default_rng(seed).permutation(len(table))
    result = smooth(table, graph, method)
    pd.testing.assert_frame_equal(smooth(table.iloc[order], graph, method), result.iloc[order], rtol=1e-9)
    assert result["tfr"].isna().tolist() == (table.index == "A007").tolist()
    assert not ((result["lo"] > result["tfr"]) | (result["hi"] < result["tfr"])).any()


def test_scaling_restores_each_regions_births(panel, graph):
    result = smooth(panel, graph, scale=True)
    totals = (
        panel.assign(smoothed=result["tfr"] * panel["exposure"])
        .groupby(["region", "year"])[["births", "smoothed"]]
        .sum()
    )
    assert np.allclose(totals["births"], totals["smoothed"])
    yearly = result.assign(year=panel["year"]).pivot(columns="year")
    assert np.allclose(yearly["change", 2021], yearly["tfr", 2021] - yearly["tfr", 2019])


def test_unknown_methods_and_options_are_refused(towns, graph):
    with pytest.raises(InputError, match="local-eb"):
        smooth(towns, graph, "magic")
    with pytest.raises(InputError, match="takes no covariates"):
        smooth(towns, graph, "raw", covariates=["male_share"])


def test_the_score_by_hand(panel, graph):
    years = dict(list(panel.groupby("year")))
    level = {year: rows["births"].sum() / rows["expected_births"].sum() for year, rows in years.items()}
    predicted = sum(
        years[2020]["sfr"].clip(lower=0.05) * years[year]["expected_births"] * level[year] / level[2020]
        for year in (2019, 2021)
    )
    actual = years[2019]["births"] + years[2021]["births"]
    deviance = 2 * (actual * np.log(actual.clip(lower=1) / predicted) - actual + predicted)
    assert validate(panel, graph, methods=["raw"]).scores.loc["raw", "all"] == pytest.approx(deviance.mean())


def test_one_year_is_split_at_random(towns, graph):
    result = validate(towns, graph)
    assert result.scores.loc["raw", "all"] == pytest.approx(2, abs=0.6)
    assert result.scores.loc["spatial-poisson", "small"] < result.scores.loc["raw", "small"]
    assert set(result.skipped) == {"pooled", "space-time", "children"}
    assert result.frame.iloc[::-1].equals(validate(towns.iloc[::-1], graph).frame)


def test_several_years_predict_better_than_one():
    towns = simulate(grid(400), years=(2018, 2019, 2020, 2021))
    table = towns.assign(**indirect_tfr(towns, national_rates()))
    scores = validate(
        table, neighbours(grid(400)).graph, methods=["spatial-poisson", "space-time"], forecast=True
    ).scores["all"]
    assert scores["space-time"] < scores["spatial-poisson"]


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """A tiny installed package with three entry points."""
    (tmp_path / "tiny-1.0.dist-info").mkdir()
    (tmp_path / "tiny-1.0.dist-info" / "METADATA").write_text(
        "Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n"
    )
    entries = "[geofert.methods]\nflat = tiny:flat\nshort = tiny:short\nbroken = tiny:absent\n"
    (tmp_path / "tiny-1.0.dist-info" / "entry_points.txt").write_text(entries)
    (tmp_path / "tiny.py").write_text(
        "def flat(table, graph):\n    return 0 * graph.cardinalities + 1.25\n"
        "def short(table, graph):\n    return table['births'][1:]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("tiny", None)


def test_another_package_adds_a_method(plugin, towns, graph, cli):
    assert set(towns.fertility.smooth("flat")["tfr_smoothed"]) == {1.25}
    towns.to_file("towns.gpkg")
    assert (
        "Smoothed TFR (flat): 1.25 to 1.25"
        in cli("run", "towns.gpkg", "-o", "out.gpkg", "--standard", "japan", "--outliers", "flat").out
    )
    for name, problem in {"short": "table's index", "broken": "cannot be loaded"}.items():
        with pytest.raises(ModelError, match=problem):
            smooth(towns, graph, name)
