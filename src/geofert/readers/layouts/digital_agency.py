"""A town's people by neighbourhood, sex and age, in the Digital Agency's standard open data set."""

from geofert.readers.files.grid import Grid
from geofert.readers.sheets.facts import JAPAN
from geofert.readers.sheets.sheet import Names, Sheet, sheet_at
from geofert.table.columns import Coverage

_KEYS = {"地域コード": "code", "地域名": "name", "調査年月日": "date"}
_COUNTS = r"総人口|[男女]性?|(\d|.*不詳).*[男女].*|[男女].*(\d|不詳).*"  # towns spell the ages in many ways


def read(grid: Grid, names: Names) -> list[Sheet]:
    header = grid.row_with("調査年月日", "地域名", "総人口")
    if header is None:
        return []
    sheet = sheet_at(grid, header)
    # The town's own code, the same in every row, is not the area's.
    keys = {j: _KEYS[text] for j, text in enumerate(sheet.written) if text in _KEYS}
    sheet = sheet.headed(keys | sheet.matching(_COUNTS))
    return [sheet.stating(coverage=Coverage(None, "register"), country=JAPAN, has_own_codes=True)]
