"""From the age groups that a file happens to use to the table's own: five-year ones wherever it allows."""

from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from geofert.messages import Message, journal, listing
from geofert.table.columns import AgeGroup

Age = AgeGroup | int | str | None  # None is the total, and "unknown" is what it says
ByAge = dict[Age, pd.Series]

_FIRST_MOTHERS, _LAST_MOTHERS = 15, 49
_WIDEST_GROUP = 15  # years; a table's broader groups are its summaries


def groups_in(by_age: ByAge) -> list[AgeGroup]:
    """The age groups, youngest and narrowest first."""
    return sorted(
        (age for age in by_age if isinstance(age, AgeGroup)), key=lambda age: (age.first, _last(age))
    )


def _last(group: AgeGroup) -> float:
    return np.inf if group.last is None else group.last


def _overlap(one: AgeGroup, other: AgeGroup) -> bool:
    return one.first <= _last(other) and other.first <= _last(one)


def disjoint(by_age: ByAge) -> list[AgeGroup]:
    """The narrowest groups that do not overlap, youngest first."""
    kept: list[AgeGroup] = []
    for group in sorted(groups_in(by_age), key=lambda age: (_last(age) - age.first, -age.first)):
        if not any(_overlap(group, other) for other in kept):
            kept.append(group)
    return sorted(kept, key=lambda age: age.first)


def tiling(groups: list[AgeGroup], first: int, last: int | None) -> list[AgeGroup] | None:
    """Groups that cover these ages exactly, if any do."""
    if (first, last) in groups:
        return [AgeGroup(first, last)]
    for group in groups:
        fits = group.first == first and group.last is not None and (last is None or group.last < last)
        rest = tiling(groups, (group.last or 0) + 1, last) if fits else None
        if rest:
            return [group, *rest]
    return None


def with_bare_ages_resolved(by_age: ByAge) -> ByAge:
    """A bare number is one age, or the first of a group where the numbers go up in fives or tens."""
    starts = sorted(age for age in by_age if isinstance(age, int))
    width = 5 if len(starts) > 1 and all(start % 5 == 0 for start in starts) else 1
    if width == 5 and len(starts) > 2 and set(np.diff(starts)) == {10}:
        width = 10
    resolved: ByAge = {age: series for age, series in by_age.items() if not isinstance(age, int)}
    last_group = max((group.first for group in groups_in(resolved)), default=0)
    for start in starts:
        is_open = start == starts[-1] and start >= max(65, last_group)
        resolved.setdefault(AgeGroup(start, None if is_open else start + width - 1), by_age[start])
    return resolved


def with_implied_zeros(by_age: ByAge, source: str) -> ByAge:
    """A missing count is zero where the other ages already add up to the total."""
    parts: list[Age] = [*disjoint(by_age), *(["unknown"] if "unknown" in by_age else [])]
    if None not in by_age or not any(np.isnan(by_age[age].to_numpy()).any() for age in parts):
        return by_age
    counts = pd.concat([by_age[age] for age in parts], axis=1).reindex(by_age[None].index)
    adds_up = (counts.sum(axis=1, min_count=1) == by_age[None]) & counts.isna().any(axis=1)
    if not adds_up.any():
        return by_age
    journal.note(
        "{source}: marks for a missing count are zero where the other ages add up to the total.",
        source=source,
    )
    rows = adds_up.index[adds_up]
    return by_age | {
        age: by_age[age].mask(by_age[age].isna() & by_age[age].index.isin(rows), 0) for age in parts
    }


def in_five_years(by_age: ByAge, source: str) -> ByAge:
    """Add finer groups up into five-year ones. Ten-year and uneven groups stay where there is no other."""
    groups = groups_in(by_age)
    result: ByAge = {age: series for age, series in by_age.items() if not isinstance(age, AgeGroup)}
    for first in range(0, max((group.first for group in groups), default=0) + 1, 5):
        pieces = tiling(groups, first, first + 4)
        if pieces:
            result[AgeGroup(first, first + 4)] = _total(by_age, pieces)
    fives = groups_in(result)
    others: ByAge = {age: by_age[age] for age in groups if not any(_overlap(age, five) for five in fives)}
    # Alone, the under-15s of a summary table are no age structure.
    has_adults = any(15 <= age.first < 50 and _last(age) - age.first < _WIDEST_GROUP for age in groups)
    for group in disjoint(others):
        is_single_age = group.first == group.last
        if has_adults and _last(group) - group.first < _WIDEST_GROUP and not is_single_age:
            result[group] = by_age[group]
    end = max(((group.last or 0) + 1 for group in groups_in(result)), default=0)
    pieces = tiling(groups, end, None) if end else None
    if pieces:
        result[AgeGroup(end, None)] = _total(by_age, pieces)
    unused = [age.label for age in groups if not any(_overlap(age, kept) for kept in groups_in(result))]
    if unused:
        is_childbearing = has_adults and any(15 <= age.first < 50 for age in groups if age.label in unused)
        report = journal.warn if is_childbearing else journal.note
        report(
            Message(
                "{source}: left out the ages {unused}, which make no usable age group.",
                source=source,
                unused=listing(unused),
            )
        )
    return result


def _total(by_age: ByAge, pieces: list[AgeGroup]) -> pd.Series:
    return reduce(add, (by_age[piece] for piece in pieces))


def within_mothers_ages(births: ByAge, source: str) -> ByAge:
    """Births by groups within 15-49: those to younger and older mothers count in the nearest group.

    An open group is closed at the end of its first five years. That is the rule of MHLW and ONS alike.
    """
    result: ByAge = {age: series for age, series in births.items() if not isinstance(age, AgeGroup)}
    groups = disjoint(births)
    young = [age for age in groups if _last(age) < _FIRST_MOTHERS]
    old = [age for age in groups if age.first > _LAST_MOTHERS]
    inner = [age for age in groups if age not in young + old]
    # A total that the file gives beside its parts may hold mothers whom the parts lack: under 18, under 20.
    inner = _with_wider_where_incomplete(inner, [age for age in groups_in(births) if age not in groups])
    if not inner:
        return births
    for group in inner:
        closed = _closed(group)
        result[closed] = births[group]
        if closed != group:
            journal.note(
                "{source}: births at ages {spoken} count as {other_spoken}.",
                source=source,
                spoken=_spoken(group),
                other_spoken=_spoken(closed),
            )
    for outer, nearest in ((young, inner[0]), (old, inner[-1])):
        is_next = (
            _closed(nearest).first <= _FIRST_MOTHERS if outer is young else _last(nearest) >= _LAST_MOTHERS
        )
        for group in outer:
            if not is_next:
                result[group] = births[group]
            elif not _overlap(group, nearest):
                result[_closed(nearest)] = result[_closed(nearest)] + births[group].fillna(0)
                journal.note(
                    "{source}: births to mothers under 15 or over 49 count in the nearest age group.",
                    source=source,
                )
                if _last(group) - group.first == 4:  # emptied, for those who ask for ages 10-54
                    result[group] = births[group] * 0
    return result


def _with_wider_where_incomplete(narrow: list[AgeGroup], wider: list[AgeGroup]) -> list[AgeGroup]:
    for group in wider:
        closed = _closed(group)
        parts = [age for age in narrow if _overlap(age, group)]
        is_inside = all(group.first <= age.first and _last(age) <= _last(group) for age in parts)
        is_five_years = _last(closed) - closed.first == 4 and _FIRST_MOTHERS <= closed.first <= _LAST_MOTHERS
        if is_five_years and is_inside and not tiling([*map(_closed, parts)], closed.first, closed.last):
            narrow = [*(age for age in narrow if age not in parts), group]
    return sorted(narrow, key=lambda age: age.first)


def _closed(group: AgeGroup) -> AgeGroup:
    end_of_five = group.first - group.first % 5 + 4
    last = end_of_five if group.last is None else group.last
    return AgeGroup(max(group.first, _FIRST_MOTHERS), min(last, _LAST_MOTHERS))


def _spoken(group: AgeGroup) -> str:
    if group.last is None:
        return Message("{first} and over", first=group.first)
    return f"{group.first}-{group.last}" if group.first else Message("under {last}", last=group.last + 1)
