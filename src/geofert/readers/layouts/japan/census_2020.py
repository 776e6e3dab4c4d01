"""The workbooks of the census since 2020: numbered labels (01_0～4歳) under the rows 表章項目 and 項目名."""

import re
from dataclasses import replace

import numpy as np

from geofert.messages import Message
from geofert.readers.files.grid import Grid
from geofert.readers.layouts.japan.census_2015 import present_areas
from geofert.readers.layouts.layout import Layout, Names
from geofert.readers.sheets.header import sheet_at
from geofert.readers.sheets.sheet import Sheet
from geofert.readers.sheets.titles import read_title

_NUMBER = re.compile(r"^R?\d+_")
_ABOUT_AREAS = re.compile(r"地域|都道府県|市区町村|階層レベル")


def read(grid: Grid, names: Names) -> list[Sheet]:
    measures, header = grid.row_with("表章項目"), grid.row_with("地域名")
    if measures is None or header is None or header <= measures or grid.row_with("表章単位") is None:
        return []
    sheet = sheet_at(grid, header, above=measures)
    margin = grid.top[measures].index("表章項目")
    rows = grid.top[measures:header]
    counts = {j: _labels(rows, margin, j) for j in range(margin + 1, len(sheet.written))}
    categories = {j: text for j, text in enumerate(sheet.written[: margin + 1]) if _is_category(text)}
    sheet = present_areas(sheet.headed(counts).headed(categories))
    facts = replace(read_title(grid.text_above(measures)), has_extras=False)
    return [replace(_with_keys(sheet), categories=frozenset(categories), facts=facts)]


def _is_category(heading: str) -> bool:
    return bool(heading) and not _ABOUT_AREAS.search(heading)


def _labels(rows: list[list[str]], margin: int, j: int) -> list[str]:
    return [_NUMBER.sub("", row[j]) for row in rows if row[margin] in ("表章項目", "項目名") and row[j]]


def _with_keys(sheet: Sheet) -> Sheet:
    """The code is that of the latest year. Where there is none, it is the number before the name."""
    labels = sheet.texts(sheet.written.index("地域名"))
    sheet = sheet.with_column("name", np.array([_NUMBER.sub("", label) for label in labels], dtype=object))
    codes = [text for text in sheet.written if re.fullmatch(r"(\d{4}年_)?地域コード", text)]
    if codes:
        return sheet.headed({sheet.written.index(max(codes)): "code"})
    numbers = [label.partition("_")[0] for label in labels]
    return sheet.with_column("code", [number if re.fullmatch(r"\d{5}", number) else "" for number in numbers])


LAYOUT = Layout(Message("a census workbook of 2020 or later"), read)
