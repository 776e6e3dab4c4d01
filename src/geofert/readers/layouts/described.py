"""One table's sheets, read by the layout that knows them and by what the user says of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from geofert.messages import InputError, Message, journal, listing
from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import Grid, code_text, distinct_map, plain
from geofert.readers.layouts import sheets_by_layout, tidy
from geofert.readers.layouts.description import Description
from geofert.readers.options import ReadOptions
from geofert.readers.sheets.draft import UnknownLayout
from geofert.readers.sheets.extracts import Extract
from geofert.readers.sheets.general import read_extracts
from geofert.readers.sheets.origins import as_stated
from geofert.readers.sheets.roles import dimension_of
from geofert.readers.sheets.sheet import Sheet


def read_described(grids: list[Grid], description: Description, options: ReadOptions) -> list[Extract]:
    """Everything that geofert can use. The user's word stands above a layout's."""
    grids = _chosen_sheets(grids, description)
    names = options.names_by_heading() | dict(description.names)
    options = replace(options, decimal=description.decimal or options.decimal)
    finding = names | dict.fromkeys(description.code, "code")
    if description.header_row:
        found = [(tidy.LAYOUT, tidy.under_row(grid, description.header_row)) for grid in grids]
    else:
        found = sheets_by_layout(grids, finding)
    extracts = []
    for layout, sheet in found:
        its_extracts = as_stated(read_extracts(_as_described(sheet, description, names), options))
        extracts += its_extracts
        if its_extracts and grids[0].is_file:
            journal.note("{source}: read as {name}.", source=sheet.source, name=layout.name)
    if not extracts:
        first_row = listing(filter(None, (text[:30] for text in grids[0].top[0])), 6)
        lacks = "births, women or population" if found else "area codes or names"
        raise UnknownLayout(
            Message(
                "{source} has no column of {lacks} that geofert recognises; it starts with {first_row}. "
                "Head the columns code, births, women_15_19 and so on, or map yours with --column "
                "NAME=HEADING.",
                source=grids[0].source,
                lacks=lacks,
                first_row=first_row,
            )
        )
    if not any(layout.choose for layout, _ in found):
        for grid in grids:
            if all(extract.source != grid.source for extract in extracts):
                journal.note("{source} holds no table of areas and is left out.", source=grid.source)
    return extracts


def _chosen_sheets(grids: list[Grid], description: Description) -> list[Grid]:
    if not description.sheets:
        return grids
    # The files in a zip are its sheets.
    by_name = {plain(grid.sheet or grid.source.rpartition("/")[2]).casefold(): grid for grid in grids}
    for name in description.sheets:
        if name.casefold() not in by_name:
            held = listing((grid.sheet or grid.source for grid in grids), 20)
            raise InputError(
                "The layout names a sheet {name!r}, but there are only: {held}.", name=name, held=held
            )
    return [by_name[name.casefold()] for name in description.sheets]


def _as_described(sheet: Sheet, description: Description, names: Mapping[str, str]) -> Sheet:
    for heading in description.names:
        _position(sheet, heading)
    for heading, wanted in description.keep.items():
        sheet = _kept(sheet, heading, wanted)
    if description.code:
        sheet = _with_code(sheet, description.code)
    sheet = with_names(sheet, names)
    if description.labels:
        sheet = _translated(sheet, description.labels)
    facts = dict(description.facts)
    if "coverage" in facts:
        facts["coverage"] = facts["coverage"]._replace(survey=sheet.facts.coverage.survey)
        facts["coverage_of_births"] = None
    return sheet.stating(**facts)


def with_names(sheet: Sheet, names: Mapping[str, str]) -> Sheet:
    """The user's own headings replaced by the names that they stand for."""
    renamed = {simplify(heading): name for heading, name in names.items()}
    headings = {
        j: renamed[simplify(text)] for j, text in enumerate(sheet.written) if simplify(text) in renamed
    }
    return replace(sheet.headed(headings), mapped=sheet.mapped | set(headings))


def _position(sheet: Sheet, heading: str) -> int:
    position = sheet.position(heading)
    if position is None:
        held = listing(map(repr, filter(None, sheet.written)), 12)
        raise InputError(
            "The layout names a column {heading!r}, but {source} has only: {held}.",
            heading=heading,
            source=sheet.source,
            held=held,
        )
    return position


def _kept(sheet: Sheet, heading: str, wanted: tuple[str, ...]) -> Sheet:
    j = _position(sheet, heading)
    values = distinct_map(sheet.body[:, j], _comparable)
    absent = [value for value in wanted if not (values == _comparable(value)).any()]
    if absent:
        raise InputError(
            "The layout keeps the rows where {heading} is {absent!r}, but {source} has only: {fromkeys}.",
            heading=heading,
            absent=absent[0],
            source=sheet.source,
            fromkeys=listing(dict.fromkeys(sheet.texts(j))),
        )
    is_kept = np.isin(values, [_comparable(value) for value in wanted])
    journal.note(
        "{source}: kept the rows where {heading} is {wanted}.",
        source=sheet.source,
        heading=heading,
        wanted=listing(wanted),
    )
    return sheet.where(is_kept)


def _comparable(cell: object) -> str:
    """A spreadsheet turns 050 into 50."""
    text = code_text(cell).casefold()
    return str(int(text)) if text.isdecimal() else text


def _with_code(sheet: Sheet, parts: Mapping[str, int]) -> Sheet:
    positions = [_position(sheet, heading) for heading in parts]
    codes = np.full(len(sheet.body), "", dtype=object)
    for j, width in zip(positions, parts.values(), strict=True):
        texts = distinct_map(sheet.body[:, j], code_text)
        is_ragged = len({len(text) for text in texts if text.isdecimal()}) > 1
        if is_ragged and not width and j != positions[0]:
            raise InputError(
                "{source}: the numbers in {written} have lost their leading zeros. "
                "Give each part's digits in the layout, as in code = {{ STATE = 2, COUNTY = 3 }}.",
                source=sheet.source,
                written=sheet.written[j],
            )
        codes += np.array([text.zfill(width) if text else "" for text in texts], dtype=object)
    coded = sheet.headed({j: [] for j in positions}).with_column("code", codes)
    return replace(coded, mapped=coded.mapped | {len(sheet.written)})


def _translated(sheet: Sheet, labels: Mapping[str, str]) -> Sheet:
    """Headings and cells in the words that geofert knows."""
    # A label such as 1 for male is no reason to change a count of 1.
    words = {label: ours for label, ours in labels.items() if not label.isdecimal()}
    headings = [[_translate(words, label) for label in heading] for heading in sheet.headings]
    body = sheet.body.copy()
    for j, heading in enumerate(headings):
        is_category = bool(heading) and dimension_of(heading) is not None
        body[:, j] = distinct_map(body[:, j], partial(_translate, labels if is_category else words))
    return replace(sheet, body=body, headings=headings)


def _translate(labels: Mapping[str, str], cell: Any) -> Any:
    return labels.get(plain(cell).casefold(), cell)
