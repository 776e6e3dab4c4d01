"""The forecast of births, on towns whose women age and move year by year."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import geofert
from geofert import GeofertWarning, InputError, ModelError
from geofert.analyses.future.forecast import births_ahead, forecast
from geofert.analyses.future.forecast_base import start_of
from geofert.projection.yearly.births import limits
from geofert.simulation import grid

RATES = {15: 0.004, 20: 0.03, 25: 0.08, 30: 0.1, 35: 0.055, 40: 0.012, 45: 0.001}
BASE = 2020
AHEAD = range(BASE + 1, BASE + 6)


@cache
def _towns(seed, count=100):
    """Villages lose their young to cities, and some places have lately begun to gain or lose families."""
    random = np.random.default_rng(seed)
    areas = grid(count)
    size = random.lognormal(4.5, 1.2, count)
    ages = np.arange(70)
    pull = 0.02 * (np.log(size) - 5.5) + random.normal(0, 0.008, count)
    lasting = pull[:, None] * np.exp(-(((ages - 22) / 5) ** 2))
    recent = random.normal(0, 0.012, count)[:, None] * ((ages >= 20) & (ages < 40))
    rates = np.array([RATES.get(age // 5 * 5, 0) for age in ages])
    level = random.lognormal(0, 0.1, count)
    women = random.poisson(size[:, None] * np.exp(lasting.cumsum(axis=1)))
    parts = []
    for year in range(BASE - 5, BASE + 6):
        columns = {f"women_{age}_{age + 4}": women[:, age : age + 5].sum(axis=1) for age in range(0, 70, 5)}
        parts.append(areas.assign(year=year, births=random.poisson(level * (women @ rates)), **columns))
        net = lasting + recent
        women = random.binomial(women, 0.94 + net.clip(max=0)) + random.poisson(women * (0.06 + net.clip(0)))
        women = np.c_[random.poisson(size), women[:, :-1]]
        level = level * random.lognormal(0, 0.01, count)
    return pd.concat(parts)


def known(seed=0, since=BASE, count=100):
    return _towns(seed, count).query("@since <= year <= @BASE").copy()


def few(since=BASE):
    return known(since=since, count=20)


def run(frame, years=5, **options):
    return forecast(frame, years, standard=RATES, **options)


def by_year(frame, name="births"):
    return frame.pivot(columns="year", values=name).rename_axis(index=None)


def share_error(expected, observed):
    return (expected / expected.sum() / (observed / observed.sum()) - 1).abs().mean()


@pytest.fixture(scope="module")
def plain():
    return run(few())


def test_it_beats_the_last_births_and_its_intervals_hold():
    errors = []
    covered = []
    for seed in range(3):
        future = by_year(_towns(seed))[list(AHEAD)]
        one = run(known(seed))
        many = run(_towns(seed).query("year in [2015, 2020]"), national_births=future.sum())
        as_in_japan = births_ahead(start_of(known(seed), RATES, None, None), 5)
        guesses = [known(seed)["births"], *(by_year(rows).sum(axis=1) for rows in (one, many, as_in_japan))]
        errors.append([share_error(guess, future.sum(axis=1)) for guess in guesses])
        covered.append((by_year(many, "births_lo") <= future) & (future <= by_year(many, "births_hi")))
    last, one, many, with_drift = np.mean(errors, axis=0)
    assert many < one < last
    assert with_drift < 0.8 * last
    assert 0.92 < np.mean(covered) < 0.985


@pytest.mark.parametrize("level", [80, 95])
@pytest.mark.parametrize("mean", [3, 20, 2000])
def test_limits_cover_about_their_level_at_any_size(mean, level):
    random = np.random.default_rng(0)
    means = mean * random.uniform(0.5, 1.5, 3000)
    births = random.poisson(means * random.lognormal(-0.005, 0.1, len(means)))
    lower, upper = limits(means, np.full(len(means), 0.01), level)
    assert 100 * np.mean((lower <= births) & (births <= upper)) == pytest.approx(level, abs=3.5)


def test_rows_and_limits(plain):
    assert plain["year"].tolist() == [*AHEAD] * 20
    assert (plain["births_lo"].between(0, plain["births"]) & (plain["births"] <= plain["births_hi"])).all()
    assert (plain[["births_lo", "births_hi"]] % 1 == 0).all(axis=None)
    assert np.allclose(plain["births_change_hi"] * plain["base_births"], plain["births_hi"])
    assert set(plain["births_change_since"]) == {BASE}
    width = by_year(plain, "births_hi").sum() - by_year(plain, "births_lo").sum()
    assert width.is_monotonic_increasing
    narrow = run(few(), level=80)
    assert set(narrow["interval_level"]) == {80}
    assert narrow["births_hi"].sum() < plain["births_hi"].sum()


def test_neither_the_order_of_rows_nor_the_horizon_changes_a_number():
    panel = few(since=BASE - 1)
    long = by_year(run(panel, 10))
    short = by_year(run(panel.sample(frac=1, random_state=0), 2))
    assert np.allclose(long[short.columns], short)


def test_a_path_of_the_tfr_is_followed_in_proportion_and_taken_as_certain(plain):
    rising = run(few(), national_tfr={BASE: 2.0, BASE + 5: 2.4})
    assert np.allclose(by_year(rising).sum() / by_year(plain).sum(), [1.04, 1.08, 1.12, 1.16, 1.2])
    assert rising["births_change_lo"].sum() / rising["births_change"].sum() > (
        plain["births_change_lo"].sum() / plain["births_change"].sum()
    )
    own = few().fertility.indirect_tfr(RATES)
    with pytest.warns(GeofertWarning, match="starts after 2020"):
        later = run(few(), national_tfr=pd.Series(own["births"].sum() / own["exposure"].sum(), AHEAD))
    assert np.allclose(later["births"], plain["births"])


def test_areas_add_up_to_their_own_births_and_follow_those_of_a_larger_whole():
    total = few()["births"].sum()
    assert np.allclose(by_year(run(few(), national_births=pd.Series(0.9 * total, AHEAD))).sum(), 0.9 * total)
    with pytest.warns(GeofertWarning, match="in proportion"):
        part = run(few(), national_births={BASE: 1e6, BASE + 5: 8e5})
    assert by_year(part).sum().iloc[-1] == pytest.approx(0.8 * total)


def test_a_falling_tfr_goes_on_falling_more_slowly():
    steady = few(since=BASE - 1)
    falling = steady.assign(births=(steady["births"] * 1.05 ** (BASE - steady["year"])).round())
    steps = np.diff(np.log(by_year(run(falling)).sum() / by_year(run(steady)).sum()), prepend=0)
    assert (steps > -0.05).all() and (steps < 0).all() and (np.diff(steps) > 0).all()


def test_years_before_a_break_in_coverage_are_left_out(plain):
    panel = few(since=BASE - 2)
    panel["source_of_women"] = np.where(panel["year"] < BASE, "Japanese residents", "all residents")
    with pytest.warns(GeofertWarning, match="leaves out the years up to 2019"):
        assert np.allclose(run(panel)["births"], plain["births"])


def test_a_repeated_count_shows_no_migration_and_no_trend(plain):
    earlier = few().assign(year=BASE - 1, births=few()["births"] * 1.2)
    with pytest.warns(GeofertWarning, match="neither migration nor a trend from 2019"):
        result = run(pd.concat([earlier, few()]))
    assert np.allclose(by_year(result).sum(), by_year(plain).sum())


def test_a_merger_is_not_taken_for_migration():
    panel = few(since=BASE - 1)
    code = few()["births"].idxmax()
    counts = [name for name in panel if name.startswith(("women", "births"))]
    panel.loc[(panel.index == code) & (panel["year"] < BASE), counts] //= 2
    with pytest.warns(GeofertWarning, match=f"women of {code}.* changed too much"):
        assert run(panel).loc[code, "births_change"].max() < 1.3


def test_areas_without_data_get_no_forecast_and_those_without_girls_get_one():
    table = few().astype({"births": float, "women_10_14": float})
    first, second = table.index[:2]
    table.loc[first, "births"] = np.nan
    table.loc[second, "women_10_14"] = np.nan
    with pytest.warns(GeofertWarning, match=f"no forecast for {first}"):
        result = run(table, 10)
    assert result.index[result["births"].isna()].unique().tolist() == [first]
    assert f"from 0 to 69 in {second}" in result.fertility.summary(full=True)


def test_plainer_tables_give_much_the_same_forecast(plain):
    mothers = few().filter(["year", "births", "geometry", *(f"women_{age}_{age + 4}" for age in RATES)])
    assert np.allclose(run(mothers)["births"], plain["births"], rtol=0.25)
    with pytest.warns(GeofertWarning, match="Without shapes"):
        shapeless = run(pd.DataFrame(few()).drop(columns="geometry"))
    assert np.allclose(shapeless["births"], plain["births"], rtol=0.25)
    with pytest.warns(GeofertWarning, match="too few areas"):
        assert run(few()[:1])["births_change"].between(0.8, 1.2).all()


def test_nothing_is_taken_from_the_level_of_a_standard_or_its_later_years(plain):
    halved = pd.Series(RATES) / 2
    schedules = pd.DataFrame([halved, halved[::-1].set_axis(halved.index)]).assign(year=[BASE, BASE + 1])
    assert np.allclose(forecast(few(), standard=schedules)["births"], plain["births"], rtol=1e-4)


def test_the_frames_own_standard_and_smoothing_are_used():
    smoothed = few().fertility.indirect_tfr(RATES).fertility.smooth("poisson-gamma")
    assert np.allclose(forecast(smoothed, 1)["base_births"], smoothed["tfr_smoothed"] * smoothed["exposure"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": 11}, "1 to 10"),
        ({"years": 2.5}, "whole number"),
        ({"level": 0.95}, "95 or 80"),
        ({"national_tfr": {2025: 1.3}, "national_births": {2025: 9}}, "either"),
        ({"national_tfr": {2020: 1.3, 2023: 1.2}}, "does not reach 2025"),
        ({"national_tfr": {2020: 1.3, 2025: 0}}, "above 0"),
        ({"national_tfr": {2020: 1.3, 2025: 1300}}, "births per woman"),
        ({"national_tfr": 1.3}, "by year"),
        ({"national_births": {2025: 1e6}}, "add its births of 2020"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(few()[:2], **options)


def test_bad_tables_are_refused():
    with pytest.raises(InputError, match="year of the births"):
        run(few().drop(columns="year"))
    with pytest.raises(InputError, match="no births"):
        run(few().drop(columns="births"))
    with pytest.raises(ModelError, match="nothing to forecast"):
        run(few().assign(births=0))
    with pytest.raises(InputError, match="five-year groups"):
        forecast(few().assign(women_15_49=500), standard={"15_49": 0.04})


@pytest.mark.slow
def test_the_births_of_2010_to_2014_from_the_editions_up_to_2010(data):
    def workbooks(editions, tables):
        folder = data / "register"
        return [next(folder.glob(f"{edition:02d}{table}s*")) for edition in editions for table in tables]

    crosswalk = data / "other/municipality_converter_jp.csv"
    ahead = forecast(geofert.read(*workbooks(range(5, 11), ["03", "04"]), crosswalk=crosswalk))
    future = by_year(geofert.read_table(*workbooks(range(11, 16), ["03"]), crosswalk=crosswalk))
    future = future[~future.index.str.startswith("07") & (future.index != "13381")]
    ahead = ahead.loc[future.index]
    assert share_error(by_year(ahead).sum(axis=1), future.sum(axis=1)) < 0.077
    covered = (by_year(ahead, "births_lo") <= future) & (future <= by_year(ahead, "births_hi"))
    assert covered.mean().between(0.90, 0.98).all()
