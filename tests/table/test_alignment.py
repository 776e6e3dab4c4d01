"""The accessor, the estimators, the smoothers and the spatial functions align values with areas alike."""

import numpy as np
import pandas as pd
import pytest

from geofert import GeofertWarning, InputError, estimators, japan, smoothing, spatial
from geofert.decomposition import decompose
from geofert.simulation import grid, simulate

RATES = japan.national_rates()


@pytest.fixture(scope="module")
def table():
    """Towns with codes like 01103, which lose a digit as numbers."""
    towns = simulate(grid(36), years=(2021,)).rename(index=lambda code: f"011{int(code[1:]):02d}")
    return towns.assign(exposure=estimators.indirect_tfr(towns, RATES)["exposure"], tfr=towns["true_tfr"])


@pytest.fixture(scope="module")
def links(table):
    return spatial.neighbours(table).graph


def by_accessor(table, graph):
    counts = table.drop(columns=["exposure", "tfr"]).fertility.indirect_tfr(RATES)
    return counts.fertility.smooth("local-eb", graph=graph)["tfr_smoothed"]


TAKE_A_TABLE = {
    "accessor": by_accessor,
    "estimator": lambda table, _: estimators.fertility_index(table).frame["mean"],
    "smoother": lambda table, graph: smoothing.local_empirical_bayes(table, graph)["tfr"],
    "spatial": lambda table, graph: spatial.local_moran(table["births"], graph).frame["local_i"],
}
with_table = pytest.mark.parametrize("function", TAKE_A_TABLE.values(), ids=TAKE_A_TABLE)

CLEAR_TABLES = {
    "numbers": lambda table: table.set_axis(table.index.astype(int)),
    "floats": lambda table: table.set_axis(table.index.astype(float)),
    "categories": lambda table: table.set_axis(table.index.astype("category")),
    "code and year": lambda table: table.set_index("year", append=True),
    "year and code": lambda table: table.set_index("year", append=True).swaplevel(),
    "index and column": lambda table: table.assign(code=table.index),
    "index, and a column of numbers": lambda table: table.assign(code=table.index.astype(int)),
}


@with_table
@pytest.mark.parametrize("form", CLEAR_TABLES.values(), ids=CLEAR_TABLES)
def test_a_table_gives_the_same_numbers_in_any_clear_form(table, links, function, form):
    shuffled = table.sample(frac=1, random_state=0)
    expected = function(table, links)[shuffled.index]
    assert np.allclose(function(form(shuffled), links), expected, rtol=1e-12)


@with_table
def test_beside_a_code_column_a_graph_of_the_same_frame_fits(table, links, function):
    numbered = table.reset_index()
    assert np.allclose(function(numbered, spatial.neighbours(numbered).graph), function(table, links))


DOUBTFUL_TABLES = {
    "codes occur more than once: 01100": lambda table: table.rename(index={"01101": "01100"}),
    "Some rows have no code": lambda table: table.rename(index={"01101": None}),
    "numbers and some text, such as '01100', 1101": lambda table: table.rename(index={"01101": 1101}),
    "has the levels code, year, name": lambda table: table.set_index(["year", "name"], append=True),
}


@with_table
@pytest.mark.parametrize(("problem", "spoil"), DOUBTFUL_TABLES.items())
def test_doubtful_codes_get_the_same_refusal(table, links, function, problem, spoil):
    with pytest.raises(InputError, match=problem):
        function(spoil(table), links)


@pytest.mark.parametrize("name", ["accessor", "estimator"])
def test_an_index_and_a_column_that_disagree_are_refused(table, links, name):
    with pytest.raises(InputError, match="to different rows"):
        TAKE_A_TABLE[name](table.assign(code=table.index[::-1]), links)
    with pytest.raises(InputError, match="give different years"):
        TAKE_A_TABLE[name](table.set_index("year", append=True).assign(year=2020), links)


def test_a_code_column_names_the_areas_beside_an_index_of_names(table):
    named = table.reset_index().set_index("name")
    assert named.drop(columns=["exposure", "tfr"]).fertility.indirect_tfr(RATES).index.equals(table.index)
    expected = estimators.fertility_index(table)
    fit = estimators.fertility_index(named)
    assert np.array_equal(fit.draws(2), expected.draws(2))
    for people in (table["population"], named["population"][::-1], named["population"].to_dict()):
        assert fit.sizes(people).equals(expected.sizes(table["population"]))


def test_a_refusal_says_which_table_it_is_about(table):
    with pytest.raises(InputError, match="In the earlier census: Some rows have no code"):
        estimators.parity_tfr(table.rename(index={"01101": None}), table)


TAKE_VALUES = {
    "estimator": lambda table, _, values: estimators.fit_poisson_gamma(table["births"], values).frame["mean"],
    "on a table": lambda table, _, values: estimators.migration_sensitivity(table, "20_24", values),
    "smoother": lambda table, _, values: smoothing.clip(table["tfr"], values, deviations=0.5),
    "spatial": lambda table, graph, values: spatial.moran_rate(table["births"], values, graph).frame,
    "decomposition": lambda table, _, values: decompose(table, tfr=values).frame["marital"],
}
with_values = pytest.mark.parametrize("function", TAKE_VALUES.values(), ids=TAKE_VALUES)


def of_year(values, year):
    return pd.concat({year: values}, names=["year"]).swaplevel()


CLEAR_VALUES = {
    "reversed": lambda values: values[::-1],
    "dict": lambda values: values[::-1].to_dict(),
    "numbers": lambda values: values.set_axis(values.index.astype(int))[::-1],
    "categories": lambda values: values.set_axis(values.index.astype("category"))[::-1],
    "code and year": lambda values: of_year(values[::-1], 2021),
    "other areas too": lambda values: pd.concat([pd.Series({"47201": 5.0}), values]),
    "numbers among text": lambda values: values.rename({"01101": 1101})[::-1],
    "a value without an id": lambda values: pd.concat([pd.Series({None: 5.0}), values]),
    "array": lambda values: values.to_numpy(),
    "list": lambda values: values.tolist(),
}


def assert_same(result, expected):
    assert pd.DataFrame(result).equals(pd.DataFrame(expected))


@with_values
@pytest.mark.filterwarnings("ignore::geofert.GeofertWarning")
@pytest.mark.parametrize("form", CLEAR_VALUES.values(), ids=CLEAR_VALUES)
def test_values_give_the_same_numbers_in_any_clear_form(table, links, function, form):
    people = table["population"]
    assert_same(function(table, links, form(people)), function(table, links, people))


@with_values
@pytest.mark.filterwarnings("ignore::geofert.GeofertWarning")
def test_an_area_that_is_not_named_or_is_masked_has_a_missing_value(table, links, function):
    people = table["population"]
    is_first = people.index == "01100"
    expected = function(table, links, people.mask(is_first))
    for values in (people[~is_first], np.ma.array(people, mask=is_first)):
        assert_same(function(table, links, values), expected)


DOUBTFUL_VALUES = {
    "ids occur more than once: 01100": lambda values: values.rename({"01101": "01100"}),
    "match none of the areas": lambda values: values.reset_index(drop=True),
    "35 (values|rows)": lambda values: values.to_numpy()[1:],
    "more than once": lambda values: pd.concat([of_year(values, 2020), of_year(values, 2021)]),
}


@with_values
@pytest.mark.parametrize(("problem", "spoil"), DOUBTFUL_VALUES.items())
def test_doubtful_values_get_the_same_refusal(table, links, function, problem, spoil):
    with pytest.raises(InputError, match=problem):
        function(table.drop(columns="year"), links, spoil(table["population"]))


def test_a_tables_year_column_picks_the_values_of_that_year(table):
    people = table["population"]
    two_years = pd.concat([of_year(2 * people, 2020), of_year(people, 2021)])
    function = TAKE_VALUES["on a table"]
    assert_same(function(table, None, two_years), function(table, None, people))


@with_values
def test_values_of_one_other_year_are_used_with_a_warning(table, links, function):
    dated, people = table.set_index("year", append=True), table["population"]
    with pytest.warns(GeofertWarning, match="of 2020 are used for the rows of 2021"):
        lagged = function(dated, links, of_year(people[::-1], 2020))
    assert_same(lagged, function(dated, links, of_year(people, 2021)))


@with_values
def test_numbers_are_not_matched_with_texts_that_differ_only_in_zeros(table, links, function):
    twins = table["population"].rename({"01101": "1100"})
    with pytest.raises(InputError, match="same as numbers"):
        function(table.set_axis(table.index.astype(int)), links, twins)
