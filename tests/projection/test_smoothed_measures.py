"""The back-test of the paper's measures after smoothing."""

import numpy as np
import pandas as pd
import pytest

import geofert
from geofert.analyses.findings import findings_of
from geofert.projection.components import Fertility
from geofert.projection.history import History
from geofert.projection.measure_errors import smoothed_ratios
from geofert.simulation import grid, simulate_censuses
from geofert.table.columns import REPRODUCTIVE_AGES

OPTIONS = {"measures": ["cwr", "sbr"], "standard": "japan"}


@pytest.fixture(scope="module")
def censuses():
    return simulate_censuses(grid(49), count=3)


def tables(frame):
    return {name: pd.DataFrame(table) for name, table in findings_of(frame).found.tables.items()}


def test_the_raw_measures_and_their_ranks_stay_as_they_are(censuses):
    people, births = censuses
    raw = people.fertility.backtest(births, smoother="none", **OPTIONS)
    both = people.fertility.backtest(births, **OPTIONS)
    assert set(both) - set(raw) == {"smoothed_alpe_cwr_2005", "smoothed_alpe_sbr_2005"}
    assert both.filter(regex="^alpe").equals(raw.filter(regex="^alpe"))
    before, after = tables(raw), tables(both)
    assert all(before[name].equals(after[name]) for name in ("backtest_ranks", "backtest_forward"))
    errors = after["backtest_errors"].set_index("measure")
    assert errors.loc[["cwr", "sbr"]].equals(before["backtest_errors"].set_index("measure"))
    scores = after["backtest_smoothing"].set_index(["size", "measure"]).loc["all"].loc["cwr"]
    assert scores["ape"] == pytest.approx(errors.loc["cwr", "ape_mean"])
    assert scores["ape_smoothed"] == pytest.approx(errors.loc["cwr_smoothed", "ape_mean"])


def test_the_smoother_gets_only_the_births_that_were_counted_in_the_base_period(censuses):
    people, births = censuses
    two_years = births.assign(year_to=births["year"] + 2)
    measure = Fertility(
        "gfr", History.of(people, two_years, [2000, 2005, 2010]), list(REPRODUCTIVE_AGES), None
    )
    seen = []
    smoothed_ratios(measure, 2000, lambda table: seen.append(table) or table["births"] / table["exposure"])
    (table,) = seen
    assert np.allclose(table["births"], births.loc[births["year"] == 2000, "births"])
    assert table["exposure"].sum() == pytest.approx(table["births"].sum())


def test_without_shapes_it_says_why_there_is_no_smoothing(censuses):
    people, births = censuses
    table = pd.DataFrame(people.drop(columns="geometry"))
    result = table.fertility.backtest(births, **OPTIONS)
    assert result.filter(like="smoothed").empty and "Give --boundaries" in result.fertility.summary()
    points = people.set_geometry(people.centroid).fertility.backtest(births, **OPTIONS)
    assert points.filter(like="alpe").equals(result.filter(like="alpe"))
    with pytest.raises(geofert.InputError, match="Give --boundaries"):
        table.fertility.backtest(births, smoother="local-eb", **OPTIONS)


@pytest.mark.slow
def test_smoothing_helps_where_fertility_is_steady_and_areas_are_small():
    gains = []
    for seed in range(3):
        people, births = simulate_censuses(grid(100), seed=seed)
        errors = people.fertility.backtest(births, measures=["asbr", "sbr"], standard="japan")
        errors = errors.filter(like="alpe").abs().mean().to_numpy()
        gains.append(errors[2:] / errors[:2])
    assert (np.mean(gains, axis=0) < 0.95).all()


@pytest.mark.slow
def test_smoothing_helps_japans_villages_and_leaves_its_cities(data):
    people, _ = geofert.read_censuses(data / "tables/census_1990_2015.csv")
    scores = tables(people.fertility.backtest(measures=["cwr"]))["backtest_smoothing"]
    means = scores[scores["horizon"] == 15].groupby("size")[["ape", "ape_smoothed"]].mean()
    ratios = means["ape_smoothed"] / means["ape"]
    assert ratios["under 5,000"] < 0.9 and ratios["100,000 or more"] == pytest.approx(1, abs=0.02)
