"""The values whose pattern is tested: which column, of which years, and the counts behind a raw TFR."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from geofert.analyses.inputs.frames import UNSMOOTHED, first_present
from geofert.decomposition.variables import proportion_married
from geofert.messages import InputError, Message, Topic, journal, listing
from geofert.spatial.autocorrelation import rate_scores
from geofert.table.alignment import take
from geofert.table.columns import (
    age_labels,
    ages_of,
    counts,
    divide,
    latest_year,
    numbers,
    split_years,
    years_of,
)
from geofert.tracking import computed

MARRIED = "proportion_married"


@dataclass(frozen=True)
class Tested:
    """``values`` by code. ``counted`` has the births and exposure of a raw TFR, which may pool ``years``."""

    values: pd.Series
    counted: pd.DataFrame | None
    years: list[int]

    @property
    def period(self) -> str:
        """The years, if there are several."""
        return f"{self.years[0]}–{self.years[-1]}" if len(self.years) > 1 else ""

    def scores(self) -> pd.Series:
        """The values, but a raw TFR scaled by its chance error."""
        if self.counted is None:
            return self.values
        return rate_scores(self.counted["births"], self.counted["exposure"]).rename("rate_score")


def rows_of(frame: pd.DataFrame, year: int | None) -> pd.DataFrame:
    """The rows of a year; by default the latest."""
    if year is None:
        return latest_year(frame)
    if year not in years_of(frame):
        held = listing(years_of(frame), 30) or Message("no stated year")
        raise InputError(
            "The table is of {held}, not of {year}. Change the year, or leave it out.", held=held, year=year
        )
    return split_years(frame)[year]


def in_year(frame: pd.DataFrame, columns: pd.DataFrame, year: int | None) -> pd.DataFrame:
    """Columns by code, on the frame's rows of a chosen year. Without one, the ledger takes the latest."""
    if year is None:
        return columns
    positions = pd.Series(columns.index.get_indexer(frame.index))
    is_of_year = (numbers(frame, "year") == year).to_numpy()
    return take(columns, positions.where(is_of_year, -1).to_numpy(), frame.index)


def variable(rows: pd.DataFrame, column: str) -> pd.Series:
    """A column as numbers. The proportion married need not be there, if married women by age are."""
    if column == MARRIED and column not in rows and ages_of(rows, "married"):
        return proportion_married(rows, age_labels(20, 39))[0].rename(column)
    return numbers(rows, column)


def to_test(frame: pd.DataFrame, column: str | None, year: int | None) -> Tested:
    """The named column or the rawest measure. Unless it or a year is named, a raw TFR pools all years."""
    rows = rows_of(frame, year)
    chosen = column or first_present(frame if year is None else rows, *UNSMOOTHED)
    if not chosen:
        raise InputError("There is no fertility measure to test. Estimate one first, or name a column.")
    if chosen != "tfr_indirect" or not has_counts(frame):
        return Tested(variable(rows, chosen), None, years_of(rows))
    if column or year is not None or len(years_of(frame)) < 2:
        return Tested(numbers(rows, chosen), _counts(rows), years_of(rows))
    pooled, years = _pooled(frame)
    pooled = pooled.reindex(rows.index)
    return Tested(divide(pooled["births"], pooled["exposure"]).rename(chosen), pooled, years)


def has_counts(frame: pd.DataFrame) -> bool:
    """Whether the frame has births, and the exposure that geofert gave them."""
    return "births" in frame and "exposure" in computed(frame)


def _counts(rows: pd.DataFrame) -> pd.DataFrame:
    """Births and exposure. An area whose raw TFR the user has blanked is tested as one without births."""
    exposure = counts(rows, "exposure")
    is_blanked = numbers(rows, "tfr_indirect").isna() & (exposure > 0)
    return pd.DataFrame({"births": counts(rows, "births").mask(is_blanked), "exposure": exposure})


def _pooled(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """Each area's counts over the years that it has them for, and the years that any has.

    A year's exposure is scaled by its overall level, or an area that lacks a lean year would seem high.
    """
    rows = _counts(frame).assign(year=numbers(frame, "year"))
    rows = rows[rows["births"].notna() & (rows["exposure"] > 0)]
    of_year = rows.groupby("year").transform("sum")
    overall = rows["births"].sum() / rows["exposure"].sum()
    if overall > 0:
        rows["exposure"] *= of_year["births"] / of_year["exposure"] / overall
    return rows[["births", "exposure"]].groupby(level=0, observed=True).sum(), years_of(rows)


def warn_of_smoothing(column: object) -> None:
    if column == "tfr":
        journal.warn(
            "Moran's I is of the table's own tfr. If that was smoothed, as published ones are, "
            "it is too high.",
            Topic.PATTERN,
        )
    if column in ("tfr_smoothed", "tfr_comparable"):
        journal.warn(
            "A smoothed map is autocorrelated by construction. Test tfr_indirect to learn about the data.",
            Topic.PATTERN,
        )
