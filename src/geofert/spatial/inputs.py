"""Values as PySAL users hold them, and results back on the caller's own rows.

The methods compute on rows sorted by id, so that the caller's order never changes a number.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from geofert.messages import InputError, journal, listing
from geofert.table.columns import require_one_row_per_area
from geofert.table.rows import positions_among, take, with_year_column, without_categories

if TYPE_CHECKING:
    from typing import TypeAlias

    from libpysal.graph import Graph
    from numpy.typing import ArrayLike

    Values: TypeAlias = pd.Series | pd.DataFrame | Mapping[Any, Any] | ArrayLike

Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)

_NUMERIC_KINDS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


def area_ids(index: pd.Index) -> pd.Index:
    """The areas' ids, from a plain index or from a (code, year) index of a single year."""
    if isinstance(index, pd.MultiIndex):
        rows = with_year_column(pd.DataFrame(index=index))
        years = rows["year"].unique()
        if len(years) > 1:
            raise InputError(
                "The index covers the years {years}. Select one year first, with .xs(year, level='year').",
                years=listing(sorted(years)),
            )
        index = rows.index
    index = without_categories(index)
    if index.hasnans:
        raise InputError("Some areas have no id. Fill in their codes, or drop those rows.")
    if index.inferred_type == "mixed-integer":
        raise InputError(
            "Some ids are numbers and others are text. Give all as text, with .rename(index=str)."
        )
    return index


def by_area(values: Labelled) -> Labelled:
    """The same rows, indexed by id alone. A repeated id is refused."""
    values = values.set_axis(area_ids(values.index))
    require_one_row_per_area(values)
    return values


def _is_nested(index: pd.Index) -> bool:
    """Whether several levels, such as region and code, name an area together."""
    return index.nlevels > 1 and "year" not in index.names


def aligned(values: Labelled, index: pd.Index, role: str) -> Labelled:
    """The values of each area of ``index``, missing where there are none. Ids may be numbers or text."""
    if values.index.equals(index):
        return values
    if _is_nested(index) and values.index.nlevels == index.nlevels:
        require_one_row_per_area(values)
        if index.isin(values.index).any():
            return values.reindex(index)
    values = by_area(values)
    ids = area_ids(index)
    positions = positions_among(values.index, ids)
    if len(ids) and (positions < 0).all():
        raise InputError(
            "The ids of the {role} ({areas}) match none of the areas ({ids}). Index both by the same codes.",
            role=role,
            areas=listing(values.index, 3),
            ids=listing(ids, 3),
        )
    return take(values, positions, index)


def in_order_of(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """A frame by id in the order, and with the labels, of the caller's index. No row is added."""
    positions = frame.index.get_indexer(area_ids(index))
    is_there = positions >= 0
    return frame.iloc[positions[is_there]].set_axis(index[is_there])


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


def _has_ids(values: Values) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame | Mapping)


def _by_position(values: Values, order: Graph | pd.Index, role: str) -> pd.DataFrame:
    """An array's rows on the ids of a graph or of a table's index, in that order."""
    try:
        array = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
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
            "The {owner} has {n_ids:,} areas, but there are {n_array:,} rows of the {role}. "
            "Give one for each area in the {owner}'s order, or a Series indexed by id.",
            owner=owner,
            n_ids=len(ids),
            n_array=len(array),
            role=role,
        )
    return pd.DataFrame(array).set_axis(ids)


def _as_table(values: Values, order: Graph | pd.Index, role: str, unnamed: str) -> pd.DataFrame:
    """Values in any form as a frame by id. A Series or dict without a name is called ``unnamed``."""
    if isinstance(values, pd.DataFrame):
        return values
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    if isinstance(values, pd.Series):
        return values.to_frame(unnamed if values.name is None else values.name)
    return _by_position(values, order, role).rename(
        columns=lambda place: f"x{place + 1}" if place else unnamed
    )


def one_column(values: Values, order: Graph | pd.Index, role: str) -> pd.Series:
    """One value for each area, on the caller's index. Without a name of its own it is named ``role``."""
    table = _as_table(values, order, role, unnamed=role)
    if table.shape[1] != 1:
        raise InputError("Give one column as the {role}, not {shape}.", role=role, shape=table.shape[1])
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
        repeated = table.columns[table.columns.duplicated()].unique()
        raise InputError(
            "Several of the {role} are named {repeated}. Give each its own name.",
            role=role,
            repeated=listing(repeated),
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
    if all(map(_has_ids, given)):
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
