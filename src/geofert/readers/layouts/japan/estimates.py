"""The Statistics Bureau's yearly population estimates by prefecture and sex, as laid out for print."""

import re

import numpy as np

from geofert.japan.regions import find_prefecture
from geofert.messages import Message
from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import Grid
from geofert.readers.layouts.layout import Layout, Names
from geofert.readers.sheets.facts import JAPAN, Facts
from geofert.readers.sheets.header import stacked
from geofert.readers.sheets.sheet import Sheet
from geofert.readers.sheets.titles import title_date


def read(grid: Grid, names: Names) -> list[Sheet]:
    sexes = grid.row_with("男女計", "男", "女")
    nation = grid.row_with(r"全\s*国")
    if sexes is None or nation is None or nation < sexes or grid.row_with(".*都道府県.*男女別人口.*") is None:
        return []
    populations = grid.row_with(r"総\s*人\s*口|日\s*本\s*人\s*人\s*口")
    if populations is None or populations >= sexes:
        return []
    first_count = grid.top[sexes].index("男女計")
    headings = stacked([grid.top[populations][first_count:], grid.top[sexes][first_count:]], [])
    rows = [i for i in range(nation, len(grid.top)) if grid.top[i][first_count]]
    keys = np.array([_code_and_name(grid.top[i][:first_count]) for i in rows], dtype=object)
    if not any(map(find_prefecture, keys[:, 1])):
        return []
    title = grid.text_above(populations)
    year, fraction = title_date(title, "現在") or (None, None)
    unit = 1_000 if "千人" in title else 1
    facts = Facts(year=year, fraction=fraction, unit=unit, country=JAPAN, has_extras=False)
    headings = [["code"], ["name"], *headings]
    written = [labels[-1] if labels else "" for labels in headings]
    body = np.hstack([keys, grid.cells[rows, first_count:]])
    return [Sheet(grid.source, title, headings, body, grid.row_numbers[rows], written, facts=facts)]


def _code_and_name(cells: list[str]) -> tuple[str, str]:
    code = next((text for text in cells if text.isdecimal()), "")
    name = next((text for text in cells if re.search(r"[^\0-\x7f]", text)), "")
    return code, simplify(name)


LAYOUT = Layout(Message("the Statistics Bureau's population estimates"), read)
