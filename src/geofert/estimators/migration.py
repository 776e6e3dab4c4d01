"""How one age group's migrants move the TFR and the crude rate (Tomizawa 2024, section 2)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geofert.estimators.direct import births_by_age
from geofert.messages import require_choice
from geofert.table.columns import REPRODUCTIVE_AGES, age_widths, divide
from geofert.table.values import Values, for_rows


def migration_sensitivity(
    table: pd.DataFrame, age: str, migrants: float | Values, *, ages: Sequence[str] = REPRODUCTIVE_AGES
) -> pd.DataFrame:
    """The direct TFR and births per woman, before and after childless women arrive in one age group.

    The births B stay as they are, so the TFR is Σ width × B / (W + migrants) over the age groups.

    Parameters
    ----------
    table : DataFrame
        Births and women W in columns like ``births_15_19`` and ``women_15_19``.
    age : str
        The migrants' age group.
    migrants : float, Series, dict or array
        The women who arrive in each area, matched by id, or by position for an array. Negative ones leave.
    ages : sequence of str
        The age groups of childbearing.

    Returns
    -------
    DataFrame
        ``tfr_before``, ``gfr_before``, ``tfr_after`` and ``gfr_after``, on the table's index. The last two
        are missing where more leave than there are, and for an area that ``migrants`` does not name.

    Examples
    --------
    >>> ages = [f"{age}_{age}" for age in range(20, 30)]
    >>> town = pd.DataFrame([{f"women_{a}": 10 for a in ages} | {f"births_{a}": 1 for a in ages}])
    >>> migration_sensitivity(town, "20_20", -9, ages=ages).round(2).iloc[0].to_dict()
    {'tfr_before': 1.0, 'gfr_before': 0.1, 'tfr_after': 1.9, 'gfr_after': 0.11}
    """
    require_choice("age group", age, ages)
    births, women = births_by_age(table, ages)
    if not pd.api.types.is_list_like(migrants):
        migrants = np.full(len(table), migrants)
    moved = women[age] + for_rows(migrants, table, "migrants")
    after = women.assign(**{age: moved.where(moved >= 0)})
    columns = {}
    for when, living in {"before": women, "after": after}.items():
        columns[f"tfr_{when}"] = divide(births, living) @ age_widths(ages)
        columns[f"gfr_{when}"] = divide(births.sum(axis=1, skipna=False), living.sum(axis=1, skipna=False))
    return pd.DataFrame(columns)
