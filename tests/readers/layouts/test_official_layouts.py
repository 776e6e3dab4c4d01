import numpy as np
import pandas as pd
import pytest
from layouts import WOMEN, estat_wide, invented, register_births, register_stock, save, ssdse

import geofert
from geofert import GeofertWarning, InputError

TABLE = invented()
AGES = [f"{start}～{start + 4}歳" for start in range(15, 50, 5)]


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".csv"])
def test_register_workbooks_in_any_order(tmp_path, suffix):
    files = [
        save(register_stock(TABLE), tmp_path / f"a{suffix}"),
        save(register_births(TABLE), tmp_path / f"b{suffix}"),
    ]
    for read in (geofert.read(*files), geofert.read(*files[::-1])):
        assert (read[TABLE.columns] == TABLE).all(axis=None)
        assert set(read["year"]) == {2021}
        assert "county subtotals" in read.fertility.summary()


def test_columns_are_found_by_heading(tmp_path):
    rows = register_births(TABLE)
    moved = [rows[0], *(row[::-1] for row in rows[1:])]
    assert geofert.read(save(moved, tmp_path / "b.xlsx"))["births"].tolist() == TABLE["births"].tolist()


def test_headings_and_keys_as_printed_tables_have_them(tmp_path):
    stock, births = register_stock(TABLE), register_births(TABLE)
    merged = [row if row[3] == "計" else ["", "", "", *row[3:]] for row in stock[3:-1]]
    printed = {"団体コード": "団体\nコード", "人口": "人　　口", "出生者数": "出 生 者 数（Ｃ）"}
    spaced = [[printed.get(cell, cell) for cell in row] for row in births]
    read = geofert.read(save(stock[:3] + merged, tmp_path / "a.xlsx"), save(spaced, tmp_path / "b.xlsx"))
    assert (read[TABLE.columns] == TABLE).all(axis=None)


def test_shares_are_not_taken_for_counts():
    table = pd.DataFrame({"code": ["31201"], "出生数": [900], "20～24歳人口（女）【％】": [4.5]})
    assert "women_20_24" not in geofert.read_table(table)


def test_counts_in_thousands(tmp_path):
    wide = pd.DataFrame(
        {"code": ["31000", "32000"], "総人口【千人】": [553, 671], "出生数【人】": [3700, 4400]}
    )
    assert geofert.read_table(wide).loc["31", ["population", "births"]].tolist() == [553_000, 3700]
    long = pd.DataFrame(
        {"code": "31000", "表章項目": ["人口", "出生数"], "unit": ["千人", "人"], "value": [553, 3700]}
    )
    assert geofert.read_table(long).loc["31", ["population", "births"]].tolist() == [553_000, 3700]
    with pytest.raises(InputError, match="cannot tell of which columns"):
        geofert.read(save([["（単位：千人）"], ["code", "人口"], ["31000", 553]], tmp_path / "t.csv"))


def test_stocks_on_both_sides_are_averaged(tmp_path):
    earlier = invented(seed=1)
    read = geofert.read(
        save(register_stock(earlier, "令和3年1月1日住民基本台帳年齢階級別人口（総計）"), tmp_path / "a.xlsx"),
        save(register_stock(TABLE), tmp_path / "b.xlsx"),
        save(register_births(TABLE), tmp_path / "c.xlsx"),
    )
    assert (read[WOMEN] == (earlier[WOMEN] + TABLE[WOMEN]) / 2).all(axis=None)


def test_register_births_keep_register_women_and_borrow_proportions_married(tmp_path):
    census = invented(seed=1)[WOMEN].assign(year=2021, married_30_34=lambda table: table["women_30_34"] / 2)
    read = geofert.read(
        census,
        save(register_stock(TABLE), tmp_path / "a.xlsx"),
        save(register_births(TABLE), tmp_path / "b.xlsx"),
    )
    assert (read[WOMEN] == TABLE[WOMEN]).all(axis=None)
    assert np.allclose(read["married_30_34"], TABLE["women_30_34"] / 2)


def test_old_editions_count_the_fiscal_year(tmp_path):
    title = "平成8年3月31日住民基本台帳人口・世帯数、平成7年度人口動態（市区町村別）"
    assert set(geofert.read(save(register_births(TABLE, title), tmp_path / "b.xls"))["year"]) == {1995}


def test_births_must_add_up_to_the_national_row(tmp_path):
    with pytest.raises(InputError, match=r"b\.xlsx.*national row"):
        geofert.read(save(register_births(TABLE)[:-1], tmp_path / "b.xlsx"))


@pytest.mark.parametrize(
    ("title", "warning"),
    [
        ("令和4年1月1日住民基本台帳年齢階級別人口（日本人住民）", "different populations"),
        ("平成28年1月1日住民基本台帳年齢階級別人口（総計）", "distant"),
    ],
)
def test_mismatched_births_and_women_are_warned_of(tmp_path, title, warning):
    with pytest.warns(GeofertWarning, match=warning):
        geofert.read(
            save(register_stock(TABLE, title), tmp_path / "a.xlsx"),
            save(register_births(TABLE), tmp_path / "b.xlsx"),
        )


def test_marital_status_and_its_unknowns(tmp_path):
    women = TABLE[WOMEN]
    parts = {
        ("女", "総数"): women,
        ("女", "有配偶"): women // 2,
        ("女", "配偶関係「不詳」"): women // 10,
        ("男", "有配偶"): women // 3,
    }
    path = save(
        estat_wide("令和２年国勢調査", ["男女", "配偶関係"], parts, AGES), tmp_path / "m.csv", "cp932"
    )
    with pytest.warns(GeofertWarning, match="--spread-unknown"):
        assert geofert.read(path)["married_20_24"].tolist() == (women["women_20_24"] // 2).tolist()
    everyone = women["women_20_24"]
    spread = geofert.read(path, spread_unknown=True)["married_20_24"]
    assert np.allclose(spread, everyone // 2 * everyone / (everyone - everyone // 10))


def test_unknown_ages_are_spread_on_request(tmp_path):
    known = TABLE[WOMEN]
    cells = pd.concat([known.sum(axis=1) + 50, known, pd.Series(50, known.index)], axis=1)
    path = save(
        estat_wide("令和２年国勢調査", ["男女"], {("女",): cells}, ["総数", *AGES, "年齢「不詳」"]),
        tmp_path / "a.csv",
    )
    assert (geofert.read(path)[WOMEN] == known).all(axis=None)
    assert np.allclose(geofert.read(path, spread_unknown=True)[WOMEN].sum(axis=1), known.sum(axis=1) + 50)


def test_births_by_mothers_age(tmp_path):
    births = TABLE[WOMEN] // 30
    cells = pd.concat([births.sum(axis=1) + 1, pd.Series(1, births.index), births], axis=1)
    ages = [
        "総数",
        "１４歳以下【人】",
        *(
            f"{start}－{start + 4}歳【人】".translate(str.maketrans("0123456789", "０１２３４５６７８９"))
            for start in range(15, 50, 5)
        ),
    ]
    read = geofert.read(
        save(
            estat_wide("人口動態調査 出生数", ["性別"], {("総数",): cells}, ages, "母の年齢（５歳階級）"),
            tmp_path / "b.csv",
        )
    )
    assert read["births_30_34"].tolist() == births["women_30_34"].tolist()
    assert read["births_15_19"].tolist() == (births["women_15_19"] + 1).tolist()
    assert read["births"].tolist() == (births.sum(axis=1) + 1).tolist()


def test_long_estat_layout_with_two_measures(tmp_path):
    rows = [["tab_code", "表章項目", "area_code", "都道府県", "time_code", "時間軸(年次)", "unit", "value"]]
    for code, name, births in [("31000", "鳥取県", "3,700"), ("32000", "島根県", "…")]:
        rows += [
            ["10040", "出生数", code, name, "2020000000", "2020年", "人", births],
            ["10060", "出生率", code, name, "2020000000", "2020年", "", "6.8"],
        ]
    read = geofert.read(save(rows, tmp_path / "b.csv", "cp932"))
    assert read.loc["31", ["year", "births"]].tolist() == [2020, 3700]
    assert np.isnan(read.loc["32", "births"])


def test_ssdse_takes_each_columns_own_year(tmp_path):
    read = geofert.read(save(ssdse(TABLE), tmp_path / "s.xlsx"))
    assert set(read["year"]) == {2022}
    assert (read[["population", "births"]] == TABLE[["population", "births"]]).all(axis=None)


def test_census_women_do_not_fit_the_births_of_evacuated_towns(tmp_path):
    fukushima = invented("07")
    census = save(
        estat_wide("令和２年国勢調査", ["男女"], {("女",): fukushima[WOMEN]}, AGES), tmp_path / "a.csv"
    )
    with pytest.warns(GeofertWarning, match="evacuated"):
        read = geofert.read(census, fukushima[["births"]].assign(year=2020))
    assert read.loc["07546", WOMEN].isna().all()
    assert read.loc["07201", WOMEN].notna().all()
