"""A user's own description of a table."""

import pytest

import geofert
from geofert import InputError

BIRTHS = ["code,year,births", "01003,2020,360"]
PEOPLE = [
    "Bevölkerung nach Kreisen",
    "Land;Kreis;Art;Geschlecht;Jahr;Alter;Anzahl",
    "1;3;Kreis;2;2019;25-29;1000",
    "1;3;Kreis;2;2020;25-29;1400",
    "1;3;Kreis;1;2020;25-29;1",
    "1;3;Kreis;1;2019;25-29;2",
    "1;10;Bezirk;2;2020;25-29;9",
]
LAYOUT = """
country = "DE"
[[file]]
name = "people*.csv"
code = { Land = 2, Kreis = 3 }
keep.Art = "Kreis"
columns = { year = "Jahr", sex = "Geschlecht", age = "Alter", population = "Anzahl" }
labels = { 1 = "male", 2 = "female" }
date = "12-31"
"""


def test_a_layout_says_all_that_a_table_does_not(write, cli):
    files = write("births.csv", *BIRTHS), write("people.csv", *PEOPLE)
    header, row = cli("tidy", *files, "--layout", write("layout.toml", LAYOUT)).out.splitlines()
    found = dict(zip(header.split(","), row.split(","), strict=True))
    wanted = {"code": "01003", "country": "DE", "births": "360", "women_25_29": "1200", "men_25_29": "1.5"}
    assert wanted.items() <= found.items()


def test_a_dict_gives_the_sex_the_unit_and_the_day(write):
    layout = {"sex": "female", "unit": 1000, "date": "2020-04-01", "header_row": 2, "residents": "all"}
    table = geofert.read_table(write("t.csv", "code,a,b", "code,20-24,25-29", "A1,1.5,2"), layout=layout)
    assert table.loc["A1", ["year", "women_20_24", "date_of_women"]].tolist() == [2020, 1500, 2020.25]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("date =", "dates =", "no key 'dates'. Choose date"),
        ('"12-31"', '"31-12"', "no day 12 of month 31"),
        ("people*", "folk*", "not among the tables"),
        ('= "Kreis"', '= "Stadt"', "has only: Kreis, Bezirk"),
        ('"Anzahl"', '"Zahl"', "names a column 'Zahl'"),
        ('{ Land = 2, Kreis = 3 }\nkeep.Art = "Kreis"', '["Land", "Kreis"]', "lost their leading zeros"),
        ("[[file]]", '[[file]]\nsheet = "Two"', "names a sheet 'Two'"),
        ("[[file]]", "[[file", "is no layout file"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(write, old, new, message):
    with pytest.raises(InputError, match=message):
        geofert.read_table(write("people.csv", *PEOPLE), layout=write("l.toml", LAYOUT.replace(old, new)))


def test_a_refusal_offers_a_draft_whose_gaps_must_be_filled(write):
    path = write("t.csv", "Gemeinde,Kinder", "G1,1", "G2,2")
    with pytest.raises(InputError, match="draft") as refusal:
        geofert.read_table(path)
    with pytest.raises(InputError, match=r"still has a \? on line 4"):
        geofert.read_table(path, layout=write("l.toml", str(refusal.value).partition("\n\n")[2]))


def test_a_duplicate_names_the_column_that_divides_the_rows(write):
    with pytest.raises(InputError, match="differ in 'Order'"):
        geofert.read_table(write("t.csv", "code,Order,births", "A1,First,5", "A1,Second,3"))


def test_columns_by_position_with_merged_cells_filled_down(write):
    rows = ["1;3;Kreis;2019;7", ";;;2020;8", ";4;Bezirk;2019;1", ";;;2020;2", "_____", "Quelle"]
    layout = {"header_row": 1, "fill_down": [1, 2, 3], "code": {"#1": 2, "#2": 3}, "keep": {"#3": "Kreis"}}
    layout["columns"] = {"year": 4, "births": "Zahl"}
    table = geofert.read_table(write("t.csv", ";;;;Zahl", *rows), layout=layout)
    assert list(table["births"].items()) == [("01003", 7), ("01003", 8)]


def test_a_number_that_is_a_heading_and_a_position_is_refused(write):
    path = write("t.csv", ",1,2020", "A1,5,6")
    with pytest.raises(InputError, match='"#1" for the position'):
        geofert.read_table(path, layout={"header_row": 1, "code": 1})
    layout = {"header_row": 1, "code": "#1", "columns": {"births": 2020, "population": "1"}}
    assert geofert.read_table(path, layout=layout).loc["A1", ["births", "population"]].tolist() == [6, 5]


@pytest.mark.parametrize("top", [[], ["Area,"]])
def test_counts_without_any_heading(write, top):
    layout = {"header_row": len(top), "columns": {"code": 1, "births": 2}}
    table = geofert.read_table(write("t.csv", *top, "A1,5", "A2,6"), layout=layout)
    assert table["births"].to_dict() == {"A1": 5, "A2": 6}
