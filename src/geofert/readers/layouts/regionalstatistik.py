"""Germany's Regionalstatistik: people (statistic 12411) and live births (12612), as a table or a flat CSV.

In a table, the columns on the left have no headings: perhaps a date, then the area's code and name, then any
categories. A date or a category may as well stand above a column of counts, or in the title.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, journal, listing
from geofert.readers.cells.dates import parse_date
from geofert.readers.cells.numbers import cell_place
from geofert.readers.files.grid import Grid, code_text, distinct_map, plain
from geofert.readers.layouts.tidy import apart_from_notes, filled_down
from geofert.readers.sheets.sheet import TIER, Names, Sheet, UnknownLayout, sheet_at, stacked

_TABLE = r"(?:GENESIS-)?Tabelle: (\d{5})-[\w-]+"
_MEASURES = {"12411": "population", "12612": "births"}
_CODE = r"DG|\d{1,12}"
_DATE = r"\d\d?\.\d\d?\.\d{4}|\d{4}(-\d\d-\d\d( 00:00:00)?)?"
_NAMES_OF_VARIABLES = (
    r"stichtag|jahr|geschlecht|nationalität|alter(sgruppen?|sjahre| der m[uü]tter)?( \(.*\))?|anzahl"
    r"|bevölkerung(sstand)?|lebendgeborene|value|\w+__(bevoelkerung(sstand)?|lebendgeborene)__anzahl"
)
_PART = "part"  # of the people, by nationality
_WORDS = {
    f"insgesamt|zusammen|{_NAMES_OF_VARIABLES}": "total",
    "männlich": "male",
    "weiblich": "female",
    r"unter (\d+) jahren?|unter (1) jahr": r"under \1\2",
    r"(\d+) (?:jahre )?(?:und|oder) (?:mehr|älter)(?: jahre)?": r"\1+",
    r"(\d+)-jährige": r"\1-\1",
    r"(alter )?unbekannt|ohne angabe": "unknown",
    r"(dar(unter|\.):? )?(deutsche?|nichtdeutsche?|ausländer(\(innen\)|/-innen)?|ausländisch)": _PART,
}
_STATES, _REGIONS, _DISTRICTS, _MUNICIPALITIES = "states", "government regions", "districts", "municipalities"
_OTHERS = "areas of other levels"  # such as the city within the district of Hannover, and Berlin's boroughs
_TIER_BY_DIGITS = {0: "countries", 2: _STATES, 3: _REGIONS, 5: _DISTRICTS, 8: _MUNICIPALITIES}
_LAST_STATE = 16
_CITY_STATES = ("02", "11")  # Hamburg and Berlin


def read(grid: Grid, names: Names) -> list[Sheet]:
    # A flat file whose columns the user names is read as the user says.
    found = _table(grid) or (None if names else _flat_file(grid))
    if found is None:
        return []
    sheet, statistic = found
    if statistic not in _MEASURES or "anzahl" not in sheet.title.lower():
        problem = Message(
            "{source} is from Regionalstatistik, but is no count of people (12411) or live births (12612).",
            source=sheet.source,
        )
        raise UnknownLayout(problem)
    measure = _MEASURES[statistic]
    counts = {j: labels for j, labels in enumerate(sheet.headings) if labels[:1] == ["value"]}
    sheet = _with_areas(_with_categories(sheet.headed({j: [] for j in counts})))
    credit = Message("Statistische Ämter des Bundes und der Länder, Regionalstatistik (dl-de/by-2-0)")
    tiers = (_OTHERS, "countries", _STATES, _REGIONS, _DISTRICTS)
    sheet = sheet.stating(country="DE", subtotal_tiers=tiers, has_extras=False, credit=credit)
    sheet = sheet.stating(has_own_codes=True)

    dated = next((j for j, labels in enumerate(sheet.headings) if labels == ["date"]), None)
    dates = np.full(len(sheet.body), "", dtype=object) if dated is None else sheet.texts(dated)
    sheet = sheet if dated is None else sheet.headed({dated: []})
    sheets = []
    for of_columns, headings in _headings_by_date(sheet, counts, measure).items():
        for of_rows in dict.fromkeys(dates):
            one = _without_former_areas(sheet.where(dates == of_rows), list(headings), measure)
            sheets.append(_dated(one.headed(headings), of_columns or of_rows))
    return sheets


def _table(grid: Grid) -> tuple[Sheet, str] | None:
    """The sheet with its counts headed ``value`` and their German labels, and the statistic's number."""
    named = grid.row_with(_TABLE)
    if named is None:
        return None
    top = grid.top
    header = next((i for i in range(named, len(top)) if not top[i][0]), len(top))
    first = next((i for i in range(header, len(top)) if top[i][0]), None)
    if first is None:
        return None
    left = min(j for row in top[header:first] for j, text in enumerate(row) if text)
    is_name = [bool(re.search(r"[^\W\d]{2}", text)) and text != "DG" for text in top[first][:left]]
    name = is_name.index(True) if any(is_name) else 0
    if not name or not re.fullmatch(_CODE, code_text(top[first][name - 1])):
        return None
    table, notes = apart_from_notes(grid)
    if not notes:
        journal.warn("{source} lacks its closing notes, so it may be cut short.", source=grid.source)
    sheet = filled_down(sheet_at(table, first - 1, above=header), range(name + 1))
    stated = [re.fullmatch(f"(?:{_NAMES_OF_VARIABLES}): (?P<label>.+)", row[0], re.I) for row in top[:header]]
    of_all = [match["label"] for match in stated if match]
    above = stacked([row[left:] for row in top[header:first]], [])
    counts = {j: ["value", *of_all, *labels] for j, labels in enumerate(above, left) if labels}
    sheet = replace(sheet, title=grid.text_above(first), categories=frozenset(range(left)) - {name - 1, name})
    statistic = re.findall(_TABLE, " ".join(top[named]), re.IGNORECASE)[0]
    return sheet.headed({name - 1: "code", name: "name", **counts}), statistic


def _flat_file(grid: Grid) -> tuple[Sheet, str] | None:
    """Like :func:`_table`. Its headings were German until 2024, and the area is its first variable."""
    keys = ("statistik_code|statistics_code", "zeit|time", "1_(auspraegung|variable_attribute)_code")
    header = grid.row_with(*keys)
    if header is None:
        return None
    sheet = sheet_at(grid, header)
    statistic, time, code = (min(sheet.matching(key)) for key in keys)
    labels = set(sheet.matching(r"\d_(auspraegung|variable_attribute)_label|value_variable_label"))
    counts = {j: ["value", text] for j, text in sheet.matching(r"value|\w+__\w+__(?!q$)\w+").items()}
    about = {text for j in sheet.matching("value_unit|1_(merkmal|variable)_label") for text in sheet.texts(j)}
    title = " ".join([*about, *sheet.written])
    sheet = replace(sheet, title=title, categories=frozenset({time, *labels} - {code + 1}))
    return sheet.headed({code: "code", code + 1: "name", **counts}), code_text(sheet.body[0, statistic])


def _translated(label: str) -> str | None:
    """A label in the general reader's words."""
    text = " ".join(label.lower().split())
    if ages := re.fullmatch(r"(\d+) (?:jahre? )?bis unter (\d+)(?: jahren?)?", text):
        return f"{ages[1]}-{int(ages[2]) - 1}"
    matches = ((re.fullmatch(pattern, text), words) for pattern, words in _WORDS.items())
    return next((match.expand(words) for match, words in matches if match), None)


def _not_understood(place: str, label: str) -> InputError:
    return UnknownLayout(
        Message(
            "{place}: geofert does not understand {label!r}. Download a table by sex, age or nationality.",
            place=place,
            label=label,
        )
    )


def _note_parts(source: str) -> None:
    journal.note("{source}: read the totals, and left out the counts by nationality.", source=source)


def _with_categories(sheet: Sheet) -> Sheet:
    """Dates, sexes and ages are read. Of nationality only the total is."""
    for j in sorted(sheet.categories):
        labels = sheet.texts(j)
        if all(re.fullmatch(_DATE, label) for label in set(labels)):
            sheet = sheet.headed({j: "date"})
            continue
        words = distinct_map(labels, _translated)
        if pd.isna(words).any():
            row = np.flatnonzero(pd.isna(words))[0]
            place = cell_place(sheet.source, sheet.row_numbers[row], sheet.written[j] or str(j + 1))
            raise _not_understood(place, labels[row])
        sheet.body[:, j] = words
        if _PART in words:
            _note_parts(sheet.source)
            sheet = sheet.where(words == "total")
        elif set(words) != {"total"}:
            sheet = sheet.headed({j: "sex" if {"male", "female"} & set(words) else "age"})
    return replace(sheet, categories=frozenset())


def _headings_by_date(
    sheet: Sheet, counts: dict[int, list[str]], measure: str
) -> dict[str, dict[int, list[str]]]:
    """The columns of counts in the general reader's words, under the date that heads them, if one does."""
    by_date: dict[str, dict[int, list[str]]] = {}
    for j, labels in counts.items():
        date = next((label for label in labels if re.fullmatch(_DATE, label)), "")
        words = {label: _translated(label) for label in labels if label != date}
        if strange := [label for label in words if words[label] is None]:
            raise _not_understood(sheet.source, strange[0])
        if _PART in words.values():
            _note_parts(sheet.source)
        else:
            heading = [measure, *(word for word in words.values() if word and word != "total")]
            by_date.setdefault(date, {})[j] = heading
    if not by_date or not len(sheet.body):
        raise InputError(
            "{source} counts only some nationalities. Download it with the totals.", source=sheet.source
        )
    return by_date


def _official_code(cell: object) -> str:
    """With the zero that a spreadsheet takes from its start. The nation has none."""
    code = code_text(cell)
    has_lost_zero = len(code) in (1, 4, 7) or (
        len(code) == 2 and code.isdecimal() and int(code) > _LAST_STATE
    )
    return "" if code.upper() == "DG" else "0" + code if has_lost_zero else code


def _with_areas(sheet: Sheet) -> Sheet:
    """A code's length gives its tier."""
    code, name = (sheet.headings.index([key]) for key in ("code", "name"))
    sheet = sheet.converted([code], _official_code)
    sheet.body[sheet.body[:, code] == "", name] = "total"
    codes = set(sheet.body[:, code])
    # Boundaries list a city in every tier that it belongs to, and a table only in the highest.
    finer = {one: one + "000" for one in _CITY_STATES if any(len(other) == 5 for other in codes)}
    sheet = _repeated(sheet, code, finer)
    has_municipalities = "gemeinde" in sheet.title.lower()
    if has_municipalities:
        divided = {one[:5] for one in codes if len(one) > 5}
        cities = {one for one in sheet.body[:, code] if len(one) == 5} - divided
        sheet = _repeated(sheet, code, {one: one + "000" for one in cities})

    def tier(one: str) -> str:
        is_part = len(one) == 8 and (
            not has_municipalities or (one[:2] in _CITY_STATES and one[2:].strip("0"))
        )
        return _OTHERS if is_part else _TIER_BY_DIGITS.get(len(one), _OTHERS)

    written = sheet.body[:, code]
    states = {
        one: plain(cell) for one, cell in zip(written, sheet.body[:, name], strict=True) if len(one) == 2
    }
    regions = distinct_map(written, lambda one: states.get(one[:2], one[:2]) if len(one) > 2 else "")
    return sheet.with_column("region", regions).with_column(TIER, distinct_map(written, tier))


def _repeated(sheet: Sheet, j: int, new_codes: dict[str, str]) -> Sheet:
    """With some areas' rows again under new codes, unless the table has those."""
    codes = pd.Series(sheet.body[:, j])
    new = codes.map(new_codes)
    is_repeated = (new.notna() & ~new.isin(codes)).to_numpy()
    copy = sheet.where(is_repeated)
    copy.body[:, j] = new[is_repeated]
    numbers = np.concatenate([sheet.row_numbers, copy.row_numbers])
    return replace(sheet, body=np.vstack([sheet.body, copy.body]), row_numbers=numbers)


def _without_former_areas(sheet: Sheet, counts: list[int], measure: str) -> Sheet:
    """A dash is zero, but an area with nothing else did not exist at that date."""
    codes, tiers = (sheet.body[:, sheet.headings.index([key])] for key in ("code", TIER))
    is_dash = np.all([sheet.texts(j) == "-" for j in counts], axis=0)
    is_former = pd.Series(is_dash).groupby(codes).transform("all").to_numpy()
    if measure == "births":  # a village may well have none
        is_former = is_former & (tiers != _MUNICIPALITIES)
    if is_former.any():
        journal.note(
            "{source}: left out areas with only dashes, which did not exist at that date: {areas}.",
            source=sheet.source,
            areas=listing(dict.fromkeys(codes[is_former]), 4),
        )
    return sheet.where(~is_former)


def _dated(sheet: Sheet, text: str) -> Sheet:
    if not text:
        return sheet
    try:
        date = parse_date(text)
    except ValueError:
        raise _not_understood(sheet.source, text) from None
    title = sheet.title.lower()
    usual = 0.5 if "durchschnitt" in title else 1.0 if "31.12" in title else None  # a year's mean, or its end
    fraction = usual if date.fraction is None else date.fraction
    return sheet.stating(year=date.year, births_year=date.year, fraction=fraction)
