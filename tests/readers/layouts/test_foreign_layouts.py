"""Small files in the layouts of Eurostat, ONS, KOSIS and the US Census Bureau. Every count is invented."""

import openpyxl
import pandas as pd
import pytest

import geofert
from geofert import GeofertWarning, InputError
from geofert.messages.journal import Journal

LEVELS = {"XA": 3, "XA1": 3, "XA11": 3, "XA111": 1, "XA112": 2}


@pytest.mark.parametrize(
    ("first", "time", "years"), [("A,", "TIME_PERIOD", (2020, 2021)), ("", "time", (2021, 2020))]
)
def test_eurostat_bulk_files(write, first, time, years):
    frequency = "freq," * bool(first)
    births = [f"{frequency}unit,geo\\{time}\t2020 "] + [
        f"{first}NR,{geo}\t{30 * n} p" for geo, n in LEVELS.items()
    ]
    women = [f"{frequency}sex,unit,age,geo\\{time}\t{years[0]} \t{years[1]} "]
    for geo, n in LEVELS.items():
        cells = {2020: f"{100 * n} ", 2021: f"{140 * n} be"}
        women.append(f"{first}F,NR,Y25-29,{geo}\t{cells[years[0]]}\t{cells[years[1]]}")
        women.append(f"{first}F,NR,Y_LT5,{geo}\t: \t: c")
    table = geofert.read_table(write("demo_r_births.tsv", *births), write("demo_r_pjangrp3.tsv", *women))
    assert table[["births", "women_25_29"]].to_numpy().tolist() == [[30, 120], [60, 240]]
    assert list(table.index) == ["XA111", "XA112"]
    assert table["women_0_4"].isna().all()


def test_eurostat_sdmx_with_labels(write):
    lines = ["STRUCTURE,STRUCTURE_ID,sex,Sex,unit,age,Age class,geo,TIME_PERIOD,Time,OBS_VALUE,OBS_FLAG"]
    lines += [
        f"dataflow,ESTAT:DEMO_R_PJANGRP3(1.0),{sex},A label,NR,Y20-24,A label,XA111,2020,,{n},"
        for sex, n in (("F", 7), ("T", 15))
    ]
    assert geofert.read_table(write("t.csv", *lines))["women_20_24"].to_dict() == {"XA111": 7}


def test_eurostats_deaths_are_not_taken_for_births(write):
    lines = ["freq,unit,geo\\TIME_PERIOD\t2020", "A,NR,XA111\t30"]
    with pytest.raises(InputError, match="demo_r_deaths"):
        geofert.read_table(write("estat_demo_r_deaths.tsv", *lines))
    with pytest.warns(GeofertWarning, match="taken to be live births"):
        geofert.read_table(write("download.tsv", *lines))


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_ons_workbooks_with_a_row_for_two_districts(tmp_path, strip):
    keys = [f"Area of usual residence {key}" for key in ("Code", "Name", "Geography")]
    births = [
        ["Table 1: Live births by area of usual residence, 2023"],
        [*keys, "Sex", "Number of live births"],
    ]
    for area, n in (
        (["E92", "ENGLAND", "Country"], 30),
        (["E061", "Aa", "Unitary Authority"], 10),
        (["E062, E063", "Bb and Cc", "Unitary Authority"], 20),
    ):
        births += [[*area, "All births", n], [*area, "Male", n // 2]]
    people = [
        ["MYE2: Females by single year of age, mid-2023"],
        ["Code", "Name", "Geography", "All ages", *range(20, 25)],
    ]
    people += [["E92", "ENGLAND", "Country", 9000, *[600] * 5]]
    people += [[f"E06{n}", "A name", "Unitary Authority", 3000, *[100 * n] * 5] for n in (1, 2, 3)]
    files = (
        workbook(tmp_path / "births.xlsx", {"Notes": [["Code", "Name"], ["1", "A note"]], "Table_1": births}),
        workbook(tmp_path / "mye.xlsx", {"MYE2 - Females": people}),
    )
    table = geofert.read(*files, boundaries=strip("E061", "E062", "E063").rename(columns={"code": "LAD23CD"}))
    assert table[["births", "women_20_24"]].to_dict("list") == {
        "births": [10, 20],
        "women_20_24": [500, 2500],
    }
    assert list(table.index) == ["E061", "E062, E063"]
    assert set(table["country"]) == {"GB"}
    assert "population" not in table


KOSIS = {
    "utf-8": (
        "By province",
        "By age(five-year age group) of mother",
        "Item",
        "Year",
        "sejong-si",
        "25 - 29 years old",
        "Total[Person]",
        "Female (Person)",
        "sejong",
        "Resident",
    ),
    "cp949": (
        "시도별",
        "모의 연령(5세계급)별",
        "항목",
        "년",
        "세종특별자치시",
        "25 - 29세",
        "계[명]",
        "여자인구수 (명)",
        "세종",
        "주민등록",
    ),
}


@pytest.mark.parametrize("encoding", KOSIS)
def test_kosis_counts_its_residents_at_the_years_end(write, strip, encoding):
    areas, ages, item, year, long_name, age, total, female, short_name, name = KOSIS[encoding]
    births = write(
        "b.csv", f"{areas},{ages},{item},2015 {year},", f"{long_name},{age},{total},60,", encoding=encoding
    )
    women = write(
        f"{name} population.csv",
        f"{areas},{item},2016.06,2013,2014,2015",
        f"{areas},{item},{age},{age},{age},{age}",
        f"{short_name},{female},2000,-,1000,1400",
        encoding=encoding,
    )
    table = geofert.read(births, women, boundaries=strip("36", west=127.2, south=36.5, name_eng=["Sejongsi"]))
    assert table.loc["36", ["births_25_29", "women_25_29", "date_of_women"]].tolist() == [60, 1200, 2015.5]


@pytest.mark.parametrize(("vintage", "first_july", "year"), [(2019, 3, 2010), (2023, 2, 2020)])
def test_us_births_run_to_the_first_of_july(write, vintage, first_july, year):
    keys = "SUMLEV,STATE,COUNTY,STNAME,CTYNAME"
    totals = write(
        f"co-est{vintage}-alldata.csv",
        f"{keys},REGION,BIRTHS{year},BIRTHS{year + 1}",
        "40,1,0,Aa,Aa,3,20,80",
        "50,1,3,Aa,Bb County,3,20,80",
    )
    rows = [
        f"050,01,003,Aa,Bb County,{first_july + step},{women}"
        for step, women in ((-1, 5), (0, 1000), (1, 1400))
    ]
    table = geofert.read_table(
        totals, write(f"cc-est{vintage}-agesex-01.csv", f"{keys},YEAR,AGE2529_FEM", *rows)
    )
    expected = pd.Series(
        {"name": "Bb County", "region": "Aa", "year": year + 1, "births": 80, "women_25_29": 1200}
    )
    assert table.loc["01003", expected.index].to_dict() == expected.to_dict()
    assert len(table) == 1


def test_us_year_numbers_are_not_guessed(write):
    lines = ["SUMLEV,STATE,COUNTY,STNAME,CTYNAME,YEAR,AGE2529_FEM", "050,01,003,Aa,Bb County,4,10"]
    with pytest.raises(InputError, match="cannot tell which"):
        geofert.read_table(write("ages.csv", *lines))


def test_eurostats_flags_are_kept_as_notes(write):
    bulk = ["unit,geo\\time\t2020\t2021", "NR,XA111\t30 be\t31 e", "NR,XA112\t: e\t9", "PC,XA112\t1 b\t2 p"]
    sdmx = ["unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", "NR,XA111,2020,30,be", "NR,XA111,2021,31,e"]
    for lines in (bulk, sdmx):
        said = " ".join(Journal.of(geofert.read_table(write("demo_r_births.txt", *lines))).notes)
        assert "a break in the series in some counts of XA111 (2020)." in said
        assert "an estimate in some counts of XA111 (2020-2021)." in said
        assert "provisional" not in said
