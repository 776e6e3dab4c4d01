"""The rows that a smoother works on."""

import pandas as pd

from geofert.columns import counts, divide
from geofert.errors import InputError, ModelError


def has_data(table: pd.DataFrame) -> pd.Series:
    """Whether each row has births, and women to have borne them."""
    if "exposure" not in table:
        raise InputError("The table has no exposure column. Add the result of indirect_tfr to it first.")
    return counts(table, "births").notna() & (counts(table, "exposure") > 0)


def observed(table: pd.DataFrame) -> pd.DataFrame:
    """The rows with data, sorted by code so that the row order never changes a result."""
    rows = table[has_data(table)].sort_index(kind="stable")
    if rows.empty:
        raise ModelError("No area has both births and women, so there is nothing to smooth.")
    return rows.assign(births=counts(rows, "births"), exposure=counts(rows, "exposure"))


def raw_tfr(table: pd.DataFrame) -> pd.Series:
    """Births over exposure."""
    return divide(counts(table, "births"), counts(table, "exposure"))
