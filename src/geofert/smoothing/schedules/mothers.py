"""Births by mother's age, put on the standard's age groups.

They are held in cells: the narrowest runs of the standard's groups that no group of births cuts across.
Births at 40 and over, say, make one cell of 40-44 and 45-49. Births under 15, or after the standard's last
age, count in the nearest cell, as agencies count them. Births of unknown age are in no cell.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.estimators.ages import finest_groups, years_in
from geofert.table.columns import AgeGroup, ages_of, by_age

_YOUNGEST, _OLDEST = 15, 44  # a standard that spans these ages stands for the rare ones beyond it too
_END_OF_LIFE = 200


class Mothers(NamedTuple):
    """``births`` by row and cell, missing where unknown, and whether each cell ``holds`` each age group."""

    births: np.ndarray
    holds: np.ndarray

    @property
    def has_ages(self) -> np.ndarray:
        """Whether each row says anything about its schedule."""
        return (np.isfinite(self.births).sum(axis=1) > 1) & (np.nansum(self.births, axis=1) > 0)


def _groups_of_births(table: pd.DataFrame) -> dict[str, range]:
    """The narrowest groups that have counts, with an open one if it starts after them."""
    filled = table[[f"births_{age}" for age in ages_of(table, "births")]].dropna(axis=1, how="all")
    groups = {age: years_in(age) for age in finest_groups(filled, "births")}
    end = max((years.stop for years in groups.values()), default=0)
    later = [age for age in ages_of(filled, "births") if years_in(age).start >= end]
    return groups | {age: range(AgeGroup.parse(age).first, _END_OF_LIFE) for age in later[:1]}


def mothers(table: pd.DataFrame, ages: Sequence[str]) -> Mothers:
    """The table's ``births_<age>`` in cells of these groups, which are in order."""
    groups = _groups_of_births(table)
    standard = [years_in(age) for age in ages]
    overlaps = np.array(
        [
            [one.start < years.stop and years.start < one.stop for one in standard]
            for years in groups.values()
        ],
        dtype=bool,
    ).reshape(len(groups), len(ages))
    is_joined = (overlaps[:, :-1] & overlaps[:, 1:]).any(axis=0)
    cell = np.r_[0, np.cumsum(~is_joined)]
    holds = cell == np.arange(cell[-1] + 1)[:, None]

    counted = by_age(table, "births", list(groups)).to_numpy(float)
    births = np.full((len(table), len(holds)), np.nan)
    counted_years = {year for years in groups.values() for year in years}
    for place, members in enumerate(holds):
        needed = [year for index in np.flatnonzero(members) for year in standard[index]]
        if counted_years.issuperset(needed):
            births[:, place] = counted[:, overlaps[:, members].any(axis=1)].sum(axis=1)
    first, end = standard[0].start, standard[-1].stop
    if first <= _YOUNGEST:
        births[:, 0] += np.nansum(counted[:, [years.stop <= first for years in groups.values()]], axis=1)
    if end > _OLDEST:
        births[:, -1] += np.nansum(counted[:, [years.start >= end for years in groups.values()]], axis=1)
    return Mothers(births, holds)
