import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geofert import GeofertWarning, InputError
from geofert.japan import national_rates
from geofert.projection import backtest, project
from geofert.projection.components import MEASURES, Fertility
from geofert.projection.history import History
from geofert.projection.measure_errors import replay
from geofert.simulation import grid, simulate_censuses
from geofert.table.columns import REPRODUCTIVE_AGES

RATES = national_rates()


@pytest.fixture(scope="module")
def censuses():
    return simulate_censuses(grid(120))


def in_year(projection, year):
    return projection.frame[projection.frame["year"] == year]


@given(seed=st.integers(0, 1000), measure=st.sampled_from(MEASURES), emptied=st.floats(0, 0.6))
def test_observed_fertility_returns_the_observed_population(seed, measure, emptied):
    people, births = simulate_censuses(grid(9), seed=seed)
    random = np.random.default_rng(seed)
    for table, columns in (
        (people, people.filter(regex="^(wo)?men_").columns),
        (births, births.filter(like="births").columns),
    ):
        table[columns] *= random.random(table[columns].shape) > emptied
    history = History.of(people, births, range(2000, 2021, 5))
    fertility = Fertility(measure, history, list(REPRODUCTIVE_AGES), RATES)
    assert np.allclose(replay(fertility, 2005, 3, fertility_observed=True), history.people[2020])


def test_age_patterns_matter_in_simulated_populations():
    result = backtest(*simulate_censuses(), [2005], standard=RATES)
    errors = result.errors().loc[2005]
    assert errors.loc["asbr", "ape_median"] < min(
        errors.loc["cwr", "ape_median"], errors.loc["gfr", "ape_median"]
    )
    assert abs(errors.loc["asbr", "alpe_median"]) < 0.5
    assert (result.ranks().sum(axis=1) == 1741).all()


def test_unsupported_measures_are_skipped_with_the_reason(censuses):
    people, births = censuses
    with pytest.warns(GeofertWarning, match="ASBR is skipped because there are no births by mother's age"):
        result = backtest(people, births[["year", "year_to", "births"]], [2005])
    assert set(result.frame["measure"]) == {"cwr", "gfr"}
    assert "standard" in result.skipped["SBR"]
    with pytest.raises(InputError, match="none for 2025"):
        backtest(people, births, [2010])


@pytest.mark.parametrize("measure", MEASURES)
def test_one_step_by_hand(censuses, measure):
    people, births = censuses
    code = people["population"].idxmax()
    before, base = (people[people["year"] == year].loc[code] for year in (2015, 2020))
    born = births[births["year"] == 2015].loc[code]
    after = in_year(project(people, births, measure=measure, standard=RATES), 2025).loc[code]
    assert after["men_25_29"] == pytest.approx(base["men_20_24"] * base["men_25_29"] / before["men_20_24"])
    oldest = ["women_85_89", "women_90_plus"]
    assert after["women_90_plus"] == pytest.approx(
        base[oldest].sum() * base["women_90_plus"] / before[oldest].sum()
    )
    first, second, third = (
        row[[f"women_{age}" for age in REPRODUCTIVE_AGES]].to_numpy(float) for row in (before, base, after)
    )
    growth = {
        "cwr": third.sum() / second.sum(),
        "gfr": (second + third).sum() / (first + second).sum(),
        "sbr": (second + third) @ RATES / ((first + second) @ RATES),
        "asbr": born.filter(like="births_") @ ((second + third) / (first + second)) / born["births"],
    }[measure]
    if measure == "cwr":
        assert after["children_0_4"] == pytest.approx(growth * (base["men_0_4"] + base["women_0_4"]))
    else:
        assert after["births"] == pytest.approx(growth * born["births"])
        moved = np.mean([base[f"{sex}_5_9"] / before[f"{sex}_0_4"] for sex in ("women", "men")]) ** 0.5
        assert after["children_0_4"] == pytest.approx(after["births"] * moved, rel=0.005)


@pytest.mark.parametrize("measure", ["asbr", "gfr", "sbr"])
def test_more_births_give_more_children(censuses, measure):
    people, births = censuses
    sizes = people.loc[people["year"] == 2020, "population"]
    town = sizes[sizes > 20_000].idxmin()
    more = births.astype(float)
    more.loc[town, births.filter(like="births").columns] *= 1.2
    plain, raised = (
        in_year(project(people, table, measure=measure, standard=RATES), 2025).loc[town, "children_0_4"]
        for table in (births, more)
    )
    assert raised / plain == pytest.approx(1.2, abs=0.01)


def test_yearly_births_are_added_over_the_step(censuses):
    people, births = censuses
    last = births[births["year"] == 2015]
    yearly = pd.concat(last[["births"]].div(5).assign(year=year) for year in range(2015, 2020))
    assert np.allclose(
        project(people, yearly, measure="gfr").frame["population"],
        project(people, last, measure="gfr").frame["population"],
    )


def test_a_national_path_and_totals(censuses):
    people, births = censuses
    constant = project(people, births, measure="gfr", until=2025)
    path = pd.Series({2015: 1.3, 2020: 1.3, 2025: 1.56})
    rising = project(people, births, measure="gfr", until=2025, national_tfr=path)
    assert in_year(rising, 2025)["births"].sum() == pytest.approx(
        1.1 * in_year(constant, 2025)["births"].sum()
    )
    total = people.loc[people["year"] == 2020, "population"].sum()
    controlled = project(people, until=2030, national_population=pd.Series({2020: total, 2030: 0.9 * total}))
    assert controlled.frame.groupby("year")["population"].sum().tolist() == pytest.approx(
        [total, 0.95 * total, 0.9 * total]
    )
    with pytest.raises(InputError, match="in persons"):
        project(people, until=2030, national_population=pd.Series({2020: total / 1000, 2030: total / 1000}))


@pytest.mark.parametrize("measure", [*MEASURES, "blend"])
def test_emptied_and_resettled_towns_stay_bounded(censuses, measure):
    people, births = (table.copy() for table in censuses)
    ages = people.filter(regex="^(wo)?men_").columns
    for code, year, share in [
        ("A000", 2015, 0),
        ("A001", 2020, 0),
        ("A002", 2015, 0.02),
        ("A003", 2015, 0),
        ("A003", 2020, 0),
    ]:
        rows = (people.index == code) & (people["year"] == year)
        people.loc[rows, ages] = (people.loc[rows, ages] * share).astype(int)
    result = project(people, births, measure=measure, standard=RATES, until=2070)
    assert (np.isfinite(result.frame[ages]) & (result.frame[ages] >= 0)).all(axis=None)
    assert (in_year(result, 2070)["population"] <= in_year(result, 2020)["population"])[:4].all()
    assert result.adjusted[:4].str.contains("upheaval").all()


def test_smoothing_revives_a_village_without_births(censuses):
    people, births = censuses
    sizes = people.loc[people["year"] == 2020, "population"]
    village = sizes[sizes > 500].idxmin()
    births = births.assign(births=births["births"].mask(births.index == village, 0))
    plain, smoothed = (
        people.fertility.project(births, measure="gfr", until=2025, smooth=smooth)
        .loc[village, "births"]
        .iloc[-1]
        for smooth in (False, True)
    )
    assert plain == 0 < smoothed


def test_refusals(censuses):
    people, _ = censuses
    with pytest.raises(InputError, match="GFR cannot be used because there are no births"):
        project(people, measure="gfr")
    with pytest.raises(InputError, match="runs from 2020 for up to 100"):
        project(people, until=2020)
    with pytest.raises(InputError, match="men_10_14"):
        project(people.drop(columns="men_10_14"))
