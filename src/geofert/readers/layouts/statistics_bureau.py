"""The files of the Statistics Bureau of Japan: the census in three layouts, and the population estimates."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from geofert.japan.regions import find_prefecture
from geofert.messages import InputError, journal
from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import Grid, code_text, distinct_map
from geofert.readers.sheets.facts import CENSUS_DAY, JAPAN, Facts, read_title, title_date
from geofert.readers.sheets.sheet import TIER, Names, Sheet, sheet_at, stacked
from geofert.table.columns import Coverage

# The nation and prefectures; wards; cities with wards; other cities; towns and villages.
_PRESENT_AREAS = ["a", "0", "1", "2", "3"]

_NUMBER = re.compile(r"^R?\d+_")
_ABOUT_AREAS = re.compile(r"地域|都道府県|市区町村|階層レベル")

_CITIES, _DIVIDED, NEIGHBOURHOODS = "cities", "sums of a town's blocks", "neighbourhoods"
# By HYOSYO, the level of a row: its tier, and the digits of its code.
_TIERS = {"1": _CITIES, "2": NEIGHBOURHOODS, "3": _DIVIDED, "4": NEIGHBOURHOODS}
_DIGITS = {"1": 5, "2": 9, "3": 9, "4": 11}
# Only the table's number, in the identifiers of its columns, tells which census it is.
_TABLES = {2010: range(572, 580), 2015: range(848, 876), 2020: range(1081, 1110)}
_SECRET = "2"  # in the column HTKSYORI


def _present_areas(sheet: Sheet) -> Sheet:
    """Without the rows marked as former municipalities, densely inhabited districts or sums."""
    kinds = sheet.position("地域識別コード")
    if kinds is None:
        return sheet
    is_present = np.isin(sheet.texts(kinds), _PRESENT_AREAS)
    if not is_present.all():
        journal.note(
            "{source}: left out former municipalities, and parts and sums of present ones.",
            source=sheet.source,
        )
    return sheet.where(is_present)


def read_census_2015(grid: Grid, names: Names) -> list[Sheet]:
    """The CSV files of the censuses up to 2015: numbered lines, and a column that says each area's kind."""
    header = grid.row_with("地域コード", "地域識別コード", r"境域年次.*")
    if header is None:
        return []
    sheet = sheet_at(grid, header)
    name = max(j for j, text in enumerate(sheet.written) if text.startswith("境域年次")) + 1
    # The last census's count, moved to today's boundaries (組替), is left to that census's own file.
    counts = {j: text for j, text in enumerate(sheet.written) if j > name and text and "組替" not in text}
    counts = {j: re.sub(r"(\s*\d\))+$", "", text) for j, text in counts.items()}  # without marks of footnotes
    sheet = _present_areas(sheet.headed(counts | {sheet.written.index("地域コード"): "code", name: "name"}))
    first_line = " ".join(grid.top[0][1:])
    return [replace(sheet, facts=replace(read_title(first_line), has_extras=False))]


def read_census_2020(grid: Grid, names: Names) -> list[Sheet]:
    """The census's workbooks since 2020: numbered labels (01_0～4歳) under the rows 表章項目 and 項目名."""
    measures, header = grid.row_with("表章項目"), grid.row_with("地域名")
    if measures is None or header is None or header <= measures or grid.row_with("表章単位") is None:
        return []
    sheet = sheet_at(grid, header, above=measures)
    margin = grid.top[measures].index("表章項目")
    rows = grid.top[measures:header]
    counts = {j: _labels(rows, margin, j) for j in range(margin + 1, len(sheet.written))}
    on_the_left = enumerate(sheet.written[: margin + 1])
    categories = {j: text for j, text in on_the_left if text and not _ABOUT_AREAS.search(text)}
    sheet = _present_areas(sheet.headed(counts).headed(categories))
    facts = replace(read_title(grid.text_above(measures)), has_extras=False)
    return [replace(_with_keys(sheet), categories=frozenset(categories), facts=facts)]


def _labels(rows: list[list[str]], margin: int, j: int) -> list[str]:
    return [_NUMBER.sub("", row[j]) for row in rows if row[margin] in ("表章項目", "項目名") and row[j]]


def _with_keys(sheet: Sheet) -> Sheet:
    """The code is that of the latest year. Where there is none, it is the number before the name."""
    labels = sheet.texts(sheet.written.index("地域名"))
    sheet = sheet.with_column("name", [_NUMBER.sub("", label) for label in labels])
    codes = [text for text in sheet.written if re.fullmatch(r"(\d{4}年_)?地域コード", text)]
    if codes:
        return sheet.headed({sheet.written.index(max(codes)): "code"})
    numbers = [label.partition("_")[0] for label in labels]
    return sheet.with_column("code", [number if re.fullmatch(r"\d{5}", number) else "" for number in numbers])


def read_neighbourhoods(grid: Grid, names: Names) -> list[Sheet]:
    """The census by neighbourhood (小地域), from e-Stat's GIS: subtotals and secret areas are mixed in."""
    header = grid.row_with("KEY_CODE", "HYOSYO", r"T\d{9}")
    if header is None or header + 1 == len(grid.top):
        return []
    sheet = sheet_at(grid, header, header + 2)
    column = {text.upper(): j for j, text in enumerate(sheet.written)}
    identifiers = {j: text for text, j in column.items() if re.fullmatch(r"T\d{9}", text)}
    labels = grid.top[header + 1]
    counts = {j: re.sub("、?年齢「不詳」含む", "", labels[j]) for j in identifiers}
    is_by_age = any("歳" in label for label in counts.values())
    sheet = sheet.headed({j: ["人口", label] if is_by_age else label for j, label in counts.items()})

    levels = distinct_map(sheet.body[:, column["HYOSYO"]], code_text)
    is_strange = ~np.isin(levels, list(_TIERS))
    if is_strange.any():
        raise InputError(
            "{source}, row {row}: HYOSYO is not a level from 1 to 4. Download it again.",
            source=sheet.source,
            row=sheet.row_numbers[is_strange][0],
        )
    written = distinct_map(sheet.body[:, column["KEY_CODE"]], code_text)
    codes = [code.zfill(_DIGITS[level]) for code, level in zip(written, levels, strict=True)]
    cities, own_names = (_texts(sheet, column.get(heading)) for heading in ("CITYNAME", "NAME"))
    is_secret = distinct_map(_texts(sheet, column.get("HTKSYORI")), code_text) == _SECRET
    hosts = _hosts(codes, is_secret, _texts(sheet, column.get("HTKSAKI")))
    tiers = pd.Series(levels, codes).map(_TIERS)
    # Where a whole town holds its secret blocks' people, only the town's own row is complete.
    towns = set(hosts.values()) & set(tiers.index[tiers == _DIVIDED])
    tiers[tiers.index.isin(towns)] = NEIGHBOURHOODS
    blocks = {code: code[:9] for code in codes if len(code) > 9 and code[:9] in towns}
    hosts = {secret: blocks.get(host, host) for secret, host in hosts.items()} | blocks
    sheet.body[np.ix_(tiers.index.isin(blocks), list(identifiers))] = "X"
    sheet = sheet.with_column("code", codes).with_column("name", np.where(own_names == "", cities, own_names))
    sheet = sheet.with_column("region", [code[:5] for code in codes]).with_column(TIER, tiers.to_numpy())
    table = int(next(iter(identifiers.values()))[1:7])
    year = next((year for year, tables in _TABLES.items() if table in tables), None)
    sheet = sheet.stating(year=year, fraction=CENSUS_DAY, coverage=Coverage("all", "census"), country=JAPAN)
    return [sheet.stating(subtotal_tiers=(_CITIES, _DIVIDED), hosts=hosts, has_extras=False)]


def _texts(sheet: Sheet, j: int | None) -> np.ndarray:
    return np.full(len(sheet.body), "", dtype=object) if j is None else sheet.texts(j)


def _hosts(codes: list[str], are_secret: np.ndarray, hosts: np.ndarray) -> dict[str, str]:
    """A host is written without its city's code, and a spreadsheet may have dropped its leading zeros."""
    known = set(codes)
    found = {}
    for code, is_secret, host in zip(codes, are_secret, hosts, strict=True):
        if is_secret and host:
            spellings = [code[:5] + code_text(host).zfill(digits) for digits in (4, 6)]
            found[code] = next((spelling for spelling in spellings if spelling in known), spellings[0])
    return found


def read_estimates(grid: Grid, names: Names) -> list[Sheet]:
    """The yearly population estimates by prefecture and sex, as laid out for print."""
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
