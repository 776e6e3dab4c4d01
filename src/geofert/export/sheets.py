"""What a workbook of results holds: its sheets, their headings, and the notes."""

import json
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from geofert._version import __version__
from geofert.export.contents import ZONES, Contents
from geofert.export.words import Words, vocabulary
from geofert.export.workbook import Notes, Sheet, write_workbook
from geofert.messages import journal
from geofert.table.columns import LABELS
from geofert.table.rows import id_texts

_CODES = ("code", "region", "linked_to")
_HEADLINES = ("tfr_comparable", "tfr_smoothed")


def write_sheets(contents: Contents, path: Path, *, overwrite: bool, lang: str) -> list[str]:
    """Write a sheet for each layer, series and table, and one of notes. Return their titles."""
    words = contents.words(lang)
    sheets = [*_of_layers(contents, words), *_of_tables(contents, words)]
    notes = Notes(words.find("sheets", "notes"), list(_notes(contents, words)))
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
    headline = next((name for name in _HEADLINES if name in ours), None)
    if headline is None:
        return table
    leading = ("code", *LABELS, headline, f"{headline}_lo", f"{headline}_hi", "reliable")
    first = [name for name in leading if name in ours]
    return table[[*first, *(name for name in table if name not in first)]]


def _title(name: str, words: Words) -> str:
    return words.find("layers" if name in vocabulary()["layers"] else "sheets", name)


def _heading(contents: Contents, layer: str, column: str, words: Words) -> str:
    if column in contents.namesakes.get(layer, []):
        return column
    # The births of a forecast or a projection must not pass for those that were counted in a year.
    stem, _, limit = column.partition("_")
    if layer in ("forecast", "projection") and stem == "births" and limit in ("", "lo", "hi"):
        label = words.find("headings", f"births_of_{layer}")
        return words.find("suffixes", limit).format(label, level=words.level) if limit else label
    if (layer, column) == ("fertility", "tfr"):
        return words.find("headings", "tfr_of_input")
    label = contents.label(layer, column, words)
    if layer != ZONES and contents.has_two_bases and column.startswith(("tfr_smoothed", "tfr_indirect")):
        return words("as_counted", label)
    return words.find("headings", column) if label == column else label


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
            headings = [
                words.find("headings", column) if column in vocabulary()["headings"] else words.column(column)
                for column in map(str, table)
            ]
            yield Sheet(_title(name, words), table, headings)


def _notes(contents: Contents, words: Words) -> Iterator[tuple[str, str]]:
    record = contents.journal
    about = [words("sheet_layout")]
    if record.simulated:
        about.insert(0, words("simulated_banner"))
    if any("tfr_comparable" in contents.known(layer) for layer in contents.layers):
        about.append(f"{words.column('tfr_comparable')}: {words('found_basis')}")
    if "scenario" in record.options:
        about.append(words("profile_scenario", record.options["scenario"]))
    options = {name: value for name, value in record.options.items() if name != "lang"}
    texts = {
        "about": about,
        "warning": [words.warning(text) for text in record.warnings],
        "credit": contents.credits(words),
        "note": record.notes,
        "options": [json.dumps(options, ensure_ascii=False, sort_keys=True, default=str)],
        "input": [f"{name}  {digest}" for name, digest in sorted(record.checksums.items())],
    }
    yield "geofert", __version__
    for kind, of_kind in texts.items():
        for text in of_kind:
            yield words.find("note_kinds", kind), text
