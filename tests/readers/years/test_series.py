"""Several years read together: pairing, breaks, and whom the counts cover."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from layouts import WOMEN, estat_wide, invented, register_births, register_stock, save

import geofert
from geofert import InputError
from geofert.japan import municipalities
from geofert.messages.journal import Journal
from geofert.readers.sheets.facts import read_title

TABLE = invented().iloc[:4]
PEOPLE = TABLE.columns.drop(["name", "births"])
ORIGIN = ["source_of_births", "source_of_women", "date_of_births", "date_of_women"]
ALL, JAPANESE = "all residents in the register", "Japanese residents in the register"


def at(date, japanese=False):
    """People who grow by 40 in each cell a year. The foreign residents are 100 in each cell."""
    growth = round(40 * (date - 2000)) + (0 if japanese else 100)
    return TABLE.assign(**{name: TABLE[name] + growth for name in PEOPLE})


@pytest.fixture
def editions(tmp_path):
    """Workbooks by the first four digits of their official names."""

    def workbook(name, table=None):
        year, number = 2000 + int(name[:2]), int(name[2:])
        is_old = year <= 2013
        title = f"{year}年{'3月31日' if is_old else '1月1日'}住民基本台帳"
        who = "" if year <= 2012 else "（日本人住民）" if number > 4 else "（総計）"
        if table is None:
            table = at(year + 0.25 * is_old, japanese=who != "（総計）")
        if number % 2:
            rows = register_births(table, f"{title}人口、{year - 1}{'年度' if is_old else '年'}人口動態{who}")
        else:
            rows = register_stock(table, f"{title}年齢階級別人口{who}")
        # Subtotals and ages over 49 would only slow the tests down.
        rows = [row[:15] for row in rows if row[0] != "-" and row[2:3] not in (["-"], ["某郡"])]
        return save(rows, tmp_path / f"{name}.csv")

    return lambda names, table=None: [workbook(name, table) for name in names.split()]


def warned(table):
    return "\n".join(Journal.of(table).warnings)


def noted(table):
    return "\n".join(Journal.of(table).notes)


def offsets(table):
    """Each year's distance of the women from the births, once the counts are seen to be of that date."""
    for (_, date, source), rows in table.groupby(["year", "date_of_women", "source_of_women"]):
        expected = at(date, japanese="Japanese" in source)
        assert np.allclose(rows[WOMEN], expected[WOMEN])
        assert np.allclose(rows["children_0_4"], expected["men_0_4"] + expected["women_0_4"])
    return (table["date_of_women"] - table["date_of_births"]).groupby(table["year"]).mean().tolist()


@pytest.mark.parametrize(
    ("names", "expected", "note"),
    [
        ("2203 2204 2304", [0.5], "one count"),
        ("2103 2104 2203 2204", [0, 0], "2020 are carried"),
        ("2004 2103 2104 2203", [0, 0], "2021 are carried"),
        ("1304 1403 1404", [0], "interpolated"),
        ("1503 1504 2103 2104 2203 2204", [0.5, 0.5, 0.5], "year's end"),
        ("1104 1203 1204 1303 1304 1404", [0, 0], "2012 are carried"),
        ("1203 1204 1307 1308", [0, 0], "2011 are carried"),
        ("1204 1303 1304", [0.5], "1204.csv is not used"),
    ],
)
def test_every_year_is_paired_alike(editions, names, expected, note):
    table = geofert.read_table(*editions(names))
    assert offsets(table) == expected
    assert note in noted(table)
    assert "not paired alike" not in warned(table)


def test_one_year_of_a_series_has_the_numbers_of_the_series(editions):
    assert offsets(geofert.read_table(*editions("2103 2104 2203 2204"), year=2020)) == [0]


def test_years_that_cannot_be_paired_alike_are_warned_of(editions):
    table = geofert.read_table(*editions("2103 2104 2203"))
    assert offsets(table) == [0.5, -0.5]
    assert "6 months after mid-year in 2020; 6 months before mid-year in 2021" in warned(table)


def test_a_carried_count_is_not_negative_and_needs_a_trend(editions):
    later = at(2022).drop(index="31204")
    later.loc["31201", "women_20_24"] *= 4
    later.loc["31202", PEOPLE] *= 3
    table = geofert.read_table(*editions("2103 2104 2203"), *editions("2204", later)).query("year == 2020")
    assert table.loc["31201", "women_20_24"] == 0
    assert table["date_of_women"].tolist() == [2020.5, 2021, 2020.5, 2021]
    assert (table.loc[["31202", "31204"], WOMEN] == at(2021).loc[["31202", "31204"], WOMEN]).all(axis=None)
    assert "31202, 31204 keep the count of 2021" in warned(table)


def test_no_year_borrows_its_oldest_groups():
    def count(year, **oldest):
        return pd.DataFrame({"code": ["31201"], "year": year, "births": 1, "women_75_79": 9, **oldest})

    table = geofert.read_table(count(2010, women_80_plus=5), count(2020, women_80_84=4, women_85_plus=3))
    assert table.filter(like="women_8").to_dict("list") == {"women_80_plus": [5, 7]}


@pytest.mark.parametrize(
    ("names", "coverage", "dates"),
    [
        ("1203 1204 1303 1304", f"{JAPANESE} (2011) but {ALL} (2012)", None),
        ("2103 2207", f"{ALL} (2020) but {JAPANESE} (2021)", None),
        ("1203 1303", "the births are of Japanese", None),
        ("1004 1504", "the women are of Japanese", "31 March (2010) but of 1 January (2015)"),
        ("1004 1508", None, "31 March"),
        ("1307 1407", None, "January to March 2013 are in both 2012 and 2013"),
        ("1203 1307", None, None),
        ("1403 1503 1504", None, None),
    ],
)
def test_breaks_are_named_and_survive_a_tidy_table(editions, names, coverage, dates):
    files = editions(names)
    table = geofert.read_table(*files)
    again = geofert.read_table(table)
    pd.testing.assert_frame_equal(again, table, check_dtype=False)
    readings = [table, again]
    if "births" not in table:
        readings.append(geofert.read_censuses(*files)[0])
    for text in map(warned, readings):
        assert ("YY08" in text) == bool(coverage)
        assert ("March" in text) == bool(dates)
    assert (coverage or "") in warned(table)
    assert (dates or "") in warned(table)


def test_register_and_census_in_turn_are_a_break(editions, tmp_path):
    ages = [f"{start}～{start + 4}歳" for start in range(15, 50, 5)]
    census = save(estat_wide("令和２年国勢調査", ["男女"], {("女",): TABLE[WOMEN]}, ages), tmp_path / "c.csv")
    people, _ = geofert.read_censuses(census, *editions("1504"))
    assert "all residents in the census (2020)" in warned(people)
    assert "Use one source" in warned(people)


def test_commands_keep_the_columns_and_the_warning(cli, editions):
    files = editions("1203 1204 1303 1304")
    assert "break in coverage" in cli("tidy", *files, "-o", "x.csv").err
    assert "break in coverage" in cli("estimate", "gfr", "x.csv", "-o", "y.csv").err
    first, second = (pd.read_csv(name).sort_values(["code", "year"]) for name in ("x.csv", "y.csv"))
    assert first[ORIGIN + WOMEN].to_numpy().tolist() == second[ORIGIN + WOMEN].to_numpy().tolist()


def test_a_tidy_table_keeps_its_own_pairing():
    table = TABLE.assign(source_of_women=ALL)
    years = [table.assign(year=2020, date_of_women=2021.0), table.assign(year=2021, date_of_women=2021.5)]
    read = geofert.read_table(pd.concat(years))
    assert read.loc["31201", "date_of_women"].tolist() == [2021, 2021.5]
    assert "not paired alike" in warned(read)


def test_source_headings_in_any_spelling():
    table = TABLE.assign(**{"Source Of Women": ALL, "DATE_OF_WOMEN": 2021.0})
    assert geofert.read_table(table).loc["31201", ["source_of_women", "date_of_women"]].tolist() == [
        ALL,
        2021,
    ]


def test_each_row_has_its_own_files_source(editions):
    files = [*editions("2203 2204", TABLE.iloc[:2]), *editions("2207 2208", TABLE.iloc[2:])]
    table = geofert.read_table(*files)
    assert table["source_of_women"].tolist() == [ALL, ALL, JAPANESE, JAPANESE]
    assert table["source_of_births"].tolist() == [ALL, ALL, JAPANESE, JAPANESE]
    assert "break in coverage" in warned(table)


@pytest.mark.parametrize(("residents", "source"), [("all", ALL), ("japanese", JAPANESE)])
def test_residents_chooses_between_the_tables_of_an_edition(editions, residents, source):
    table = geofert.read_table(*editions("2203 2204 2207 2208"), residents=residents)
    assert offsets(table) == [0.5]
    assert set(table["source_of_women"]) == set(table["source_of_births"]) == {source}
    assert "--residents chooses" in noted(table)


def test_japanese_residents_are_read_from_files_that_count_them(editions):
    covariate = TABLE[["name"]].assign(income=3, year=2011)
    table = geofert.read_table(*editions("1203 1204 1307 1308"), covariate, residents="japanese")
    assert set(table["source_of_women"]) == {JAPANESE}
    assert len(geofert.read_table(table, residents="japanese")) == 8
    own = TABLE.assign(source_of_births="Japanese residents", source_of_women="Japanese residents")
    assert (
        len(geofert.read_table(own, boundaries=municipalities().loc[TABLE.index], residents="japanese")) == 4
    )
    totals = geofert.read_table(*editions("2207"))
    assert len(geofert.read_table(totals, residents="japanese")) == 4


def test_japanese_residents_are_refused_from_other_files(editions):
    mixed = geofert.read_table(*editions("1203 1204 1303 1304"))
    long = pd.DataFrame({"code": ["31201"], "measure": "births", "value": 900})
    shapes = gpd.GeoDataFrame(TABLE, geometry=municipalities().geometry[TABLE.index])
    for files, named in [
        (editions("2203 2204"), "2203.csv, 2204.csv"),
        (editions("2203 2208"), "in 2203.csv[.]"),
        (editions("1203 1204 1303 1304"), "in 1303.csv, 1304.csv"),
        ([TABLE], "DataFrame"),
        ([mixed], "DataFrame"),
        ([long], "DataFrame"),
        ([shapes], "GeoDataFrame"),
    ]:
        with pytest.raises(InputError, match=f"{named}.*YY08"):
            geofert.read_table(*files, residents="japanese")
    with pytest.raises(InputError, match="GeoDataFrame"):
        geofert.read_table(*editions("2207"), boundaries=shapes, residents="japanese")


def test_births_are_not_called_japanese_for_the_people_beside_them():
    table = pd.DataFrame({"code": ["31201"], "総人口": 900, "日本人人口": 800, "出生数": 9})
    unsaid = geofert.read_table(table, residents="japanese")
    assert "source_of_births" not in unsaid
    assert "whose births" in warned(unsaid)
    said = geofert.read_table(table.assign(日本人出生数=8), residents="japanese")
    assert said.loc["31201", ["births", "source_of_births"]].tolist() == [8, "Japanese residents"]


def test_a_census_title_may_say_japanese_only():
    assert read_title("令和2年国勢調査 年齢別日本人人口").coverage.residents == "japanese"
    assert read_title("令和2年国勢調査 国籍総数か日本人別人口").coverage.residents is None


def test_northern_villages_without_codes(tmp_path):
    rows = [["code", "region", "name", "births"], ["014036", "北海道", "古宇郡泊村", 9]]
    rows += [["", "北海道", name, 0] for name in ("国後郡泊村", "色丹郡色丹村")]
    table = geofert.read_table(save(rows, tmp_path / "b.csv"))
    assert table["births"].to_dict() == {"01403": 9}
    assert not warned(table)


def test_the_real_2009_edition(data):
    crosswalk = data / "other/municipality_converter_jp.csv"
    table = geofert.read_table(data / "register/0903sjin.xls", crosswalk=crosswalk)
    assert (len(table), table["births"].sum()) == (1741, 1_088_488)
    assert set(table["source_of_births"]) == {JAPANESE}


def test_the_real_editions_round_2013(data):
    names = ["1307", "1308", "1407", "1408"]
    files = [next((data / "register").glob(f"{name}*")) for name in names]
    table = geofert.read_table(*files, residents="japanese", prefectures=["31"])
    assert table["date_of_women"].equals(table["date_of_births"])
    assert table["date_of_births"].unique().tolist() == [2012.75, 2013.5]
    assert "coverage" not in warned(table)


def test_the_real_first_year_is_near_its_mid_year_women(register):
    table = geofert.read_table(*register("1903", "1904", "2003", "2004"), year=2018, prefectures=["13"])
    mean_of_2018_and_2019 = 3_215_435.5
    assert table[WOMEN].sum().sum() == pytest.approx(mean_of_2018_and_2019, rel=0.002)
    assert set(table["date_of_women"]) == {2018.5}
