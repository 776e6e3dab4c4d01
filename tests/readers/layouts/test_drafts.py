"""The draft of a layout file is right, or has a gap and is refused."""

import re
import runpy
from pathlib import Path

import pytest

import geofert
from geofert import InputError
from geofert.readers.files.grid import read_grids
from geofert.readers.layouts.drafting import draft

PEOPLE = [
    f"{area},{age} years,{sex},2020,{count}"
    for area, count in (("North", 10), ("South", 30))
    for age in ("20-24", "25-29")
    for sex in ("Male", "Female")
]
HEADINGS = "Area,Age band (5 years),Item,Year at 30 June,Value"


def drafted(path):
    return str(draft(path.name, read_grids(path)))


def gaps(text):
    return re.findall(r"^(\S+) = \?", text, re.MULTILINE)


def test_what_the_table_says_is_stated(write):
    path = write("t.csv", "Estimated population", HEADINGS, *PEOPLE)
    table = geofert.read_table(path, layout=write("l.toml", drafted(path)))
    assert table["women_20_24"].tolist() == [10, 30]
    assert set(table["date_of_women"]) == {2020.5}


@pytest.mark.parametrize(
    ("lines", "marked"),
    [
        ([HEADINGS, *PEOPLE], ["counts"]),
        (["Deaths in the population", HEADINGS, *PEOPLE], ["counts"]),
        (["Population (thousands)", HEADINGS, *PEOPLE], ["unit"]),
        (["Population", HEADINGS.replace(" at 30 June", ""), *PEOPLE], ["date"]),
        (["State,County,Year,Births", "1,1,2020,5", "2,1,2020,6"], ["code"]),
        (["Area,Births", "North,5", "South,6"], ["date"]),
        (["Area,Year,Births", "North,2020,5", "South,2020,-"], ['labels."-"']),
        (["Fiscal years", "Area,Year,Births", "North,2020,5", "South,2020,6"], ["births_start"]),
        (["1,North,5", "2,South,6"], ["header_row", "code"]),
    ],
)
def test_what_it_does_not_say_is_a_gap_and_is_refused(write, lines, marked):
    path = write("t.csv", *lines)
    assert gaps(drafted(path)) == marked
    with pytest.raises(InputError, match=r"l\.toml"):
        geofert.read_table(path, layout=write("l.toml", drafted(path)))


def test_a_draft_works_once_its_gaps_are_filled(write):
    path = write("t.csv", "Gemeinde,Art,Kinder", *(f"G{n},{kind},{n}" for n in "123" for kind in "ab"))
    text = drafted(path)
    answers = {'keep."Art"': '"a"', "columns.births": '"Kinder"', "date": "2020"}
    assert gaps(text) == list(answers)
    for key, answer in answers.items():
        text = text.replace(f"{key} = ?", f"{key} = {answer}")
    table = geofert.read_table(path, layout=write("l.toml", text))
    assert table["births"].to_dict() == {"G1": 1, "G2": 2, "G3": 3}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("register/2203ssjin.xlsx", "exact"),
        ("register/0504snen.xls", "exact"),
        ("abroad/korea/101*", "marked"),
    ],
)
def test_real_files_with_their_layout_hidden(data, name, expected):
    script = runpy.run_path(str(Path(__file__).parents[3] / "tools/benchmarks/drafts.py"))
    path = next(data.glob(name))
    layout = script["layouts"].sheets_by_layout(read_grids(path), {})[0][0]
    assert script["verdict"](path, drafted(path), layout) == expected


def test_columns_without_headings_are_given_by_position(write):
    rows = [f"0100{n};Town {n};{age};{3 * n};{n};{2 * n}" for n in (1, 2) for age in ("20-24", "25-29")]
    path = write("t.csv", "Counted", ";;;total;male;female", *rows)
    text = drafted(path)
    assert gaps(text) == ["columns.column_3", "counts", "date"]
    for gap, filled in {
        "columns.column_3": "columns.age = 3",
        "counts": 'counts = "people"',
        "date": "date = 2022-12-31",
    }.items():
        text = text.replace(f"{gap} = ?", filled)
    table = geofert.read_table(path, layout=write("l.toml", text))
    assert table["women_20_24"].to_dict() == {"01001": 2, "01002": 4}
