"""Age groups that differ between women, births and a standard."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import pandas as pd

from geofert.table.columns import AgeGroup, age_labels, ages_of, by_age, has_ages, total

_YOUNGEST, _OLDEST = 15, 44  # births by age must cover these to stand for all


def years_in(age: str) -> range:
    """The single ages of a group; none for an open one."""
    group = AgeGroup.parse(age)
    return range(group.first, group.first if group.last is None else group.last + 1)


def span_of(ages: Iterable[str]) -> tuple[int, int] | None:
    """The first and last age of closed groups that follow on without a gap; else None."""
    groups = sorted(map(years_in, ages), key=lambda years: years.start)
    if not groups or not all(groups) or any(one.stop != next_one.start for one, next_one in pairwise(groups)):
        return None
    return groups[0][0], groups[-1][-1]


def finest_groups(table: pd.DataFrame, measure: str) -> list[str]:
    """The table's closed groups of a measure, youngest first, without those that overlap a narrower one."""
    taken: set[int] = set()
    groups = []
    for age in sorted(ages_of(table, measure), key=lambda age: len(years_in(age))):
        if years_in(age) and taken.isdisjoint(years_in(age)):
            taken.update(years_in(age))
            groups.append(age)
    return sorted(groups, key=lambda age: years_in(age).start)


def within(ages: Iterable[str], first: int, last: int) -> list[str]:
    """Those groups that lie wholly in a range."""
    return [age for age in ages if years_in(age).start >= first and years_in(age).stop <= last + 1]


def _parts(table: pd.DataFrame, measure: str, first: int, last: int) -> list[str]:
    """The table's groups that make up exactly this range; none if they do not."""
    parts = within(finest_groups(table, measure), first, last)
    return parts if span_of(parts) == (first, last) else []


def women_ages(table: pd.DataFrame, first: int, last: int) -> list[str]:
    """The table's groups of women that make up a range, or else the five-year groups that it should have."""
    return _parts(table, "women", first, last) or age_labels(first, last)


def _columns_for(table: pd.DataFrame, measure: str, age: str) -> list[str]:
    years = years_in(age)
    return [age] if f"{measure}_{age}" in table else _parts(table, measure, years.start, years.stop - 1)


def added_up(table: pd.DataFrame, measure: str, ages: Sequence[str]) -> pd.DataFrame:
    """A measure's counts in these groups, from narrower ones where the table has those."""
    if has_ages(table, measure, ages):
        return by_age(table, measure, ages)
    sums = {age: total(table, measure, _columns_for(table, measure, age) or [age]).to_numpy() for age in ages}
    return pd.DataFrame(sums, table.index)


def can_add_up(table: pd.DataFrame, measure: str, ages: Sequence[str]) -> bool:
    """Whether :func:`added_up` can be had."""
    return all(_columns_for(table, measure, age) for age in ages)


def _edges(table: pd.DataFrame, measure: str) -> set[int]:
    groups = map(years_in, finest_groups(table, measure))
    return {edge for years in groups for edge in (years.start, years.stop)}


def shared_ages(table: pd.DataFrame, first: int = 0, last: int = 99) -> list[str]:
    """The narrowest groups in a range that have both births and women; none unless they hold its mothers.

    Births may end at 44, which is how agencies count mothers of 40 and over.
    """
    edges = sorted(_edges(table, "births") & _edges(table, "women"))
    between = within((AgeGroup(start, stop - 1).label for start, stop in pairwise(edges)), first, last)
    ages = [age for age in between if all(_columns_for(table, one, age) for one in ("births", "women"))]
    span = span_of(ages)
    if not span:
        return []
    youngest, oldest = span
    if youngest > max(first, _YOUNGEST) or oldest < min(last, _OLDEST):
        return []
    starts = [AgeGroup.parse(age).first for age in ages_of(table, "births")]
    leaves_mothers_out = any(oldest < start <= min(last, 49) for start in starts)
    return [] if leaves_mothers_out else ages


def mothers_ages(table: pd.DataFrame, ages: Sequence[str]) -> list[str]:
    """The groups for rates by age: those asked for, or else what births and women share of their range."""
    span = span_of(ages)
    if not span or (has_ages(table, "births", ages) and has_ages(table, "women", ages)):
        return list(ages)
    return shared_ages(table, *span) or list(ages)
