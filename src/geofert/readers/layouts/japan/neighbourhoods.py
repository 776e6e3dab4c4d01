"""The census by neighbourhood (小地域), from e-Stat's GIS downloads: subtotals and secret areas mixed in."""

import re

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message
from geofert.readers.files.grid import Grid, code_text, distinct_map
from geofert.readers.layouts.layout import Layout, Names
from geofert.readers.sheets.facts import JAPAN
from geofert.readers.sheets.header import sheet_at
from geofert.readers.sheets.sheet import TIER, Sheet
from geofert.readers.sheets.titles import CENSUS_DAY
from geofert.table.columns import Coverage

CITIES, DIVIDED, NEIGHBOURHOODS = "cities", Message("sums of a town's blocks"), "neighbourhoods"
_TIERS = {"1": CITIES, "2": NEIGHBOURHOODS, "3": DIVIDED, "4": NEIGHBOURHOODS}
_DIGITS = {"1": 5, "2": 9, "3": 9, "4": 11}
# Only the table's number, in the identifiers of its columns, tells which census it is.
_TABLES = {2010: range(572, 580), 2015: range(848, 876), 2020: range(1081, 1110)}
_SECRET = "2"


def read(grid: Grid, names: Names) -> list[Sheet]:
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
        row = sheet.row_numbers[is_strange][0]
        raise InputError(
            "{source}, row {row}: HYOSYO is not a level from 1 to 4. Download it again.",
            source=sheet.source,
            row=row,
        )
    written = distinct_map(sheet.body[:, column["KEY_CODE"]], code_text)
    codes = [code.zfill(_DIGITS[level]) for code, level in zip(written, levels, strict=True)]
    cities, own_names = (_texts(sheet, column.get(heading)) for heading in ("CITYNAME", "NAME"))
    is_secret = distinct_map(_texts(sheet, column.get("HTKSYORI")), code_text) == _SECRET
    hosts = _hosts(codes, is_secret, _texts(sheet, column.get("HTKSAKI")))
    tiers = pd.Series(levels, codes).map(_TIERS)
    # Where a whole town holds its secret blocks' people, only the town's own row is complete.
    towns = set(hosts.values()) & set(tiers.index[tiers == DIVIDED])
    tiers[tiers.index.isin(towns)] = NEIGHBOURHOODS
    blocks = {code: code[:9] for code in codes if len(code) > 9 and code[:9] in towns}
    hosts = {secret: blocks.get(host, host) for secret, host in hosts.items()} | blocks
    sheet.body[np.ix_(tiers.index.isin(blocks), list(identifiers))] = "X"
    sheet = (
        sheet.with_column("code", codes)
        .with_column("name", np.where(own_names == "", cities, own_names))
        .with_column("region", [code[:5] for code in codes])
        .with_column(TIER, tiers.to_numpy())
    )
    table = int(next(iter(identifiers.values()))[1:7])
    return [
        sheet.stating(
            year=next((year for year, tables in _TABLES.items() if table in tables), None),
            fraction=CENSUS_DAY,
            coverage=Coverage("all", "census"),
            country=JAPAN,
            subtotal_tiers=(CITIES, DIVIDED),
            hosts=hosts,
            has_extras=False,
        )
    ]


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


LAYOUT = Layout(Message("the census by neighbourhood"), read)
