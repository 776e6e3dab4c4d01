import numpy as np
import pandas as pd
import pytest
from esda.smoothing import Spatial_Empirical_Bayes, Spatial_Rate

from geofert.estimators import indirect_tfr
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.smoothing import clip, local_empirical_bayes, pool_years, smooth, window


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
    assert pool_years(table.reset_index(names="code"))["tfr"].tolist() == [2, 2, 2]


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
