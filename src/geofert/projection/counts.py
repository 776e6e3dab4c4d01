"""Which counts a projection can use: five years apart, of the same people, and with nobody left out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, journal, listing
from geofert.projection.history import SEXES, STEP, History, as_array
from geofert.table.columns import Coverage, area_names, counts, names_by_age, numbers, split_years

_ORIGIN = ("source_of_women", "date_of_women")
_MEMORY = 30  # years; older periods would get under 4% of the weight
_SLACK = 0.3  # years by which a period may miss five
_MOST_UNKNOWN = 0.25  # of an area; beyond it the total is probably of other people

Dated = Mapping[int | None, pd.DataFrame]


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
        dated = split_years(population)
        people = dict(history.people)
        starts = [min(people)]
        for start in sorted(filter(None, dated), reverse=True):
            end = start + STEP
            if end not in dated or end > starts[-1] or start < max(people) - _MEMORY:
                continue
            try:
                require_comparable(dated, start, end)
                ends = {year: as_array(dated[year], history.areas.index, year) for year in (start, end)}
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


def require_comparable(dated: Dated, first: int, last: int) -> None:
    """Refuse two counts that say they are of different people, or not as far apart as their years."""
    source, date = _ORIGIN
    ends = [pd.DataFrame(dated[year]).reindex(columns=[source, date]) for year in (first, last)]
    before, after = ends[0].align(ends[1], join="inner", axis=0)
    for texts in dict.fromkeys(zip(before[source].astype(str), after[source].astype(str), strict=True)):
        earlier, later = map(Coverage.parse, texts)
        remedy = earlier.remedy_against(later)
        if remedy:
            raise InputError(
                "The count of {first} is of {earlier}, but that of {last} of {later}, and a projection "
                "would take the difference for growth. {remedy}",
                first=first,
                earlier=earlier,
                last=last,
                later=later,
                remedy=remedy,
            )
    apart = (numbers(after, date) - numbers(before, date)).dropna().median()
    if abs(apart - (last - first)) > _SLACK:
        raise InputError(
            "The counts of {first} and {last} are {apart:.2f} years apart by {date}, not {other_last}. "
            "Give counts of the same day of the year.",
            first=first,
            last=last,
            apart=apart,
            date=date,
            other_last=last - first,
        )


def with_unknown_ages(population: pd.DataFrame) -> pd.DataFrame:
    """The table with those who are in no age group spread over the groups, by sex where that is known."""
    spread = pd.DataFrame(population).copy()
    by_age = names_by_age(spread, *SEXES)
    for name in by_age:
        spread[name] = counts(spread, name)
    known = spread[by_age].sum(axis=1)
    for sex in SEXES:
        if f"{sex}_unknown" in spread:
            _add(spread, names_by_age(spread, sex), counts(spread, f"{sex}_unknown"))
    if "population" in spread:
        everyone = counts(spread, "population")
        rest = everyone - spread[by_age].sum(axis=1, min_count=1)
        rest = rest.mask(_has_gap(spread, by_age))  # those people are of the missing age, not of all ages
        is_credible = rest <= _MOST_UNKNOWN * everyone
        _add(spread, by_age, rest.where(is_credible & (rest >= 0.5)))
        left_out = (rest > 0) & ~is_credible
        if left_out.any():
            journal.warn(
                "Over {most_unknown:.0%} of the population is in no age group in {areas}. "
                "Only those with an age are projected. Check the totals.",
                most_unknown=_MOST_UNKNOWN,
                areas=area_names(spread, left_out),
            )
    added = spread[by_age].sum(axis=1) - known
    if added.sum() >= 1:
        by_year = added.groupby(numbers(spread, "year").to_numpy()).sum()
        told = (
            Message("{people:,.0f} in {year:.0f}", people=people, year=year)
            for year, people in by_year[by_year >= 0.5].items()
        )
        journal.note(
            "People of unknown age are spread over their area's age groups: {told}.", told=listing(told)
        )
    return spread


def _has_gap(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Whether a row lacks a count that others of its year have."""
    is_known = table[names].notna()
    is_usual = is_known.groupby(numbers(table, "year").to_numpy(), dropna=False).transform("any")
    return (is_usual.to_numpy() & ~is_known.to_numpy()).any(axis=1)


def _add(table: pd.DataFrame, names: list[str], people: pd.Series) -> None:
    known = table[names].sum(axis=1)
    factor = (1 + people / known.where(known > 0)).fillna(1)
    table[names] = table[names].to_numpy() * factor.to_numpy()[:, None]
