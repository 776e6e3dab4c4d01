"""The CSV files of the censuses up to 2015: numbered lines, and a column that says each area's kind."""

import re
from dataclasses import replace

import numpy as np

from geofert.messages import Message, journal
from geofert.readers.files.grid import Grid
from geofert.readers.layouts.layout import Layout, Names
from geofert.readers.sheets.header import sheet_at
from geofert.readers.sheets.sheet import Sheet
from geofert.readers.sheets.titles import read_title

# The nation and prefectures; wards; cities with wards; other cities; towns and villages.
_PRESENT_AREAS = ["a", "0", "1", "2", "3"]


def present_areas(sheet: Sheet) -> Sheet:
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


def read(grid: Grid, names: Names) -> list[Sheet]:
    header = grid.row_with("地域コード", "地域識別コード", r"境域年次.*")
    if header is None:
        return []
    sheet = sheet_at(grid, header)
    name = max(j for j, text in enumerate(sheet.written) if text.startswith("境域年次")) + 1
    # The last census's count, moved to today's boundaries (組替), is left to that census's own file.
    counts = {
        j: re.sub(r"(\s*\d\))+$", "", text)
        for j, text in enumerate(sheet.written)
        if j > name and text and "組替" not in text
    }
    sheet = sheet.headed(counts | {sheet.written.index("地域コード"): "code", name: "name"})
    sheet = present_areas(sheet)
    first_line = " ".join(grid.top[0][1:])
    return [replace(sheet, facts=replace(read_title(first_line), has_extras=False))]


LAYOUT = Layout(Message("a census file of 2015 or before"), read)
