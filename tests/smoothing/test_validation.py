import numpy as np
import pytest

from geofert.estimators import indirect_tfr
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.smoothing import validate
from geofert.spatial import neighbours


@pytest.fixture(scope="module")
def panel():
    towns = simulate(grid(144), years=(2019, 2020, 2021), seed=2)
    return towns.assign(**indirect_tfr(towns, national_rates()))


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
