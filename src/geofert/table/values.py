"""A Series, dict or array from the caller, as numbers on the rows of a table, a graph or a run of years.

Which value belongs to which area is settled by the rule in ``alignment``.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from geofert.messages import InputError, journal, listing, term
from geofert.table import alignment
from geofert.table.alignment import Labelled, aligned, area_ids, id_texts, locate, positions_among

if TYPE_CHECKING:
    from libpysal.graph import Graph

Values: TypeAlias = pd.Series | pd.DataFrame | Mapping[Any, Any] | Sequence[Any] | np.ndarray

_LAST_YEAR = 9999
_NUMERIC_KINDS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


# Counts and rates. Like a table's cells, they may be numbers written as text.


def as_series(values: Values, name: str, index: pd.Index | None = None) -> pd.Series:
    """Floats under their own ids. An array has none, and takes those of ``index`` by position."""
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    elif not isinstance(values, pd.Series):
        if np.ndim(values) != 1:
            raise InputError("Give {name} as a Series, a dict or a one-dimensional array.", name=name)
        if index is not None and len(values) != len(index):
            raise InputError(
                "{name} has {given:,} values where {needed:,} are needed. "
                "Give one for each, or a Series or dict that names them.",
                name=name,
                given=len(values),
                needed=len(index),
            )
        values = pd.Series(np.asanyarray(values), index)  # a masked array keeps its gaps
    if values.dtype.kind in "mM":
        raise InputError("{name} holds dates or durations. Give numbers.", name=name)
    try:
        return pd.to_numeric(values).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            "{name} must hold numbers ({error}). Correct or empty those cells.", name=name, error=error
        ) from error


def for_index(values: Values, index: pd.Index, name: str) -> pd.Series:
    """Floats for the rows of ``index``: a Series or dict by id, an array by position."""
    return aligned(as_series(values, name, index), index, name)


def for_rows(values: Values, table: pd.DataFrame, name: str) -> pd.Series:
    """Floats for a table's rows, by its codes.

    Beside a column ``code``, values cut from the table carry its row labels, and go by those.
    """
    series = as_series(values, name, table.index)
    names_codes = isinstance(values, Mapping) or "code" in series.index.names
    if not names_codes and series.index.equals(table.index):
        return series.set_axis(table.index)
    rows = alignment.with_code_index(table)
    ids = rows.index
    if series.index.nlevels > 1 and ids.nlevels == 1 and "year" in rows:
        ids = pd.MultiIndex.from_arrays([ids, rows["year"]], names=["code", "year"])
    elif table.index.nlevels == 1 and not alignment.are_same_ids(ids, table.index):
        are_labels = not names_codes and series.index.isin(table.index).all()
        is_code = locate(ids.unique(), series.index, name) >= 0
        if are_labels and is_code.all():
            raise InputError(
                "The ids of {name} may be the table's codes or its row labels. Index both by code.", name=name
            )
        if are_labels or (alignment.holds_codes(table.index) and not is_code.any()):
            ids = table.index
    return aligned(series, ids, name).set_axis(table.index)


# Years


def as_years(values: Any, name: str) -> list[int]:
    """One year or several, given as numbers or as text."""
    given = list(values) if pd.api.types.is_list_like(values) else [values]
    # As text, since pandas would turn a date into nanoseconds.
    years = pd.to_numeric(pd.Series(map(str, given), dtype=object), errors="coerce")
    if not ((years % 1 == 0) & years.between(0, _LAST_YEAR)).all():
        raise InputError("{name} is {given}. Give whole years such as 2020.", name=name, given=listing(given))
    return years.astype(int).tolist()


def on_year_index(data: Labelled, name: str) -> Labelled:
    """A Series or frame in order of its index, which holds years as numbers or as text."""
    years = pd.to_numeric(id_texts(data.index), errors="coerce")
    if not np.isfinite(years.to_numpy(float)).all():
        ids = listing(data.index, 3)
        raise InputError("{name} is indexed by {ids}. Index it by years, such as 2020.", name=name, ids=ids)
    alignment.require_unique(years, name)
    return data.set_axis(years).sort_index()


# The variables of a test or a regression, in the forms of esda and spreg. Text is no number here.


def as_floats(values: pd.Series, name: object) -> pd.Series:
    """Numbers as floats. Dates, durations and text are refused, though pandas could cast them."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind not in _NUMERIC_KINDS and values.notna().any():
        raise InputError(
            "{name} must hold numbers, not {kind} values. Convert them to numbers first.",
            name=name,
            kind=kind,
        )
    if values.dtype == object:
        values = values.where(values.notna(), np.nan)
    return pd.Series(values.to_numpy(float, na_value=np.nan), values.index, name=values.name)


def _as_table(values: Values, order: Graph | pd.Index, role: str, unnamed: str) -> pd.DataFrame:
    """Values as a frame by id. An array's rows take the ids of a graph or an index, in that order."""
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    if isinstance(values, pd.Series):
        values = values.to_frame(unnamed if values.name is None else values.name)
    if isinstance(values, pd.DataFrame):
        return values
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise InputError(
            "The rows of the {role} differ in length. Give one row for each area.", role=role
        ) from error
    if array.ndim not in (1, 2):
        raise InputError(
            "Give the {role} as a Series, a dict by id, or an array with a row for each area.", role=role
        )
    owner, ids = ("table", order) if isinstance(order, pd.Index) else ("graph", order.unique_ids.rename(None))
    if len(array) != len(ids):
        raise InputError(
            "The {owner} has {areas:,} areas, but there are {rows:,} rows of the {role}. "
            "Give one for each area in the {owner}'s order, or a Series indexed by id.",
            owner=term(owner),
            areas=len(ids),
            rows=len(array),
            role=role,
        )
    return pd.DataFrame(array, ids).rename(columns=lambda place: f"x{place + 1}" if place else unnamed)


def one_column(values: Values, order: Graph | pd.Index, role: str) -> pd.Series:
    """One value for each area, on the caller's index. Without a name of its own it is named ``role``."""
    table = _as_table(values, order, role, unnamed=role)
    if table.shape[1] != 1:
        raise InputError("Give one column as the {role}, not {count}.", role=role, count=table.shape[1])
    return table.iloc[:, 0].rename(str(table.columns[0]))


def one_variable(values: Values, order: Graph | pd.Index, role: str) -> pd.Series:
    """As :func:`one_column`, for numbers."""
    column = one_column(values, order, role)
    return as_floats(column, column.name)


def several_variables(values: Values, graph: Graph, index: pd.Index, role: str) -> pd.DataFrame:
    """Columns of numbers for the areas of ``index``. Those without a name are x1, x2 and so on."""
    if isinstance(values, Mapping) and any(map(pd.api.types.is_list_like, values.values())):
        columns = {name: one_variable(column, graph, str(name)) for name, column in values.items()}
        return pd.DataFrame({name: aligned(column, index, role) for name, column in columns.items()})

    table = _as_table(values, graph, role, unnamed="x1")
    if not table.columns.is_unique:
        names = listing(table.columns[table.columns.duplicated()].unique())
        raise InputError(
            "Several of the {role} are named {names}. Give each its own name.", role=role, names=names
        )
    table = aligned(table, index, role)
    return pd.DataFrame({name: as_floats(table[name], name).to_numpy() for name in table}, index)


def warn_of_two_orders(inputs: Iterable[Values | None], graph: Graph) -> None:
    """An array cut from a frame is in that frame's order, which is wrong if the graph's is another."""
    given = []
    for values in inputs:
        if isinstance(values, Mapping):
            given += [column for column in values.values() if pd.api.types.is_list_like(column)]
        elif values is not None:
            given.append(values)
    if all(isinstance(values, pd.Series | pd.DataFrame | Mapping) for values in given):
        return
    for values in given:
        if isinstance(values, pd.Series | pd.DataFrame):
            positions = positions_among(graph.unique_ids, area_ids(values.index))
            if (np.diff(positions[positions >= 0]) < 0).any():
                journal.warn(
                    "An array is read in the graph's order, but the Series or frame given with it is in "
                    "another order. If they come from the same frame, give both with their index."
                )
                return
