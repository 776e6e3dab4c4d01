"""The files of Japan's National Statistics Center: downloads from e-Stat's database, and the SSDSE."""

import re
from collections import defaultdict
from dataclasses import replace

from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import Grid
from geofert.readers.layouts import register
from geofert.readers.sheets.facts import CENSUS_DAY, JAPAN, read_title, vital_coverage
from geofert.readers.sheets.pages import require_whole_reply
from geofert.readers.sheets.roles import AREA_WORDS, key_rank
from geofert.readers.sheets.sheet import Names, Sheet, sheet_at, stacked
from geofert.table.columns import Coverage

_AREAS = re.compile(AREA_WORDS)
_API_CODES = re.compile(r"(tab|cat\d+|time|area)_code")

# The SSDSE's headings change between editions, but the identifiers stay.
_INDICATORS = {
    "A1101": "総人口",
    "A110101": "総人口(男)",
    "A110102": "総人口(女)",
    "A1102": "日本人人口",
    "A4101": "出生数",
    "A4103": "合計特殊出生率",
}
_IDENTIFIER = re.compile(r"[A-Za-z]\d{4,}")
_KEYS = {"地域コード": "code", "都道府県": "region", "市区町村": "name", "年度": "year"}


def read_database(grid: Grid, names: Names) -> list[Sheet]:
    """A download from the database, wide or long: each dimension is a column of codes and one of labels."""
    require_whole_reply(grid)
    header = next((i for i, row in enumerate(grid.top[:40]) if _is_header(row)), None)
    sheet = _without_key_headings(grid) if header is None else _with_key_headings(grid, header)
    if sheet is None:
        return []
    facts = register.facts_of(sheet.title) if "住民基本台帳" in sheet.title else read_title(sheet.title)
    if facts.coverage.survey is None and any("表章" in text for text in sheet.written):
        facts = replace(facts, coverage_of_births=vital_coverage(sheet.title))
    if any("母の年齢" in text for text in sheet.written):
        facts = replace(facts, counts="births")
    return [replace(sheet, facts=replace(facts, country=JAPAN))]


def _is_header(row: list[str]) -> bool:
    has_areas = any(_AREAS.search(text) and not text.startswith("/") for text in row)
    if not has_areas or row[0].endswith(":") or sum(map(bool, row)) < 2:
        return False
    return any(re.match(r"/\D|表章|時間軸|area_code$", text) for text in row) or len(_pairs(row)) > 1


def _pairs(row: list[str]) -> dict[int, int]:
    """For each column of codes, the column of their labels."""
    pairs = {}
    for j, heading in enumerate(row[:-1]):
        base = re.sub(" ?(補助)?コード$", "", heading)
        if base != heading and base and base in row:
            pairs[j] = row.index(base)
        elif _API_CODES.fullmatch(heading):
            pairs[j] = j + 1
    return pairs


def _with_key_headings(grid: Grid, header: int) -> Sheet:
    row = grid.top[header]
    slash = next((j for j, text in enumerate(row) if text.startswith("/")), None)
    first = header
    # The dimensions across the table are named in the column before their labels: /年齢.
    while slash is not None and first > 0 and grid.top[first - 1][slash].startswith("/"):
        first -= 1
    sheet = replace(sheet_at(grid, header), title=grid.text_above(first))
    pairs = _pairs(row)
    headings: dict[int, str | list[str]] = {j: text for j, text in enumerate(row) if text and j not in pairs}
    if slash is not None:
        headings |= {slash: []} | _across(grid.top[first : header + 1], slash)
    keys = range(len(row) if slash is None else slash)
    areas = [j for j in keys if _AREAS.search(row[j]) and j not in pairs and not key_rank("code", row[j])]
    # With a prefecture beside it, the municipality is the area.
    area = next((j for j in areas if re.search("市区?町村", row[j])), areas[0] if areas else None)
    if area is not None:
        headings[area] = "name"
        headings |= {j: "code" for j in pairs if pairs[j] == area and "補助" not in row[j]}
    are_all_categories = slash is not None and not pairs
    categories = [j for j in (keys if are_all_categories else pairs.values()) if j not in areas and row[j]]
    return replace(sheet.headed(headings), categories=frozenset(categories))


def _across(rows: list[list[str]], slash: int) -> dict[int, str | list[str]]:
    """The labels of each column of numbers. The rows of their codes would read as ages."""
    labelled = [row for row in rows if not row[slash].endswith("コード")]
    for position, row in enumerate(labelled):
        if "配偶関係" in row[slash]:
            labelled[position] = ["配偶関係不詳" if simplify(text) == "不詳" else text for text in row]
    headings = stacked([row[slash + 1 :] for row in labelled], [])
    return {slash + 1 + j: labels for j, labels in enumerate(headings)}


def _without_key_headings(grid: Grid) -> Sheet | None:
    """An older download heads only its numbers. The codes come first, and the names last before them."""
    if grid.row_with("統計名:") is None:
        return None
    for position, row in enumerate(grid.top[1:40], 1):
        above = grid.top[position - 1]
        if re.fullmatch(r"\d{4,5}", row[0]) and not above[0] and any(above):
            first_count = next(j for j, text in enumerate(above) if text)
            named = [j for j in range(1, first_count) if row[j] and not row[j].isdecimal()]
            counts = {j: text for j, text in enumerate(above) if text}
            keys = {0: "code"} | dict.fromkeys(named[-1:], "name")
            return sheet_at(grid, position - 1).headed(counts | keys)
    return None


def read_ssdse(grid: Grid, names: Names) -> list[Sheet]:
    """The SSDSE: a row of identifiers, a row of years, then the headings.

    The first sheet has the counts that geofert knows. Then come all the indicators, in a sheet for each of
    their years, under headings like ``A1101 総人口``.
    """
    identifiers = grid.row_with("A1101|A4101")
    header = grid.row_with("地域コード|Code", "都道府県")
    if header is None:  # the edition of prefectures leaves its first heading empty
        header = grid.row_with("都道府県", "総人口") if grid.row_with("SSDSE.*") is not None else None
    if identifiers is None or header is None or not 0 < header - identifiers <= 2:
        return []
    sheet = sheet_at(grid, header)
    years = grid.top[header - 1] if header - identifiers == 2 else [""] * len(sheet.written)
    keys = {j: _KEYS[text] for j, text in enumerate(sheet.written) if text in _KEYS}
    if "name" not in keys.values():
        keys = {j: role.replace("region", "name") for j, role in keys.items()}
    indicators = [_INDICATORS.get(identifier.upper()) for identifier in grid.top[identifiers]]
    counts = {j: list(filter(None, [years[j], name])) for j, name in enumerate(indicators) if name}
    sheet = sheet.headed(keys).stating(country=JAPAN, is_compendium=True)
    by_year: dict[str, dict[int, str]] = defaultdict(dict)
    for j, identifier in enumerate(grid.top[identifiers]):
        if _IDENTIFIER.fullmatch(identifier):
            by_year[years[j]][j] = f"{identifier.upper()} {sheet.written[j]}"
    births = Coverage("japanese", "vital statistics")
    return [
        sheet.headed(counts).stating(fraction=CENSUS_DAY, coverage_of_births=births, has_extras=False),
        *(
            sheet.headed(headings).stating(year=int(year) if year.isdecimal() else None)
            for year, headings in by_year.items()
        ),
    ]
