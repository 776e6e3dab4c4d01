"""Results as an Excel workbook: the short table, a sheet for each layer, series and table, and one of notes.

The first half chooses the sheets and their headings. The second writes them, so that text stays text.
"""

import io
import json
import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from geofert._version import __version__
from geofert.export.answers import Answers
from geofert.export.cartography.naming import letters
from geofert.export.contents import GROUPS, SMOOTHED_HEADLINES, ZONES, Contents
from geofert.export.files import replacing, require_writable
from geofert.export.profile.sentences import scenario_name
from geofert.export.words import Words, vocabulary
from geofert.messages import OutputError, journal
from geofert.table.alignment import id_texts
from geofert.table.catalogue import layers
from geofert.table.columns import LABELS

_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS = 1_048_576, 16_384, 32_767  # Excel's limits
_HEADING_ROWS = 2
_NO_DATE = datetime(2000, 1, 1)  # so that the same input gives the same bytes
_YEAR = re.compile(r"(.*_)?year|.*_since|anchor_(from|to)")
_A4 = 9  # Excel's number for the paper
_LINE = 15  # points
_NOTE_WIDTH = 110  # letters
_HEADING = {"bold": True, "text_wrap": True, "valign": "top", "bg_color": "#dce6f1", "num_format": "@"}
_NAME = {"font_color": "#595959", "font_size": 9, "bg_color": "#dce6f1", "bottom": 1, "num_format": "@"}
_CODES = ("code", "region", "linked_to")


class Sheet(NamedTuple):
    """A table with a readable heading for each of its columns.

    With a ``caption``, that is the first row, and the headings take the place of the columns' own names.
    """

    title: str
    table: pd.DataFrame
    headings: Sequence[str]
    caption: str = ""


class Notes(NamedTuple):
    """The last sheet: texts, each with its kind."""

    title: str
    rows: Sequence[tuple[str, str]]


def write_sheets(contents: Contents, path: Path, *, overwrite: bool, lang: str) -> list[str]:
    """Write the workbook, and return its sheets' titles."""
    words = contents.words(lang)
    summary = _summary(contents, words)
    sheets = [*summary, *_of_layers(contents, words), *_of_tables(contents, words)]
    notes = _notes(contents, words, has_summary=bool(summary))
    with journal.recording(contents.journal):
        write_workbook(sheets, notes, path, overwrite)
    return [*(sheet.title for sheet in sheets), notes.title]


def _plain(rows: pd.DataFrame, words: Words) -> pd.DataFrame:
    """A table with its index as columns, its codes as text and no shapes."""
    table = pd.DataFrame(rows)
    table = table.drop(columns=[name for name, kind in table.dtypes.items() if kind.name == "geometry"])
    is_counter = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
    table = table.reset_index(drop=is_counter or table.index.name in table)
    for name in table.columns.intersection(_CODES):
        codes = table[name].dropna()
        table[name] = pd.Series(id_texts(pd.Index(codes)), codes.index, dtype=object)
    return table.assign(simulated=True) if words.simulated else table


def _headline_first(table: pd.DataFrame, namesakes: list[str]) -> pd.DataFrame:
    """The rate to quote goes beside the names, and not forty columns to their right."""
    ours = [name for name in table if name not in namesakes]
    headline = next((name for name in SMOOTHED_HEADLINES if name in ours), None)
    if headline is None:
        return table
    leading = ("code", *LABELS, headline, f"{headline}_lo", f"{headline}_hi", "reliable")
    first = [name for name in leading if name in ours]
    return table[[*first, *(name for name in table if name not in first)]]


def _title(name: str, words: Words) -> str:
    return words.find("sheets" if name in vocabulary()["sheets"] or name not in layers() else "layers", name)


def _heading(contents: Contents, layer: str, column: str, words: Words) -> str:
    if column in contents.namesakes.get(layer, []):
        return column
    # The births of a forecast or a projection must not pass for those that were counted in a year.
    stem, _, limit = column.partition("_")
    layer = "forecast" if layer == GROUPS and "base_births" in contents.known(layer) else layer
    if layer in ("forecast", "projection") and stem == "births" and limit in ("", "lo", "hi"):
        is_short = layer == "projection" and contents.ends_between_steps
        label = words("atlas_short_births") if is_short else words.find("headings", f"births_of_{layer}")
        return words.find("suffixes", limit).format(label, level=words.level) if limit else label
    if (layer, column) == ("fertility", "tfr"):
        return words.find("headings", "tfr_of_input")
    label = contents.label(layer, column, words)
    if layer != ZONES and contents.has_two_bases and column.startswith(("tfr_smoothed", "tfr_indirect")):
        return words("as_counted", label)
    return words.find("headings", column) if label == column else label


def _heading_in_table(column: str, words: Words) -> str:
    return words.find("headings", column) if column in vocabulary()["headings"] else words.column(column)


def _summary(contents: Contents, words: Words) -> list[Sheet]:
    """The short table, if the results have a TFR."""
    answers = Answers([contents], words)
    if answers.headline is None:
        return []
    short = answers.short()
    table = short.set_axis(short.attrs["names"], axis=1).replace("", np.nan)
    table["code"] = id_texts(pd.Index(table["code"]))
    title = words.heading(words("profile_title"), answers.year)
    parts = [title, words("estimates") if answers.is_smoothed else "", contents.map_choices["credit"]]
    return [
        Sheet(words.find("sheets", "summary"), table, list(short.columns), " | ".join(filter(None, parts)))
    ]


def _of_layers(contents: Contents, words: Words) -> Iterator[Sheet]:
    for layer, latest in contents.layers.items():
        title = _title(layer, words)
        parts = {title: latest}
        if layer in contents.series:
            parts[words("sheet_by_year", title)] = contents.series[layer]
        for name, rows in parts.items():
            table = _headline_first(_plain(rows, words), contents.namesakes.get(layer, []))
            yield Sheet(name, table, [_heading(contents, layer, str(column), words) for column in table])


def _of_tables(contents: Contents, words: Words) -> Iterator[Sheet]:
    tables = {"statistics": contents.statistics(), **contents.journal.tables}
    for name, data in tables.items():
        table = _plain(pd.DataFrame(data), words)
        if len(table):
            yield Sheet(_title(name, words), table, [_heading_in_table(str(one), words) for one in table])


def _notes(contents: Contents, words: Words, *, has_summary: bool) -> Notes:
    record = contents.journal
    about = [words("sheet_short"), words("answer_meaning")] if has_summary else [words("sheet_layout")]
    if record.simulated:
        about.insert(0, words("simulated_banner"))
    if any("tfr_comparable" in contents.known(layer) for layer in contents.layers):
        about.append(f"{words.column('tfr_comparable')}: {words('found_basis')}")
    if "scenario" in record.options:
        about.append(words("profile_scenario", scenario_name(record.options["scenario"], words)))
    options = {name: value for name, value in record.options.items() if name != "lang"}
    texts = {
        "about": about,
        "warning": [words.translated(text) for text in record.warnings],
        "credit": contents.credits(words),
        "note": [words.translated(text) for text in record.notes],
        "options": [json.dumps(options, ensure_ascii=False, sort_keys=True, default=str)],
        "input": [f"{name}  {digest}" for name, digest in sorted(record.checksums.items())],
    }
    rows = [(words.find("note_kinds", kind), text) for kind, of_kind in texts.items() for text in of_kind]
    return Notes(words.find("sheets", "notes"), [("geofert", __version__), *rows])


def write_workbook(sheets: Sequence[Sheet], notes: Notes, path: Path, overwrite: bool) -> None:
    """Write the sheets, each with the readable headings over the columns' own names, and then the notes."""
    require_writable(path, overwrite, ".xlsx")
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"author": "geofert", "created": _NO_DATE})
        for sheet in sheets:
            _add_table(book, sheet)
        _add_notes(book, notes)
    with replacing(path) as draft:
        draft.write_bytes(content.getvalue())


def _add_table(book: Workbook, sheet: Sheet) -> None:
    rows, columns = sheet.table.shape
    if rows + _HEADING_ROWS > _MOST_ROWS or columns > _MOST_COLUMNS:
        raise OutputError(
            "{title} has {rows:,} rows and {columns:,} columns, more than a sheet of Excel holds. "
            "Write a CSV file or a GeoPackage, or choose fewer areas.",
            title=sheet.title,
            rows=rows,
            columns=columns,
        )
    page = book.add_worksheet(sheet.title)
    heading_look = book.add_format(_HEADING)
    name_look = book.add_format(_NAME)
    text_look = book.add_format({"num_format": "@"})
    heading_row, heading_lines = (1 if sheet.caption else 0), 1
    for place, (name, values) in enumerate(sheet.table.items()):
        heading = sheet.headings[place]
        _write_text(page, heading_row, place, heading, heading_look)
        if not sheet.caption:
            _write_text(page, 1, place, str(name), name_look)
        number_look = book.add_format({"num_format": _number_format(str(name), values)})
        _write_column(page, place, values, text_look, number_look)
        width = _column_width(heading, str(name), values)
        page.set_column(place, place, width)
        heading_lines = max(heading_lines, math.ceil(1.25 * letters(heading) / width))
    page.set_row(heading_row, _LINE * min(heading_lines, 6))
    if sheet.caption:
        _write_text(page, 0, 0, sheet.caption, book.add_format({"bold": True}))
        page.set_paper(_A4)
        page.set_landscape()
        page.fit_to_pages(1, 0)
    page.freeze_panes(_HEADING_ROWS, 2 if list(sheet.table.columns[:2]) == ["code", "name"] else 1)
    page.autofilter(_HEADING_ROWS - 1, 0, rows + _HEADING_ROWS - 1, columns - 1)
    page.repeat_rows(0, _HEADING_ROWS - 1)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})


def _write_column(page: Worksheet, place: int, values: pd.Series, text_look: Any, number_look: Any) -> None:
    is_there = values.notna().to_numpy()
    rows = (np.flatnonzero(is_there) + _HEADING_ROWS).tolist()
    for row, value in zip(rows, values[is_there].tolist(), strict=True):
        if isinstance(value, bool | np.bool_):
            page.write_boolean(row, place, bool(value))
        elif isinstance(value, int | float | np.number) and math.isfinite(value):
            page.write_number(row, place, value, number_look)
        else:
            _write_text(page, row, place, str(value), text_look)


def _write_text(page: Worksheet, row: int, place: int, text: str, look: Any) -> None:
    if len(text) > _MOST_LETTERS:
        raise OutputError(
            "Row {row} of {name} has a text of {count:,} letters, more than a cell of Excel holds. "
            "Write a CSV file or a GeoPackage.",
            row=row + 1,
            name=page.name,
            count=len(text),
        )
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and leave it unescaped.
        page.write_rich_string(row, place, text[0], text[1], text[2:], look)
    else:
        page.write_string(row, place, text, look)


def _number_format(name: str, values: pd.Series) -> str:
    """Only what is shown is rounded: a cell holds the whole number."""
    if _YEAR.fullmatch(name):
        return "0"
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        return "General"
    sizes = _magnitudes(values)
    if "tfr" in name or name == "published_area" or name.startswith("date_of"):
        return "0.00"
    if (sizes % 1 == 0).all():
        return "#,##0"
    if np.median(sizes) >= 10 and sizes.min() >= 0.1:
        return "#,##0.0"
    return "0.0000" if np.median(sizes) < 0.1 or name in ("p_value", "q_value") else "#,##0.000"


def _magnitudes(values: pd.Series) -> np.ndarray:
    sizes = np.abs(values.to_numpy(float, na_value=np.nan))
    return sizes[np.isfinite(sizes) & (sizes > 0)]


def _column_width(heading: str, name: str, values: pd.Series) -> float:
    if pd.api.types.is_numeric_dtype(values):
        widest = len(f"{_magnitudes(values).max(initial=0):,.3f}")
    else:
        widest = max((letters(str(value)) for value in values.dropna().unique()), default=0)
    return min(max(widest + 2, len(name) + 2, letters(heading) / 3 + 2, 11), 42)


def _add_notes(book: Workbook, notes: Notes) -> None:
    page = book.add_worksheet(notes.title)
    kind_look = book.add_format({"bold": True, "valign": "top", "text_wrap": True})
    text_look = book.add_format({"text_wrap": True, "valign": "top", "quote_prefix": True})
    page.set_column(0, 0, 20)
    page.set_column(1, 1, _NOTE_WIDTH)
    for row, (kind, text) in enumerate(notes.rows):
        _write_text(page, row, 0, kind, kind_look)
        _write_text(page, row, 1, text, text_look)
    page.set_landscape()
    page.fit_to_pages(1, 0)
