"""How one age group's migrants move the TFR and the crude rate (Tomizawa 2024, section 2)."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from geofert.columns import REPRODUCTIVE_AGES, age_widths, divide
from geofert.errors import require_choice
from geofert.estimators.direct import births_by_age


def migration_sensitivity(
    table: pd.DataFrame, age: str, migrants: float | pd.Series, *, ages: Sequence[str] = REPRODUCTIVE_AGES
) -> pd.DataFrame:
    """The direct TFR and births per woman, before and after childless women arrive in one age group.

    Negative ``migrants`` leave. The results are missing where more leave than there are.

    >>> ages = [f"{age}_{age}" for age in range(20, 30)]
    >>> town = pd.DataFrame([{f"women_{a}": 10 for a in ages} | {f"births_{a}": 1 for a in ages}])
    >>> migration_sensitivity(town, "20_20", -9, ages=ages).round(2).iloc[0].to_dict()
    {'tfr_before': 1.0, 'gfr_before': 0.1, 'tfr_after': 1.9, 'gfr_after': 0.11}
    """
    require_choice("age group", age, ages)
    births, women = births_by_age(table, ages)
    moved = women[age] + migrants
    columns = {}
    for when, living in {"before": women, "after": women.assign(**{age: moved.where(moved >= 0)})}.items():
        columns[f"tfr_{when}"] = divide(births, living) @ age_widths(ages)
        columns[f"gfr_{when}"] = divide(births.sum(axis=1, skipna=False), living.sum(axis=1, skipna=False))
    return pd.DataFrame(columns)
