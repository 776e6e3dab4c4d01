"""The same data give the same numbers in every form, in the caller's order; a doubtful form is refused."""

import inspect

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from geofert import GeofertWarning, InputError, ModelError, estimators, japan, projection, smoothing
from geofert.projection import backtest, project
from geofert.simulation import grid, simulate, simulate_censuses
from geofert.table.columns import REPRODUCTIVE_AGES

RATES = japan.national_rates()
FORMS = {
    "code column": lambda table: table.reset_index(),
    "code column and repeated labels": lambda table: table.reset_index().set_axis([0] * len(table)),
    "code and year": lambda table: table.set_index("year", append=True),
    "year and code": lambda table: table.set_index("year", append=True).swaplevel(),
    "years as text": lambda table: table.astype({"year": str}),
    "categorical codes": lambda table: table.set_axis(table.index.astype("category")),
}
forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def padded(table):
    """With codes like 01103, which lose a digit as numbers."""
    return pd.DataFrame(table).rename(index=lambda code: f"011{int(code[1:]):02d}")


def numbered(table):
    return table.set_axis(table.index.astype(int))


@pytest.fixture(scope="module")
def censuses():
    return tuple(map(padded, simulate_censuses(grid(12))))


@pytest.fixture(scope="module")
def panel():
    return padded(simulate(grid(12), years=(2020, 2021)))


@pytest.fixture
def table(panel):
    return panel[panel["year"] == 2021].iloc[::-1]


@forms
def test_a_projection_takes_every_form(censuses, form):
    people, births = censuses
    expected = project(people, births, measure="sbr", standard=RATES).frame
    for tables in [(form(people), births), (people, form(births))]:
        assert_frame_equal(project(*tables, measure="sbr", standard=RATES).frame, expected)
    assert_frame_equal(
        backtest(form(people), form(births), np.array([2005]), standard=RATES.to_dict()).frame,
        backtest(people, births, [2005], standard=RATES).frame,
    )


def test_a_projection_keeps_the_callers_order_and_ids(censuses):
    people, births = censuses
    expected = project(people, births, measure="gfr")
    shuffled = numbered(people).sample(frac=1, random_state=0)
    order = shuffled.index.unique().tolist()
    result = project(shuffled, births, measure="gfr")
    assert_frame_equal(result.frame, numbered(expected.frame).loc[order])
    assert result.adjusted.index.tolist() == order
    assert backtest(shuffled, births, 2005, measures="gfr").frame.index.tolist() == order


def test_national_paths_and_schedules_go_by_year(censuses):
    path = pd.Series({2015: 1.4, 2050: 1.8})
    expected = project(*censuses, measure="sbr", standard=RATES, national_tfr=path).frame
    for standard in (RATES.to_numpy(), {"2020": RATES}, RATES.to_frame().T.assign(year=2020)):
        result = project(*censuses, measure="sbr", standard=standard, national_tfr={"2050": 1.8, "2015": 1.4})
        assert_frame_equal(result.frame, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"national_tfr": pd.Series([1.4, 1.8])}, "Index it by years"),
        ({"national_tfr": pd.Series([1.4, 1.8], pd.to_datetime(["2015", "2050"]))}, "Index it by years"),
        ({"national_population": [1e6, 1e6]}, "a Series or a dict by year"),
        ({"standard": japan.prefecture_rates()}, "Index it by years"),
        ({"standard": RATES.iloc[1:], "measure": "sbr"}, "no rates for the ages 15_19"),
        ({"base_year": pd.Timestamp("2020")}, "whole years"),
    ],
)
def test_a_projection_refuses_what_it_would_misread(censuses, options, message):
    with pytest.raises(InputError, match=message):
        project(*censuses, **options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.assign(year=pd.to_datetime(rows["year"].astype(str))), r"\.dt\.year"),
        (lambda rows: rows.assign(year=rows["year"] + 0.75), "not a year"),
        (lambda rows: rows.assign(year=rows["year"] * 10_000 + 1001), "not a year"),
        (lambda rows: rows.rename_axis("GEOID").reset_index(), "which rows are the same area"),
        (lambda rows: rows.rename(index={"01100": None}), "have no code"),
    ],
)
def test_doubtful_years_and_codes_are_refused(censuses, panel, spoil, message):
    people, births = censuses
    with pytest.raises(InputError, match=message):
        project(spoil(people), births)
    with pytest.raises(InputError, match=message):
        backtest(people, spoil(births), [2005])
    with pytest.raises(InputError, match=message):
        estimators.age_specific_bayes(spoil(panel))


def test_a_smoothers_ratios_are_matched_by_code(censuses):
    def raw(rows):
        return rows["births"] / rows["exposure"]

    assert_frame_equal(
        project(*censuses, smoother=lambda rows: raw(rows)[::-1]).frame, project(*censuses).frame
    )
    with pytest.raises(ModelError, match="no ratio for 01100"):
        project(*censuses, smoother=lambda rows: raw(rows)[1:])


@forms
@pytest.mark.parametrize(
    "estimate",
    [
        lambda rows: estimators.indirect_tfr(rows, RATES),
        lambda rows: estimators.direct_measures(rows, "tfr_direct"),
        lambda rows: estimators.compare_standards(rows, {"a": RATES, "b": [0.05] * 7}).frame,
        lambda rows: estimators.migration_sensitivity(rows, "20_24", {1100: 5, 1103: 9}),
        lambda rows: estimators.fertility_index(rows).frame,
        lambda rows: estimators.fertility_index(rows).draws(3),
        estimators.age_specific_bayes,
    ],
)
def test_estimates_are_on_the_callers_index(table, form, estimate):
    given = form(table)
    expected = estimate(table.sort_index()).loc[table.index]
    assert_frame_equal(estimate(given), expected.set_axis(given.index))


@forms
def test_years_are_never_taken_for_areas(panel, form):
    result = estimators.age_specific_bayes(form(panel)).to_numpy()
    is_last = (panel["year"] == 2021).to_numpy()
    assert np.allclose(result[is_last], estimators.age_specific_bayes(panel[is_last]))
    with pytest.raises(InputError, match="select one year"):
        estimators.fertility_index(form(panel))


def test_values_go_by_id_or_by_position(table):
    births, people = table["births"], table["population"]
    expected = estimators.fit_poisson_gamma(births, people)
    by_size = estimators.compare_by_size(table[["true_tfr"]], births / 100, people)
    for form in (pd.Series.to_dict, pd.Series.to_numpy, pd.Series.sort_index, numbered):
        fit = estimators.fit_poisson_gamma(births, form(people))
        assert_frame_equal(fit.frame, expected.frame)
        assert_frame_equal(fit.sizes(form(people)), expected.sizes(people))
        for estimates in (table["true_tfr"], table[["true_tfr", "year"]].reset_index()):
            assert_frame_equal(
                estimators.compare_by_size(estimates, form(births / 100), form(people)), by_size
            )
    with pytest.raises(InputError, match="match none"):
        estimators.fit_poisson_gamma(births, people.reset_index(drop=True))


def test_codes_are_not_confused_with_row_numbers():
    table = pd.DataFrame({"code": [2, 0, 1], "births_25_29": 10, "women_25_29": 100})

    def after(migrants):
        return estimators.migration_sensitivity(table, "25_29", migrants, ages=["25_29"])[
            "tfr_after"
        ].tolist()

    assert after({0: 0, 1: 100, 2: 400}) == pytest.approx([0.1, 0.5, 0.25])
    assert after(pd.Series([0, 100, 400])) == pytest.approx([0.5, 0.25, 0.1])
    with pytest.raises(InputError, match="codes or its row labels"):
        after(pd.Series({1: 100, 2: 400}))


def census(year):
    """Two towns whose women end with two and three children."""
    ages = [*REPRODUCTIVE_AGES, "50_54", "55_59"]
    born = {f"ever_born_{age}": [50 * min(i, 4), 75 * min(i, 4)] for i, age in enumerate(ages)}
    women = {f"women_{age}": 100 for age in ages}
    return pd.DataFrame(
        {"year": year, "name": ["a", "b"], **born, **women}, pd.Index(["01", "02"], name="code")
    )


@forms
def test_censuses_are_paired_by_code(form):
    later = form(census(2020).iloc[::-1])
    for result in (estimators.parity_tfr(form(numbered(census(2010))), later), estimators.mortara_tfr(later)):
        assert result.frame.index.equals(later.index)
        assert result.frame["tfr_parity"].tolist() == pytest.approx([3, 2])


def test_the_censuses_own_years_give_the_interval():
    earlier, later = census(2015), census(2020)
    earlier[earlier.filter(like="ever_born").columns] *= 0.9
    five = estimators.parity_tfr(earlier.drop(columns="year"), later, years=5)
    assert_frame_equal(estimators.parity_tfr(earlier, later).frame, five.frame)
    with pytest.warns(GeofertWarning, match="taken to be 10 years apart"):
        estimators.parity_tfr(earlier, later, years=10)
    with pytest.raises(InputError, match="earlier one first"):
        estimators.parity_tfr(later, earlier)
    with pytest.raises(InputError, match="without codes"):
        estimators.parity_tfr(earlier.reset_index(drop=True), later[::-1].reset_index(drop=True))


def test_validation_fits_on_all_areas_and_scores_some(towns, graph):
    methods = ["raw", "local-eb"]
    codes = towns.index[[3, 40, 77]]
    whole = smoothing.validate(towns, graph, methods=methods)
    some = smoothing.validate(towns, graph, methods=methods, scored=set(codes))
    assert_frame_equal(some.frame, whole.frame.loc[codes])
    assert np.allclose(some.scores["all"], whole.frame.loc[codes].mean())
    assert "3 of the 144 areas fitted are scored" in some.design
    for scored, message in [(["nowhere"], "no areas nowhere"), ([], "one or more areas")]:
        with pytest.raises(InputError, match=message):
            smoothing.validate(towns, graph, scored=scored)


def test_results_show_their_summaries(censuses, table):
    results = [
        project(*censuses),
        backtest(*censuses, [2005], standard=RATES),
        estimators.fertility_index(table),
        estimators.mortara_tfr(census(2020)),
        estimators.compare_standards(table, {"a": RATES, "b": RATES}),
    ]
    assert [repr(result) for result in results] == [result.summary() for result in results]


@pytest.mark.parametrize("package", [estimators, japan, projection, smoothing])
def test_public_functions_document_every_argument(package):
    for function in filter(inspect.isfunction, (getattr(package, name) for name in package.__all__)):
        text = inspect.getdoc(function)
        assert "Returns\n" in text and "Examples\n" in text, function
        headings = " ".join(line.split(" : ")[0] for line in text.splitlines() if line[:1] != " ")
        assert all(name in headings for name in inspect.signature(function).parameters), function
