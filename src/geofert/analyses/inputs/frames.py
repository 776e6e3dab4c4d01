"""From the caller's frame to the table that steps work on, and back."""

from __future__ import annotations

import numpy as np
import pandas as pd

from geofert.messages import journal
from geofert.messages.errors import InputError, listing
from geofert.table.columns import is_count, latest_year, numbers, years_of
from geofert.table.rows import id_texts, take, with_year_column
from geofert.tracking.fingerprints import has_shapes
from geofert.tracking.record import computed


def by_code(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame indexed by its areas' codes, with ``year`` as a column and its counts as numbers."""
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()]
        raise InputError(f"The frame has {listing(repeated)} more than once. Give each column its own name.")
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
            f"Some codes are numbers and some text, such as {listing(map(repr, codes[[0, -1]]))}. "
            "Write them all as text, with their leading zeros."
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


def first_present(frame: pd.DataFrame, *columns: str) -> str | None:
    """The first of these columns with values in the latest year.

    A column of the user's that only has the name of a result comes after all the others.
    """
    latest = latest_year(frame)
    filled = [name for name in columns if name in latest and latest[name].notna().any()]
    ours = {"tfr", *computed(frame)}
    return min(filled, key=lambda name: name not in ours, default=None)


def on_rows_of(frame: pd.DataFrame, result: pd.DataFrame) -> pd.DataFrame:
    """A result on the frame's rows. In a panel, one with a row for each area goes to the latest year."""
    if result.index.equals(frame.index):
        return result
    positions = result.index.get_indexer(frame.index)
    years = years_of(frame)
    if years:
        positions = np.where(numbers(frame, "year") == years[-1], positions, -1)
    return take(result, positions, frame.index)


def map_columns(frame: pd.DataFrame, /, **headings: str) -> pd.DataFrame:
    """Give your columns the table's names.

    Parameters
    ----------
    **headings : str
        For each of the table's names, your column.

    Returns
    -------
    GeoDataFrame
        With those columns renamed. A column named ``code`` becomes the index.

    Examples
    --------
    >>> own = pd.DataFrame({"GEOID": ["39001"], "B2021": [310]})
    >>> own.fertility.map_columns(code="GEOID", births="B2021")["births"].to_dict()
    {'39001': 310}
    """
    lacking = [heading for heading in headings.values() if heading not in frame]
    if lacking:
        raise InputError(f"The frame has no column {listing(lacking)}. It has {listing(frame.columns, 20)}.")
    taken = [name for name in headings if name in frame and name not in headings.values()]
    if taken:
        raise InputError(f"The frame already has {listing(taken)}. Drop or rename that column first.")
    mapped = frame.rename(columns={heading: name for name, heading in headings.items()})
    if "code" in headings and mapped["code"].notna().all():
        mapped = mapped.assign(code=id_texts(pd.Index(mapped["code"])).astype("string"))
    return indexed_like(by_code(mapped), mapped)
