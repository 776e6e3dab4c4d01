"""The rows of a long table, grouped by their date, sex, age and so on."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, journal, listing
from geofert.readers.cells.dates import Date, parse_date
from geofert.readers.cells.labels import Meaning, meaning, simplify
from geofert.readers.cells.names import is_total
from geofert.readers.files.grid import plain
from geofert.readers.sheets.draft import UnknownLayout
from geofert.readers.sheets.roles import Roles
from geofert.readers.sheets.sheet import Sheet


class Category(NamedTuple):
    """Rows that count the same thing."""

    rows: np.ndarray
    meaning: Meaning
    year_to: int | None
    fraction: float | None


def categories_of(sheet: Sheet, roles: Roles) -> list[Category]:
    """The rows of each combination of date and dimensions that geofert can use."""
    positions = [*roles.dimensions, *(roles.keys[role] for role in ("year", "year_to") if role in roles.keys)]
    labels = pd.DataFrame({j: sheet.texts(j) for j in positions}, index=range(len(sheet.body)))
    meanings = {j: _dimension_meanings(sheet, j, kind, labels[j]) for j, kind in roles.dimensions.items()}
    groups = labels.groupby(positions, sort=False).indices.values() if positions else [np.arange(len(labels))]
    categories = []
    for rows in groups:
        row = labels.iloc[rows[0]]
        parts = [meanings[j][row[j]] for j in roles.dimensions]
        is_undated = "year" in roles.keys and not row[roles.keys["year"]]
        if is_undated and all(any(map(is_total, sheet.body[i])) for i in rows):
            journal.note(
                "{source}: left out the total in row {row}.",
                source=sheet.source,
                row=sheet.row_numbers[rows[0]],
            )
        elif all(parts):
            date, end = (_date(sheet, roles.keys.get(role), rows[0]) for role in ("year", "year_to"))
            is_fiscal = "度" in row.get(roles.keys.get("year"), "")
            found = Meaning(year=date.year if date else None, fiscal=is_fiscal or None)
            for part in filter(None, parts):
                found |= part
            # Of a period between two censuses, only the years count.
            fraction = date.fraction if date and not end else None
            categories.append(Category(rows, found, end.year if end else None, fraction))
    return categories


def _date(sheet: Sheet, j: int | None, row: int) -> Date | None:
    if j is None:
        return None
    cell = sheet.body[row, j]
    if isinstance(cell, pd.Timestamp) and cell.is_year_start and _has_births(sheet):
        return Date(cell.year)  # what pandas makes of a year
    text = plain(cell)
    try:
        return parse_date(text)
    except ValueError as error:
        raise InputError(
            "{source}, row {row}, column {headings!r}: {text!r} cannot be read, as {error}. "
            "Write it like 2020 or 2020-12-31.",
            source=sheet.source,
            row=sheet.row_numbers[row],
            headings=sheet.headings[j][-1],
            text=text,
            error=error,
        ) from error


def _has_births(sheet: Sheet) -> bool:
    found = (meaning(labels[-1]) for labels in sheet.headings if labels)
    return any(one and one.measure == "births" for one in found)


def _dimension_meanings(sheet: Sheet, j: int, kind: str, labels: pd.Series) -> dict[str, Meaning | None]:
    heading, distinct = sheet.headings[j][-1], list(labels.unique())
    found = {label: _category_meaning(label, kind) for label in distinct}
    strange = [label for label in distinct if found[label] is None]
    if kind == "other" and len(distinct) == 1:
        return {distinct[0]: found[distinct[0]] or Meaning()}
    misspelt = [
        label for label in strange if kind in ("sex", "age") and not re.search("再掲|平均|中位|割合", label)
    ]
    if misspelt or len(strange) == len(distinct):
        label = (misspelt or strange)[0]
        raise UnknownLayout(
            Message(
                "{source}, row {row}, column {heading!r}: geofert does not understand {label!r}. "
                "Write it out (female, male, 15-19, births, population), or include the total of that "
                "category.",
                source=sheet.source,
                row=sheet.row_numbers[(labels == label).to_numpy()][0],
                heading=heading,
                label=label,
            )
        )
    if strange:
        journal.note(
            "{source}: left out the rows where {heading} is {strange}.",
            source=sheet.source,
            heading=heading,
            strange=listing(strange, 4),
        )
    return found


def _category_meaning(label: str, kind: str) -> Meaning | None:
    if kind == "measure" and re.fullmatch(r"(15歳以上)?(総?人口|数|実数)", simplify(label)):
        return Meaning(measure="population") if "人口" in label else Meaning()
    found = meaning(label) if label else None
    if found and found.age == "unknown" and kind != "age":
        return Meaning(**{kind: "unknown"}) if kind in ("marital", "sex") else None  # type: ignore[arg-type]
    if found and kind != "age" and isinstance(found.age, int):
        return None  # a code such as 1 or 2, which only its author can read
    return Meaning(residents="all") if found == Meaning() and kind == "residents" else found
