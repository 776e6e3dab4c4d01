"""The National Statistics Center's SSDSE: a row of identifiers, a row of years, then the headings."""

from geofert.messages import Message
from geofert.readers.files.grid import Grid
from geofert.readers.layouts.layout import Layout, Names
from geofert.readers.sheets.facts import JAPAN
from geofert.readers.sheets.header import sheet_at
from geofert.readers.sheets.sheet import Sheet
from geofert.readers.sheets.titles import CENSUS_DAY
from geofert.table.columns import Coverage

# The headings change between editions, but the identifiers stay.
_INDICATORS = {
    "A1101": "総人口",
    "A110101": "総人口(男)",
    "A110102": "総人口(女)",
    "A1102": "日本人人口",
    "A4101": "出生数",
    "A4103": "合計特殊出生率",
}
_KEYS = {"地域コード": "code", "都道府県": "region", "市区町村": "name", "年度": "year"}


def read(grid: Grid, names: Names) -> list[Sheet]:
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
    counts = {
        j: list(filter(None, [years[j], _INDICATORS[identifier]]))
        for j, identifier in enumerate(map(str.upper, grid.top[identifiers]))
        if identifier in _INDICATORS
    }
    sheet = sheet.headed(keys).headed(counts)
    births = Coverage("japanese", Message("vital statistics"))
    return [sheet.stating(fraction=CENSUS_DAY, coverage_of_births=births, country=JAPAN)]


LAYOUT = Layout("SSDSE", read)
