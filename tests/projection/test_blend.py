"""The default projection, its intervals and scenarios, and the counts that it accepts."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan import national_rates
from geofert.messages import journal
from geofert.projection import project, scoring
from geofert.projection.blend import constants
from geofert.projection.components import OUTCOMES
from geofert.simulation import grid, simulate_censuses
from geofert.table.columns import REPRODUCTIVE_AGES, ages_of, names_by_age

RATES = national_rates()
MOTHERS = [f"women_{age}" for age in REPRODUCTIVE_AGES]


@pytest.fixture(scope="module")
def censuses():
    people, births = simulate_censuses(grid(60))
    return pd.DataFrame(people.drop(columns="geometry")), births


def in_year(frame, year):
    return frame[frame["year"] == year]


def with_notes(*tables, **options):
    with journal.recording(journal.Journal()) as record:
        return project(*tables, **options).frame, " ".join(record.notes)


def unsteady(seed):
    """Censuses in which families come and go in waves that do not last."""
    people, _ = simulate_censuses(grid(300), first_year=1990, count=7, seed=seed)
    people = pd.DataFrame(people.drop(columns=["geometry", "population"])).sort_values("year", kind="stable")
    waves = np.random.default_rng(seed).normal(0, 0.03, (7, 300)).cumsum(axis=0)
    ages = names_by_age(people, "women", "men")
    people[ages] = people[ages].mul(np.exp(waves).ravel(), axis=0)
    return people


def test_it_beats_repeated_ratios_and_its_intervals_hold():
    tests = {2005: [5, 15]}
    errors = []
    for people in map(unsteady, range(3)):
        made = scoring.past_projections(people, None, tests, ["blend", "cwr"], standard=RATES)
        errors.append(scoring.errors_by_area(people, made, tests))
    table = scoring.scores(pd.concat(errors)).query("size == 'all'").set_index(["method", "horizon"])
    assert (table.loc["blend"].filter(like="error") < table.loc["cwr"].filter(like="error")).all(axis=None)
    covered = table.loc["blend"].filter(like="covered")
    assert (covered >= 90).all(axis=None)
    # The counts up to 2005 can calibrate no 15-year interval, and Japan's errors grow faster than these.
    assert (covered.loc[5] <= 98.5).all()


def test_intervals_nest_widen_and_say_what_they_rest_on(censuses):
    people, births = censuses
    wide, notes = with_notes(people, births)
    assert "own errors from 2005, 2010, 2015" in notes
    narrow = project(people, births, level=80).frame
    later = wide["year"] > 2020
    for name in [*OUTCOMES, "births"]:
        steps = [
            wide[f"{name}_lo"],
            narrow[f"{name}_lo"],
            wide[name],
            narrow[f"{name}_hi"],
            wide[f"{name}_hi"],
        ]
        assert (np.diff(np.array(steps)[:, later], axis=0) >= 0).all()
        spread = (wide[f"{name}_hi"] / wide[name])[later].groupby(wide["year"][later]).median()
        assert spread.is_monotonic_increasing
    assert "Japan's municipalities" in with_notes(people[people["year"] >= 2015])[1]
    with pytest.raises(InputError, match="95 or 80"):
        project(people, level=90)


def test_nothing_after_the_base_year_is_used(censuses):
    people, births = censuses
    known = project(people[people["year"] <= 2010], births[births["year"] < 2010])
    assert_frame_equal(project(people, births, base_year=2010).frame, known.frame)


@pytest.mark.parametrize("areas", [1, 2, 60])
def test_two_counts_of_any_number_of_areas_stay_plausible_for_a_century(censuses, areas):
    people, _ = censuses
    people = people[people.index.isin(people.index.unique()[:areas]) & (people["year"] >= 2015)]
    frame = project(people, until=2120).frame
    last = in_year(frame, 2120)
    assert np.isfinite(last).all(axis=None)
    assert (last["population"] < 2 * in_year(frame, 2020)["population"]).all()
    assert (last["women_30_34"] / last["men_30_34"]).between(0.6, 1.5).all()


def test_derived_births_are_close_to_those_from_counted_births(censuses):
    people, births = censuses
    derived, notes = with_notes(people, until=2025)
    counted = project(people, births, until=2025).frame
    assert "Births are derived" in notes
    assert in_year(derived, 2025)["births"].sum() == pytest.approx(counted["births"].sum(), rel=0.02)
    doubled = project(people, births.assign(births=2 * births["births"]), until=2025).frame
    assert doubled["births"].sum() == pytest.approx(2 * counted["births"].sum(), rel=0.01)


def test_earlier_counts_may_lack_areas_and_old_ages(censuses):
    people, _ = censuses
    early = people[people["year"] <= 2005].iloc[5:]
    oldest = {sex: [f"{sex}_{age}" for age in ("80_84", "85_89", "90_plus")] for sex in ("women", "men")}
    for sex, names in oldest.items():
        early = early.assign(**{f"{sex}_80_plus": early[names].sum(axis=1)}).drop(columns=names)
    ragged = in_year(project(pd.concat([early, people[people["year"] > 2005]])).frame, 2030).sort_index()
    whole = in_year(project(people).frame, 2030).sort_index()
    assert list(ragged) == list(whole)
    assert np.allclose(ragged["population"], whole["population"], rtol=0.05)


def test_each_area_reaches_the_target_tfr(censuses):
    frame, notes = with_notes(*censuses, standard=RATES, target_tfr=2.07, target_year=2030)
    women = (in_year(frame, 2030)[MOTHERS] + in_year(frame, 2035)[MOTHERS]) / 2
    assert np.allclose(in_year(frame, 2035)["births"] / (women @ (RATES / RATES.sum()).to_numpy()), 2.07)
    assert "scenario" in notes and frame["population_lo"].isna().all()


@pytest.mark.parametrize("areas", [1, 60])
def test_without_migration_cohorts_only_die(censuses, areas):
    people, _ = censuses
    largest = in_year(people, 2020)["population"].nlargest(areas).index
    frame = project(people.loc[largest], no_migration=True, until=2025).frame
    survival = in_year(frame, 2025)["women_20_24"] / in_year(frame, 2020)["women_15_19"]
    assert survival.dropna().between(0.995, 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_tfr": 1.8}, "both its TFR and its year"),
        ({"target_tfr": 1.8, "target_year": 2020}, "after 2020"),
        ({"target_tfr": 180, "target_year": 2030}, "children per woman"),
        ({"no_migration": True, "measure": "cwr"}, "default method"),
        ({"target_tfr": 1.8, "target_year": 2030, "national_tfr": {2015: 1.4}}, "contradict"),
        ({"no_migration": True, "national_population": {2020: 1}}, "undo"),
    ],
)
def test_scenarios_that_make_no_sense_are_refused(censuses, options, message):
    with pytest.raises(InputError, match=message):
        project(*censuses, **options)


def test_a_period_across_a_change_of_coverage_is_left_out_or_refused(censuses):
    people, _ = censuses
    ages = ["population", *names_by_age(people, "women", "men")]
    is_early = people["year"] <= 2010
    sources = np.where(is_early, "Japanese residents in the register", "all residents in the register")
    changed = people.astype(dict.fromkeys(ages, float)).assign(source_of_women=sources)
    changed.loc[is_early, ages] *= 0.8
    bridged, notes = with_notes(changed, until=2030)
    assert "2010 to 2015 is left out" in notes and "2005-2010, 2015-2020" in notes
    whole = project(people, until=2030).frame
    assert bridged["population"].sum() == pytest.approx(whole["population"].sum(), rel=0.005)
    for measure in ("blend", "cwr"):
        with pytest.raises(InputError, match="--residents japanese"):
            project(changed, base_year=2015, measure=measure)
    assert scoring.horizons(changed, 15) == {2005: [5]}


def test_counts_that_are_not_five_years_apart_are_refused(censuses):
    people, _ = censuses
    with pytest.raises(InputError, match="none for 2015"):
        project(people[people["year"] != 2015])
    with pytest.raises(InputError, match=r"5\.75 years apart"):
        project(people.assign(date_of_women=people["year"] + 0.75 * (people["year"] == 2020)))


def test_people_of_unknown_age_are_kept(censuses, cli):
    people, _ = censuses
    counted = in_year(people, 2020)
    unknown = people.assign(men_unknown=people["population"] // 10, women_unknown=0)
    unknown["population"] += unknown["men_unknown"]
    everyone = in_year(unknown, 2020)["population"]
    unknown.filter(regex="^(year|population|women|men)").to_csv("people.csv")
    cli("project", "people.csv", "--until", "2025", "-o", "out.csv")
    for frame in (project(unknown).frame, pd.read_csv("out.csv", index_col="code")):
        assert np.allclose(in_year(frame, 2020)["population"], everyone)
        assert np.allclose(in_year(frame, 2020)["women_20_24"], counted["women_20_24"])
    frame, notes = with_notes(unknown.drop(columns="men_unknown"))
    assert np.allclose(in_year(frame, 2020)["population"], everyone) and "unknown age" in notes
    with pytest.warns(GeofertWarning, match="in no age group"):
        project(people.assign(population=2 * people["population"]))


@pytest.mark.parametrize("name", ["out.csv", "out.gpkg"])
def test_a_projection_can_be_projected_again(cli, name):
    people, births = simulate_censuses(grid(12))
    future = people.fertility.project(births, until=2030)
    assert "20_39" not in ages_of(future, "women")
    if name.endswith("csv"):
        future.drop(columns="geometry").to_csv(name)
        read, _ = geofert.read_censuses(name, need_map=False)
    else:
        future.fertility.to_geopackage(name)
        read = geofert.read_geopackage(name).frame
    for frame in (future, read):
        again = frame.fertility.project(until=2035)
        assert np.allclose(in_year(again, 2030)["population"], in_year(future, 2030)["population"])


def test_the_backtest_scores_every_base_year_and_an_outside_projection(censuses, cli):
    people, _ = censuses
    people.filter(regex="^(year|population|women|men)").to_csv("people.csv")
    in_year(people, 2020)[["year", "population"]].iloc[:50].to_csv("theirs.csv")
    said = cli("backtest", "people.csv", "--outside", "theirs.csv", "-o", "test.csv")
    assert "Whole projections" in said.out
    table = pd.read_csv("test_forward.csv").query("size == 'all'")
    assert set(table["base_year"]) == {2005, 2010, 2015}
    compared = table[table["base_year"] == 2015].set_index("method")
    assert compared["areas"].to_dict() == {"blend": 50, "cwr": 50, "outside": 50}
    assert compared.loc["outside", "error_population"] == pytest.approx(0)
    assert compared["error_children_0_4"].isna().tolist() == [False, False, True]
    assert "alpe_blend_2015" in people.fertility.backtest(None, [2015], measures=["blend"])
    with pytest.raises(InputError, match="from 2000 needs counts"):
        people.fertility.backtest(None, [2000])


def test_a_missing_count_is_not_scored_as_nobody(censuses):
    people = censuses[0].drop(columns="population")
    code = people.index[0]
    is_gap = (people.index == code) & (people["year"] == 2020)
    gappy = people.assign(women_0_4=people["women_0_4"].mask(is_gap))
    tests = {2015: [5]}
    made = scoring.past_projections(people, None, tests, ["blend"], standard=RATES)
    assert code not in scoring.errors_by_area(gappy, made, tests).index
    # With its total, the area is scored on all but its children.
    errors = scoring.errors_by_area(gappy.assign(population=censuses[0]["population"]), made, tests)
    whole = scoring.errors_by_area(people, made, tests)
    unharmed = ["error_population", "covered_population", "error_women_20_39"]
    assert_frame_equal(errors[unharmed], whole[unharmed])
    assert errors.loc[code, ["error_children_0_4", "covered_children_0_4"]].isna().all()


def test_only_whole_pyramids_add_up_to_a_population(censuses):
    counted = in_year(censuses[0], 2020)
    by_age = counted.drop(columns="population")
    with_subtotal = by_age.assign(women_15_49=by_age[MOTHERS].sum(axis=1), men_85_plus=np.nan)
    assert np.allclose(scoring.outcomes_of(with_subtotal)["population"], counted["population"])
    for part in (by_age.filter(like="women"), by_age.drop(columns="men_30_34")):
        assert scoring.outcomes_of(part)["population"].isna().all()


def test_a_blank_first_total_does_not_change_which_areas_are_scaled(censuses, cli):
    people, _ = censuses
    people.filter(regex="^(year|population|women|men)").to_csv("people.csv")
    total = in_year(people, 2020)["population"].sum()
    pd.DataFrame({"year": [2020, 2025], "tfr": 1.3, "population": [None, total]}).to_csv(
        "path.csv", index=False
    )
    flags = ["--until", "2025", "--national-population", "path.csv"]
    cli("project", "people.csv", *flags, "--area", people.index[0], "-o", "one.csv")
    expected = project(people, until=2025, national_population={2025: total}).frame.loc[people.index[0]]
    assert np.allclose(pd.read_csv("one.csv")["population"], expected["population"])


def test_past_projections_can_be_made_at_another_level(censuses):
    def width(level):
        made = scoring.past_projections(censuses[0], None, {2005: [5]}, ["blend"], level=level)[2005, "blend"]
        return (made["population_hi"] - made["population_lo"]).sum()

    assert 0 < width(80) < width(95)


def test_the_summary_can_be_translated(censuses):
    for measure in ("blend", "cwr"):
        assert "将来人口" in project(censuses[0], measure=measure).summary().translated("ja")


def test_refitting_changes_only_the_numbers_of_the_constants():
    script = runpy.run_path(str(Path(__file__).parents[2] / "tools/calibration/fit_projection.py"))
    source = Path(constants.__file__).read_text(encoding="utf-8")
    assert list(script["PRIOR"]) == list(constants.WEIGHTS)
    for name in ("WEIGHTS", "WIDTHS", "TOTAL_WIDTHS"):
        assert script["with_numbers"](source, name, getattr(constants, name)) == source
    refitted = script["with_numbers"](source, "TOTAL_WIDTHS", {"population": [1, 2]})
    assert refitted == source.replace(str(constants.TOTAL_WIDTHS["population"]), "[1.0, 2.0]")
