"""From the caller's frame to the table that analyses work on, and back."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geofert.messages import InputError, journal, listing
from geofert.table.columns import is_count, numbers, years_of
from geofert.table.rows import take, with_year_column


def by_code(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame indexed by its areas' codes, with ``year`` as a column and its counts as numbers."""
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()]
        raise InputError(
            "The frame has {repeated} more than once. Give each column its own name.",
            repeated=listing(repeated),
        )
    if frame.index.empty:
        raise InputError("The frame has no rows. Check how it was selected.")
    if "code" in frame and not _has_year_level(frame):
        is_by_year = frame.index.name == "year" and "year" not in frame
        frame = (frame.reset_index() if is_by_year else frame).set_index("code")
    frame = with_year_column(frame)
    if "code" in frame:
        frame = frame.set_index("code")
    _require_clear_codes(frame.index)
    as_text = [name for name in frame.select_dtypes(exclude="number") if is_count(name) or name == "year"]
    frame = frame.assign(**{name: numbers(frame, name) for name in as_text})
    years_of(frame)  # refuses dates and fractions
    return frame


def _has_year_level(frame: pd.DataFrame) -> bool:
    return frame.index.nlevels == 2 and "year" in frame.index.names


def _require_clear_codes(codes: pd.Index) -> None:
    if codes.hasnans:
        raise InputError("Some rows have no code. Fill them in, or drop those rows.")
    if codes.inferred_type in ("mixed", "mixed-integer") and codes.map(type).nunique() > 1:
        raise InputError(
            "Some codes are numbers and some text, such as {codes}. "
            "Write them all as text, with their leading zeros.",
            codes=listing(map(repr, codes[[0, -1]])),
        )


def indexed_like(result: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """A result on the same rows as the caller's frame, under the index that the caller expects."""
    if _has_year_level(frame):
        result = result.reset_index() if "code" in frame else result
        return result.drop(columns=[] if "year" in frame else "year").set_axis(frame.index)
    if "code" in frame and not frame.index.equals(result.index) and frame.index.isin(result.index).any():
        journal.warn(
            "The result is indexed by the column code, whose values also occur in the frame's own index. "
            "Assigning a column back would put values in the wrong rows: call set_index('code') first."
        )
    return result


def require_linked_years(frame: pd.DataFrame) -> None:
    """Refuse a panel whose index does not tell which rows are the same area."""
    if len(years_of(frame)) < 2:
        return
    if has_shapes(frame):
        extents = frame.geometry.bounds.reset_index(drop=True)
        rows = pd.DataFrame({"shape": pd.util.hash_pandas_object(extents, index=False), "code": frame.index})
        rows = rows[extents.notna().all(axis=1)]
        # One shape under several codes, for most shapes: the codes are row numbers.
        is_unlinked = (rows.groupby("shape")["code"].nunique() > 1).mean() > 0.5
    else:
        is_unlinked = frame.index.is_unique and frame.index.name is None
    if is_unlinked:
        raise InputError(
            "The frame has several years, but its index does not tell which rows are the same area. "
            "Name the column of ids with map_columns(code=...), or make it the index."
        )


def on_rows_of(frame: pd.DataFrame, result: pd.DataFrame) -> pd.DataFrame:
    """A result on the frame's rows. In a panel, one with a row for each area goes to the latest year."""
    if result.index.equals(frame.index):
        return result
    positions = result.index.get_indexer(frame.index)
    years = years_of(frame)
    if years:
        positions = np.where(numbers(frame, "year") == years[-1], positions, -1)
    return take(result, positions, frame.index)


def has_shapes(frame: pd.DataFrame) -> bool:
    return isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame
