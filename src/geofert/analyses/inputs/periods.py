"""Periods of years as a user gives them, and a frame's rows laid out by area and year."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from geofert.analyses.inputs import headline
from geofert.change.periods import Panel, Periods
from geofert.messages import InputError, journal, listing
from geofert.smoothing.observed import has_data
from geofert.table.columns import counts, numbers, years_of

Years: TypeAlias = "int | str | Sequence[int]"

_YEARS_LISTED = 30
_DASH = r"[-‐‑‒–—―−ー~〜:]+|\.\.+|to|から"
_PERIOD = re.compile(rf"(\d{{4}})(?:\.0)?(?:年度?)?(?:(?:{_DASH})(\d{{4}}|\d\d)(?:年度?)?)?")


class Period(NamedTuple):
    first: int
    last: int

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}–{self.last}"

    def holds(self, years: np.ndarray) -> np.ndarray:
        return (years >= self.first) & (years <= self.last)


def _ends(given: object) -> tuple[int, int] | None:
    if not pd.api.types.is_list_like(given):
        match = _PERIOD.fullmatch("".join(unicodedata.normalize("NFKC", str(given)).split()))
        if not match:
            return None
        first, last = match[1], match[2] or match[1]
        return int(first), int(first[: -len(last)] + last)  # 2012-14 ends in 2014
    parts = [_ends(one) for one in given]  # type: ignore[attr-defined]
    years = [part[0] for part in parts if part and part[0] == part[1]]
    if not years or len(years) < len(parts) or (len(years) > 2 and set(np.diff(years)) != {1}):
        return None
    return years[0], years[-1]


def period_of(given: object) -> Period:
    """A year, a range in words, its first and last year, or all its years."""
    ends = _ends(given)
    if ends is None or ends[0] > ends[1]:
        raise InputError(
            "{given!r} is not a period. Give a year, or a range like 2012-2014 with the earlier year first.",
            given=given,
        )
    return Period(*ends)


def periods_among(years: list[int], before: Period, after: Period) -> Periods:
    """Which years belong to each period. Its first and last must be there, or its name would mislead."""
    if before.last >= after.first:
        raise InputError(
            "The period before ({before}) must end before the period after ({after}) begins. Change one.",
            before=before,
            after=after,
        )
    lacking = sorted({*before, *after} - set(years))
    if lacking:
        raise InputError(
            "The table has births and women for {years}, but not for {lacking}. "
            "Begin and end each period in those years, or add the files of the others.",
            years=listing(years, _YEARS_LISTED),
            lacking=listing(lacking),
        )
    for period in (before, after):
        present = [year for year in years if period.first <= year <= period.last]
        if len(present) <= period.last - period.first:
            journal.warn(
                "Of {period} the table has only {years}, which stand for that period.",
                period=period,
                years=listing(present, _YEARS_LISTED),
            )
    return Periods(before.holds(np.array(years)), after.holds(np.array(years)))


class Layout(NamedTuple):
    """``rows`` has the position in the frame of each area and year, or −1 where that has no data."""

    codes: pd.Index
    years: list[int]
    rows: np.ndarray

    def of_areas(self, is_kept: np.ndarray) -> Layout:
        return Layout(self.codes[is_kept], self.years, self.rows[is_kept])

    def of_years(self, is_kept: np.ndarray) -> Layout:
        return Layout(self.codes, np.array(self.years)[is_kept].tolist(), self.rows[:, is_kept])

    def arranged(self, values: np.ndarray | pd.Series) -> np.ndarray:
        """The rows' values, or their draws, by area and year. They are 0 where there is no row."""
        arranged = np.asarray(values)[self.rows]
        arranged[self.rows < 0] = 0
        return arranged

    def on_rows(self, values: np.ndarray, count: int) -> np.ndarray:
        """The way back, to a frame of ``count`` rows."""
        by_row = np.full(count, np.nan)
        by_row[self.rows[self.rows >= 0]] = values[self.rows >= 0]
        return by_row

    def panel(self, frame: pd.DataFrame) -> Panel:
        """The births, and the exposure on the basis of the headline."""
        births, exposure = counts(frame, "births"), headline.judged_exposure(frame)
        return Panel(self.arranged(births), self.arranged(exposure), np.array(self.years))


def layout_of(frame: pd.DataFrame) -> Layout:
    """The rows with counts and a headline. Areas are by code, so that no result depends on the row order."""
    is_estimated = numbers(frame, headline.judged_column(frame)).notna()
    positions = np.flatnonzero(has_data(frame) & is_estimated & (headline.judged_exposure(frame) > 0))
    years = years_of(frame.iloc[positions])
    if len(years) < 2:
        raise InputError(
            "A change needs births and women in two years or more. Add the files of other years."
        )
    codes = frame.index.unique().sort_values()
    rows = np.full((len(codes), len(years)), -1)
    year = np.searchsorted(years, numbers(frame, "year").to_numpy()[positions])
    rows[codes.get_indexer(frame.index[positions]), year] = positions
    return Layout(codes, years, rows)
