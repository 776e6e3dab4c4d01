"""The observed past as arrays: people by area, sex and age at each date, and births between dates.

A :class:`History` has the years that a projection cannot do without, and :class:`Counts` every period
before them that can be used too. Two counts can be compared if they are five years apart and of the same
people. Those of unknown age are first spread over the age groups, so that nobody is left out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, journal, listing, term
from geofert.table import columns
from geofert.table.alignment import locate, take
from geofert.table.columns import AgeGroup, Coverage

STEP = 5
SEXES = ("women", "men")
_OPEN_AGE = 90  # older groups are too small to carry ratios of their own
_MEMORY = 30  # years; older periods would get under 4% of the weight
_SLACK = 0.3  # years by which a period may miss five
_MOST_UNKNOWN = 0.25  # of an area; beyond it the total is probably of other people


@dataclass(frozen=True)
class History:
    """``people[year]`` has the shape (areas, sexes, ages); the last age group is open."""

    areas: pd.DataFrame
    ages: list[str]
    people: dict[int, np.ndarray]
    _births: pd.DataFrame | None

    @classmethod
    def of(cls, population: pd.DataFrame, births: pd.DataFrame | None, years: Sequence[int]) -> History:
        """From tables indexed by code. Areas that lack a count in any year are left out, with a warning."""
        dated = columns.split_years(population)
        lacking = [year for year in years if year not in dated]
        if lacking:
            raise InputError(
                "This needs people by sex and age in {years}, and there are none for {lacking}. "
                "Give counts {step} years apart.",
                years=listing(years),
                lacking=listing(lacking),
                step=STEP,
            )
        latest = population[~population.index.duplicated(keep="last")]
        # A fixed order keeps the caller's from changing any digit.
        areas = pd.DataFrame(latest).filter(["name", "region"]).sort_index()
        tables = {year: dated[year].dropna(axis=1, how="all").reindex(areas.index) for year in years}
        open_age = min(_open_age(table, year) for year, table in tables.items())
        people = {year: _people(table, open_age) for year, table in tables.items()}
        complete = np.isfinite(sum(people.values())).all(axis=(1, 2))
        if not complete.any():
            raise InputError(
                "No area has a count for every sex and age in {years}. Check the codes.", years=listing(years)
            )
        if not complete.all():
            journal.warn(
                "Left out because a count is missing in one of {years}: {areas}.",
                years=listing(years),
                areas=columns.area_names(areas, ~complete),
            )
        ages = [*columns.age_labels(0, open_age - 1), AgeGroup(open_age, None).label]
        return cls(areas[complete], ages, {year: array[complete] for year, array in people.items()}, births)

    def ends(self, start: int) -> tuple[np.ndarray, np.ndarray]:
        """The people at both ends of the step from ``start``."""
        return self.people[start], self.people[start + STEP]

    def _inside(self, start: int) -> dict[tuple[int, int], pd.DataFrame]:
        end = start + STEP
        inside = {span: rows for span, rows in self._spans.items() if start <= span[0] and span[1] <= end}
        return {(start, end): inside[start, end]} if (start, end) in inside else inside

    def years_with_births(self, start: int) -> list[int]:
        """Those of the step from ``start`` whose births were counted."""
        return [year for span in self._inside(start) for year in range(*span)]

    def births(self, start: int, names: Sequence[str]) -> np.ndarray:
        """The births of the step from ``start``, of shape (areas, names)."""
        if self._births is None or not set(names) <= set(self._births):
            if list(names) == ["births"]:
                raise InputError("there are no births")
            raise InputError("there are no births by mother's age")
        end = start + STEP
        inside = self._inside(start)
        covered = self.years_with_births(start)
        if not covered or len(covered) != len(set(covered)):
            raise InputError(
                "the births from {start} to {end} are missing, or in periods that overlap",
                start=start,
                end=end,
            )
        born = np.sum([[columns.counts(rows, name) for name in names] for rows in inside.values()], axis=0).T
        gaps = np.isnan(born).any(axis=1)
        if gaps.any():
            areas = columns.area_names(self.areas, gaps)
            raise InputError(
                "births from {start} to {end} are missing for {areas}", start=start, end=end, areas=areas
            )
        if len(covered) < STEP:
            journal.warn(
                "Births from {start} to {end} are known for {covered} only, and scaled up to {step} years.",
                start=start,
                end=end,
                covered=listing(covered),
                step=STEP,
            )
        return born * STEP / len(covered)

    @cached_property
    def _spans(self) -> dict[tuple[int, int], pd.DataFrame]:
        births = self._births
        if births is None or "year" not in births:
            raise InputError("the births have no year")
        undated = births["year"].isna()
        if undated.any():
            raise InputError("the births have no year in {areas}", areas=columns.area_names(births, undated))
        if (locate(births.index.unique(), self.areas.index, Message("the births")) < 0).all():
            found, wanted = listing(births.index.unique(), 3), listing(self.areas.index, 3)
            raise InputError(
                "the births have the codes {found}, and none for {wanted}", found=found, wanted=wanted
            )
        ends = births["year_to"].fillna(births["year"] + 1) if "year_to" in births else births["year"] + 1
        groups = births.groupby([births["year"], ends])
        spans = {(int(first), int(end)): rows for (first, end), rows in groups}
        # 2015 to 2019, both included, is also five years.
        if all(end - first == STEP - 1 for first, end in spans):
            spans = {(first, end + 1): rows for (first, end), rows in spans.items()}
        return {span: self._for_areas(rows) for span, rows in spans.items()}

    def _for_areas(self, births: pd.DataFrame) -> pd.DataFrame:
        columns.require_one_row_per_area(births)
        return take(births, locate(births.index, self.areas.index, Message("the births")), self.areas.index)


def _as_array(table: pd.DataFrame, codes: pd.Index, year: int) -> np.ndarray:
    """One year's people by area, sex and age, up to that year's own open group."""
    rows = pd.DataFrame(table).dropna(axis=1, how="all").reindex(codes)
    return _people(rows, _open_age(rows, year))


def _open_age(table: pd.DataFrame, year: int) -> int:
    """The age from which a year's people are taken as one group."""
    return min(_OPEN_AGE, *(_oldest_group(table, sex, year) for sex in SEXES))


def _oldest_group(table: pd.DataFrame, sex: str, year: int) -> int:
    groups = [AgeGroup.parse(age) for age in columns.ages_of(table, sex)]
    if not groups or groups[-1].first < 55:
        raise InputError(
            "The counts of {year} lack {who} by age. "
            "Give both sexes from {sex}_0_4 to an open group like {sex}_85_plus.",
            year=year,
            who=term(sex),
            sex=sex,
        )
    first, last = groups[-1]
    if last is not None:
        journal.note(
            "The oldest group, {first}-{last}, is taken to include everyone older.", first=first, last=last
        )
    return first


def _people(table: pd.DataFrame, open_age: int) -> np.ndarray:
    """By area, sex and age, with everyone from ``open_age`` in the last group."""
    by_sex = []
    for sex in SEXES:
        older = [age for age in columns.ages_of(table, sex) if AgeGroup.parse(age).first >= open_age]
        closed = columns.by_age(table, sex, columns.age_labels(0, open_age - 1))
        by_sex.append(np.c_[closed, columns.total(table, sex, older)])
    return np.stack(by_sex, axis=1)


@dataclass(frozen=True)
class Counts:
    """``people[year]`` is (areas, sexes, ages), open at that year's own age, and NaN where not counted.

    ``starts`` are the first years of the periods whose two ends can be compared, the latest first.
    """

    people: dict[int, np.ndarray]
    starts: list[int]

    @classmethod
    def behind(cls, history: History, population: pd.DataFrame) -> Counts:
        """The history's one period, and all before it that the table offers for the same areas."""
        dated = columns.split_years(population)
        people = dict(history.people)
        starts = [min(people)]
        for start in sorted(filter(None, dated), reverse=True):
            end = start + STEP
            if end not in dated or end > starts[-1] or start < max(people) - _MEMORY:
                continue
            try:
                require_comparable(dated, start, end)
                ends = {year: _as_array(dated[year], history.areas.index, year) for year in (start, end)}
            except InputError as error:
                journal.note(
                    "The period from {start} to {end} is left out. {error}", start=start, end=end, error=error
                )
                continue
            people = ends | people
            starts.append(start)
        return cls(people, starts)

    @property
    def base_year(self) -> int:
        return self.starts[0] + STEP

    def until(self, base_year: int) -> tuple[Counts, np.ndarray]:
        """What was known in an earlier year, and which areas were counted at both ends of its period."""
        ends = [self.people[base_year - STEP], self.people[base_year]]
        counted = np.isfinite(sum(end.sum(axis=(1, 2)) for end in ends))
        people = {year: array[counted] for year, array in self.people.items() if year <= base_year}
        groups = min(end.shape[-1] for end in ends)
        for year in (base_year - STEP, base_year):
            people[year] = opened(people[year], groups)
        return Counts(people, [start for start in self.starts if start < base_year]), counted


def opened(people: np.ndarray, groups: int) -> np.ndarray:
    """The people in this many age groups, the last of them open."""
    return np.add.reduceat(people, np.arange(groups), axis=-1)


def require_comparable(dated: Mapping[int | None, pd.DataFrame], first: int, last: int) -> None:
    """Refuse two counts that say they are of different people, or not as far apart as their years."""
    source, date = "source_of_women", "date_of_women"
    ends = [pd.DataFrame(dated[year]).reindex(columns=[source, date]) for year in (first, last)]
    before, after = ends[0].align(ends[1], join="inner", axis=0)
    for texts in dict.fromkeys(zip(before[source].astype(str), after[source].astype(str), strict=True)):
        earlier, later = map(Coverage.parse, texts)
        if remedy := earlier.remedy_against(later):
            raise InputError(
                "The count of {first} is of {earlier}, but that of {last} of {later}, and a projection "
                "would take the difference for growth. {remedy}",
                first=first,
                earlier=earlier,
                last=last,
                later=later,
                remedy=remedy,
            )
    apart = (columns.numbers(after, date) - columns.numbers(before, date)).dropna().median()
    if abs(apart - (last - first)) > _SLACK:
        raise InputError(
            "The counts of {first} and {last} are {apart:.2f} years apart by {date}, not {expected}. "
            "Give counts of the same day of the year.",
            first=first,
            last=last,
            apart=apart,
            date=date,
            expected=last - first,
        )


def with_unknown_ages(population: pd.DataFrame) -> pd.DataFrame:
    """The table with those who are in no age group spread over the groups, by sex where that is known."""
    spread = population.copy()
    groups = columns.names_by_age(spread, *SEXES)
    for name in groups:
        spread[name] = columns.counts(spread, name)
    known = spread[groups].sum(axis=1)
    infants = spread.filter([f"{sex}_0_4" for sex in SEXES]).sum(axis=1)
    for sex in SEXES:
        if f"{sex}_unknown" in spread:
            _add(spread, columns.names_by_age(spread, sex), columns.counts(spread, f"{sex}_unknown"))
    if "population" in spread:
        everyone = columns.counts(spread, "population")
        rest = everyone - spread[groups].sum(axis=1, min_count=1)
        rest = rest.mask(_has_gap(spread, groups))  # those people are of the missing age, not of all ages
        is_credible = rest <= _MOST_UNKNOWN * everyone
        _add(spread, groups, rest.where(is_credible & (rest >= 0.5)))
        left_out = (rest > 0) & ~is_credible
        if left_out.any():
            journal.warn(
                "Over {share:.0%} of the population is in no age group in {areas}. "
                "Only those with an age are projected. Check the totals.",
                share=_MOST_UNKNOWN,
                areas=columns.area_names(spread, left_out),
            )
    if "children_0_4" in spread:
        more = spread.filter([f"{sex}_0_4" for sex in SEXES]).sum(axis=1) - infants
        spread["children_0_4"] = columns.counts(spread, "children_0_4") + more
    added = spread[groups].sum(axis=1) - known
    if added.sum() >= 1:
        by_year = added.groupby(columns.numbers(spread, "year").to_numpy()).sum()
        in_years = listing(
            Message("{people:,.0f} in {year:.0f}", people=people, year=year)
            for year, people in by_year[by_year >= 0.5].items()
        )
        journal.note("People of unknown age are spread over their area's age groups: {who}.", who=in_years)
    return spread


def _has_gap(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Whether a row lacks a count that others of its year have."""
    is_known = table[names].notna()
    is_usual = is_known.groupby(columns.numbers(table, "year").to_numpy(), dropna=False).transform("any")
    return (is_usual.to_numpy() & ~is_known.to_numpy()).any(axis=1)


def _add(table: pd.DataFrame, names: list[str], people: pd.Series) -> None:
    known = table[names].sum(axis=1)
    factor = (1 + people / known.where(known > 0)).fillna(1)
    table[names] = table[names].to_numpy() * factor.to_numpy()[:, None]
