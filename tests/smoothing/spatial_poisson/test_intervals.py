"""Coverage on noisy counts. tools/benchmarks/interval_coverage.py measures it closely."""

import numpy as np
import pandas as pd
import pytest

from geofert.estimators import indirect_tfr
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.smoothing import fit_spatial_poisson, smooth
from geofert.smoothing.spatial_poisson import posterior
from geofert.spatial import neighbours


def simulated(areas, **options):
    towns = simulate(grid(areas), **options)
    return towns.assign(**indirect_tfr(towns, national_rates()))


def test_a_small_table_covers_villages_that_differ_more_than_cities():
    random = np.random.default_rng(0)
    graph = neighbours(grid(36)).graph
    hits = []
    for _ in range(50):
        exposure = pd.Series(random.lognormal(np.log(100), 1.6, 36), grid(36).index)
        truth = 1.5 * random.lognormal(0, 0.1 * (exposure / 100) ** -0.2)
        table = pd.DataFrame({"births": random.poisson(truth * exposure), "exposure": exposure})
        frame = fit_spatial_poisson(table, graph).frame
        hits.extend(((frame["lo"] <= truth) & (truth <= frame["hi"]))[exposure < 60])
    assert 0.91 <= np.mean(hits) <= 0.98  # these 600 villages leave a standard error of 0.01


def test_change_is_covered_where_areas_have_their_own_trends():
    graph = neighbours(grid(900)).graph
    hits = []
    for seed in range(3):
        towns = simulated(900, years=range(2018, 2023), seed=seed)
        frame = fit_spatial_poisson(towns, graph).frame[towns["year"] == 2022]
        truth = towns.pivot(columns="year", values="true_tfr")
        hits.extend((truth[2022] - truth[2018]).between(frame["change_lo"], frame["change_hi"]))
    assert 0.93 <= np.mean(hits) <= 0.98


@pytest.mark.parametrize("seed", range(3))
def test_one_woman_among_cities_gets_an_estimate_within_its_interval(seed):
    random = np.random.default_rng(seed)
    exposure = np.r_[0.03, random.lognormal(np.log(500), 1, 35)]
    expected = exposure * 1.4 * random.lognormal(0, 0.15, 36)
    years = [
        {"births": random.poisson(expected), "exposure": exposure, "year": year} for year in (2020, 2021)
    ]
    panel = pd.concat(pd.DataFrame(columns, grid(36).index) for columns in years)
    first, last = fit_spatial_poisson(panel, neighbours(grid(36)).graph).frame.iloc[[0, 36]].itertuples()
    assert last.lo < last.tfr < min(last.hi, 4)
    assert last.lo - first.hi <= last.change_lo < last.change < last.change_hi <= last.hi - first.lo


def test_the_variances_have_intervals(towns, graph):
    rows = fit_spatial_poisson(towns, graph).statistics()
    assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()


def test_linearising_agrees_with_refitting_on_a_large_table(monkeypatch):
    towns = simulated(1225)
    graph = neighbours(towns).graph
    monkeypatch.setattr(posterior, "_PAIRS_PER_VARIANCE", 32)  # so that the gap is not sampling noise
    refitted = fit_spatial_poisson(towns, graph).frame
    monkeypatch.setattr(posterior, "_MOST_ROWS_SAMPLED", 0)
    linear = fit_spatial_poisson(towns, graph).frame
    assert np.allclose(linear[["lo", "hi"]], refitted[["lo", "hi"]], rtol=0.02)


@pytest.fixture(scope="module")
def panel():
    return simulated(400, years=(2017, 2021))


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(
    "method", ["raw", "window", "local-eb", "pooled", "poisson-gamma", "poisson-gamma-region"]
)
def test_simple_smoothers_cover(panel, method, scale):
    result = smooth(panel, neighbours(grid(400)).graph, method, scale=scale)
    hits = panel["true_tfr"].between(result["lo"], result["hi"])
    assert (hits.groupby(panel["population"] < 10_000).mean() >= 0.9).all()


@pytest.mark.parametrize("method", ["window", "local-eb"])
def test_a_village_does_not_take_a_citys_interval(method):
    towns = grid(9).assign(population=500, births=4, women_25_29=15)
    towns.loc[towns.index[4], ["population", "births", "women_25_29"]] = 9_000_000, 55_000, 210_000
    smoothed = towns.fertility.indirect_tfr({"25_29": 0.2}).fertility.smooth(method)
    assert smoothed["reliable"].tolist() == [False] * 4 + [True] + [False] * 4
