"""The rows that a smoother works on."""

import numpy as np
import pandas as pd

from geofert.estimators.indirect import poisson_interval
from geofert.messages import InputError, ModelError
from geofert.table.columns import counts, numbers


def is_set_aside(table: pd.DataFrame) -> pd.Series:
    """Whether each row's counts were found implausible. The column is absent if none were."""
    return numbers(table, "set_aside") > 0 if "set_aside" in table else pd.Series(False, table.index)


def without_set_aside(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    """The table with these columns missing in the rows that are set aside."""
    is_aside = is_set_aside(table).to_numpy()
    return table.assign(**{name: numbers(table, name).mask(is_aside) for name in names if is_aside.any()})


def has_data(table: pd.DataFrame) -> pd.Series:
    """Whether each row has births, and women to have borne them, and is not set aside."""
    if "exposure" not in table:
        raise InputError("The table has no exposure column. Add the result of indirect_tfr to it first.")
    return counts(table, "births").notna() & (counts(table, "exposure") > 0) & ~is_set_aside(table)


def row_years(table: pd.DataFrame) -> pd.Series:
    """Each row's year, which is 0 in a table without years."""
    return numbers(table, "year").fillna(0) if "year" in table else pd.Series(0.0, table.index)


def fitting_order(table: pd.DataFrame) -> np.ndarray:
    """The positions of the rows with data, by code and year, so that the row order never changes a result."""
    positions = np.flatnonzero(has_data(table))
    if "year" in table and not table.index.is_unique:
        years = numbers(table, "year").to_numpy()[positions]
        positions = positions[years.argsort(kind="stable")]
    return positions[table.index[positions].argsort(kind="stable")]


def on_all_rows(result: pd.DataFrame, positions: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """A result for the rows at these positions, on the whole index. The other rows are missing."""
    return result.set_axis(positions).reindex(range(len(index))).set_axis(index)


def require_rows(rows: pd.DataFrame) -> None:
    """Refuse a table in which no row has data."""
    if rows.empty:
        raise ModelError("No area has both births and women, so there is nothing to smooth.")


def observed(table: pd.DataFrame) -> pd.DataFrame:
    """The rows with data, in :func:`fitting_order`."""
    rows = table.iloc[fitting_order(table)]
    require_rows(rows)
    return rows.assign(births=counts(rows, "births"), exposure=counts(rows, "exposure"))


def with_own_interval(table: pd.DataFrame, tfr: pd.Series) -> pd.DataFrame:
    """A borrowed estimate, with the exact interval of the row's own births stretched to hold it.

    The borrowed births would give a narrower one, but for the lenders' rate and not for this row's.
    """
    lower, upper = poisson_interval(counts(table, "births"), counts(table, "exposure"))
    return pd.DataFrame({"tfr": tfr, "lo": np.minimum(lower, tfr), "hi": np.maximum(upper, tfr)})
