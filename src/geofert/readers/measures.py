"""From the categories that a file happens to use to the table's own columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from geofert import journal
from geofert.columns import AgeGroup
from geofert.errors import InputError
from geofert.readers.labels import Meaning

Age = AgeGroup | int | str | None
ByAge = dict[Age, pd.Series]

_NOTABLE_UNKNOWN_SHARE = 0.01
_PEOPLE = {
    (None, None): "people",
    ("female", None): "women",
    ("male", None): "men",
    ("female", "married"): "married",
    ("female", "unknown"): "marital_unknown",
}


def table_columns(
    values: Mapping[Meaning, pd.Series], source: str, spread_unknown: bool
) -> dict[str, pd.Series]:
    """The table's columns for one year of one file."""
    raw: dict[str, ByAge] = defaultdict(dict)
    for found, series in _with_totals(values).items():
        name = _measure_name(found)
        if name:
            raw[name][found.age] = series
    # Children ever born are followed by cohort, at whatever width they come in.
    regroup = not ({"ever_born", "mean_born"} & set(raw))
    measures = {name: _age_groups(by_age, regroup) for name, by_age in raw.items()}
    _settle_unknown_marital(measures, source, spread_unknown)
    for name, by_age in measures.items():
        if name not in ("people", "women", "men", "married", "births"):
            continue
        everyone = _all_ages(by_age, name)
        if everyone is not None:
            by_age[None] = everyone
            _settle_unknown_age(by_age, name, source, spread_unknown)
    if "births" in measures:
        _fold_outer_mothers(measures["births"], source)

    columns = {
        f"{name}_{age.label}": series
        for name, by_age in measures.items()
        if name not in ("people", "tfr", "male_share")
        for age, series in by_age.items()
        if isinstance(age, AgeGroup)
    }
    totals: dict[str, tuple[str, Age]] = {
        "population": ("people", None),
        "children_0_4": ("people", AgeGroup(0, 4)),
    }
    totals |= {name: (name, None) for name in ("births", "tfr", "male_share")}
    return {
        column: measures[name][age] for column, (name, age) in totals.items() if age in measures.get(name, {})
    } | columns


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


def _age_groups(by_age: ByAge, regroup: bool) -> ByAge:
    """Resolve bare ages, and add finer groups up into five-year ones."""
    starts = sorted(age for age in by_age if isinstance(age, int))
    width = 5 if len(starts) > 1 and all(start % 5 == 0 for start in starts) else 1
    resolved: ByAge = {age: series for age, series in by_age.items() if not isinstance(age, int)}
    last_group = max((age.first for age in resolved if isinstance(age, AgeGroup)), default=0)
    for start in starts:
        is_open = start == starts[-1] and start >= max(65, last_group)
        resolved.setdefault(AgeGroup(start, None if is_open else start + width - 1), by_age[start])
    if not regroup:
        return resolved
    groups = [age for age in resolved if isinstance(age, AgeGroup)]
    result: ByAge = {age: series for age, series in resolved.items() if not isinstance(age, AgeGroup)}
    end = 0
    for first in range(0, max((group.first for group in groups), default=0) + 1, 5):
        pieces = _tiling(groups, first, first + 4)
        if pieces:
            result[AgeGroup(first, first + 4)] = sum(resolved[piece] for piece in pieces)
            end = first + 5
    pieces = _tiling(groups, end, None) if end else None
    if pieces:
        result[AgeGroup(end, None)] = sum(resolved[piece] for piece in pieces)
    if AgeGroup(0, 14) in resolved and AgeGroup(10, 14) not in result:
        result["under_15"] = resolved[AgeGroup(0, 14)]
    return result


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


def _all_ages(by_age: ByAge, name: str) -> pd.Series | None:
    """The total as given, or the sum of the ages if none is left out."""
    if None in by_age:
        return by_age[None]
    groups = [age for age in by_age if isinstance(age, AgeGroup)]
    covers_mothers = name == "births" and all(
        AgeGroup(first, first + 4) in groups for first in range(15, 45, 5)
    )
    return sum(by_age.values()) if covers_mothers or _tiling(groups, 0, None) else None


def _settle_unknown_age(by_age: ByAge, name: str, source: str, spread: bool) -> None:
    if "unknown" not in by_age:
        return
    unknown, everyone = by_age["unknown"].fillna(0), by_age[None]
    if spread:
        factor = (everyone / (everyone - unknown)).where(everyone > unknown, 1)
        by_age.update(
            {age: series * factor for age, series in by_age.items() if age not in (None, "unknown")}
        )
        journal.note(f"{source}: spread unknown ages in proportion to the known ones.")
    elif name in ("women", "births"):
        _report_unknown(unknown, everyone, f"{name} have no known age", source)


def _settle_unknown_marital(measures: dict[str, ByAge], source: str, spread: bool) -> None:
    unknown = measures.pop("marital_unknown", {})
    women, married = measures.get("women", {}), measures.get("married", {})
    ages = [age for age in married if age in unknown and age in women]
    groups = [age for age in ages if isinstance(age, AgeGroup)]
    if ages and spread:
        for age in ages:
            known = women[age] - unknown[age].fillna(0)
            married[age] = married[age] * (women[age] / known).where(known > 0, 1)
        journal.note(f"{source}: spread unknown marital status in proportion to the known ones.")
    elif groups:
        totals = (sum(part[age] for age in groups) for part in (unknown, women))
        _report_unknown(next(totals), next(totals), "women have no known marital status", source)
    for age in ages:
        if (married[age] > women[age] * (1 + 1e-9)).any() and spread:
            raise InputError(
                f"{source}: married and unknown women add up to more than all women. Check the file."
            )


def _report_unknown(unknown: pd.Series, everyone: pd.Series, what: str, source: str) -> None:
    if unknown.sum() > 0 and everyone.sum() > 0:
        share = unknown.sum() / everyone.sum()
        report = journal.warn if share > _NOTABLE_UNKNOWN_SHARE else journal.note
        report(
            f"{source}: about {share:.1%} of {what}, which biases the rates. "
            "--spread-unknown shares them out."
        )


def _fold_outer_mothers(births: ByAge, source: str) -> None:
    """Count mothers under 15 and over 49 in the nearest group, as MHLW's own TFR does."""
    for outer, inner in (("under_15", AgeGroup(15, 19)), (AgeGroup(50, None), AgeGroup(45, 49))):
        if outer in births and inner in births:
            births[inner] = births[inner] + births.pop(outer).fillna(0)
            journal.note(f"{source}: births to mothers under 15 or over 49 count in the nearest age group.")
