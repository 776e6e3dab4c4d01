"""Whether counted children include births that are held out for scoring."""

import pandas as pd

from geofert.messages import Message
from geofert.smoothing.spatial_poisson.pyramid import birth_dates, columns_of_children, count_dates
from geofert.table.catalogue import step_of
from geofert.table.columns import children, counts, has_children

_ROUNDING = 0.02  # dates are kept to two decimals
_SAFE_RESULTS = ("expected_births", "exposure", "sfr", "tfr_indirect", "tfr_indirect_lo", "tfr_indirect_hi")


def _is_interpolated(rows: pd.DataFrame) -> bool:
    """One count is whole, and the mean of two ends in a half. Other fractions come from distant counts."""
    if "population" not in rows and not has_children(rows):
        return False
    people = counts(rows, "population") if "population" in rows else children(rows)
    return bool(((2 * people - (2 * people).round()).abs() > 1e-6).any())


def leak(fitted: list[pd.DataFrame], held: list[pd.DataFrame], is_split: bool) -> str | None:
    """How the fitted years' children would give the held births away, and the remedy. None if they do not."""
    if not columns_of_children(fitted[-1]):
        return None
    if is_split:
        return Message(
            "the children aged 0-4 include the births that are scored. "
            "Add the next year's births and population, and use --forecast."
        )
    rows = pd.concat([*fitted, *held])
    count = sum(map(len, fitted))
    middles = birth_dates(rows)
    scored_from = middles.iloc[count:].min() - 0.5
    if scored_from < middles.iloc[:count].max() - 0.5:
        return Message(
            "the children aged 0-4 include the earlier year's births, which are scored. Use --forecast."
        )
    remedy = Message("Add the population at the end of the year that is fitted.")
    if count_dates(rows).iloc[:count].max() > scored_from + _ROUNDING:
        return Message(
            "the children were counted after the fitted year, and include births to be scored. {remedy}",
            remedy=remedy,
        )
    if _is_interpolated(pd.concat([fitted[-1], *held])):
        return Message(
            "the children seem interpolated from a later count, which includes scored births. {remedy}",
            remedy=remedy,
        )
    return None


def without_children(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows without their children, or the results that may have been computed from them."""
    results = [name for name in rows if step_of(name) and name not in _SAFE_RESULTS]
    return rows.drop(columns=[*columns_of_children(rows), *results])
