"""Small files in the official layouts. Every count is invented."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import xlwt

from geofert.japan import municipalities
from geofert.japan.codes import check_digit
from geofert.table.columns import REPRODUCTIVE_AGES

WOMEN = [f"women_{age}" for age in REPRODUCTIVE_AGES]
AGE_STARTS = range(0, 85, 5)


def invented(prefecture="31", seed=0):
    """A tidy table for one prefecture's municipalities."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(municipalities().query("region == @prefecture")[["name"]])
    size = random.integers(40, 3000, len(table))
    for sex in ("women", "men"):
        for start in AGE_STARTS:
            table[f"{sex}_{start}_{'plus' if start == 80 else start + 4}"] = random.poisson(size)
    table.insert(1, "population", table.filter(regex="men_").sum(axis=1))
    table.insert(2, "births", random.poisson(size * 0.27))
    return table


def tidy_rows(table):
    return [
        ["code", *table.columns],
        *([code, *row] for code, row in zip(table.index, table.to_numpy().tolist(), strict=True)),
    ]


def _with_subtotals(table):
    """The nation, the prefecture and a county, around the municipalities."""
    prefecture, counts = table.index[0][:2], table.drop(columns="name")
    yield "-", "合計", "-", counts.sum()
    yield f"{prefecture}000{check_digit(prefecture + '000')}", "某県", "-", counts.sum()
    yield f"{prefecture}300{check_digit(prefecture + '300')}", "某県", "某郡", counts.iloc[-2:].sum()
    for code, row in counts.iterrows():
        yield code + check_digit(code), "某県", table.loc[code, "name"], row


def _by_sex(row):
    men, women = (row.filter(regex=f"^{sex}_").to_numpy() for sex in ("men", "women"))
    return {"計": men + women, "男": men, "女": women}


def register_stock(table, title="令和4年1月1日住民基本台帳年齢階級別人口（市区町村別）（総計）"):
    ages = [f"{start}歳～{start + 4}歳" for start in AGE_STARTS[:-1]] + ["80歳以上"]
    rows = [
        [title],
        ["", "", "", "", "総数", *ages],
        ["団体コード", "都道府県名", "市区町村名", "性別", *["人"] * 18],
    ]
    for *keys, row in _with_subtotals(table):
        rows += [[*keys, sex, int(people.sum()), *people.tolist()] for sex, people in _by_sex(row).items()]
    return [*rows, ["注1：外国人住民が少ない団体では年齢階級別の内訳を非公表としている。"]]


def register_births(
    table,
    title="令和4年1月1日住民基本台帳人口・世帯数、令和3年（1月1日から同年12月31日まで）人口動態（市区町村別）（総計）",
):
    rows = [
        [title],
        ["", "", "", "人口", "人口", "人口", "世帯数", "住民票記載数", "住民票記載数", "住民票消除数"],
        ["", "", "", "男", "女", "計", "", "転入者数（計）", "出生者数", "死亡者数"],
        ["団体コード", "都道府県名", "市区町村名", "人", "人", "人", "世帯", "人", "人", "人"],
    ]
    for *keys, row in _with_subtotals(table):
        people = {sex: int(values.sum()) for sex, values in _by_sex(row).items()}
        rows.append([*keys, people["男"], people["女"], people["計"], 77, 88, int(row["births"]), 99])
    return rows


def estat_wide(title, dimension, categories, ages, across="年齢"):
    """``categories`` maps each label of the dimension to a frame of areas by age."""
    area = "全国，都道府県，市区町村"
    keys = ["時間軸（年次） コード", "時間軸（年次）"]
    for name in dimension:
        keys += [f"{name} コード", name]
    keys += [f"{area} コード", area]
    rows = [
        ["統計名：", title],
        ["実施年月：", "2020年", "-"],
        [],
        [*[""] * len(keys), f"/{across} コード", *(f"{place:02d}" for place in range(len(ages)))],
        [*keys, f"/{across}", *ages],
    ]
    names = municipalities()["name"]
    for labels, frame in categories.items():
        coded = [cell for label in labels for cell in ("1", label)]
        for code, values in frame.iterrows():
            cells = [f"{value:,}" if value else "-" for value in values]
            rows.append(["2020000000", "2020年", *coded, code, names[code], "", *cells])
    return rows


def ssdse(table):
    return [
        ["SSDSE-A-2025", "Prefecture", "Municipality", "A1101", "A1102", "A4101", "H5507"],
        ["", "", "年度", 2020, 2020, 2022, 2021],
        [
            "地域コード",
            "都道府県",
            "市区町村",
            "総人口",
            "日本人人口",
            "出生数",
            "総人口（非水洗化人口＋水洗化人口）",
        ],
        *(
            [f"R{code}", "某県", row["name"], row["population"], row["population"] - 9, row["births"], 5]
            for code, row in table.iterrows()
        ),
    ]


def save(rows, path, encoding="utf-8", delimiter=","):
    """Rows as the kind of file that the name's ending says."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("sheet")
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
        book.save(path)
    elif path.suffix == ".parquet":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(path)
    else:
        with path.open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(rows)
    return path


def wonder(variables, measures, rows, *query, delimiter=","):
    """The lines of an export of CDC WONDER. A row has a label or a (label, code) for each variable."""
    headings = ["Notes", *(text for name in variables for text in (name, f"{name} Code"))]
    lines = [delimiter.join([*(f'"{text}"' for text in headings), *measures])]
    for row in rows:
        labels, counts = row[: len(variables)], row[len(variables) :]
        pairs = [label if isinstance(label, tuple) else (label, label) for label in labels]
        texts = ["Total" if "" in labels else "", *(text for pair in pairs for text in pair)]
        lines.append(delimiter.join([*(f'"{text}"' if text else "" for text in texts), *map(str, counts)]))
    notes = ["---", "Dataset: invented", "Query Parameters:", *query, "Show Totals: True", "---", "Caveats:"]
    return lines + [f'"{note}"' for note in notes]


def regionalstatistik(table, title, *lines):
    """The lines of one of its tables, from the headings on."""
    top = [f"GENESIS-Tabelle: {table}", f"{title};;", "Erfundene Zahlen (Anzahl);;"]
    return [*top, *lines, "__________", '"Eine Fußnote,\nin zwei Zeilen"', "Stand: 01.02.2021 / 11:00:00"]
