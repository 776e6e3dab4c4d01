"""Forecast and projection give the same births; growing areas, last years between steps, and targets."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import geofert
from geofert import GeofertWarning
from geofert.japan import municipalities, national_rates
from geofert.messages import Journal
from geofert.projection import project
from geofert.simulation import grid, simulate_censuses
from geofert.table.columns import REPRODUCTIVE_AGES, names_by_age

pytestmark = pytest.mark.filterwarnings("ignore::geofert.GeofertWarning")
MOTHERS = [f"women_{age}" for age in REPRODUCTIVE_AGES]
REGISTER = "all residents in the register"


def wide(rows, column="births"):
    return pd.DataFrame(rows).pivot(columns="year", values=column)


def written(path):
    return pd.read_csv(path, dtype={"code": str, "adjusted": str}, index_col="code")


def assert_same_births(forecast, projection, first_year, base_year, rtol=1e-6):
    yearly, steps = wide(forecast), wide(projection)
    for ahead in (0, 5):
        years = range(first_year + ahead, first_year + ahead + 5)
        if years[-1] in yearly:
            added = yearly[years].sum(axis=1, skipna=False).dropna()
            assert len(added) and np.allclose(added, steps.loc[added.index, base_year + ahead + 5], rtol=rtol)


def counts_and_births(years, seed=0, areas=None):
    """Counts of 1 January 2015 and 2020, noisy births of these years, and the true births of 2020-24."""
    areas = municipalities().query("region in ['31', '32']") if areas is None else areas
    people, periods = simulate_censuses(areas, first_year=2015, count=3, seed=seed)
    people = people[people["year"] <= 2020].drop(columns=["simulated", "true_tfr"], errors="ignore")
    periods = wide(periods)
    random = np.random.default_rng(seed)
    births = pd.concat(
        pd.DataFrame({"year": year, "births": random.poisson(periods[2015] / 5)}, periods.index)
        for year in years
    )
    return people.assign(date_of_women=people["year"] + 0.0), births, periods[2020]


@pytest.mark.parametrize(
    ("years", "path"),
    [
        ([2019], None),
        pytest.param([2014, 2019], {2015: 1.4, 2030: 1.1}, marks=pytest.mark.slow),
        pytest.param([2015, 2016, 2017, 2018], {2015: 1.4, 2028: 1.1}, marks=pytest.mark.slow),
        pytest.param([2015], None, marks=pytest.mark.slow),
    ],
)
def test_the_methods_give_the_same_births(years, path):
    people, births, _ = counts_and_births(years)
    table = geofert.read(pd.DataFrame(people.drop(columns="geometry")), births)
    forecast = table.fertility.forecast(10, people=people, national_tfr=path)
    projection = people.fertility.project(births, national_tfr=path)
    assert_same_births(forecast, projection, 2020, 2020)
    assert (wide(projection, "children_0_4") / wide(projection))[2025].between(0.8, 1.25).all()
    assert (
        projection["births"]
        .dropna()
        .between(*projection.dropna(subset="births")[["births_lo", "births_hi"]].T.to_numpy())
        .all()
    )


@pytest.mark.slow
def test_one_frame_serves_both_and_a_shorter_horizon_changes_nothing():
    people, births, _ = counts_and_births([2014, 2019])
    table = geofert.read(pd.DataFrame(people.drop(columns="geometry")), births)
    forecast = table.fertility.forecast(10)
    assert_same_births(forecast, people.fertility.project(births), 2020, 2020)
    assert_same_births(forecast, table.fertility.project(), 2020, 2019, rtol=0.005)
    assert np.allclose(wide(table.fertility.forecast(3)), wide(forecast).loc[:, :2022])
    for until, first in ((2023, 2020), (2027, 2025)):
        last = wide(people.fertility.project(births, until=until))[until]
        assert np.allclose(last, wide(forecast).loc[:, first : until - 1].sum(axis=1))


def test_a_year_that_was_counted_enters_the_step_as_counted():
    people, births, _ = counts_and_births([2019, 2020])
    table = geofert.read(pd.DataFrame(people.drop(columns="geometry")), births)
    ahead = wide(table.fertility.forecast(4, people=people)).sum(axis=1)
    assert np.allclose(wide(people.fertility.project(births))[2025], ahead + wide(births)[2020])


@pytest.mark.slow
def test_each_model_stays_available_alone():
    people, births, _ = counts_and_births([2014, 2019])
    table = geofert.read(pd.DataFrame(people.drop(columns="geometry")), births)
    without_men = table.drop(columns=[*names_by_age(table, "men"), "population"])
    assert np.allclose(
        table.fertility.forecast(alone=True)["births"], without_men.fertility.forecast()["births"]
    )
    alone = people.fertility.project(births, alone=True)
    assert not Journal.of(alone).steps["project"].options["projection"]["reconciled"]
    target = {"target_tfr": 1.8, "target_year": 2030, "basis": "counted"}
    assert_frame_equal(
        wide(people.fertility.project(births, **target)),
        wide(people.fertility.project(births, alone=True, **target)),
    )


@pytest.mark.slow
def test_births_of_other_periods_are_not_reconciled():
    people, births, _ = counts_and_births([2014, 2019])
    births["births"] *= 5
    assert_frame_equal(
        wide(people.fertility.project(births)), wide(people.fertility.project(births, alone=True))
    )


@pytest.mark.slow
def test_the_common_births_are_nearer_the_truth_than_the_blend_from_one_year():
    errors = np.zeros(2)
    for seed in range(3):
        people, births, truth = counts_and_births([2019], seed, grid(100))
        for alone in (False, True):
            born = wide(people.fertility.project(births, standard="japan", until=2025, alone=alone))[2025]
            errors[int(alone)] += (born / born.sum() - truth / truth.sum()).abs().sum()
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--prefecture", 31], ["--area", "31201", "--year", 2020]])
def test_the_commands_agree_on_a_tidy_table(cli, flags):
    people, births, _ = counts_and_births([2015, 2020])
    table = pd.DataFrame(people).filter(regex="^(year|women_|men_)").reset_index()
    table.merge(births.reset_index()).to_csv("towns.csv", index=False)
    cli("forecast", "towns.csv", "--years", 10, *flags, "-o", "forecast.csv")
    cli("project", "towns.csv", *flags, "-o", "projection.csv")
    assert_same_births(written("forecast.csv"), written("projection.csv"), 2021, 2020)


@pytest.mark.parametrize("growth", [1.6, 3, 30])
def test_a_new_town_gets_births_that_fit_its_children(growth):
    people, births = simulate_censuses(grid(30), first_year=2015, count=2)
    people = pd.DataFrame(people.drop(columns=["geometry", "population"]))
    ages = names_by_age(people, "women", "men")
    people[ages] = people[ages].astype(float)
    code = people[ages].sum(axis=1).idxmax()
    people.loc[(people.index == code) & (people["year"] == 2015), ages] /= growth
    births = births[["year", "year_to", "births"]].astype({"births": float})
    births.loc[code, "births"] *= (1 + 1 / growth) / 2
    town = project(people, births, standard=national_rates(), until=2025).frame.loc[code].iloc[-1]
    assert town["births"] / town["children_0_4"] == pytest.approx(1, abs=0.12)


def test_a_boom_is_named():
    people, _ = simulate_censuses(grid(30), first_year=2015, count=2)
    ages = ["population", *names_by_age(people, "women", "men")]
    people.loc[(people.index == "A03") & (people["year"] == 2020), ages] *= 3
    with pytest.warns(GeofertWarning, match="A03.*grew too fast"):
        people.fertility.project()


@pytest.mark.parametrize("measure", ["blend", "gfr"])
def test_a_projection_may_end_between_two_steps(measure):
    people, births = simulate_censuses(grid(20))
    whole, cut = (people.fertility.project(births, until=year, measure=measure) for year in (2035, 2032))
    assert cut["year"].unique().tolist() == [2020, 2025, 2030, 2032]
    assert set(wide(cut, "births_since")[2032]) == {2030}
    assert_frame_equal(wide(cut).loc[:, :2030], wide(whole).loc[:, :2030])
    assert np.allclose(wide(cut, "population")[2032], wide(whole, "population")[[2030, 2035]] @ [0.6, 0.4])
    assert (wide(cut)[2032] / wide(whole)[2035]).between(0.35, 0.45).all()
    if measure == "blend":
        width, widths = (
            (wide(one, "population_hi") / wide(one, "population")).median() for one in (cut, whole)
        )
        assert widths[2030] < width[2032] < widths[2035]
        total = 0.99 * wide(cut, "population")[2032].sum()
        path = {2020: wide(cut, "population")[2020].sum(), 2032: total}
        scaled = people.fertility.project(births, until=2032, national_population=path)
        assert wide(scaled, "population")[2032].sum() == pytest.approx(total)


@pytest.mark.parametrize("with_births", [True, False])
def test_a_target_is_on_the_headlines_basis(with_births):
    people, births, _ = counts_and_births([2014, 2019])
    people = people.assign(source_of_women=REGISTER)
    births = births.assign(source_of_births=REGISTER) if with_births else None
    target = {"target_tfr": 1.5, "target_year": 2025, "until": 2030}
    official, counted = (
        wide(people.fertility.project(births, basis=basis, **target))[2030]
        for basis in ("comparable", "counted")
    )
    count = people[people["year"] == 2020].assign(births=1, date_of_births=2020.0)
    factor = count.fertility.indirect_tfr()["basis_factor"]
    assert np.allclose(counted / official, factor, rtol=0.02)


def register(data, *starts):
    return [path for start in starts for path in (data / "register").glob(f"{start}*")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "base_year", "flags"),
    [
        (["1403", "1404", "1903", "1904"], 2019, []),
        (
            ["1404", "1407", "1408", "1904", "1907", "1908"],
            2019,
            ["--residents", "japanese", "--prefecture", 12],
        ),
        (["1804", "2304", "1903", "2203"], 2023, []),
    ],
)
def test_the_commands_agree_on_the_register(cli, data, files, base_year, flags):
    cli("forecast", *register(data, *files), "--years", 10, *flags, "-o", "forecast.csv")
    cli("project", *register(data, *files), "--until", 2060, *flags, "-o", "projection.csv")
    assert_same_births(written("forecast.csv"), written("projection.csv"), base_year, base_year)
    nagareyama = written("projection.csv").loc["12220"].iloc[1]
    assert 1 < nagareyama["children_0_4"] / nagareyama["births"] < 1.15


@pytest.mark.slow
def test_kyotango_gets_fewer_births_from_a_target_below_its_headline(data):
    files = register(data, "1804", "2304", "1903", "2003", "2103", "2203")
    people, births = geofert.read_censuses(*files)
    headline = wide(geofert.read(*files).fertility.smooth(), "tfr_comparable")[2021]

    def born(tfr):
        return wide(people.fertility.project(births, target_tfr=tfr, target_year=2030, until=2033)).iloc[
            :, 1:
        ]

    at_target, kept = born(1.5), born(headline["26212"])
    assert headline["26212"] > 1.5 and (at_target.loc["26212"] < kept.loc["26212"]).all()


def test_births_that_are_set_aside_do_not_enter_the_projection():
    people, births, _ = counts_and_births([2019])
    city = births["births"].idxmax()

    def projected(factor, **options):
        typed = births.assign(births=births["births"].mask(births.index == city, births["births"] * factor))
        return wide(people.fertility.project(typed, until=2025, **options))[2025]

    with pytest.warns(GeofertWarning, match=f"{city}.*implausible"):
        tenfold = projected(10)
    assert tenfold.equals(projected(np.nan))
    assert np.allclose(tenfold, projected(1), rtol=0.15)
    assert projected(0.1, trust=[city])[city] < 0.7 * tenfold[city]
