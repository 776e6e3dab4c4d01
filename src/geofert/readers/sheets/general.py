"""The general reader: one sheet, wide or long, as a frame of the table's columns for each date."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, journal, term
from geofert.readers import account
from geofert.readers.account import Line, first_few
from geofert.readers.cells.dates import find_day
from geofert.readers.cells.labels import Meaning
from geofert.readers.cells.numbers import Cells, decimal_mark, to_numbers, try_numbers
from geofert.readers.files.grid import cell_text, distinct_map, plain
from geofert.readers.options import ReadOptions
from geofert.readers.sheets.extracts import Extract
from geofert.readers.sheets.facts import APRIL, Facts, sex_named
from geofert.readers.sheets.measures import is_used, table_columns
from geofert.readers.sheets.roles import Roles, assign_roles, origin_name
from geofert.readers.sheets.rows import areas_of, categories_of, unique_areas
from geofert.readers.sheets.sheet import Sheet
from geofert.readers.sheets.universe import without_partial_total
from geofert.table.columns import Coverage

_UNITS = {
    r"(?<!人口)(千|1,?000)人(?![当あ対])|\[(in )?(thousands?|1,?000s?)\]": 1_000,
    "万人(?![当あ対])": 10_000,
}


class _When(NamedTuple):
    year: int | None
    year_to: int | None
    fraction: float | None


def read_extracts(sheet: Sheet, options: ReadOptions) -> list[Extract]:
    """Everything in the sheet that geofert can use. The frames start with the ``KEYS`` as written."""
    roles = assign_roles(sheet)
    if not len(sheet.body) or not (roles.values or roles.extras):
        return []
    facts = replace(sheet.facts, sex=sheet.facts.sex or _sex_of_bare_ages(sheet, roles))
    areas, area_of_row = areas_of(sheet, roles)
    columns = {j: _cells(sheet, j, found) for j, found in roles.values.items()}
    extras = {j: _cells(sheet, j, None) for j in roles.extras}
    mark = options.decimal or decimal_mark([*columns.values(), *filter(_is_numeric, extras.values())])
    numbers = {j: to_numbers(cells, mark) for j, cells in columns.items()}
    numbers |= _in_persons(sheet, roles, {j: numbers[j] for j in columns if columns[j].is_count})
    extra_values = {j: _extra(cells, mark) for j, cells in extras.items()}

    # A cell's meaning is that of its column together with that of its row.
    values: dict[_When, dict[Meaning, pd.Series]] = defaultdict(dict)
    others: dict[_When, dict[str, pd.Series]] = defaultdict(dict)
    is_fiscal = False
    is_read = np.zeros(len(sheet.body), dtype=bool)
    marked: dict[_When, set[int]] = defaultdict(set)
    is_mark = {j: _marks(columns[j], numbers[j]) for j in columns}
    for rows, of_rows, year_to, day in categories_of(sheet, roles):
        index = unique_areas(sheet, roles, rows, area_of_row, areas)
        is_read[rows] = True
        for j, of_column in roles.values.items():
            found = _complete(of_column | of_rows, roles, facts)
            is_fiscal |= bool(found.fiscal)
            year = found.year or (facts.births_year if found.measure == "births" else facts.year)
            key, series = replace(found, year=None, fiscal=None), pd.Series(numbers[j][rows], index)
            _add(values[_When(year, year_to, day)], key, series, columns[j], areas)
            marked[_When(year, year_to, day)].update(area_of_row[rows[is_mark[j][rows]]].tolist())
        for j, cells in extras.items():
            name = origin_name(sheet.headings[j]) or cells.heading
            when = _When(of_rows.year or facts.year, year_to, day)
            others[when][name] = pd.Series(extra_values[j][rows], index)

    # Each date gives one extract of births, and one of everything else.
    extracts = []
    unread = [*_unread_columns(sheet, roles), *_unread_rows(sheet, roles, is_read)]
    for when in dict.fromkeys([*values, *others]):
        chosen, residents = _one_population(values[when], options.residents, sheet.source)
        counts, gaps = table_columns(chosen, sheet.source, options.spread_unknown, facts.totals_add_up)
        unread += _unused_meanings(sheet.source, when.year, values[when], chosen)
        frame = pd.DataFrame(others[when] | counts)
        frame = without_partial_total(frame, chosen, sheet, roles)
        of_births = np.array([bool(re.fullmatch(r"births(_\d+_\w+)?", name)) for name in frame], dtype=bool)
        keys = areas.reindex(frame.index)
        tiers = keys.pop("tier") if "tier" in keys else None
        for is_births in sorted({*of_births.tolist()}):
            part = keys.join(frame.iloc[:, np.flatnonzero(of_births == is_births)])
            coverage = _coverage(facts, is_births, residents.get(is_births))
            fraction = _births_start(facts, coverage, is_fiscal) if is_births else _day_of_count(facts, when)
            dated = when._replace(fraction=fraction)
            extract = Extract(sheet.source, part, is_births, *dated, coverage, facts=facts, tiers=tiers)
            its_gaps = tuple(gap for gap in gaps if (gap.measure == "births") == is_births)
            extracts.append(replace(extract, gaps=its_gaps, marked=frozenset(marked[when])))
    _check_dates_of_births(sheet.source, values)
    account.record(unread)
    return extracts


def _marks(cells: Cells, numbers: np.ndarray) -> np.ndarray:
    """Which cells hold a mark such as X, by which a source says that it gives no count."""
    is_mark = np.isnan(numbers)
    is_mark[is_mark] = [
        isinstance(cell, str) and bool(cell.strip()) for cell in cells.values[is_mark].tolist()
    ]
    return is_mark


def _unread_columns(sheet: Sheet, roles: Roles) -> Iterator[Line]:
    read = {*roles.keys.values(), *roles.dimensions, *roles.values, *roles.extras}
    headings = [" ".join(labels) for j, labels in enumerate(sheet.headings) if labels and j not in read]
    return _not_read(sheet.source, {heading: len(sheet.body) for heading in headings}, max, "other columns")


def _unread_rows(sheet: Sheet, roles: Roles, is_read: np.ndarray) -> Iterator[Line]:
    labels: Counter[str] = Counter()
    if not is_read.all():
        texts = [sheet.texts(j) for j in roles.dimensions]
        labels.update(" ".join(column[i] for column in texts) for i in np.flatnonzero(~is_read))
    yield from _not_read(sheet.source, labels, sum, "rows of other measures")
    numbers = np.unique(sheet.row_numbers)
    if skipped := int(numbers[-1] - numbers[0] + 1 - len(numbers)):
        reason = "rows that are empty, or that the layout leaves out"
        yield Line(sheet.source, None, "", account.NOT_READ, reason, skipped)


def _not_read(
    source: str, rows: Mapping[str, int], together: Callable[[Iterable[int]], int], reason: str
) -> Iterator[Line]:
    """A line for the headings or labels that repeat other counts, and one for the rest."""
    repeats = [label for label in rows if re.search("再掲|うち|of which", label.lower())]
    others = [label for label in rows if label not in repeats]
    for why, labels in (("counts that repeat others", repeats), (reason, others)):
        if labels:
            yield Line(
                source,
                None,
                "",
                account.NOT_READ,
                why,
                together(map(rows.__getitem__, labels)),
                None,
                first_few(labels, 30),
            )


def _unused_meanings(
    source: str, year: int | None, values: dict[Meaning, pd.Series], chosen: dict[Meaning, pd.Series]
) -> Iterator[Line]:
    """Counts that geofert understands, and has no place for."""
    kept = {id(series) for series in chosen.values()}
    unused: dict[str, list[Meaning]] = defaultdict(list)
    for found, series in values.items():
        if id(series) not in kept:
            unused["other residents"].append(found)
        elif not is_used(found):
            unused["parts by sex or marital status"].append(found)
    for reason, meanings in unused.items():
        labels = (
            " ".join(filter(None, [one.measure, one.residents, one.sex, one.marital])) for one in meanings
        )
        rows = max(len(values[one]) for one in meanings)
        yield Line(source, year, "", account.NOT_READ, reason, rows, None, first_few(labels, 30))


def _day_of_count(facts: Facts, when: _When) -> float | None:
    if when.fraction is not None:
        return when.fraction
    # A title's day may not be that of another year's column, but every census is taken on the same one.
    return facts.fraction if facts.year in (None, when.year) or facts.coverage.survey == "census" else None


def _births_start(facts: Facts, coverage: Coverage, is_fiscal: bool) -> float:
    # Vital statistics are by calendar year, even where e-Stat heads them 年度.
    starts_in_april = is_fiscal and coverage.survey != "vital statistics"
    return facts.births_start or APRIL * starts_in_april


def _check_dates_of_births(source: str, values: dict[_When, dict[Meaning, pd.Series]]) -> None:
    """Births are of a year, so a day beside them can only name it."""
    dates = [when for when in values if any(found.measure == "births" for found in values[when])]
    if len({(when.year, when.year_to) for when in dates}) < len(dates):
        raise InputError(
            "{source} has births at several dates of one year. Add them up to years, or keep one date.",
            source=source,
        )
    if any(when.fraction not in (None, 0, 0.5, 1) for when in dates):
        journal.warn(
            "{source}: births beside a date are taken to be those of its calendar year. "
            "If their twelve months start on another day, give births_start with --layout.",
            source=source,
        )


def _sex_of_bare_ages(sheet: Sheet, roles: Roles) -> str | None:
    """A table by age that says nothing of sex may name one in its title."""
    if not roles.tells_apart("age") or roles.tells_apart("sex") or roles.counts_births:
        return None
    sex = sex_named(sheet.title) or sex_named(sheet.source.partition(", sheet ")[2])
    if sex:
        journal.note(
            "{source}: took the people to be {sex}, as its title says.", source=sheet.source, sex=term(sex)
        )
    return sex


def _cells(sheet: Sheet, j: int, found: Meaning | None) -> Cells:
    is_count = found is not None and found.measure not in ("tfr", "male_share", "mean_born")
    return sheet.cells(j, " ".join(sheet.headings[j]), is_count=is_count)


def _is_numeric(cells: Cells) -> bool:
    sample = replace(cells, values=cells.values[:200])
    return any(not try_numbers(sample, mark)[1] for mark in ".,")


def _as_decimal_year(cell: object) -> float:
    """A date in the columns date_of_women and date_of_births may be written out."""
    date = find_day(plain(cell))
    if date is None:
        raise ValueError(Message("{cell!r} is no date", cell=cell))
    return date.year + (date.fraction or 0)


def _extra(cells: Cells, mark: str) -> np.ndarray:
    values, rejected = try_numbers(cells, mark)
    if cells.heading == "country" and np.isnan(values).all():  # NA is Namibia
        rejected = list(cells.values)
    if rejected and (origin_name([cells.heading]) or "").startswith("date"):
        try:
            days = {cell: _as_decimal_year(cell) for cell in rejected}
        except ValueError as error:
            place = cells.place(rejected[0])
            raise InputError(
                "{place}: {error}. Write it like 2020-12-31.", place=place, error=error
            ) from error
        return np.where(np.isnan(values), distinct_map(cells.values, days.get).astype(float), values)
    return distinct_map(cells.values, lambda cell: cell_text(cell) or None) if rejected else values


def _complete(found: Meaning, roles: Roles, facts: Facts) -> Meaning:
    """A cell's meaning, with what the table leaves unsaid."""
    columns = roles.values.values()
    if found.measure is None:
        is_bare = found.marital is None and found.sex is None and not any(other.measure for other in columns)
        is_births = roles.counts_births and (bool(roles.dimensions) or is_bare)
        found = replace(found, measure="births" if is_births else "population")
    if found.measure == "population" and found.sex is None:
        found = replace(found, sex=facts.sex)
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
                "{source}, column {heading!r}: {area} has two different values for the same thing. "
                "Delete the repeated column or rows, or choose one with --column NAME=HEADING.",
                source=cells.source,
                heading=cells.heading,
                area=area,
            )
        series = first.fillna(second)
    values[key] = series


def _one_population(
    values: dict[Meaning, pd.Series], wanted: str, source: str
) -> tuple[dict[Meaning, pd.Series], dict[bool, str]]:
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
    stated = {True: of_births} if any(found.residents for found in births) else {}
    return kept, stated | ({False: of_people} if any(found.residents for found in people) else {})


def _choose_group(meanings: list[Meaning], wanted: str, source: str) -> str:
    groups = {found.residents or "all" for found in meanings}
    widest = min(groups, key=["all", "japanese", "foreign"].index, default="all")
    chosen = wanted if wanted in groups else widest
    if len(groups) > 1:
        journal.note("{source}: read {people}; --residents chooses.", source=source, people=Coverage(chosen))
    return chosen


def _coverage(facts: Facts, is_births: bool, residents: str | None) -> Coverage:
    stated = (facts.coverage_of_births if is_births else None) or facts.coverage
    default = "all" if stated.survey == "census" else None
    # A title may name every group that its columns tell apart.
    return Coverage(residents or stated.residents or default, stated.survey)


def _factor(text: str) -> int:
    return next((factor for pattern, factor in _UNITS.items() if re.search(pattern, text.lower())), 1)


def _in_persons(sheet: Sheet, roles: Roles, counts: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """The columns of counts, multiplied by the unit in their heading or in their row."""
    stated = re.search(r"単位\W*[千万]人|in thousands", sheet.title.lower())
    if counts and stated and sheet.facts.unit is None:
        raise InputError(
            "{source}: its title says {unit!r}, and geofert cannot tell of which columns. "
            "Put the unit in their headings, like women_20_24 [thousands], or give a unit with --layout.",
            source=sheet.source,
            unit=stated[0],
        )
    of_row = np.full(len(sheet.body), float(sheet.facts.unit or 1))
    for j, heading in enumerate(sheet.lowest_headings):
        if j in roles.dimensions or heading.lower() in ("unit", "単位"):
            of_row = np.maximum(of_row, distinct_map(sheet.texts(j), _factor).astype(float))
    factors = {j: np.maximum(of_row, _factor(" ".join(sheet.headings[j]))) for j in counts}
    if any(factor.max() > 1 for factor in factors.values()):
        journal.note("{source}: turned counts in thousands into persons.", source=sheet.source)
    return {j: values * factors[j] for j, values in counts.items()}
