"""From the accessor's frame to the table that analyses work on, and back."""

import numpy as np
import pandas as pd

from geofert.messages import InputError, journal, listing
from geofert.table import alignment
from geofert.table.columns import in_latest_year, is_count, numbers, years_of


def by_code(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame indexed by its areas' codes, with ``year`` as a column and its counts as numbers."""
    if not frame.columns.is_unique:
        names = listing(frame.columns[frame.columns.duplicated()])
        raise InputError("The frame has {names} more than once. Give each column its own name.", names=names)
    if frame.index.empty:
        raise InputError("The frame has no rows. Check how it was selected.")
    # A layer has one code for each area, so levels such as (region, code) are refused too.
    frame = alignment.with_year_column(alignment.with_code_index(frame))
    as_text = [name for name in frame.select_dtypes(exclude="number") if is_count(name) or name == "year"]
    frame = frame.assign(**{name: numbers(frame, name) for name in as_text})
    years_of(frame)  # refuses dates and fractions
    return frame


def indexed_like(result: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """A result on the same rows as the caller's frame, under the index that the caller expects."""
    if alignment.has_year_level(frame):
        result = result.reset_index() if "code" in frame else result
        return result.drop(columns=[] if "year" in frame else "year").set_axis(frame.index)
    if "code" in frame and not frame.index.equals(result.index) and frame.index.isin(result.index).any():
        journal.warn(
            "The result is indexed by the column code, whose values also occur in the frame's own index. "
            "Assigning a column back would put values in the wrong rows: call set_index('code') first."
        )
    return result


def on_rows_of(frame: pd.DataFrame, result: pd.DataFrame) -> pd.DataFrame:
    """A result on the frame's rows. In a panel, one with a row for each area goes to the latest year."""
    if result.index.equals(frame.index):
        return result
    positions = np.where(in_latest_year(frame), result.index.get_indexer(frame.index), -1)
    return alignment.take(result, positions, frame.index)
