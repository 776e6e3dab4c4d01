"""Standards outside Japan: own births, countries, files, and age groups that differ."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest

import geofert
from geofert import GeofertWarning, InputError
from geofert.estimators import direct_measures
from geofert.readers.standards import read_standard
from geofert.simulation import grid, simulate_censuses
from geofert.table.columns import REPRODUCTIVE_AGES as AGES
from geofert.workflow.job import Job
from geofert.world.countries import find_country
from geofert.world.standards import country_rates

RATES = pd.Series([0.01, 0.05, 0.09, 0.09, 0.05, 0.009, 0.001], AGES)
WOMEN = pd.DataFrame(
    [[900, 3000, 1200, 1000, 800, 700, 600], [1000] * 7, [700, 400, 600, 900, 1200, 1300, 1400]],
    pd.Index(["DE1", "EL3", "UKC"], name="code"),
    AGES,
    dtype=float,
)


def table(by_age=(), women=WOMEN, **columns):
    """Areas that all have the TFR of RATES, 1.5."""
    births = women * RATES
    parts = [women.add_prefix("women_"), births[list(by_age)].add_prefix("births_")]
    return pd.concat(parts, axis=1).assign(**{"births": births.sum(axis=1), "year": 2019, **columns})


def tfr(frame, *standard, **options):
    return frame.fertility.indirect_tfr(*standard, **options)["tfr_indirect"].to_numpy()


def by_hand(rates, frame=None):
    frame = table() if frame is None else frame
    women = frame[[f"women_{age}" for age in rates.index]].to_numpy()
    return frame["births"].to_numpy() / (women @ rates.to_numpy()) * 5 * rates.sum()


def said(frame):
    return str(frame.fertility.summary())


def ten_year(frame, measure):
    pairs = {"15_24": AGES[:2], "25_34": AGES[2:4], "35_44": AGES[4:6]}
    sums = {f"{measure}_{age}": sum(frame[f"{measure}_{one}"] for one in two) for age, two in pairs.items()}
    return frame.drop(columns=[f"{measure}_{age}" for age in AGES], errors="ignore").assign(**sums)


def test_the_default_abroad_is_the_tables_own_births():
    result = table(AGES, country="US").fertility.indirect_tfr()
    assert result["tfr_indirect"].tolist() == pytest.approx([1.5] * 3)
    assert "own births by age" in said(result)


def test_own_rates_pool_only_areas_with_every_age():
    frame = table(AGES)
    frame.loc["DE1", "births_20_24"] = np.nan
    assert tfr(frame) == pytest.approx([1.5] * 3)


def test_each_year_has_its_own_rates_or_the_nearest():
    later = table(AGES, year=2020)
    later["births_20_24"] *= 2
    later["births"] = later.filter(like="births_").sum(axis=1)
    panel = pd.concat([table(AGES), later, table(year=2021, births=later["births"])])
    with pytest.warns(GeofertWarning, match="in 2021, so the standard is that of 2020"):
        assert tfr(panel) == pytest.approx([1.5] * 3 + [1.75] * 6)


@pytest.mark.parametrize("ages", [AGES[:1], AGES[:5], AGES[1:], [*AGES[:2], *AGES[3:]]])
def test_births_of_some_ages_are_no_standard(ages):
    with pytest.raises(InputError, match="--standard COUNTRY") as refusal:
        tfr(table(ages))
    assert "japan" not in str(refusal.value)
    assert "tfr_direct" not in table(ages).fertility.direct_measures()


def test_births_by_age_may_end_at_44():
    frame = table(AGES[:6])
    assert frame.fertility.estimate("tfr_direct")["tfr_direct"].tolist() == pytest.approx([1.495] * 3)
    assert direct_measures(frame, "tfr_direct")["tfr_direct"].tolist() == pytest.approx([1.495] * 3)
    assert tfr(frame) == pytest.approx(by_hand(RATES[:6]))
    with pytest.raises(InputError, match="births_45_49"):
        direct_measures(frame.assign(births_45_plus=1), "tfr_direct")


def test_ten_year_births_meet_five_year_women():
    frame = ten_year(table(AGES), "births").loc[["EL3"]]
    assert frame.fertility.estimate("tfr_direct")["tfr_direct"].item() == pytest.approx(1.495)
    assert tfr(frame) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("start", "edit"),
    [
        (table(AGES), {"births_20_24": 300.0}),
        (table(country="US"), {"country": "KR"}),
        (table(region=["DE", "EL", "UK"]), {"country": "KR"}),
        (table(country="US"), table(AGES).filter(like="births_")),
    ],
)
def test_edits_to_what_the_standard_is_made_from_outdate_the_results(start, edit):
    before = start.fertility.indirect_tfr()
    with pytest.warns(GeofertWarning, match="computed anew"):
        after = before.assign(**edit).fertility.direct_measures()
    assert after["tfr_indirect"].to_numpy() == pytest.approx(tfr(start.assign(**edit)))


def test_selected_rows_keep_their_estimates():
    frame = table(AGES).assign(births_20_24=[50, 100, 80]).fertility.indirect_tfr()
    assert frame[:1].fertility.direct_measures()["tfr_indirect"].equals(frame["tfr_indirect"][:1])


@pytest.mark.parametrize(
    ("code", "year", "published"),
    # NCHS, Statistics Korea, ONS, ISTAT and Destatis.
    [("US", 2019, 1.706), ("KR", 2019, 0.918), ("GB", 2019, 1.63), ("IT", 2019, 1.27), ("DE", 2019, 1.54)],
)
def test_bundled_rates_give_published_tfrs(code, year, published):
    assert 5 * country_rates(year).loc[code].sum() == pytest.approx(published, abs=0.03)


def test_countries_by_name_and_code():
    names = {
        "south korea": "KR",
        "KOR": "KR",
        "USA": "US",
        "UK": "GB",
        "EL": "GR",
        "NA": "NA",
        "Turkiye": "TR",
    }
    names |= {"Cote d'Ivoire": "CI", "St. Lucia": "LC", "Niger": "NE", "Nigeria": "NG", "840": None}
    assert {name: find_country(name) for name in names} == names
    assert country_rates(2019).shape == (236, 7)


def test_a_country_gives_its_rates_of_the_year_and_its_credit():
    result = table().fertility.indirect_tfr("U.S.")
    assert result["tfr_indirect"].to_numpy() == pytest.approx(by_hand(country_rates(2019).loc["US"]))
    assert "United States standard" in said(result)
    assert "World Population Prospects" in str(result.attrs)
    assert "projection" not in said(result)
    assert "projection" in said(table(year=2023).fertility.indirect_tfr("US"))
    with pytest.warns(GeofertWarning, match="before 1950"):
        tfr(table(year=1940), "US")


def test_japan_and_prefectures_keep_their_meaning():
    assert tfr(table(), "JPN") == pytest.approx(by_hand(geofert.japan.national_rates(2019)))
    assert tfr(table(), "40") == pytest.approx(by_hand(geofert.japan.prefecture_rates(2019).loc["40"]))


def test_a_folder_does_not_hide_a_country(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("usa").mkdir()
    assert tfr(table(), "usa") == pytest.approx(tfr(table(), "US"))


def test_each_area_takes_its_own_country():
    rates = country_rates(2019)
    expected = [by_hand(rates.loc[code])[place] for place, code in enumerate(["DE", "GR", "GB"])]
    assert tfr(table(region=["DE", "EL", "UK"])) == pytest.approx(expected)
    assert tfr(table(region=["Germany", "Greece", "GBR"]), "countries") == pytest.approx(expected)
    assert tfr(table(region="FR", country=["DE", "GR", "GB"])) == pytest.approx(expected)


def test_an_unknown_country_has_no_tfr():
    with pytest.warns(GeofertWarning) as warned:
        values = tfr(table(region=["DE", "ZZ", "UK"]), "countries")
    assert np.isnan(values).tolist() == [False, True, False]
    assert ["no schedule for the country ZZ" in str(one.message) for one in warned] == [True]


def test_states_are_not_taken_for_countries():
    states = ["Georgia", "Ohio", "Texas"]
    for arguments in [(table(region="Georgia"),), (table(region=states), "countries")]:
        with pytest.raises(InputError, match="--standard COUNTRY"):
            tfr(*arguments)
    with pytest.warns(GeofertWarning, match="the country Georgia"):
        tfr(table(region=states), "Georgia")
    with pytest.warns(GeofertWarning, match="taken as countries: Canada"):
        tfr(table(region="CA"))
    assert np.isnan(tfr(table(region=states, country=[None, "US", "US"]))[0])


def standard_file(folder, ages, rates, heading="Age group (years)"):
    path = folder / "std.csv"
    pd.DataFrame({heading: ages, "Age-specific fertility rate": rates}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("youngest", "oldest", "heading"),
    [
        ("Under 20", "40 and over", "Age group (years)"),
        ("<20", "40+", "Mother's age"),
        ("19 and under", "40 years or older", "Age of mother"),
        ("Less than 20 years", "≥40", "age"),
        ("19歳以下", "40歳以上", "母の年齢"),
    ],
)
def test_open_groups_in_a_file(youngest, oldest, heading, tmp_path):
    ages = [youngest, "20 to 24", "25 to 29", "30 to 34", "35 to 39", oldest]
    rates = read_standard(standard_file(tmp_path, ages, 1000 * RATES[:6].to_numpy(), heading))
    assert rates.iloc[0].to_dict() == pytest.approx(RATES[:6].to_dict())


@pytest.mark.parametrize(
    ("ages", "named"),
    [
        (["15-24", "25-34", "35 and over"], "35 and over"),
        (["15-24", "25-34", "35 und mehr"], "35 und mehr"),
        (["15-24", "20-34", "35-44"], "15_24 and 20_34"),
    ],
)
def test_unclear_groups_are_refused_by_name(ages, named, tmp_path):
    with pytest.raises(InputError, match=f"std.csv.*{named}"):
        read_standard(standard_file(tmp_path, ages, [30, 90, 30]))


def test_ages_10_to_54_are_cut_to_the_women(tmp_path):
    path = standard_file(tmp_path, ["10_14", *AGES, "50_54"], [0.001, *RATES, 0.001])
    result = table(women_0_14=9000, women_50_64=3000).fertility.indirect_tfr(path)
    assert result["tfr_indirect"].tolist() == pytest.approx([1.5] * 3)
    assert "10-14, 50-54" in said(result)


def test_a_coarse_standard_adds_the_women_up(tmp_path):
    path = standard_file(tmp_path, ["15-24", "25-34", "35-44"], [30, 90, 30])
    coarse = ten_year(table(), "women")
    expected = coarse["births"] / (coarse.filter(like="women_") @ [0.03, 0.09, 0.03]) * 1.5
    assert tfr(table(), path) == pytest.approx(expected.to_numpy())
    assert tfr(coarse, path) == pytest.approx(expected.to_numpy())


def test_coarse_women_average_the_standard_with_a_warning():
    coarse = ten_year(table(), "women").assign(women_45_54=2000)
    with pytest.warns(GeofertWarning, match="averaged"):
        assert tfr(coarse, RATES)[1] == pytest.approx(1.5)
    with pytest.raises(InputError, match="too wide"):
        tfr(pd.DataFrame({"births": [50], "women_15_49": 1000}), RATES)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "standard", "columns"),
    [
        (lambda frame: frame.drop(columns="births_45_49"), [], {"tfr_direct"}),
        (lambda frame: frame.drop(columns="births_45_49"), ["GB"], {"tfr_direct"}),
        (lambda frame: ten_year(ten_year(frame, "births"), "women"), [], {"tfr_direct"}),
        (lambda frame: ten_year(frame, "women"), ["GB"], {"tfr_direct"}),
        (lambda frame: frame.filter(regex="^(?!births_)").assign(country=["DE", "FR", "ZZ"] * 4), [], set()),
    ],
)
def test_the_whole_job_runs(shape, standard, columns):
    shapes = grid(12)
    women = pd.concat([WOMEN] * 4).set_axis(shapes.index)
    counts = shape(table(AGES, women * np.arange(1, 13)[:, None]))
    job = Job(preset={"indirect_tfr": {"standard": standard[0]} if standard else {}})
    result = job.analyse(shapes[["geometry"]].join(counts))
    assert result[["tfr_indirect", "tfr_smoothed", "fertility_index", "gfr", *columns]].iloc[0].notna().all()


def test_projections_and_forecasts_take_the_country():
    people, births = simulate_censuses(grid(12))
    named = people.fertility.project(births, until=2025, standard="Italy")
    implied = people.assign(country="IT").fertility.project(births, until=2025)
    assert implied["population"].equals(named["population"])
    assert len(table(region=["DE", "EL", "UK"]).fertility.forecast(2)) >= 6


def test_the_real_example_is_near_istat_and_says_what_it_counts():
    towns = geofert.example()
    towns.attrs = {}
    with pytest.warns(GeofertWarning, match="children aged 0"):
        result = towns.fertility.smooth()
    assert result["births"].sum() / result["exposure"].sum() == pytest.approx(1.51, abs=0.02)
    assert "(spatial-poisson)" in said(result)


@pytest.mark.slow
def test_the_real_demo(cli):
    outcome = cli("demo", "--real")
    run_info = " ".join(pyogrio.read_dataframe("geofert-demo.gpkg", layer="run_info")["value"])
    for text in (outcome.out, outcome.err, run_info, Path("geofert-demo.html").read_text(encoding="utf-8")):
        assert "children aged 0" in text
        assert "counts are simulated" not in text
    assert "ISTAT (CC BY 3.0)" in run_info
    assert "simulated" not in pyogrio.read_info("geofert-demo.gpkg", layer="fertility")["fields"]


def test_japans_standard_misleads_in_the_united_states(data):
    counties = pd.read_csv(data / "abroad/usa/us_counties_2019.csv", index_col="code")
    ratio = tfr(counties, "japan") / tfr(counties, "US")
    assert (abs(ratio - 1) > 0.1).sum() > 100
