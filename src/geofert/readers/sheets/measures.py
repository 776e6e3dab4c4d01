"""From the categories that a file happens to use to the table's own columns."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from geofert.messages import InputError, Message, journal
from geofert.readers.cells.labels import Meaning
from geofert.readers.sheets.ages import (
    Age,
    ByAge,
    disjoint,
    groups_in,
    in_five_years,
    tiling,
    with_bare_ages_resolved,
    with_implied_zeros,
    within_mothers_ages,
)
from geofert.table.columns import AgeGroup

_NOTABLE_UNKNOWN_SHARE = 0.01
_ROUNDING_SHARE = 0.001
_COUNTS = ("people", "women", "men", "married", "births")
_PEOPLE = {
    (None, None): "people",
    ("female", None): "women",
    ("male", None): "men",
    ("female", "married"): "married",
    ("female", "unknown"): "marital_unknown",
}


def table_columns(
    values: Mapping[Meaning, pd.Series], source: str, spread_unknown: bool, totals_add_up: bool
) -> dict[str, pd.Series]:
    """The table's columns for one year of one file."""
    measures: dict[str, ByAge] = defaultdict(dict)
    for found, series in _with_totals(values).items():
        name = _measure_name(found)
        if name:
            measures[name][found.age] = series
    # Children ever born are followed by cohort, at whatever width they come in.
    keeps_groups = bool({"ever_born", "mean_born"} & set(measures))
    # A population beside men and women without totals is no evidence of unknown ages by sex.
    has_totals_by_sex = all(None in measures.get(sex, {None: 0}) for sex in ("women", "men"))
    for name, given in measures.items():
        by_age = with_bare_ages_resolved(given)
        if name in _COUNTS:
            by_age = with_implied_zeros(by_age, source)
            if totals_add_up and (name != "people" or has_totals_by_sex):
                by_age = _with_implied_unknown(by_age, name)
            everyone = _all_ages(by_age, name)
            by_age |= {} if everyone is None else {None: everyone}
        if name == "births":
            by_age = within_mothers_ages(by_age, source)
        measures[name] = by_age if keeps_groups else in_five_years(by_age, source)
    _settle_unknown_marital(measures, source, spread_unknown)
    for name in _COUNTS:
        if None in measures.get(name, {}):
            _settle_unknown_age(measures[name], name, source, spread_unknown)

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


def _sum_of_ages(by_age: ByAge, name: str) -> pd.Series | None:
    """The sum over the known ages, if none is left out."""
    groups = disjoint(by_age)
    if not groups or any(one.last != after.first - 1 for one, after in pairwise(groups)):
        groups = tiling(groups_in(by_age), 0, None) or []
    if not groups:
        return None
    youngest, oldest = (15, 44) if name == "births" else (0, None)
    reaches_oldest = groups[-1].last is None or (oldest is not None and groups[-1].last >= oldest)
    return sum(by_age[age] for age in groups) if groups[0].first <= youngest and reaches_oldest else None


def _all_ages(by_age: ByAge, name: str) -> pd.Series | None:
    """The total as given, or else the sum of the ages."""
    if None in by_age:
        return by_age[None]
    known = _sum_of_ages(by_age, name)
    return known + by_age["unknown"] if known is not None and "unknown" in by_age else known


def _with_implied_unknown(by_age: ByAge, name: str) -> ByAge:
    """What the ages lack of the total is of unknown age, unless it is small enough to be rounding."""
    known = _sum_of_ages(by_age, name) if None in by_age and "unknown" not in by_age else None
    if known is None:
        return by_age
    unknown = (by_age[None] - known).clip(lower=0)
    return by_age | {"unknown": unknown} if unknown.sum() > _ROUNDING_SHARE * by_age[None].sum() else by_age


def _settle_unknown_age(by_age: ByAge, name: str, source: str, spread: bool) -> None:
    if "unknown" not in by_age:
        return
    unknown, everyone = by_age["unknown"].fillna(0), by_age[None]
    if spread:
        factor = (everyone / (everyone - unknown)).where(everyone > unknown, 1)
        by_age.update(
            {age: series * factor for age, series in by_age.items() if age not in (None, "unknown")}
        )
        journal.note("{source}: spread unknown ages in proportion to the known ones.", source=source)
    elif name in ("women", "births"):
        _report_unknown(unknown, everyone, Message("{name} have no known age", name=name), source)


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
        totals = (sum(part[age] for age in groups) for part in (unknown, women))
        _report_unknown(next(totals), next(totals), Message("women have no known marital status"), source)
    for age in ages:
        if (married[age] > women[age] * (1 + 1e-9)).any() and spread:
            raise InputError(
                "{source}: married and unknown women add up to more than all women. Check the file.",
                source=source,
            )


def _report_unknown(unknown: pd.Series, everyone: pd.Series, what: str, source: str) -> None:
    if unknown.sum() > 0 and everyone.sum() > 0:
        share = unknown.sum() / everyone.sum()
        if share > _NOTABLE_UNKNOWN_SHARE:
            journal.warn(
                "{source}: about {share:.1%} of {what}, which biases the rates. "
                "--spread-unknown shares them out.",
                source=source,
                share=share,
                what=what,
            )
        else:
            journal.note(
                "{source}: under 1% of {what}. --spread-unknown shares them out.", source=source, what=what
            )
