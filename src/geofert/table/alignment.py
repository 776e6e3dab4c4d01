"""Which area a row or a value is about. One rule holds for the accessor and for every function.

1. **A table's codes** are its column ``code`` if it has one, and otherwise its index. A level of the index
   that is named ``year`` is the year. If the index holds codes too, and gives some of the column's to other
   rows, the table is refused.
2. **A Series, a dict and a graph** have only their ids. So a function that takes a graph matches it with the
   index of the frame or Series, as libpysal does.
3. **Every row of a table has a code**, and its codes are all numbers or all text. Categories count as what
   they stand for. Between two inputs, numbers meet text by their digits: 1100 is "01100", unless "1100" is
   there too.
4. **Values go to areas by id**, never by order, and no id may have two. Values for other areas are ignored,
   with a warning if they have no id, and an area without one gets a missing value. Ids that match no area
   at all are refused, and so is a graph that lacks an area.
5. **Years must agree** where values and rows are both indexed by (code, year); an estimator that takes a
   table goes by its column ``year`` too. A value without a year holds for each year of its area. If each
   side has one year and they differ, they meet by code, with a warning.
6. **An array or a list** has no ids. It goes by position, in the graph's order where the function takes a
   graph and no table, and otherwise in the table's. Its length must be exact (see ``values``).
7. **Results** come back on the caller's rows, and no number depends on their order.
"""

from typing import TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.messages import InputError, journal, listing
from geofert.table.columns import area_names, numbers, require_one_row_per_area, years_of

Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)

_MIXED = ("mixed", "mixed-integer")  # as pandas infers an index of numbers and text


# A table's codes


def with_code_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The same rows in the same order, indexed by code, with any ``year`` as a column.

    Levels such as (region, code), which name an area together, stay as they are.

    >>> with_code_index(pd.DataFrame({"code": ["B", "A"], "births": [5, 7]}))["births"].to_dict()
    {'B': 5, 'A': 7}
    """
    if "code" not in frame:
        return frame if _is_nested(frame.index) else with_year_column(frame)
    if has_year_level(frame):
        frame = with_year_column(frame)
    elif "year" in frame.index.names and "year" not in frame:
        frame = frame.reset_index("year")
    rows = with_year_column(frame.set_index("code"))
    if holds_codes(frame.index) and not are_same_ids(frame.index, rows.index):
        column, index = _digits(rows.index), _digits(frame.index)
        is_disputed = (column != index) & column.isin(index)
        if is_disputed.any():
            raise InputError(
                "The index and the column code give {codes} to different rows. Drop the one that is wrong.",
                codes=area_names(rows[[]], is_disputed),
            )
    return rows


def with_year_column(table: pd.DataFrame) -> pd.DataFrame:
    """The table indexed by id alone: the year of a (code, year) index becomes a column.

    Functions that take a graph start here, since a graph knows nothing of a column ``code``.

    >>> index = pd.MultiIndex.from_tuples([("a", 2020), ("a", 2021)], names=["code", "year"])
    >>> with_year_column(pd.DataFrame({"births": [5, 7]}, index))["year"].tolist()
    [2020, 2021]
    """
    if isinstance(table.index, pd.MultiIndex):
        if table.index.nlevels != 2 or table.index.names.count("year") != 1:
            raise InputError(
                "The index has the levels {names}. "
                "Index the frame by the areas' codes, or by two levels of which one is named year.",
                names=listing(table.index.names),
            )
        years = table.index.get_level_values("year")
        if "year" in table and not np.array_equal(table["year"], years):
            raise InputError("The index and the column give different years. Drop the one that is wrong.")
        table = table.droplevel("year").assign(year=years)
    _require_clear_codes(table.index)
    return table


def coded_table(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """:func:`with_code_index` for a function that follows areas through the years, which become floats.

    A refusal says which of the caller's tables it is about, by ``name``.
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError("Give {name} as a DataFrame, not as {kind}.", name=name, kind=type(table).__name__)
    try:
        rows = with_code_index(table)
        for column in rows.columns.intersection(["year", "year_to"]):
            years_of(rows, column)  # refuses dates and fractions
            rows = rows.assign(**{column: numbers(rows, column)})
        require_linked_years(rows)
    except InputError as error:
        raise InputError("In {name}: {problem}", name=name, problem=error) from error
    return rows.set_axis(_without_categories(rows.index))


def require_linked_years(frame: pd.DataFrame) -> None:
    """Refuse a panel whose index does not tell which rows are the same area."""
    if len(years_of(frame)) < 2:
        return
    if has_shapes(frame):
        extents = frame.geometry.bounds.reset_index(drop=True)
        shape = pd.util.hash_pandas_object(extents, index=False)
        codes = pd.Series(frame.index.to_flat_index())[extents.notna().all(axis=1)]
        # One shape under several codes, for most shapes: the codes are row numbers.
        is_unlinked = (codes.groupby(shape).nunique() > 1).mean() > 0.5
    else:
        is_unlinked = frame.index.is_unique and frame.index.names == [None]
    if is_unlinked:
        raise InputError(
            "The frame has several years, but its index does not tell which rows are the same area. "
            "Name the column of ids with map_columns(code=...), or make it the index."
        )


def has_shapes(frame: pd.DataFrame) -> bool:
    """Whether the frame has an active geometry."""
    return isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame


def has_year_level(frame: pd.DataFrame) -> bool:
    """Whether the frame is indexed by (code, year), in either order."""
    return frame.index.nlevels == 2 and "year" in frame.index.names


def holds_codes(index: pd.Index) -> bool:
    """Whether an index is named ``code`` or is text, and so cannot be mere row numbers."""
    return index.name == "code" or index.inferred_type == "string"


def _is_nested(index: pd.Index) -> bool:
    return index.nlevels > 1 and "year" not in index.names


def _require_clear_codes(codes: pd.Index) -> None:
    codes = _without_categories(codes)
    if codes.hasnans:
        raise InputError("Some rows have no code. Fill them in, or drop those rows.")
    if codes.inferred_type in _MIXED and codes.map(type).nunique() > 1:
        raise InputError(
            "Some codes are numbers and some text, such as {codes}. "
            "Write them all as text, with their leading zeros.",
            codes=listing(map(repr, codes[~codes.map(type).duplicated()])),
        )


# Ids


def area_ids(index: pd.Index) -> pd.Index:
    """The areas' ids, from a plain index or from a (code, year) index of a single year."""
    rows = with_year_column(pd.DataFrame(index=index))
    if "year" in rows and rows["year"].nunique(dropna=False) > 1:
        raise InputError(
            "The index covers the years {years}. Select one year first, with .xs(year, level='year').",
            years=listing(sorted(rows["year"].unique())),
        )
    return _without_categories(rows.index)


def by_area(values: Labelled) -> Labelled:
    """The rows of a single year, indexed by id alone. A repeated id is refused."""
    values = values.set_axis(area_ids(values.index))
    require_one_row_per_area(values)
    return values


def id_texts(ids: pd.Index) -> pd.Index:
    """Ids as text. A whole number is written without a decimal point, even if it is stored as a float.

    >>> id_texts(pd.Index([1100.0, 47201.0])).tolist()
    ['1100', '47201']
    """
    if ids.inferred_type == "string":
        return ids.astype(str)
    texts = [int(one) if isinstance(one, float | np.floating) and one.is_integer() else one for one in ids]
    return pd.Index(map(str, texts), dtype=str, name=ids.name)


def are_same_ids(first: pd.Index, second: pd.Index) -> bool:
    """Whether two indexes name the same areas row by row, as numbers or as text."""
    return first.equals(second) or _digits(first).equals(_digits(second))


def _digits(ids: pd.Index) -> pd.Index:
    return id_texts(ids).str.replace(r"^0+(?=\d+$)", "", regex=True)


def _without_categories(ids: pd.Index) -> pd.Index:
    return pd.Index(np.asarray(ids), name=ids.name) if isinstance(ids, pd.CategoricalIndex) else ids


def _without_year(index: pd.Index) -> pd.Index:
    return with_year_column(pd.DataFrame(index=index)).index if isinstance(index, pd.MultiIndex) else index


# Matching


def positions_among(known: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Where each wanted id stands among the known ones, which are distinct, or -1.

    Numbers meet text by their digits, because a CSV or GAL file turns "01100" into 1100.

    >>> positions_among(pd.Index(["01100", "47201"]), pd.Index([47201, 1100, 7])).tolist()
    [1, 0, -1]
    """
    known, wanted = _without_categories(known), _without_categories(wanted)
    kinds = {known.inferred_type, wanted.inferred_type}
    if len(kinds) == 1 or kinds.isdisjoint(["string", "mixed-integer"]):
        return known.get_indexer(wanted)
    digits = _digits(known)
    if not digits.is_unique:
        raise InputError(
            "The ids {ids} are the same as numbers. Give the ids as text on both sides.",
            ids=listing(known[digits.duplicated(keep=False)]),
        )
    return digits.get_indexer(_digits(wanted))


def locate(known: pd.Index, wanted: pd.Index, name: str) -> np.ndarray:
    """:func:`positions_among` where either side may be indexed by (code, year). Repeats are refused."""
    if known.nlevels == 1 or wanted.nlevels == 1:
        known = _without_year(known)
        require_unique(known, name)
        return positions_among(known, _without_year(wanted))
    require_unique(known, name)
    if _is_nested(known) and _is_nested(wanted):
        return known.get_indexer(wanted)
    if known.nlevels == wanted.nlevels:
        # The tuple keys of a dict name no levels, and are taken in the other side's order.
        known = known.set_names(wanted.names) if _is_nested(known) else known
        wanted = wanted.set_names(known.names) if _is_nested(wanted) else wanted
    codes = _without_year(known).unique()
    years = known.unique("year")

    def numbered(index: pd.Index) -> pd.Index:
        code = positions_among(codes, _without_year(index))
        return pd.MultiIndex.from_arrays([code, positions_among(years, index.get_level_values("year"))])

    return numbered(known).get_indexer(numbered(wanted))


def require_unique(ids: pd.Index, name: str) -> None:
    """Refuse an id that has two values."""
    if not ids.is_unique:
        repeated = listing(ids[ids.duplicated()].unique())
        raise InputError(
            "In {name}, these ids occur more than once: {ids}. Give each once.", name=name, ids=repeated
        )


def aligned(values: Labelled, index: pd.Index, role: str) -> Labelled:
    """The values of each row of ``index``, missing where there are none. A refusal calls them ``role``.

    >>> aligned(pd.Series({1100: 5, 47201: 7}), pd.Index(["47201", "01100"]), "births").tolist()
    [7, 5]
    """
    if values.index.equals(index):
        return values.set_axis(index)
    if index.nlevels == 1:
        _require_clear_codes(index)
    if values.index.nlevels == 1 and values.index.hasnans:
        journal.warn("Some of the {role} have no id, and are not used.", role=role)
        values = values[values.index.notna()]
    theirs, ours = _only_year(values.index), _only_year(index)
    if theirs and ours and theirs != ours:  # such as a regressor that is lagged on purpose
        journal.warn(
            "The {role} of {theirs} are used for the rows of {ours}.", role=role, theirs=theirs, ours=ours
        )
        values = values.droplevel("year")
    positions = locate(values.index, index, role)
    if len(index) and (positions < 0).all():
        raise InputError(
            "The ids of the {role} ({ids}) match none of the areas ({codes}). Index both by the same codes.",
            role=role,
            ids=listing(values.index, 3),
            codes=listing(index, 3),
        )
    return take(values, positions, index)


def _only_year(index: pd.Index) -> object:
    years = index.unique("year") if index.nlevels == 2 and "year" in index.names else []
    return years[0] if len(years) == 1 else None


def take(data: Labelled, positions: np.ndarray, index: pd.Index) -> Labelled:
    """The rows at these positions, labelled by ``index``. -1 gives a missing row."""
    return data.reset_index(drop=True).reindex(positions).set_axis(index)


def in_order_of(result: Labelled, index: pd.Index) -> Labelled:
    """A result by code, with its areas in the order in which the caller's index first has them.

    No row is added. If the caller has one row for each area, the result takes those rows' labels.
    """
    codes = index if _is_nested(index) else _without_year(index)
    rank = _without_categories(codes).unique().get_indexer(result.index)
    ordered = result.iloc[np.argsort(rank, kind="stable")]
    return ordered.set_axis(index[np.sort(rank)]) if codes.is_unique else ordered
