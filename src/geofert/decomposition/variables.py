"""From counts of women to the regression's variables, with every exclusion stated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import area_names, by_age, clip_to_spread, counts, divide, has_ages, numbers
from geofert.errors import InputError


def married_and_women(table: pd.DataFrame, ages: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both by age. More married women than women are refused."""
    married, women = by_age(table, "married", ages), by_age(table, "women", ages)
    if (excess := (married > women * (1 + 1e-9)).any(axis=1)).any():
        raise InputError(
            f"There are more married women than women in {area_names(table, excess)}. "
            "Check that both come from the same table and year."
        )
    return married, women


def pooled_shares(part: pd.DataFrame, whole: pd.DataFrame) -> pd.Series:
    """Each age's share over all areas together."""
    return divide(part.where(whole.notna()).sum(), whole.where(part.notna()).sum())


def _share(table: pd.DataFrame, name: str) -> pd.Series:
    values = counts(table, name)
    if (excess := values > 1).any():
        raise InputError(
            f"{name} is above 1 in {area_names(table, excess)}. Give a proportion, not a percentage."
        )
    return values


def proportion_married(table: pd.DataFrame, ages: Sequence[str]) -> tuple[pd.Series, float]:
    """The mean over ages of the proportion married, and that of all areas pooled if it can be known."""
    if "proportion_married" in table and not has_ages(table, "married", ages):
        return _share(table, "proportion_married"), np.nan
    married, women = married_and_women(table, ages)
    return divide(married, women).mean(axis=1, skipna=False), float(pooled_shares(married, women).mean())


def instrument_values(table: pd.DataFrame, name: str, ages: Sequence[str]) -> pd.Series | None:
    """The named column. The male share may also come from men and women by age, or be absent."""
    if name != "male_share":
        return numbers(table, name)
    if name in table:
        return _share(table, name)
    if not has_ages(table, "men", ages):
        return None
    men = by_age(table, "men", ages)
    return divide(men, men + by_age(table, "women", ages)).mean(axis=1, skipna=False)


def clipped(values: pd.Series, deviations: float | None) -> pd.Series:
    """Values clipped at mean ± ``deviations`` SD, or unchanged for None."""
    return values if deviations is None else clip_to_spread(values, deviations)


def usable_areas(table: pd.DataFrame, reasons: dict[str, pd.Series]) -> pd.Series:
    """Which areas remain, after a warning for each reason that excludes some."""
    usable = pd.Series(True, table.index)
    for reason, rows in reasons.items():
        if (rows := rows & usable).any():
            journal.warn(f"Left out of the decomposition because {reason}: {area_names(table, rows)}.")
        usable &= ~rows
    return usable
