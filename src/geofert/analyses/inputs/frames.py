"""The caller's columns: their names, which of them to use, and a few words on them."""

import pandas as pd

from geofert.analyses.declaration import analysis
from geofert.messages import InputError, Message, joined, listing, term
from geofert.table.alignment import id_texts
from geofert.table.columns import latest_year
from geofert.table.frames import by_code, indexed_like
from geofert.tracking import computed

# Measures that no neighbour has entered, the rawest first.
UNSMOOTHED = ("tfr_indirect", "tfr_direct", "tfr", "tfr_parity", "xtfr", "cwr", "gfr", "cbr")


def first_present(frame: pd.DataFrame, *columns: str) -> str | None:
    """The first of these columns with values in the latest year.

    A column of the user's that only has the name of a result comes after all the others.
    """
    latest = latest_year(frame)
    filled = [name for name in columns if name in latest and latest[name].notna().any()]
    ours = {"tfr", *computed(frame)}
    return min(filled, key=lambda name: name not in ours, default=None)


@analysis()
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
        raise InputError(
            "The frame has no column {lacking}. It has {columns}.",
            lacking=listing(lacking),
            columns=listing(frame.columns, 20),
        )
    taken = [name for name in headings if name in frame and name not in headings.values()]
    if taken:
        raise InputError(
            "The frame already has {taken}. Drop or rename that column first.", taken=listing(taken)
        )
    mapped = frame.rename(columns={heading: name for name, heading in headings.items()})
    if "code" in headings and mapped["code"].notna().all():
        mapped = mapped.assign(code=id_texts(pd.Index(mapped["code"])).astype("string"))
    return indexed_like(by_code(mapped), mapped)


def span(values: pd.Series) -> str:
    """A result's range, for a summary."""
    return Message(
        "{lowest:.3g} to {highest:.3g}, mean {mean:.4g}",
        lowest=values.min(),
        highest=values.max(),
        mean=values.mean(),
    )


def tally(sizes: pd.Series) -> str:
    """How many areas each category has, for a summary."""
    parts = [Message("{size:,} {kind}", size=size, kind=term(kind)) for kind, size in sizes.items()]
    return joined(parts, ", ")
