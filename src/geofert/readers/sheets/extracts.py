"""What was read from one sheet for one date.

The columns ``source_of_*`` and ``date_of_*`` say whom each row counts, and when. They are written from an
extract by :func:`with_origin`, and read back into one by :func:`as_stated`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from geofert.messages import Message, listing
from geofert.readers.sheets.facts import Facts
from geofert.readers.sheets.gaps import Gap
from geofert.table.columns import Coverage, is_count, split_age

KEYS = ["code", "name", "region"]

OF_BIRTHS = ("source_of_births", "date_of_births")
OF_WOMEN = ("source_of_women", "date_of_women")
ORIGINS = [*OF_BIRTHS, *OF_WOMEN]


@dataclass(frozen=True)
class Extract:
    """Births over a period (a flow), or everything else at a date (a stock). A row is an area."""

    source: str
    frame: pd.DataFrame
    is_births: bool
    year: int | None
    year_to: int | None = None  # births from one census to the next
    fraction: float | None = None  # how far into the year the count was made, or the births began
    coverage: Coverage = field(default_factory=Coverage)
    is_paired: bool = False  # its own table has already put these people beside that year's births
    facts: Facts = field(default_factory=Facts)
    tiers: pd.Series | None = None  # what kind of area each row is, if its layout says
    gaps: tuple[Gap, ...] = ()  # how its rows compare with their own totals
    marked: frozenset[int] = frozenset()  # the rows in which the source marks a count as withheld

    @property
    def measure(self) -> str:
        """What the account counts it in."""
        if self.is_births:
            return "births"
        return "women" if "population" not in self.frame and self.has_women else "population"

    @property
    def amounts(self) -> np.ndarray | None:
        """How much of its ``measure`` each row holds, if it has any."""
        measure = self.measure
        by_age = [name for name in self.frame if name.startswith(f"{measure}_") and split_age(name)]
        columns = [measure] if measure in self.frame else by_age
        if not columns or any(self.frame[name].dtype.kind not in "fi" for name in columns):
            return None
        return np.nansum([self.frame[name].to_numpy(float) for name in columns], axis=0)

    @property
    def time(self) -> float:
        """The date of a count, or the middle of a period of births, as a year with its fraction."""
        year = self.year or 0
        if self.is_births:
            return year + (self.fraction or 0) + (self.year_to - year if self.year_to else 1) / 2
        return year + (0.5 if self.fraction is None else self.fraction)

    @property
    def has_women(self) -> bool:
        """Whether it counts women by age."""
        return bool(women_columns(self.frame))

    @property
    def origin_columns(self) -> tuple[str, str]:
        """The names of the columns that may hold its source and its date."""
        return OF_BIRTHS if self.is_births else OF_WOMEN


def sources_of(extracts: Iterable[Extract]) -> Message:
    """Their files, for a message."""
    return listing(dict.fromkeys(one.source for one in extracts))


def both_sources(one: str, other: str) -> Message:
    """The name of what two files hold together."""
    return Message("{one} and {other}", one=one, other=other)


def codes_of(extracts: list[Extract]) -> set[str]:
    """Every code that they hold."""
    return set().union(*(one.frame["code"].tolist() for one in extracts))


def women_columns(frame: pd.DataFrame) -> list[str]:
    """The columns of women by age."""
    return [name for name in frame if name.startswith("women_") and split_age(name)]


def with_origin(extract: Extract) -> Extract:
    """The extract with its source and date in each row that holds births or women, if they are known."""
    frame = extract.frame
    source, date = extract.origin_columns
    counted = list(filter(is_count, frame)) if extract.is_births else women_columns(frame)
    if not counted or source in frame:
        return extract
    known: dict[str, str | float] = {} if extract.coverage == Coverage() else {source: str(extract.coverage)}
    has_day = bool(extract.fraction) if extract.is_births else extract.fraction is not None
    if extract.year and (extract.coverage.survey or has_day) and date not in frame:
        known[date] = round(extract.time, 2)
    if not known:
        return extract
    has_counts = frame[counted].notna().any(axis=1)
    columns = {name: pd.Series(value, frame.index).where(has_counts) for name, value in known.items()}
    return replace(extract, frame=frame.assign(**columns))


def as_stated(extracts: list[Extract]) -> list[Extract]:
    """One sheet's extracts, with the coverage and dates that its own columns state."""
    stocks = {(one.year, one.year_to): one for one in extracts if not one.is_births}
    births = {(one.year, one.year_to): one for one in extracts if one.is_births}
    stated = []
    for one in extracts:
        period = (one.year, one.year_to)
        stock = stocks.get(period)
        if stock is None or not any(name in stock.frame for name in ORIGINS):
            stated.append(one)
            continue
        # Like every column that is no count of births, those about the births were put with the stocks.
        about_births = stock.frame.filter(OF_BIRTHS if period in births else [])
        frame = one.frame.join(about_births) if one.is_births else one.frame.drop(columns=list(about_births))
        if len(frame.columns.difference(KEYS)):
            is_paired = not one.is_births and period in births
            stated.append(_from_columns(replace(one, frame=frame, is_paired=is_paired)))
    return stated


def _from_columns(extract: Extract) -> Extract:
    """The commonest source and date stand for the extract. Each row keeps its own."""
    source, date = extract.origin_columns
    stated = extract.frame.reindex(columns=[source, date])
    sources = stated[source].mode()
    if len(sources):
        extract = replace(extract, coverage=Coverage.parse(sources[0]))
    dates = pd.to_numeric(stated[date], errors="coerce").mode()
    if len(dates) and extract.year:
        as_if_undated = replace(extract, fraction=0).time
        extract = replace(extract, fraction=float(dates[0]) - as_if_undated)
    return extract
