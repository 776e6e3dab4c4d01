"""Which area and year each row is about, however the caller's frame says it."""

from typing import Any

import numpy as np
import pandas as pd

from geofert.messages import InputError, listing


def id_texts(ids: pd.Index) -> pd.Index:
    """Ids as text. A whole number is written without a decimal point, even if it is stored as a float.

    >>> id_texts(pd.Index([1100.0, 47201.0])).tolist()
    ['1100', '47201']
    """
    if ids.inferred_type == "string":
        return ids.astype(str)
    texts = [str(int(one)) if _is_whole_float(one) else str(one) for one in ids]
    return pd.Index(texts, dtype=str, name=ids.name)


def _is_whole_float(value: object) -> bool:
    return isinstance(value, float | np.floating) and float(value).is_integer()


def positions_among(known: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Where each wanted id stands among the known ones, or -1.

    Ids that one side holds as numbers and the other as text meet by their digits: a CSV or GAL file
    turns "01100" into 1100.

    >>> positions_among(pd.Index(["01100", "47201"]), pd.Index([47201, 1100, 7])).tolist()
    [1, 0, -1]
    """
    if (known.inferred_type == "string") == (wanted.inferred_type == "string"):
        return known.get_indexer(wanted)
    known_digits = _without_leading_zeros(known)
    if not known_digits.is_unique:
        twins = known[known_digits.duplicated(keep=False)]
        raise InputError(
            "The ids {twins} are the same as numbers. Give the ids as text on both sides.",
            twins=listing(twins),
        )
    return known_digits.get_indexer(_without_leading_zeros(wanted))


def _without_leading_zeros(ids: pd.Index) -> pd.Index:
    return id_texts(ids).str.replace(r"^0+(?=\d+$)", "", regex=True)


def take(data: Any, positions: np.ndarray, index: pd.Index) -> Any:
    """A Series' or frame's rows at these positions, labelled by ``index``. -1 gives a missing row."""
    return data.reset_index(drop=True).reindex(positions).set_axis(index)


def without_categories(ids: pd.Index) -> pd.Index:
    """Categorical ids as the plain numbers or text that they stand for."""
    return pd.Index(np.asarray(ids), name=ids.name) if isinstance(ids, pd.CategoricalIndex) else ids


def with_year_column(table: pd.DataFrame) -> pd.DataFrame:
    """A table on a (code, year) index as one indexed by code, with a ``year`` column. Rows keep their order.

    Any other table is returned as it is.

    >>> index = pd.MultiIndex.from_tuples([("a", 2020), ("a", 2021)], names=["code", "year"])
    >>> with_year_column(pd.DataFrame({"births": [5, 7]}, index))["year"].tolist()
    [2020, 2021]
    """
    if not isinstance(table.index, pd.MultiIndex):
        return table
    if table.index.nlevels != 2 or list(table.index.names).count("year") != 1:
        raise InputError(
            "The index has the levels {names}. "
            "Index the frame by the areas' codes, or by two levels of which one is named year.",
            names=listing(table.index.names),
        )
    years = table.index.get_level_values("year")
    if "year" in table and not np.array_equal(table["year"], years):
        raise InputError("The index and the column give different years. Drop the one that is wrong.")
    return table.droplevel("year").assign(year=years)
