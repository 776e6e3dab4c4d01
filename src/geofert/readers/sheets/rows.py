"""What each row of a sheet is about: its area and, in a long table, its date, sex, age and so on."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, joined, journal, listing
from geofert.readers.cells.dates import Date, parse_date
from geofert.readers.cells.labels import Meaning, meaning, simplify
from geofert.readers.cells.names import is_total
from geofert.readers.cells.numbers import cell_place
from geofert.readers.files import limits
from geofert.readers.files.grid import cell_text, code_text, column_texts, distinct_map, plain
from geofert.readers.sheets.extracts import KEYS
from geofert.readers.sheets.roles import Roles
from geofert.readers.sheets.sheet import Sheet, UnknownLayout

# Vital statistics and PX-Web write both in one cell: 01100 札幌市, 0114 Upplands Väsby.
_JAPANESE_PAIR = r"^(\d{2,6})[\s_]*([\u3040-\u9fff].*)$"
_ANY_PAIR = r"^([A-Z]{0,3}\d[\dA-Z]+)\s*[\s_:-]\s*([^\W\d].*)$"
_MOST_ROWS = 0.8  # the share of a column that must fit, since a total has no code


def areas_of(sheet: Sheet, roles: Roles) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct areas, and which of them each row is about."""
    keys = {
        role: column_texts(sheet.body[:, j], code_text if role == "code" else _label_text)
        for role, j in roles.keys.items()
        if role in (*KEYS, "tier")
    }
    if roles.dimensions:  # cells merged over an area's rows for each sex or age
        written = [roles.keys[role] for role in KEYS if role in roles.keys]
        is_blank = (sheet.body[:, written] == "").all(axis=1)
        filled_rows = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(is_blank))))
        keys = {role: texts[filled_rows] for role, texts in keys.items()}
    blank = np.full(len(sheet.body), "", dtype=object)
    keys |= _pairs_apart(keys.get("code", blank), keys.get("name", blank))
    area_of_row, distinct = pd.factorize(_identities(*(keys.get(role, blank) for role in KEYS)))
    limits.require_within(sheet.source, len(distinct), limits.MAX_AREAS, "areas")
    first_rows = np.unique(area_of_row, return_index=True)[1]
    absent = pd.Series(blank[first_rows], dtype=object)
    given = {role: texts[first_rows] for role, texts in keys.items()}
    return pd.DataFrame(dict.fromkeys(KEYS, absent) | given), area_of_row


def _identities(codes: np.ndarray, names: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """What tells each row's area from the others: its code, or else its name and region."""
    by_name = codes == ""
    if "旧" in "".join(names.tolist()):  # a former municipality may carry the code of the present one
        by_name |= np.array(["旧" in name for name in names.tolist()])
    identities = codes.copy()
    identities[by_name] += "|" + distinct_map(regions[by_name] + "|" + names[by_name], _without_spelling)
    return identities


def _label_text(cell: object) -> str:
    text = cell_text(cell)
    return "" if not text.isalnum() and plain(cell) == "-" else text


def _without_spelling(place: str) -> str:
    return " ".join(place.casefold().rstrip(".").split())


def _pairs_apart(codes: np.ndarray, names: np.ndarray) -> dict[str, np.ndarray]:
    """The codes and names, if one column holds both; else nothing."""
    has_codes = any(codes)
    if has_codes and (" " not in "".join(codes[:20]) or any(names)):
        return {}
    both = pd.Series(codes if has_codes else names)
    pairs = both.str.extract(_ANY_PAIR)
    if pairs[0].notna().mean() < _MOST_ROWS:
        if has_codes:
            return {}
        pairs = both.str.extract(_JAPANESE_PAIR)
    is_pair = pairs[0].notna().to_numpy()
    return {
        "code": distinct_map(np.where(is_pair, pairs[0].to_numpy(object), codes), code_text),
        "name": np.where(is_pair, pairs[1].to_numpy(object), names),
    }


def unique_areas(
    sheet: Sheet, roles: Roles, rows: np.ndarray, area_of_row: np.ndarray, areas: pd.DataFrame
) -> pd.Index:
    """The areas of these rows, which must each occur once."""
    index = pd.Index(area_of_row[rows])
    if index.is_unique:
        return index
    area = index[index.duplicated()][0]
    repeated = rows[index == area]
    code, name = areas.loc[area, ["code", "name"]]
    problem = Message(
        "{source}, rows {rows}: {area} is a duplicate.",
        source=sheet.source,
        rows=listing(sheet.row_numbers[repeated], 4),
        area=" ".join([code, name]).strip() or Message("a row without a code"),
    )
    if splitting := _splitting_columns(sheet, roles, repeated):
        remedy = Message(
            "Its rows differ in {headings}. "
            "Say what that column is, as in --column 'age={heading}', or which rows to keep.",
            headings=listing(map(repr, splitting)),
            heading=splitting[0],
        )
    elif code:
        remedy = Message("Keep one row per area, or add the column (year, sex, age) that tells them apart.")
    else:
        remedy = Message("Add a column of codes, or of the region, to tell them apart.")
    raise (UnknownLayout if splitting else InputError)(joined([problem, remedy]))


def _splitting_columns(sheet: Sheet, roles: Roles, rows: np.ndarray) -> list[str]:
    """The unread columns of text in which these rows differ."""
    read = {*roles.keys.values(), *roles.dimensions, *roles.values}
    splitting = []
    for j, heading in enumerate(sheet.written):
        texts = {plain(cell) for cell in sheet.body[rows, j]}
        has_words = any(character.isalpha() for text in texts for character in text)
        if heading and j not in read and len(texts) > 1 and has_words:
            splitting.append(heading)
    return splitting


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
            number = sheet.row_numbers[rows[0]]
            journal.note("{source}: left out the total in row {row}.", source=sheet.source, row=number)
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
            "{place}: {text!r} cannot be read, as {error}. Write it like 2020 or 2020-12-31.",
            place=cell_place(sheet.source, sheet.row_numbers[row], sheet.headings[j][-1]),
            text=text,
            error=error,
        ) from error


def _has_births(sheet: Sheet) -> bool:
    return any(found and found.measure == "births" for found in map(meaning, sheet.lowest_headings))


def _dimension_meanings(sheet: Sheet, j: int, kind: str, labels: pd.Series) -> dict[str, Meaning | None]:
    heading, distinct = sheet.headings[j][-1], list(labels.unique())
    found = {label: _category_meaning(label, kind) for label in distinct}
    strange = [label for label in distinct if found[label] is None]
    if kind == "other" and len(distinct) == 1:
        return {distinct[0]: found[distinct[0]] or Meaning()}
    is_closed = kind in ("sex", "age")  # any other label is a slip, unless it marks a summary
    misspelt = [label for label in strange if is_closed and not re.search("再掲|平均|中位|割合", label)]
    if misspelt or len(strange) == len(distinct):
        label = (misspelt or strange)[0]
        problem = Message(
            "{place}: geofert does not understand {label!r}. "
            "Write it out (female, male, 15-19, births, population), or include the total of that category.",
            place=cell_place(sheet.source, sheet.row_numbers[(labels == label).to_numpy()][0], heading),
            label=label,
        )
        raise UnknownLayout(problem)
    if strange:
        journal.note(
            "{source}: left out the rows where {heading} is {labels}.",
            source=sheet.source,
            heading=heading,
            labels=listing(strange, 4),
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
