"""One sheet, wide or long, as extracts: a frame of the table's columns for each date."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geofert import journal
from geofert.errors import InputError, listing
from geofert.readers import limits
from geofert.readers.dates import YEAR, Coverage, Title, read_title, year_from_match
from geofert.readers.grid import cell_text, plain
from geofert.readers.header import Sheet
from geofert.readers.labels import Meaning, meaning, simplify
from geofert.readers.measures import table_columns
from geofert.readers.names import is_total
from geofert.readers.numbers import Cells, decimal_mark, to_numbers, try_numbers
from geofert.readers.options import ReadOptions
from geofert.readers.roles import Roles, assign_roles, origin_name
from geofert.readers.units import in_persons

KEYS = ["code", "name", "region"]


@dataclass(frozen=True)
class Extract:
    """Births over a period, or everything else at a date."""

    source: str
    frame: pd.DataFrame
    is_births: bool
    year: int | None
    year_to: int | None = None  # births from one census to the next
    fraction: float | None = None  # how far into the year the count was made, or the births began
    coverage: Coverage = field(default_factory=Coverage)
    is_paired: bool = False  # its own table has already put these people beside that year's births


def distinct_map(cells: np.ndarray, convert: Callable[[Any], Any]) -> np.ndarray:
    """Convert each distinct cell once."""
    positions, distinct = pd.factorize(cells, use_na_sentinel=False)
    converted = np.empty(len(distinct), dtype=object)
    converted[:] = [convert(cell) for cell in distinct]
    return converted[positions]


def code_text(cell: Any) -> str:
    """A code as text, undoing what a spreadsheet does to numbers."""
    text = plain(cell)
    if re.fullmatch(r"\d{1,3}(,\d{3})+|\d+[.,]0{1,2}", text):
        text = re.sub(r"[.,]0{1,2}$|,", "", text)
    return "" if text == "-" else text


def read_extracts(sheet: Sheet, options: ReadOptions) -> list[Extract]:
    """Everything in the sheet that geofert can use. The frames start with the ``KEYS`` as written."""
    title = read_title(sheet.title)
    roles = assign_roles(sheet, title.counts_births)
    if not roles.values and not roles.extras:
        return []
    areas, area_of_row = _areas(sheet, roles)
    columns = {j: _cells(sheet, j, found) for j, found in roles.values.items()}
    extras = {j: _cells(sheet, j, None) for j in roles.extras}
    mark = options.decimal or decimal_mark(
        [*columns.values(), *(cells for cells in extras.values() if _is_numeric(cells))]
    )
    numbers = {j: to_numbers(cells, mark) for j, cells in columns.items()}
    numbers |= in_persons(sheet, roles, {j: numbers[j] for j in columns if columns[j].is_count})

    values: dict[tuple[int | None, int | None], dict[Meaning, pd.Series]] = defaultdict(dict)
    others: dict[tuple[int | None, int | None], dict[str, pd.Series]] = defaultdict(dict)
    fiscal = title.fiscal
    for rows, category, year_to in _categories(sheet, roles):
        index = _unique_areas(sheet, rows, area_of_row, areas)
        for j, of_column in roles.values.items():
            found = _complete(of_column, category, roles)
            fiscal |= bool(found.fiscal)
            year = found.year or (title.births_year if found.measure == "births" else title.stock_year)
            key, series = replace(found, year=None, fiscal=None), pd.Series(numbers[j][rows], index)
            _add(values[year, year_to], key, series, columns[j], areas)
        for j, cells in extras.items():
            name = origin_name(sheet.headings[j]) or cells.heading
            others[category.year or title.stock_year, year_to][name] = pd.Series(
                _extra(cells, mark)[rows], index
            )

    extracts = []
    for year, year_to in dict.fromkeys([*values, *others]):
        chosen, residents = _one_population(values[year, year_to], options.residents, sheet.source)
        frame = pd.DataFrame(
            others[year, year_to] | table_columns(chosen, sheet.source, options.spread_unknown)
        )
        is_births = np.array([bool(re.fullmatch(r"births(_\d+_\w+)?", name)) for name in frame], dtype=bool)
        for kind in {*is_births.tolist()}:
            part = areas.loc[frame.index].join(frame.loc[:, is_births == kind])
            stock_fraction = (
                title.stock_fraction
                if year == title.stock_year or title.coverage.survey == "census"
                else None
            )
            coverage = _coverage(title, sheet, roles, kind, residents[kind])
            # Vital statistics are by calendar year, even where e-Stat heads them 年度.
            starts_in_april = fiscal and coverage.survey != "vital statistics"
            fraction = 0.25 * starts_in_april if kind else stock_fraction
            extracts.append(Extract(sheet.source, part, kind, year, year_to, fraction, coverage))
    return extracts


def _cells(sheet: Sheet, j: int, found: Meaning | None) -> Cells:
    is_count = found is not None and found.measure not in ("tfr", "male_share", "mean_born")
    return Cells(sheet.source, " ".join(sheet.headings[j]), sheet.body[:, j], sheet.row_numbers, is_count)


def _is_numeric(cells: Cells) -> bool:
    sample = replace(cells, values=cells.values[:200])
    return any(not try_numbers(sample, mark)[1] for mark in ".,")


def _extra(cells: Cells, mark: str) -> np.ndarray:
    values, rejected = try_numbers(cells, mark)
    return distinct_map(cells.values, lambda cell: cell_text(cell) or None) if rejected else values


def _areas(sheet: Sheet, roles: Roles) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct areas, and which of them each row is about."""
    keys = pd.DataFrame("", index=range(len(sheet.body)), columns=KEYS, dtype=object)
    for role in set(KEYS) & set(roles.keys):
        convert = code_text if role == "code" else lambda cell: "" if plain(cell) == "-" else cell_text(cell)
        keys[role] = distinct_map(sheet.body[:, roles.keys[role]], convert)
    if roles.dimensions:  # cells merged over an area's rows for each sex or age
        written = [roles.keys[role] for role in KEYS if role in roles.keys]
        is_blank = (sheet.body[:, written] == "").all(axis=1)
        keys = keys.iloc[np.maximum.accumulate(np.where(is_blank, 0, keys.index))].reset_index(drop=True)
    if (keys["code"] == "").all():  # vital statistics write both in one cell: 01100 札幌市
        both = keys["name"].str.extract(r"^(\d{2,6})[\s_]*([^\0-\x7f].*)$")
        keys["code"], keys["name"] = both[0].fillna("").map(code_text), both[1].fillna(keys["name"])
    # A former municipality may carry the code of the present one.
    by_name = (keys["code"] == "") | keys["name"].str.contains("旧")
    area_of_row, distinct = pd.factorize(
        keys["code"].where(~by_name, keys["code"] + "|" + keys["region"] + "|" + keys["name"])
    )
    limits.require_within(sheet.source, len(distinct), limits.MAX_AREAS, "areas")
    return keys.groupby(area_of_row).first(), area_of_row


def _unique_areas(sheet: Sheet, rows: np.ndarray, area_of_row: np.ndarray, areas: pd.DataFrame) -> pd.Index:
    index = pd.Index(area_of_row[rows])
    if not index.is_unique:
        area = index[index.duplicated()][0]
        code, name = areas.loc[area, ["code", "name"]]
        remedy = (
            "Keep one row per area, or add the column (year, sex, age) that tells them apart."
            if code
            else "Add a code or a prefecture column to tell them apart."
        )
        raise InputError(
            f"{sheet.source}, rows {listing(sheet.row_numbers[rows[index == area]], 4)}: "
            f"{f'{code} {name}'.strip() or 'a row without a code'} is a duplicate. {remedy}"
        )
    return index


def _categories(sheet: Sheet, roles: Roles) -> list[tuple[np.ndarray, Meaning, int | None]]:
    """The rows of each combination of year and dimensions that geofert can use."""
    positions = [*roles.dimensions, *(roles.keys[role] for role in ("year", "year_to") if role in roles.keys)]
    labels = pd.DataFrame(
        {j: distinct_map(sheet.body[:, j], plain) for j in positions}, index=range(len(sheet.body))
    )
    meanings = {j: _dimension_meanings(sheet, j, kind, labels[j]) for j, kind in roles.dimensions.items()}
    categories = []
    for rows in (
        labels.groupby(positions, sort=False).indices.values() if positions else [np.arange(len(labels))]
    ):
        row = labels.iloc[rows[0]]
        parts = [meanings[j][row[j]] for j in roles.dimensions]
        is_undated = "year" in roles.keys and not row[roles.keys["year"]]
        if is_undated and all(any(map(is_total, sheet.body[i])) for i in rows):
            journal.note(f"{sheet.source}: left out the total in row {sheet.row_numbers[rows[0]]}.")
        elif all(parts):
            year, year_to = (_year(sheet, roles.keys.get(role), rows[0]) for role in ("year", "year_to"))
            category = Meaning(year=year, fiscal="度" in row.get(roles.keys.get("year"), "") or None)
            for part in filter(None, parts):
                category |= part
            categories.append((rows, category, year_to))
    return categories


def _year(sheet: Sheet, j: int | None, row: int) -> int | None:
    if j is None:
        return None
    text = plain(sheet.body[row, j])
    years = {year_from_match(match) for match in YEAR.finditer(re.sub(r"(?<=^\d)[,. ](?=\d{3}$)", "", text))}
    if len(years) != 1:
        raise InputError(
            f"{sheet.source}, row {sheet.row_numbers[row]}, column {sheet.headings[j][-1]!r}: "
            f"{text!r} is not one year. Write it like 2020."
        )
    return years.pop()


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
        raise InputError(
            f"{sheet.source}, row {sheet.row_numbers[(labels == label).to_numpy()][0]}, column {heading!r}: "
            f"geofert does not understand {label!r}. Write it out (female, male, 15-19, births, population), "
            "or include the total (総数) of that category."
        )
    if strange:
        journal.note(f"{sheet.source}: left out the rows where {heading} is {listing(strange, 4)}.")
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


def _complete(of_column: Meaning, category: Meaning, roles: Roles) -> Meaning:
    """A cell's meaning, with what the table leaves unsaid."""
    found, columns = of_column | category, roles.values.values()
    if found.measure is None:
        is_bare = found.marital is None and found.sex is None and not any(other.measure for other in columns)
        is_births = roles.counts_births and (bool(roles.dimensions) or is_bare)
        found = replace(found, measure="births" if is_births else "population")
    # In a tidy table, married_20_24 means women.
    is_tidy = not roles.dimensions and not any(other.sex and other.marital for other in columns)
    return replace(found, sex="female") if is_tidy and found.marital == "married" and not found.sex else found


def _add(
    values: dict[Meaning, pd.Series], key: Meaning, series: pd.Series, cells: Cells, areas: pd.DataFrame
) -> None:
    """Store a series; a second one with the same meaning must agree with the first."""
    if key in values:
        first, second = values[key].align(series)
        differs = (first != second) & first.notna() & second.notna()
        if differs.any():
            area = " ".join(areas.loc[differs.idxmax(), ["code", "name"]]).strip()
            raise InputError(
                f"{cells.source}, column {cells.heading!r}: "
                f"{area} has two different values for the same thing. "
                "Delete the repeated column or rows, or choose one with --column NAME=HEADING."
            )
        series = first.fillna(second)
    values[key] = series


def _one_population(
    values: dict[Meaning, pd.Series], wanted: str, source: str
) -> tuple[dict[Meaning, pd.Series], dict[bool, str | None]]:
    """Keep all residents or the Japanese, where a file has both. Says whom the births and the rest cover."""
    people = [found for found in values if found.measure == "population"]
    births = [found for found in values if found.measure == "births"]
    of_people = _choose_group(people, wanted, source)
    of_births = _choose_group(births, of_people if people else wanted, source)
    kept = {}
    for found, series in values.items():
        chosen = of_births if found.measure == "births" else of_people
        is_for_anyone = found.measure not in ("population", "births") and found.residents is None
        if (found.residents or "all") == chosen or is_for_anyone:
            kept[replace(found, residents=None)] = series
    return kept, {
        True: of_births if any(found.residents for found in births) else None,
        False: of_people if any(found.residents for found in people) else None,
    }


def _choose_group(meanings: list[Meaning], wanted: str, source: str) -> str:
    groups = {found.residents or "all" for found in meanings}
    widest = min(groups, key=["all", "japanese", "foreign"].index, default="all")
    chosen = wanted if wanted in groups else widest
    if len(groups) > 1:
        journal.note(f"{source}: read {Coverage(chosen)}; --residents chooses.")
    return chosen


def _coverage(title: Title, sheet: Sheet, roles: Roles, is_births: bool, residents: str | None) -> Coverage:
    # A long table of the user's own may have a column of measures too, but not under e-Stat's heading.
    has_estat_measures = any("表章" in sheet.headings[j][-1] for j in roles.dimensions)
    from_estat = has_estat_measures or "ssdse" in sheet.title.lower()
    if is_births and title.coverage.survey is None and from_estat:
        return Coverage(residents or "japanese", "vital statistics")
    default = "all" if title.coverage.survey == "census" else None
    # A title may name every group that its columns tell apart.
    return Coverage(residents or title.coverage.residents or default, title.coverage.survey)
