"""The draft of a layout file that a refusal offers.

A draft never guesses. It states what the table's own words settle, and writes ``?`` for anything else that
could change a number. ``?`` is no TOML value, so a draft is refused until every gap is filled in or deleted.
``tools/benchmarks/drafts.py`` measures it on the agencies' files.

In order: :func:`draft`; the sheet and its areas; the columns that divide the rows; and what is counted when.
"""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, joined, journal
from geofert.readers.cells.dates import YEAR, Date, find_day
from geofert.readers.cells.labels import meaning, simplify
from geofert.readers.cells.names import is_total
from geofert.readers.files.grid import Grid
from geofert.readers.layouts.layout_file import as_described, read_layout
from geofert.readers.options import ReadOptions
from geofert.readers.sheets.facts import read_title, sex_named
from geofert.readers.sheets.general import read_extracts
from geofert.readers.sheets.roles import AREA_WORDS, Roles, assign_roles, identifies_areas, key_rank
from geofert.readers.sheets.sheet import Sheet, split_sheet
from geofert.table.columns import is_count

GAP = "?"

_MOST_CATEGORIES = 120  # values of a column that divides the rows; single ages are about as many
_MOST_LEVELS = 12  # values of a column that may tell a state from a county
_SHOWN = 6  # values in a comment

_AREAS = re.compile(
    r"\b(areas?|county|state|province|district|region|municipality|geo|kreis|gemeinde|commune)(?= ?code|\b)|"
    + AREA_WORDS
)
_PEOPLE = re.compile(r"popul|\bpopest|residents|人口(?!動態)|bevölkerung")
_BIRTHS = re.compile(r"births|出生")
_RATES = re.compile(r"rate|ratio|percent|density|[率比]|割合|密度|増減")
_OTHER_EVENTS = re.compile(r"death|migra|marriages|死亡|転[入出]|婚姻|projection|将来")
_THOUSANDS = re.compile(r"[千万]人|thousand|\bths\b|1[,. ]?000s?\b")
_OTHER_MONTHS = re.compile(r"年度|から|fiscal|financial|year end")
_NUMBER = re.compile(r"-?\d[\d,. ]*")


def draft(name: str, grids: Sequence[Grid]) -> str:
    """A layout file with this table's own headings in it."""
    grid = max(grids, key=lambda one: one.cells.size)
    lines = ["[[file]]", f"name = {_quoted(name)}", *_sheet_lines(grid, grids)]
    try:
        with journal.quietly():
            lines.extend(_table_lines(grid))  # which keeps the lines before any refusal
            if not has_gap("\n".join(lines)):
                _try(lines, grid)
    except InputError:
        # Any gap before this one may be the very cause.
        if not has_gap("\n".join(lines)):
            lines.append(_gap("header_row", Message("geofert cannot tell how this table is laid out")))
    return joined(lines, "\n")


def has_gap(text: str) -> bool:
    """Whether a draft has a line to fill in."""
    return f" = {GAP}  #" in text


def _try(lines: list[str], grid: Grid) -> None:
    """Refuse a draft that gives no counts."""
    (description,) = read_layout(tomllib.loads("\n".join(lines)))
    names = dict(description.names)
    sheet = _sheet(grid, names | dict.fromkeys(description.code, "code"))
    extracts = read_extracts(as_described(sheet, description, names), ReadOptions())
    if not any(is_count(column) for one in extracts for column in one.frame):
        raise InputError(Message("geofert cannot tell how this table is laid out"))


def _gap(key: str, hint: Message) -> Message:
    return joined([f"{key} = {GAP}  #", hint], " ")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # also a TOML string


def _some(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(filter(None, texts)))
    return ", ".join(map(_quoted, distinct[:_SHOWN])) + (", ..." if len(distinct) > _SHOWN else "")


def _are_numbers(texts: Sequence[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(text)) for text in texts) > len(texts) / 2


def _sheet_lines(grid: Grid, grids: Sequence[Grid]) -> list[str]:
    """A sheet of notes has no row of several numbers."""
    if len(grids) == 1:
        return []
    tables = [one for one in grids if any(sum(map(bool, map(_NUMBER.fullmatch, row))) > 1 for row in one.top)]
    names = [one.sheet or one.source.rpartition("/")[2] for one in [grid, *(tables or grids)]]
    if len(set(names)) == 1:
        return [f"sheet = {_quoted(names[0])}"]
    hint = Message("one of {sheets}. The lines below are for the first", sheets=_some(names))
    return [_gap("sheet", hint)]


def _sheet(grid: Grid, names: dict[str, str]) -> Sheet:
    """The table as the general reader finds it once it has these names."""
    sheet = split_sheet(grid, identifies_areas, names)
    if sheet is None:
        raise InputError(Message("geofert cannot tell how this table is laid out"))
    return sheet.headed(
        {j: name for heading, name in names.items() if (j := sheet.position(heading)) is not None}
    )


def _table_lines(grid: Grid) -> Iterator[str]:
    names: dict[str, str] = {}
    if not _names_its_areas(split_sheet(grid, identifies_areas, {})):
        yield from _area_lines(grid, names)
    sheet = _sheet(grid, names)
    if sheet.matching(".*(都道府県|市区町村|団体コード).*"):
        yield 'country = "JP"'
    columns = pd.DataFrame({j: sheet.texts(j) for j, text in enumerate(sheet.written) if text})
    for j, role in _roles_by_values(sheet, columns).items():
        yield f"columns.{role} = {_quoted(sheet.written[j])}"
        sheet = sheet.headed({j: role})
    roles = assign_roles(sheet)
    yield from _label_lines(sheet, roles, columns)
    if _has_only_dashes(sheet, roles):
        yield _gap(
            'labels."-"', Message('"0" if a dash is zero, or "NA" if it marks an area without figures')
        )
    yield from _keep_lines(sheet, roles, columns)
    yield from _count_lines(sheet, roles, columns)


def _names_its_areas(sheet: Sheet | None) -> bool:
    """A column of regions stands for the areas only where no other column may hold them."""
    headings = sheet.written if sheet else []
    if any(key_rank(role, heading) is not None for role in ("code", "name") for heading in headings):
        return True
    others = [heading for heading in headings if key_rank("region", heading) is None]
    return bool(headings) and not any(_AREAS.search(simplify(heading)) for heading in others)


def _area_lines(grid: Grid, names: dict[str, str]) -> Iterator[str]:
    """The areas of a table in which no heading is a known one. Their headings are put in ``names``."""
    filled = np.array([sum(map(bool, row)) for row in grid.top])
    header = int(np.argmax(filled >= 0.8 * filled.max()))  # the first row that is about as full as any
    columns = {text: [row[j] for row in grid.top[header + 1 :]] for j, text in enumerate(grid.top[header])}
    columns.pop("", None)
    if any(_NUMBER.fullmatch(text) and not YEAR.match(text) for text in columns):
        if header and not grid.top[header - 1][0] and grid.top[header - 1][-1]:
            yield from _unheaded_lines(grid, header - 1)
            return
        yield _gap("header_row", Message("the number of the row of headings, which geofert did not find"))
        yield _gap("code", Message("the heading of the areas' codes"))
        return
    of_areas = [heading for heading in columns if _AREAS.search(simplify(heading)) and "," not in heading]
    # A column of codes has a digit in most cells, and no space in any.
    codes = [
        heading
        for heading in of_areas
        if np.mean([bool(re.fullmatch(r"\S*\d\S*", text)) for text in columns[heading]] or [False]) > 0.5
    ]
    words = [heading for heading in of_areas if heading not in codes]
    if len(codes) == 1 and (not words or (len(words) == 1 and codes[0].startswith(words[0]))):
        names |= {codes[0]: "code"} | dict.fromkeys(words, "name")
    elif len(words) == 1 and not codes:
        names[words[0]] = "name"
    else:
        hint = Message("the column of the areas, or several to join, of {headings}", headings=_some(columns))
        yield _gap("code", hint)
        # The other lines are drafted as if it were the likeliest.
        texts = [heading for heading in columns if not _are_numbers(columns[heading])]
        names[max(of_areas or texts or list(columns)[:1], key=lambda one: len(set(columns[one])))] = "code"
        return
    for heading, role in names.items():
        yield f"{'code' if role == 'code' else 'columns.name'} = {_quoted(heading)}"


def _unheaded_lines(grid: Grid, header: int) -> Iterator[str]:
    """A table whose first columns have no heading, and are given by position. The rest is for the user."""
    yield f"header_row = {grid.row_numbers[header]}"
    rows = [row for row in grid.top[header + 1 :] if row[-1]]
    count = next(j for j, text in enumerate(grid.top[header]) if text)
    first, *others = ([row[j] for row in rows] for j in range(count))
    are_codes = all(text.isalnum() and not text.isalpha() and not YEAR.fullmatch(text) for text in first)
    if are_codes:
        yield "columns.code = 1"
    for position, values in enumerate([first, *others], 1):
        is_one_for_each_code = len(set(zip(first, values, strict=True))) == len(set(first))
        if position == 2 and are_codes and is_one_for_each_code and not _are_numbers(values):
            yield "columns.name = 2"
        elif position > 1 or not are_codes:
            hint = Message(
                "write columns.age = {position}, or code, name, year or sex for age. It holds {values}",
                position=position,
                values=_some(values),
            )
            yield _gap(f"columns.column_{position}", hint)
    yield _gap("counts", Message('"births" or "people"'))
    yield _gap("date", Message("the day on which people were counted, such as {day}", day="2020-12-31"))


def _unread(roles: Roles, columns: pd.DataFrame) -> list[int]:
    return [j for j in columns if j not in {*roles.keys.values(), *roles.dimensions, *roles.values}]


def _roles_by_values(sheet: Sheet, columns: pd.DataFrame) -> dict[int, str]:
    """The columns whose cells show that they hold the sex, the age or the year."""
    roles = assign_roles(sheet)
    taken = {*roles.keys, *roles.dimensions.values()}
    found = {}
    for j in _unread(roles, columns):
        values = [text for text in columns[j].unique() if text]
        role = _role_of(simplify(sheet.written[j]), values) if len(values) <= _MOST_CATEGORIES else None
        if role and role not in taken and sheet.position(sheet.written[j]) == j:
            found[j] = role
            taken.add(role)
    return found


def _role_of(heading: str, values: list[str]) -> str | None:
    known = [found for found in map(meaning, values) if found]
    if values and all(map(YEAR.fullmatch, values)) and re.match(r"year(?! of birth)|time|jahr", heading):
        return "year"
    if any(found.sex for found in known) and not any(found.age for found in known):
        return "sex" if len(known) == len(values) else None
    are_ages = sum(found.age is not None for found in known) > len(values) / 2
    return "age" if are_ages and re.match(r"(?!.*(father|父)).*(\bage|年齢|alter)", heading) else None


def _label_lines(sheet: Sheet, roles: Roles, columns: pd.DataFrame) -> Iterator[str]:
    for j, kind in roles.dimensions.items():
        for label in columns[j].unique() if kind in ("sex", "age") else []:
            found = meaning(label)
            is_code = found and kind == "sex" and isinstance(found.age, int)
            if label and (not found or is_code) and not re.search("再掲|平均|中位|割合", label):
                words = '"female", "male", "total"' if kind == "sex" else '"15-19", "85+", "total"'
                yield _gap(f"labels.{_quoted(label)}", Message("such as {words}", words=words))


def _has_only_dashes(sheet: Sheet, roles: Roles) -> bool:
    """A dash is zero, but an area with nothing else in some year may not have existed yet."""
    keys = [sheet.texts(j) for j in roles.keys.values()]
    for year in {found.year for found in roles.values.values()}:
        dashes = [sheet.body[:, j] == "-" for j, found in roles.values.items() if found.year == year]
        if keys and pd.Series(np.all(dashes, axis=0)).groupby(keys).all().any():
            return True
    return False


def _keep_lines(sheet: Sheet, roles: Roles, columns: pd.DataFrame) -> Iterator[str]:
    """The unread columns that divide an area's rows, or that may mark its level."""

    def groups(positions: list[int]) -> int:
        return len(columns[positions].drop_duplicates())

    areas = [roles.keys[role] for role in ("code", "name", "region") if role in roles.keys]
    read = [*roles.keys.values(), *roles.dimensions]
    for j in _unread(roles, columns):
        values = [text for text in columns[j].unique() if text]
        # A column of counts seldom repeats itself so much.
        is_numeric = _are_numbers(values) and not all(map(YEAR.fullmatch, values))
        most = min(_MOST_LEVELS, len(columns) / 5) if is_numeric else min(_MOST_CATEGORIES, len(columns) / 2)
        if not 1 < len(values) <= most or (columns[j] == "").mean() > 0.5:
            continue
        key, totals = f"keep.{_quoted(sheet.written[j])}", [text for text in values if is_total(text)]
        if groups([*read, j]) > groups(read):
            read.append(j)
            hint = Message(
                "of {values}; or give the column as columns.year, sex or age", values=_some(values)
            )
            yield f"{key} = {_quoted(totals[0])}" if len(totals) == 1 else _gap(key, hint)
        elif len(values) <= _MOST_LEVELS and groups([*areas, j]) == groups(areas):
            hint = Message(
                "of {values}, if these are levels of areas; or delete the line", values=_some(values)
            )
            yield _gap(key, hint)


def _count_lines(sheet: Sheet, roles: Roles, columns: pd.DataFrame) -> Iterator[str]:
    """What is counted, of whom and when."""
    title = sheet.title.lower()
    unread = [j for j in _unread(roles, columns) if _are_numbers(columns[j].unique())]
    headings = {j: " ".join(sheet.headings[j]) for j in unread}
    lacking = [
        heading
        for heading in headings.values()
        if (_PEOPLE.search(text := heading.lower()) or _BIRTHS.search(text)) and not _RATES.search(text)
    ]
    if not roles.values or lacking:
        hint = Message(
            "or columns.population, women_15_19 and so on. These are not read: {headings}",
            headings=_some(lacking or headings.values()),
        )
        yield _gap("columns.births", hint)
    measures = {found.measure for found in roles.values.values()}
    for j in (j for j, kind in roles.dimensions.items() if kind == "measure"):
        measures = {found.measure for found in map(meaning, columns[j].unique()) if found} | measures - {None}
    if roles.values and not measures - {None}:
        is_births = bool(_BIRTHS.search(title) or sheet.matching(".*(mother|母の年齢).*"))
        is_people = bool(_PEOPLE.search(title))
        if is_births == is_people or _OTHER_EVENTS.search(title) or _RATES.search(title):
            yield _gap("counts", Message('"births" or "people"'))
        else:
            measures = {"births" if is_births else "population"}
            yield f'counts = "{"births" if is_births else "people"}"'
    measures -= {None}
    may_be_people = "population" in measures or not measures or any(one.sex for one in roles.values.values())
    if may_be_people and roles.tells_apart("age") and not roles.tells_apart("sex") and not sex_named(title):
        yield _gap("sex", Message('"female" or "male", if the people are of one sex; or delete the line'))
    constants = [columns[j].iloc[0] for j in _unread(roles, columns) if j not in unread]
    if _THOUSANDS.search(" ".join([title, *constants]).lower()):
        yield _gap("unit", Message("1000 if the counts are in thousands, or else 1"))
    starts = re.findall(r"(\d+)月1日から", title) if "births" in measures else []
    if len(starts) == 1:
        yield f'births_start = "{int(starts[0]):02d}-01"'
    elif "births" in measures and _OTHER_MONTHS.search(title):
        yield _gap("births_start", Message('the day on which the births\' year starts, such as "01-01"'))
    yield from _date_lines(sheet, roles, columns, may_be_people)


def _date_lines(sheet: Sheet, roles: Roles, columns: pd.DataFrame, may_be_people: bool) -> Iterator[str]:
    year = roles.keys.get("year")
    has_years = year is not None or (roles.values and all(found.year for found in roles.values.values()))
    facts = read_title(sheet.title)
    if not may_be_people:
        if not (has_years or facts.year or facts.births_year):
            yield _gap("date", Message("the year, such as 2020"))
        return
    if facts.fraction is not None or (year is not None and _day(columns[year].iloc[0])):
        return
    # A heading such as "Year at 30 June" holds the day of every year.
    phrase = f"{sheet.written[year]} 2001" if year is not None else _phrase_of_count(sheet.title)
    day = _day(phrase)
    # The key gives its year to the births too, and they are seldom of the year of the count.
    has_births = any(found.measure == "births" for found in roles.values.values())
    if day is None or (has_births and not has_years):
        example = '"12-31"' if has_years else "2020-12-31"
        yield _gap("date", Message("the day on which people were counted, such as {day}", day=example))
    else:
        yield f'date = "{"" if has_years else f"{day.year}-"}{_month_and_day(day.fraction or 0, phrase)}"'


def _day(text: str) -> Date | None:
    try:
        return find_day(text)
    except ValueError:
        return None


def _phrase_of_count(title: str) -> str:
    """The one phrase that names both a day and the population. Another day may be that of saving."""
    phrases = [phrase for phrase in re.split(r"[\s、:]", title.lower()) if _PEOPLE.search(phrase)]
    dated = {phrase for phrase in phrases if len(YEAR.findall(phrase)) == 1 and _day(phrase)}
    return dated.pop() if len(dated) == 1 else ""


def _month_and_day(fraction: float, phrase: str) -> str:
    """The inverse of ``fraction_of_year``, to which a month's last day is the first of the next."""
    month, day = divmod(round(fraction * 360), 30)
    last = re.search(r"(?<!\d)(28|29|30|31)(?![\d年])", phrase)
    return f"{month:02d}-{last[1]}" if last and month and not day else f"{month + 1:02d}-{day + 1:02d}"
