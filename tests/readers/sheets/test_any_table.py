"""Dates, levels, codes, ages and marks, in tables of any layout."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from layouts import WOMEN
from shapely import box

import geofert
from geofert import GeofertWarning, InputError
from geofert.analyses.inputs.standards import in_japan
from geofert.messages.journal import Journal

CODES = [f"XA{n:03d}" for n in range(1, 7)]


def table_of(codes=CODES, seed=0):
    random = np.random.default_rng(seed)
    women = random.integers(500, 2000, (len(codes), len(WOMEN)))
    births = random.integers(200, 400, len(codes))
    return pd.DataFrame(women, columns=WOMEN).assign(code=codes, year=2020, births=births)


def with_sum(table, code, rows=slice(None), at=None):
    whole = table.iloc[rows].sum(numeric_only=True).to_frame().T.assign(code=code, year=2020)
    at = len(table) if at is None else at
    return pd.concat([table.iloc[:at], whole, table.iloc[at:]], ignore_index=True)


@pytest.mark.parametrize(
    "days",
    [
        ("2020-01-01", "2021-01-01"),
        ("31/12/2019", "31/12/2020"),
        ("31.12.2019", "31.12.2020"),
        ("1 January 2020", "Jan 1, 2021"),
        ("2020-04-01", "2020-10-01"),
    ],
)
@pytest.mark.parametrize("heading", ["year", "date"])
def test_a_counts_day_is_used(days, heading):
    births = pd.DataFrame({"code": ["A1"], "year": 2020, "births": 360})
    women = pd.DataFrame({"code": "A1", heading: days, "women_25_29": [1000, 1400]})
    assert geofert.read_table(births, women).loc["A1", ["women_25_29", "date_of_women"]].tolist() == [
        1200,
        2020.5,
    ]


def test_a_day_that_may_be_either_of_two_is_refused():
    with pytest.raises(InputError, match="either way round"):
        geofert.read_table(pd.DataFrame({"code": ["A1"], "date": "01/07/2020", "women_25_29": 5}))


def test_births_by_month_are_refused():
    with pytest.raises(InputError, match="several dates of one year"):
        geofert.read_table(pd.DataFrame({"code": "A1", "date": ["2020-01-31", "2020-02-29"], "births": 5}))


def test_births_far_outside_a_series_of_women_are_left_out_unless_asked_for():
    births = pd.DataFrame({"code": "A1", "year": [2001, 2019, 2020], "births": 9})
    women = pd.DataFrame({"code": "A1", "year": [2019, 2020], "women_25_29": 100})
    with pytest.warns(GeofertWarning, match="births of 2001 are left out"):
        assert list(geofert.read_table(births, women)["year"]) == [2019, 2020]
    with pytest.warns(GeofertWarning, match="births are of 2001 but the women of 2019"):
        assert list(geofert.read_table(births, women, year=2001)["year"]) == [2001]


def test_a_title_may_name_the_sex_and_the_day(write):
    path = write(
        "t.csv", "Female population on 1 January 2022", "code,All ages,20,21,22,23,24", "A1,900,1,2,3,4,5"
    )
    table = geofert.read_table(path)
    assert table.loc["A1", ["women_20_24", "date_of_women"]].tolist() == [15, 2022]
    assert "population" not in table


@pytest.mark.parametrize(("code", "at"), [("XA", 0), ("XA000", 3), ("Everywhere", None)])
@pytest.mark.parametrize("has_map", [True, False])
@pytest.mark.parametrize("columns", [["births"], ["births", *WOMEN]])
def test_a_sum_of_the_other_rows_is_left_out(strip, code, at, has_map, columns):
    table = with_sum(table_of(), code, at=at)[["code", *columns]]
    found = geofert.read_table(table, boundaries=strip(*CODES) if has_map else None)
    assert list(found.index) == CODES
    assert f"sums of other rows ({code})" in " ".join(Journal.of(found).notes)


def test_subtotals_whose_codes_say_nothing(strip):
    table = with_sum(with_sum(with_sum(table_of(), "Land"), "South", slice(3, 6), 3), "North", slice(0, 3), 0)
    assert list(geofert.read(table, boundaries=strip(*CODES)).index) == CODES


@given(st.integers(0, 10_000), st.sampled_from([["births"], WOMEN]))
def test_ordinary_areas_are_never_taken_for_sums(seed, columns):
    table = table_of([str(code) for code in range(100, 400)], seed)[["code", *columns]]
    assert len(geofert.read_table(table)) == 300


@pytest.mark.parametrize(("rows", "kept"), [(["XA", "XA1", *CODES], CODES), (["XA", "XA1"], ["XA1"])])
def test_of_nested_shapes_the_smallest_with_data_are_kept(strip, rows, kept):
    parts = strip(*CODES)
    wholes = gpd.GeoDataFrame({"code": ["XA", "XA1"]}, geometry=[parts.union_all()] * 2, crs=4326)
    assert list(geofert.read(table_of(rows), boundaries=pd.concat([wholes, parts])).index) == kept


def test_an_enclave_without_its_hole_is_no_level():
    shapes = [box(10, 50, 11, 51), box(10.1, 50.1, 10.2, 50.2)]
    areas = gpd.GeoDataFrame({"code": CODES[:2]}, geometry=shapes, crs=4326)
    with pytest.warns(GeofertWarning, match="also cover"):
        assert len(geofert.read(table_of(CODES[:2]), boundaries=areas)) == 2


def test_a_code_and_a_name_in_one_cell(strip):
    table = pd.DataFrame({"region": ["0114 Aby", "0115 Bby"], "births": [3, 4]})
    found = geofert.read(table, boundaries=strip("0114", "0115"))
    assert found[["name", "births"]].to_dict("index")["0115"] == {"name": "Bby", "births": 4}


@pytest.mark.parametrize(
    "keys",
    [
        {"code": ["11", "21", "22"]},
        {"code": ["11", "21", "22"], "name": ["Seoul", "Busan", "Daegu"]},
        {"code": ["13201", "13205", "13207"], "name": ["Miller", "Mitchell", "Monroe"]},
        {"code": ["13201", "13205", "13207"], "country": "US"},
        {"name": ["Northland", "Southland", "Westland"]},
    ],
)
def test_codes_are_not_japanese_without_evidence(keys):
    table = table_of(CODES[:3]).drop(columns="code").assign(**keys)
    with pytest.raises(InputError, match="--boundaries"):
        geofert.read(table)
    assert not in_japan(geofert.read_table(table))


@pytest.mark.parametrize("keys", [{"name": ["Saitama", "Gifu"]}, {"country": "JP"}])
def test_evidence_makes_two_digits_a_prefecture(keys):
    found = geofert.read(pd.DataFrame({"code": ["11", "21"], "births": 5, **keys}))
    assert list(found["name"]) == ["埼玉県", "岐阜県"]


@pytest.mark.parametrize(
    ("given_births", "youngest", "oldest"),
    [
        ({"under 20": 10, "40-44": 9, "45 and over": 1}, 10, 1),
        ({"10-14": 2, "15-19": 10, "40-44": 9, "45-49": 1, "50-54": 3}, 12, 4),
        ({"under 18": 4, "under 20": 10, "40 and over": 10, "40-44": 9, "45+": 1}, 10, 1),
        (
            {"less than 15": 2, "15-17": 4, "18-19": 6, "40-44": 9, "45-49": 1, "50 years old or more": 3},
            12,
            4,
        ),
        ({"15 and under": 1, "16": 1, "17": 2, "18": 3, "19": 3, "40-44": 9, "45-54": 1}, 10, 1),
    ],
)
def test_every_birth_is_in_a_group_from_15_to_49(given_births, youngest, oldest):
    births = given_births | {f"{age}-{age + 4}": 50 for age in range(20, 40, 5)}
    row = geofert.read_table(
        pd.DataFrame({"code": ["A1"]} | {f"Births {age}": n for age, n in births.items()})
    ).iloc[0]
    assert row[["births_15_19", "births_45_49"]].tolist() == [youngest, oldest]
    assert row["births"] == row.filter(like="births_").sum() == 209 + youngest + oldest


def test_ten_year_groups_are_kept(strip):
    areas = strip(*CODES).assign(births=112, women_15_24=800, women_25_34=800, women_35_44=800)
    result = geofert.read(areas).fertility.indirect_tfr({"15_24": 0.02, "25_34": 0.09, "35_44": 0.03})
    assert result["tfr_indirect"].tolist() == pytest.approx([1.4] * 6)


@pytest.mark.parametrize("mark", [":", "..", "[x]", "[c]", "(D)", "Suppressed", "<5", "秘匿"])
def test_marks_are_missing_unless_the_rest_adds_up(mark):
    columns = {"women": [30, 35], "women_0_4": "10 [p]", "women_5_9": 20, "women_10_plus": mark}
    table = geofert.read_table(pd.DataFrame({"code": ["A1", "A2"], **columns}))
    assert table["women_10_plus"].fillna(-1).tolist() == [0, -1]
    assert table["women_0_4"].tolist() == [10, 10]


@pytest.mark.parametrize(("code", "births"), [("XA006", np.nan), ("XA006", 9), ("XAXXX", 900)])
def test_one_empty_or_unplaceable_area_stops_nothing(cli, strip, tmp_path, code, births):
    empty = pd.DataFrame({"code": [code], "year": 2020, "births": births} | dict.fromkeys(WOMEN, 0))
    pd.concat([table_of(CODES[:5]), empty]).to_csv(tmp_path / "t.csv", index=False)
    strip(*CODES).to_file(tmp_path / "b.geojson")
    cli("estimate", "tfr_indirect", "t.csv", "--boundaries=b.geojson", "--standard=DE", "-o", "o.csv")
    assert pd.read_csv(tmp_path / "o.csv")["tfr_indirect"].count() == 5
    read = geofert.read(tmp_path / "t.csv", boundaries=tmp_path / "b.geojson")
    assert read.fertility.direct_measures()["gfr"].count() == 5


def test_one_stray_byte_is_pointed_at(tmp_path):
    content = "code,name,births\n01202,函館市,1\n01203,小樽市".encode() + b"\xeb,2\n"
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match="UTF-8 but for one byte, on line 3"):
        geofert.read_table(tmp_path / "t.csv")
