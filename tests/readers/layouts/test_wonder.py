"""Small exports of CDC WONDER. Every count is invented."""

import pytest
from layouts import wonder

import geofert
from geofert import GeofertWarning, InputError
from geofert.messages.journal import Journal

ALDER, BIRCH = ("Alder County, AL", "01001"), ("Birch County, AL", "01003")
REST = ("Unidentified Counties, AL", "01999")
AGES = [f"{age}-{age + 4} years" for age in range(15, 45, 5)]
BY_AGE = ["County", "Year", "Age of Mother 9"], ["Births", "Female Population"]
BY_MONTH = ["State of Residence", "Year", "Month"], ["Births"]
OHIO = ("Ohio", "39")


def by_age():
    rows = []
    for county in (ALDER, BIRCH, REST):
        rows += [[county, "2020", age, 100, 2000] for age in AGES]
        rows += [[county, "2020", "45-49 years", 12, "Not Available"], [county, "2020", "", 615, 12000]]
    rows[13][3], rows[15][3] = "Suppressed", 520
    return [*rows, ["", "", "", 1750, 36000]]


def months(year, count=12):
    return [[OHIO, year, (f"Month {n}", str(n)), 100] for n in range(1, count + 1)]


def test_counties_by_age_with_totals_and_suppressed_cells(write):
    path = write("t.txt", *wonder(*BY_AGE, by_age(), "Race: All", delimiter="\t"))
    table = geofert.read_table(path)
    assert table["births"].to_dict() == {"01001": 615, "01003": 520}
    assert table["births_40_44"].isna().tolist() == [False, True]
    assert table.loc["01003", ["region", "women_40_44", "date_of_women"]].tolist() == [
        "Alabama",
        2000,
        2020.5,
    ]
    assert "births_45_49" not in table
    said = " ".join(Journal.of(table).notes)
    assert all(words in said for words in ("unidentified counties", "leave out 36", "in 01003 2020"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda rows: rows[1:], "total is 1,750|total is 615"), (lambda rows: rows[:1] + rows, "row 3 repeats")],
)
def test_a_lost_or_doubled_row_is_named(write, damage, message):
    with pytest.raises(InputError, match=message):
        geofert.read_table(write("t.txt", *wonder(*BY_AGE, damage(by_age()))))


def test_the_order_of_the_columns_does_not_matter(write):
    lines = wonder(*BY_AGE, by_age(), delimiter="\t")
    table = geofert.read_table(write("t.txt", *("\t".join(line.split("\t")[::-1]) for line in lines)))
    assert table["women_40_44"].tolist() == [2000, 2000]


def test_only_twelve_months_make_a_year(write):
    rows = months("2019") + months("2020") + months("2021") + months("2022", 5)
    rows[12][3] = rows[24][3] = "Suppressed"
    rows.append([OHIO, "2021", "", 1104])
    with pytest.warns(GeofertWarning, match="left out 2022, for lack of some months"):
        table = geofert.read_table(write("t.txt", *wonder(*BY_MONTH, rows)))
    assert table.set_index("year")["births"].dropna().to_dict() == {2019: 1200, 2021: 1104}


@pytest.mark.parametrize(
    ("variables", "row", "query", "message"),
    [
        (["State"], [OHIO, 90], "Year: 2019; 2020", "grouped by Year"),
        (["State", "Year"], [OHIO, "2020", 90], "Month: May", "no whole year"),
        (["State", "Year"], [OHIO, "2025 (provisional and partial)", 90], "Title:", "no whole year"),
        (["State", "Year", "Race"], [OHIO, "2020", "Asian", 90], "Title:", "divided by Race"),
    ],
)
def test_what_is_not_a_years_births_is_refused(write, variables, row, query, message):
    with pytest.raises(InputError, match=message):
        geofert.read_table(write("t.txt", *wonder(variables, ["Births"], [row], query)))


def test_the_query_gives_the_year_and_shows_a_filter(write):
    lines = wonder(["State"], ["Births"], [[OHIO, 90]], "Gender: Male", "States: Ohio (39)", "Year: 2020")
    with pytest.warns(GeofertWarning, match="only those with Gender: Male\\."):
        table = geofert.read_table(write("t.txt", *lines))
    assert table.loc["39", ["year", "births"]].tolist() == [2020, 90]


def test_births_beside_wonders_population(write):
    rows = [[OHIO, "2020", "Male", 50], [OHIO, "2020", "Female", 40], [OHIO, "2020", "", 90]]
    births = wonder(["State", "Year", "Gender"], ["Births"], rows)
    variables = ["States", "Yearly July 1st Estimates", "Sex", "Five-Year Age Groups"]
    people = wonder(variables, ["Population"], [[OHIO, "2020", ("Female", "F"), age, 700] for age in AGES])
    table = geofert.read_table(write("b.txt", *births), write("p.txt", *people))
    assert table.loc["39", ["births", "women_20_24"]].tolist() == [90, 700]


def test_the_population_beside_deaths_is_not_read(write):
    lines = wonder(["State", "Year"], ["Deaths", "Population"], [[OHIO, "2020", 20, 900]])
    with pytest.raises(InputError):
        geofert.read_table(write("t.txt", *lines))


def test_an_export_with_more_notes_than_rows(write):
    lines = wonder(["State", "Year"], ["Births"], [[OHIO, "2020", 90]], delimiter="\t")
    assert geofert.read_table(write("t.txt", *lines))["births"].to_dict() == {"39": 90}
