"""A standard schedule put on the age groups of a table's women."""

from collections.abc import Sequence

import pandas as pd

from geofert.estimators.ages import finest_groups, span_of, within, years_in
from geofert.estimators.indirect import Standard
from geofert.messages import InputError, journal, listing
from geofert.table.columns import AgeGroup, age_labels, has_ages

_Range = tuple[int, int]  # the first and last age

_END_OF_LIFE = 200  # an age beyond every group
_WIDEST_AVERAGED = 16  # as wide as 35-50; beyond that, little is left of the age pattern


def on_table_ages(
    standard: Standard, table: pd.DataFrame, age_range: _Range | None = None, needed: _Range = (15, 44)
) -> Standard:
    """The standard in the groups of the table's women, and cut to a range if one is given.

    Without a range, groups outside the ``needed`` ages are left out if the table has no such women.
    """
    rates = standard.to_frame().T if isinstance(standard, pd.Series) else standard
    rates = rates.rename(columns=lambda age: AgeGroup.parse(age).label)
    rates = _cut(rates, table, age_range) if age_range else _regrouped(_trimmed(rates, table, needed), table)
    return rates.iloc[0].rename(standard.name) if isinstance(standard, pd.Series) else rates


def _in_words(ages: Sequence[str]) -> str:
    return listing(age.replace("_", "-") for age in ages)


def _trimmed(rates: pd.DataFrame, table: pd.DataFrame, needed: _Range) -> pd.DataFrame:
    """Without the groups outside the needed ages for which the table has no women."""
    youngest, oldest = needed
    counted = finest_groups(table, "women")
    rated = {year for age in rates.columns for year in years_in(age)}
    # A group such as 45-64 says too little of the few at its edge who bear children.
    usable = [
        years
        for years in map(years_in, counted)
        if rated.issuperset(years) or (years.start <= oldest and years.stop > youngest)
    ]
    known = {year for years in usable for year in years}
    outer = [*within(rates.columns, 0, youngest - 1), *within(rates.columns, oldest + 1, _END_OF_LIFE)]
    lacking = [age for age in outer if f"women_{age}" not in table and not known.issuperset(years_in(age))]
    if not counted or not lacking or len(lacking) == len(rates.columns):
        return rates
    journal.note(
        "The table has no group of women aged {ages}, so the standard leaves those ages out.",
        ages=_in_words(lacking),
    )
    return rates.drop(columns=lacking)


def _cut(rates: pd.DataFrame, table: pd.DataFrame, age_range: _Range) -> pd.DataFrame:
    rates = _regrouped(rates, table, age_range)
    ages = sorted(within(rates.columns, *age_range), key=lambda age: years_in(age).start)
    if span_of(ages) == tuple(age_range):
        return rates[ages]
    covered = {year for age in ages for year in years_in(age)}
    lacking = [age for age in age_labels(*age_range) if not covered.issuperset(years_in(age))]
    raise InputError(
        "The standard has no rates for ages {lacking}; its groups are {groups}. "
        "Change --ages, or give one that has, with --standard FILE.",
        lacking=listing(lacking),
        groups=listing(rates.columns, 9),
    )


def _regrouped(
    rates: pd.DataFrame, table: pd.DataFrame, age_range: _Range = (0, _END_OF_LIFE)
) -> pd.DataFrame:
    """Each of the table's groups gets the mean rate of its single ages.

    Under a coarser standard, that is the same as adding the women up. Ages without women keep their group.
    """
    if has_ages(table, "women", rates.columns) or not all(map(years_in, rates.columns)):
        return rates
    first, last = age_range
    source = {year: age for age in rates.columns for year in years_in(age)}
    own = within(finest_groups(table, "women"), first, last)
    targets = [age for age in own if not source.keys().isdisjoint(years_in(age))]
    regrouped = {}
    for age in targets:
        parts = [source[year] for year in years_in(age) if year in source]
        is_one_rate = len(set(parts)) == 1 and len(parts) == len(years_in(age))
        mean = rates[parts].sum(axis=1, skipna=False) / len(years_in(age))
        regrouped[age] = rates[parts[0]] if is_one_rate else mean
    _report_averaging([age for age in targets if len({source.get(year) for year in years_in(age)}) > 1])

    covered = {year for age in targets for year in years_in(age)}
    for age in rates.columns:
        left = [year for year in years_in(age) if year not in covered and first <= year <= last]
        if left:
            regrouped[AgeGroup(left[0], left[-1]).label] = rates[age]
    in_order = sorted(regrouped, key=lambda age: years_in(age).start)
    return pd.DataFrame(regrouped)[in_order] if regrouped else rates


def _report_averaging(ages: list[str]) -> None:
    too_wide = [age for age in ages if len(years_in(age)) > _WIDEST_AVERAGED]
    if too_wide:
        raise InputError(
            "The table's women aged {ages} are in too wide a group for the standard. "
            "Give women in narrower groups, leave those ages out with --ages, or give a standard in the "
            "table's groups with --standard FILE.",
            ages=_in_words(too_wide),
        )
    wide = [age for age in ages if len(years_in(age)) > 5]
    if wide:
        journal.warn(
            "The table's women aged {ages} are in wider groups than the standard, whose rates are "
            "averaged over each. That errs where the women crowd into part of a group, as students do.",
            ages=_in_words(wide),
        )
