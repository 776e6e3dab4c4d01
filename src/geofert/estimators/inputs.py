"""Values by area or by year, in whatever form the caller has them."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geofert.messages import InputError, listing
from geofert.table.columns import area_names
from geofert.table.rows import id_texts, positions_among, with_year_column, without_categories
from geofert.table.rows import take as take

Values: TypeAlias = pd.Series | Mapping[Any, float] | Sequence[float] | np.ndarray

_LAST_YEAR = 9999


def by_code(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The same rows in the same order, indexed by code and with any years as numbers in columns.

    The codes may be in the index, in a (code, year) index or in a ``code`` column.

    >>> by_code(pd.DataFrame({"code": ["B", "A"], "year": "2020"}), "the table")["year"].to_dict()
    {'B': 2020.0, 'A': 2020.0}
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError("Give {name} as a DataFrame, not as {kind}.", name=name, kind=type(table).__name__)
    rows = _with_codes_as_index(table)
    if rows.index.nlevels == 1 and rows.index.hasnans:
        raise InputError("Some rows of {name} have no code. Fill it in or drop those rows.", name=name)
    dated = [column for column in ("year", "year_to") if column in rows]
    rows = rows.assign(**{column: _years(rows, column, name) for column in dated})
    if "year" in rows and rows["year"].nunique() > 1 and has_no_codes(rows) and rows.index.is_unique:
        raise InputError(
            "There are several years in {name}, but no codes to tell which rows are the same area. "
            "Index it by the areas' codes, or name that column code.",
            name=name,
        )
    return rows


def _with_codes_as_index(table: pd.DataFrame) -> pd.DataFrame:
    if table.index.nlevels > 1:
        if "year" not in table.index.names:
            return table
        table = with_year_column(table)
    is_indexed = table.index.name == "code" or table.index.inferred_type == "string"
    if "code" in table and not is_indexed:
        table = table.set_index("code")
    return table if table.index.hasnans else table.set_axis(_codes(table.index))


def has_no_codes(rows: pd.DataFrame) -> bool:
    """Whether the index looks like pandas' own row numbers."""
    return rows.index.name is None and rows.index.inferred_type == "integer"


def _years(rows: pd.DataFrame, column: str, name: str) -> np.ndarray:
    given = rows[column]
    years = _whole_years(pd.Index(given))
    is_bad = np.isnan(years) & given.notna().to_numpy()
    if is_bad.any():
        raise InputError(
            "In {name}, {column} is {iloc} for {areas}. "
            "Give whole years such as 2020; from dates, take frame[{column!r}].dt.year.",
            name=name,
            column=column,
            iloc=given[is_bad].iloc[0],
            areas=area_names(rows, is_bad),
        )
    return years


def _whole_years(values: pd.Index) -> np.ndarray:
    """Each value as a year, or NaN. It is read as text, since pandas would turn a date into nanoseconds."""
    positions, distinct = pd.factorize(values, use_na_sentinel=False)
    years = pd.to_numeric(pd.Series([str(one) for one in distinct], dtype=object), errors="coerce")
    is_year = (years % 1 == 0) & years.between(0, _LAST_YEAR)
    return years.where(is_year).to_numpy(float)[positions]


def as_years(values: Any, name: str) -> list[int]:
    """One year or several, given as numbers or as text."""
    given = pd.Index(list(values) if pd.api.types.is_list_like(values) else [values])
    years = _whole_years(given)
    if np.isnan(years).any():
        raise InputError("{name} is {given}. Give whole years such as 2020.", name=name, given=listing(given))
    return years.astype(int).tolist()


def for_rows(values: Values, table: pd.DataFrame, name: str) -> pd.Series:
    """Like :func:`aligned` on the table's index, but the values may also go by its ``code`` column."""
    series = as_series(values, name, table.index)
    names_codes = isinstance(values, Mapping) or "code" in series.index.names
    if not names_codes and series.index.equals(table.index):
        return series.set_axis(table.index)
    rows = _with_codes_as_index(table)
    ids = rows.index
    if series.index.nlevels > 1 and ids.nlevels == 1 and "year" in rows:
        ids = pd.MultiIndex.from_arrays([ids, rows["year"]], names=["code", "year"])
    elif not names_codes and "code" in table and table.index.nlevels == 1 and not ids.equals(table.index):
        are_labels = series.index.isin(table.index).all()
        are_codes = (locate(ids.unique(), series.index, name) >= 0).all()
        if are_labels and are_codes:
            raise InputError(
                "The ids of {name} may be the table's codes or its row labels. Index both by code.", name=name
            )
        ids = table.index if are_labels else ids
    return aligned(series, ids, name).set_axis(table.index)


def as_series(values: Values, name: str, index: pd.Index | None = None) -> pd.Series:
    """Floats under their own ids. An array has none, and takes those of ``index`` by position."""
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    elif not isinstance(values, pd.Series):
        if np.ndim(values) != 1:
            raise InputError("Give {name} as a Series, a dict or a one-dimensional array.", name=name)
        if index is not None and len(values) != len(index):
            raise InputError(
                "{name} has {n_values:,} values where {n_index:,} are needed. "
                "Give one for each, or a Series or dict that names them.",
                name=name,
                n_values=len(values),
                n_index=len(index),
            )
        values = pd.Series(np.asarray(values), index)
    if values.dtype.kind in "mM":
        raise InputError("{name} holds dates or durations. Give numbers.", name=name)
    try:
        return pd.to_numeric(values).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            "{name} must hold numbers ({error}). Correct or empty those cells.", name=name, error=error
        ) from error


def aligned(values: Values, index: pd.Index, name: str) -> pd.Series:
    """The values for the rows of ``index``: a Series or dict by id, an array by position.

    An id without a value gets a missing one, but ids that do not meet at all are refused.

    >>> aligned({1100: 5, 47201: 7}, pd.Index(["47201", "01100"]), "births").tolist()
    [7.0, 5.0]
    """
    series = as_series(values, name, index)
    if series.index.equals(index):
        return series.set_axis(index)
    return rows_for(series, index, name)


def rows_for(data: Any, index: pd.Index, name: str) -> Any:
    """A Series' or frame's rows for the ids of ``index``, where at least one must meet."""
    positions = locate(data.index, index, name)
    if len(index) and (positions < 0).all():
        raise InputError(
            "{name} has the ids {areas}, and none of {other_areas}. Check that their codes agree.",
            name=name,
            areas=listing(data.index, 3) or "(none)",
            other_areas=listing(index, 3),
        )
    return take(data, positions, index)


def locate(known: pd.Index, wanted: pd.Index, name: str) -> np.ndarray:
    """Where each wanted id stands among the known ones, or -1. Either side may be indexed by (code, year)."""
    if known.nlevels > 1 and wanted.nlevels > 1:
        _require_unique(known, name)
        if "year" not in [*known.names, *wanted.names]:
            return known.get_indexer(wanted)
        known, wanted = _numbered_pairs(known, wanted, name)
        return known.get_indexer(wanted)
    known_codes = _codes(known)
    _require_unique(known_codes, name)
    return positions_among(known_codes, _codes(wanted))


def _require_unique(ids: pd.Index, name: str) -> None:
    if not ids.is_unique:
        repeated = ids[ids.duplicated()].unique()
        raise InputError(
            "In {name}, these ids occur more than once: {repeated}. Give each once.",
            name=name,
            repeated=listing(repeated),
        )


def _codes(index: pd.Index) -> pd.Index:
    """The ids without their year, as plain numbers or plain text."""
    codes = without_categories(with_year_column(pd.DataFrame(index=index)).index)
    return id_texts(codes) if codes.inferred_type in ("mixed", "mixed-integer") else codes


def _numbered_pairs(known: pd.Index, wanted: pd.Index, name: str) -> tuple[pd.Index, pd.Index]:
    """Both sides' codes and years, each replaced by its position among the known ones."""
    # The tuple keys of a dict name no levels, and are taken in the other side's order.
    if "year" not in known.names and known.nlevels == wanted.nlevels:
        known = known.set_names(wanted.names)
    if "year" not in wanted.names and known.nlevels == wanted.nlevels:
        wanted = wanted.set_names(known.names)
    codes = _codes(known).unique()
    years = known.get_level_values("year").unique()

    def numbered(index: pd.Index) -> pd.Index:
        code = locate(codes, _codes(index), name)
        year = locate(years, index.get_level_values("year"), name)
        return pd.MultiIndex.from_arrays([code, year])

    return numbered(known), numbered(wanted)


def on_year_index(data: Any, name: str) -> Any:
    """A Series or frame in order of its index, which holds years as numbers or as text."""
    years = pd.to_numeric(id_texts(data.index), errors="coerce")
    if not np.isfinite(years.to_numpy(float)).all():
        raise InputError(
            "{name} is indexed by {areas}. Index it by years, such as 2020.",
            name=name,
            areas=listing(data.index, 3),
        )
    _require_unique(years, name)
    return data.set_axis(years).sort_index()


def in_order_of(result: Any, codes: pd.Index) -> Any:
    """A result's rows with the areas in the order in which ``codes`` first has them."""
    rank = codes.unique().get_indexer(result.index)
    return result.iloc[np.argsort(rank, kind="stable")]
