"""From the categories and age groups that a file happens to use to the table's own columns.

:func:`table_columns` adds the totals that a file leaves out, regroups ages into five years wherever it can,
and settles unknown ages and marital status. The arithmetic of age groups is in the second half.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, journal, listing, term
from geofert.readers.cells.labels import Meaning
from geofert.readers.sheets import gaps
from geofert.table.columns import AgeGroup

Age = AgeGroup | int | str | None  # None is the total, and "unknown" is what it says
ByAge = dict[Age, pd.Series]

_NOTABLE_UNKNOWN_SHARE = 0.01  # above it, unknown ages or marital status are warned of
_ROUNDING_SHARE = 0.001  # of a total, which its rounded parts may miss
_COUNTS = ("people", "women", "men", "married", "births")
_PEOPLE = {
    (None, None): "people",
    ("female", None): "women",
    ("male", None): "men",
    ("female", "married"): "married",
    ("female", "unknown"): "marital_unknown",
}


# The columns whose names hold no age group, each with its measure and age.
_TOTALS: dict[str, tuple[str, Age]] = {
    "population": ("people", None),
    "children_0_4": ("people", AgeGroup(0, 4)),
}
_TOTALS |= {name: (name, None) for name in ("births", "tfr", "male_share")}
_FIRST_MOTHERS, _LAST_MOTHERS = 15, 49
_OLD_AGE = 65  # a table that goes on beyond it is meant to have every age
_WIDEST_GROUP = 15  # years; a table's broader groups are its summaries


def table_columns(
    values: Mapping[Meaning, pd.Series], source: str, spread_unknown: bool, totals_add_up: bool
) -> tuple[dict[str, pd.Series], list[gaps.Gap]]:
    """The table's columns for one year of one file, and how its counts compare with its totals."""
    found_gaps: list[gaps.Gap] = []
    measures: dict[str, ByAge] = defaultdict(dict)
    for found, series in _with_totals(values).items():
        if name := _measure_name(found):
            measures[name][found.age] = series
    # Children ever born are followed by cohort, at whatever width they come in.
    keeps_groups = bool({"ever_born", "mean_born"} & set(measures))
    # A population beside men and women without totals is no evidence of unknown ages by sex.
    has_totals_by_sex = all(None in measures.get(sex, {None: 0}) for sex in ("women", "men"))
    for name, given in measures.items():
        by_age = _with_bare_ages_resolved(given)
        if name in _COUNTS:
            by_age = _with_implied_zeros(by_age, source)
            # Where the sexes have ages and totals, their sum would only repeat their gaps.
            if name != "people" or not (has_totals_by_sex and len(measures.get("women", ())) > 1):
                found_gaps += _gaps_by_age(
                    by_age, name, totals_add_up, name == "people" and not has_totals_by_sex
                )
            if totals_add_up and (name != "people" or has_totals_by_sex):
                by_age = _with_implied_unknown(by_age, name)
            if None not in by_age and (known := _sum_of_ages(by_age, name)) is not None:
                by_age[None] = known + by_age.get("unknown", 0)
        if name == "births":
            by_age = _within_mothers_ages(by_age, source)
        measures[name] = by_age if keeps_groups else _in_five_years(by_age, source)
    _settle_unknown_marital(measures, source, spread_unknown)
    for name in _COUNTS:
        if None in measures.get(name, {}):
            _settle_unknown_age(measures[name], name, source, spread_unknown)

    columns = {name: measures[what][age] for name, (what, age) in _TOTALS.items() if age in measures[what]}
    for name, by_age in measures.items():
        if name not in ("people", "tfr", "male_share"):
            columns |= {f"{name}_{age.label}": by_age[age] for age in by_age if isinstance(age, AgeGroup)}
    return columns, _gaps_by_sex(values, found_gaps) + found_gaps


def is_used(found: Meaning) -> bool:
    """Whether the table has a place for counts of this meaning."""
    return _measure_name(found) is not None


def _gaps_by_sex(values: Mapping[Meaning, pd.Series], of_ages: list[gaps.Gap]) -> list[gaps.Gap]:
    """Both sexes against men and women, wherever a file gives all three."""
    compared: dict[str, dict[str, list[pd.Series]]] = defaultdict(dict)
    for found, both in values.items():
        if found.sex is None and found.marital is None and found.measure in ("population", "births"):
            women, men, unknown = (
                values.get(replace(found, sex=sex)) for sex in ("female", "male", "unknown")
            )
            if women is not None and men is not None:
                men = men if unknown is None else men.add(unknown.reindex(men.index).fillna(0))
                compared[found.measure][_age_label(found.age)] = [both, women, men]
    # Of both sexes, the table takes only the total and the children under five.
    spare = {_age_label(found.age) for found in values if _first_age(found.age) >= 5}
    agree = {gap.measure: gap.areas for gap in of_ages if gap.finding is None}
    sure = np.intersect1d(agree.get("women", []), agree.get("men", []))
    return [
        gap
        for name, columns in compared.items()
        for gap in gaps.by_sex(name, columns, spare if name == "population" else (), sure)
    ]


def _first_age(age: Age) -> int:
    return age.first if isinstance(age, AgeGroup) else age if isinstance(age, int) else 0


def _gaps_by_age(by_age: ByAge, name: str, totals_add_up: bool, may_be_of_others: bool) -> list[gaps.Gap]:
    """A total against its age groups, if a file gives both."""
    complete = _all_ages(by_age, name)
    groups = complete or _disjoint(by_age)
    if None not in by_age or len(groups) < 2:
        return []
    parts: list[Age] = [*groups, *(["unknown"] if "unknown" in by_age else [])]
    ages = gaps.Ages(
        labels=list(map(_age_label, parts)),
        are_complete=bool(complete),
        lacking="" if complete else _lacking_ages(groups, name),
        has_unknown="unknown" in by_age,
        may_be_withheld=not totals_add_up,
        may_be_of_others=may_be_of_others,
    )
    filled = by_age | _from_wider_groups(by_age, groups)
    return gaps.by_age(name, by_age[None], [filled[age] for age in parts], ages)


def _from_wider_groups(by_age: ByAge, groups: list[AgeGroup]) -> ByAge:
    """Where an area's ages end in a lower open group, put its count in the first group that it covers."""
    filled: ByAge = {}
    for wide in _groups_in(by_age):
        if wide.last is not None or wide in groups or not (covered := _tiling(groups, wide.first, None)):
            continue
        counts = pd.concat([by_age[wide], *(filled.get(age, by_age[age]) for age in covered)], axis=1)
        cells = counts.to_numpy(float, copy=True)
        is_given_whole = ~np.isnan(cells[:, 0]) & np.isnan(cells[:, 1:]).all(axis=1)
        cells[is_given_whole, 1:] = 0
        cells[is_given_whole, 1] = cells[is_given_whole, 0]
        filled |= {age: pd.Series(cells[:, k], counts.index) for k, age in enumerate(covered, 1)}
    return filled


def _lacking_ages(groups: list[AgeGroup], name: str) -> str:
    """The one age group that would complete these. A table that lacks more has chosen its ages."""
    holes = [AgeGroup((one.last or 0) + 1, after.first - 1) for one, after in pairwise(groups)]
    holes = [hole for hole in holes if hole.first <= _last(hole)]
    if name != "births":
        holes += [AgeGroup(0, groups[0].first - 1)] if groups[0].first else []
        holes += [] if groups[-1].last is None else [AgeGroup(groups[-1].last + 1, None)]
    is_one_group = len(holes) == 1 and (_last(holes[0]) - holes[0].first < 10 or holes[0].first > _OLD_AGE)
    return age_in_words(holes[0]) if is_one_group else ""


def _age_label(age: Age) -> str:
    if isinstance(age, AgeGroup):
        return age_in_words(age)
    return Message("unknown age") if age == "unknown" else "" if age is None else str(age)


def _measure_name(found: Meaning) -> str | None:
    if found.measure == "population":
        return _PEOPLE.get((found.sex, found.marital))
    is_part = found.marital is not None or (found.measure == "births" and found.sex is not None)
    return None if is_part else found.measure


def _with_totals(values: Mapping[Meaning, pd.Series]) -> dict[Meaning, pd.Series]:
    """Add the totals over sex and marital status that a file leaves to the reader."""
    complete = dict(values)
    partitions = [
        ("marital", ["never", "married", "widowed", "divorced"]),
        ("marital", ["never", "married", "formerly"]),
        ("sex", ["female", "male"]),
    ]
    for aspect, categories in partitions:
        for found in [found for found in complete if getattr(found, aspect) == categories[0]]:
            parts = [replace(found, **{aspect: category}) for category in [*categories, "unknown"]]  # type: ignore[arg-type]
            if all(part in complete for part in parts[:-1]):
                whole = replace(found, **{aspect: None})
                complete.setdefault(whole, sum(complete[part] for part in parts if part in complete))
    return complete


def _sum_of_ages(by_age: ByAge, name: str) -> pd.Series | None:
    """The sum over the known ages, if none is left out."""
    groups = _all_ages(by_age, name)
    return _total(by_age, groups) if groups else None


def _all_ages(by_age: ByAge, name: str) -> list[AgeGroup]:
    """Groups that hold every age once; none if an age is left out."""
    groups = _disjoint(by_age)
    if not groups or any(one.last != after.first - 1 for one, after in pairwise(groups)):
        groups = _tiling(_groups_in(by_age), 0, None) or []
    if not groups:
        return []
    youngest, oldest = (15, 44) if name == "births" else (0, None)
    reaches_oldest = groups[-1].last is None or (oldest is not None and groups[-1].last >= oldest)
    return groups if groups[0].first <= youngest and reaches_oldest else []


def _with_implied_unknown(by_age: ByAge, name: str) -> ByAge:
    """What the ages lack of the total is of unknown age, unless it is small enough to be rounding."""
    known = _sum_of_ages(by_age, name) if None in by_age and "unknown" not in by_age else None
    if known is None:
        return by_age
    unknown = (by_age[None] - known).clip(lower=0)
    return by_age | {"unknown": unknown} if unknown.sum() > _ROUNDING_SHARE * by_age[None].sum() else by_age


def _settle_unknown_age(by_age: ByAge, name: str, source: str, spread: bool) -> None:
    """Spread the unknown ages over the known ones, in place, or else say how many they are."""
    if "unknown" not in by_age:
        return
    unknown, everyone = by_age["unknown"].fillna(0), by_age[None]
    if spread:
        factor = (everyone / (everyone - unknown)).where(everyone > unknown, 1)
        by_age |= {age: series * factor for age, series in by_age.items() if age not in (None, "unknown")}
        journal.note("{source}: spread unknown ages in proportion to the known ones.", source=source)
    elif name in ("women", "births"):
        _report_unknown(unknown, everyone, Message("{counted} have no known age", counted=term(name)), source)


def _settle_unknown_marital(measures: dict[str, ByAge], source: str, spread: bool) -> None:
    unknown = measures.pop("marital_unknown", {})
    women, married = measures.get("women", {}), measures.get("married", {})
    ages = [age for age in married if age in unknown and age in women]
    groups = [age for age in ages if isinstance(age, AgeGroup)]
    if ages and spread:
        for age in ages:
            known = women[age] - unknown[age].fillna(0)
            married[age] = married[age] * (women[age] / known).where(known > 0, 1)
        journal.note(
            "{source}: spread unknown marital status in proportion to the known ones.", source=source
        )
    elif groups:
        of_unknown, of_women = (sum(part[age] for age in groups) for part in (unknown, women))
        _report_unknown(of_unknown, of_women, Message("women have no known marital status"), source)
    if spread and any((married[age] > women[age] * (1 + 1e-9)).any() for age in ages):
        raise InputError(
            "{source}: married and unknown women add up to more than all women. Check the file.",
            source=source,
        )


def _report_unknown(unknown: pd.Series, everyone: pd.Series, what: str, source: str) -> None:
    share = unknown.sum() / everyone.sum() if everyone.sum() > 0 else 0
    if share > _NOTABLE_UNKNOWN_SHARE:
        journal.warn(
            "{source}: about {share:.1%} of {what}, which biases the rates. "
            "--spread-unknown shares them out.",
            source=source,
            share=share,
            what=what,
        )
    elif share > 0:
        journal.note(
            "{source}: under 1% of {what}. --spread-unknown shares them out.", source=source, what=what
        )


def _groups_in(by_age: ByAge) -> list[AgeGroup]:
    """The age groups, youngest and narrowest first."""
    groups = [age for age in by_age if isinstance(age, AgeGroup)]
    return sorted(groups, key=lambda age: (age.first, _last(age)))


def _last(group: AgeGroup) -> float:
    return np.inf if group.last is None else group.last


def _overlap(one: AgeGroup, other: AgeGroup) -> bool:
    return one.first <= _last(other) and other.first <= _last(one)


def _disjoint(by_age: ByAge) -> list[AgeGroup]:
    """The narrowest groups that do not overlap, youngest first."""
    kept: list[AgeGroup] = []
    for group in sorted(_groups_in(by_age), key=lambda age: (_last(age) - age.first, -age.first)):
        if not any(_overlap(group, other) for other in kept):
            kept.append(group)
    return sorted(kept, key=lambda age: age.first)


def _tiling(groups: list[AgeGroup], first: int, last: int | None) -> list[AgeGroup] | None:
    """Groups that cover these ages exactly, if any do."""
    if (first, last) in groups:
        return [AgeGroup(first, last)]
    for group in groups:
        fits = group.first == first and group.last is not None and (last is None or group.last < last)
        rest = _tiling(groups, (group.last or 0) + 1, last) if fits else None
        if rest:
            return [group, *rest]
    return None


def _with_bare_ages_resolved(by_age: ByAge) -> ByAge:
    """A bare number is one age, or the first of a group where the numbers go up in fives or tens."""
    starts = sorted(age for age in by_age if isinstance(age, int))
    width = 5 if len(starts) > 1 and all(start % 5 == 0 for start in starts) else 1
    if width == 5 and len(starts) > 2 and set(np.diff(starts)) == {10}:
        width = 10
    resolved: ByAge = {age: series for age, series in by_age.items() if not isinstance(age, int)}
    last_group = max((group.first for group in _groups_in(resolved)), default=0)
    for start in starts:
        is_open = start == starts[-1] and start >= max(65, last_group)
        resolved.setdefault(AgeGroup(start, None if is_open else start + width - 1), by_age[start])
    return resolved


def _with_implied_zeros(by_age: ByAge, source: str) -> ByAge:
    """A missing count is zero where the other ages already add up to the total."""
    parts: list[Age] = [*_disjoint(by_age), *(["unknown"] if "unknown" in by_age else [])]
    if None not in by_age or not any(np.isnan(by_age[age].to_numpy()).any() for age in parts):
        return by_age
    areas, counts = gaps.side_by_side([by_age[age] for age in (None, *parts)])
    is_missing = np.isnan(counts[:, 1:])
    adds_up = (
        (np.nansum(counts[:, 1:], axis=1) == counts[:, 0]) & is_missing.any(axis=1) & ~is_missing.all(axis=1)
    )
    if not adds_up.any():
        return by_age
    journal.note(
        "{source}: marks for a missing count are zero where the other ages add up to the total.",
        source=source,
    )
    rows = areas[adds_up]
    are_zero = {age: by_age[age].isna() & by_age[age].index.isin(rows) for age in parts}
    return by_age | {age: by_age[age].mask(are_zero[age], 0) for age in parts}


def _in_five_years(by_age: ByAge, source: str) -> ByAge:
    """Add finer groups up into five-year ones. Ten-year and uneven groups stay where there is no other."""
    groups = _groups_in(by_age)
    result: ByAge = {age: series for age, series in by_age.items() if not isinstance(age, AgeGroup)}
    for first in range(0, max((group.first for group in groups), default=0) + 1, 5):
        if pieces := _tiling(groups, first, first + 4):
            result[AgeGroup(first, first + 4)] = _total(by_age, pieces)
    fives = _groups_in(result)
    others: ByAge = {age: by_age[age] for age in groups if not any(_overlap(age, five) for five in fives)}
    # Alone, the under-15s of a summary table are no age structure.
    has_adults = any(15 <= age.first < 50 and _last(age) - age.first < _WIDEST_GROUP for age in groups)
    for group in _disjoint(others):
        is_single_age = group.first == group.last
        if has_adults and _last(group) - group.first < _WIDEST_GROUP and not is_single_age:
            result[group] = by_age[group]
    end = max(((group.last or 0) + 1 for group in _groups_in(result)), default=0)
    if end and (pieces := _tiling(groups, end, None)):
        result[AgeGroup(end, None)] = _total(by_age, pieces)
    unused = [age.label for age in groups if not any(_overlap(age, kept) for kept in _groups_in(result))]
    if unused:
        is_childbearing = has_adults and any(15 <= age.first < 50 for age in groups if age.label in unused)
        message = Message(
            "{source}: left out the ages {ages}, which make no usable age group.",
            source=source,
            ages=listing(unused),
        )
        (journal.warn if is_childbearing else journal.note)(message)
    return result


def _total(by_age: ByAge, pieces: list[AgeGroup]) -> pd.Series:
    first, *others = (by_age[piece] for piece in pieces)
    if not all(one.index is first.index or one.index.equals(first.index) for one in others):
        return sum(others, first)
    # Adding arrays is many times faster than adding Series, and a long table needs a thousand of these sums.
    return (
        pd.Series(sum((one.to_numpy() for one in others), first.to_numpy()), first.index) if others else first
    )


def _within_mothers_ages(births: ByAge, source: str) -> ByAge:
    """Births by groups within 15-49: those to younger and older mothers count in the nearest group.

    An open group is closed at the end of its first five years. That is the rule of MHLW and ONS alike.
    """
    result: ByAge = {age: series for age, series in births.items() if not isinstance(age, AgeGroup)}
    groups = _disjoint(births)
    young = [age for age in groups if _last(age) < _FIRST_MOTHERS]
    old = [age for age in groups if age.first > _LAST_MOTHERS]
    inner = [age for age in groups if age not in young + old]
    # A total that the file gives beside its parts may hold mothers whom the parts lack: under 18, under 20.
    inner = _with_wider_where_incomplete(inner, [age for age in _groups_in(births) if age not in groups])
    if not inner:
        return births
    for group in inner:
        closed = _closed(group)
        result[closed] = births[group]
        if closed != group:
            journal.note(
                "{source}: births at ages {given} count as {taken}.",
                source=source,
                given=age_in_words(group),
                taken=age_in_words(closed),
            )
    is_from_youngest, is_to_oldest = inner[0].first <= _FIRST_MOTHERS, _last(inner[-1]) >= _LAST_MOTHERS
    for outer, nearest, is_next in ((young, inner[0], is_from_youngest), (old, inner[-1], is_to_oldest)):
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
        if is_five_years and is_inside and not _tiling([*map(_closed, parts)], closed.first, closed.last):
            narrow = [*(age for age in narrow if age not in parts), group]
    return sorted(narrow, key=lambda age: age.first)


def _closed(group: AgeGroup) -> AgeGroup:
    end_of_five = group.first - group.first % 5 + 4
    last = end_of_five if group.last is None else group.last
    return AgeGroup(max(group.first, _FIRST_MOTHERS), min(last, _LAST_MOTHERS))


def age_in_words(group: AgeGroup) -> str:
    """An age group as a message names it."""
    if group.last is None:
        return Message("{age} and over", age=group.first)
    return f"{group.first}-{group.last}" if group.first else Message("under {age}", age=group.last + 1)
