"""The values whose pattern is tested: which column, of which years, and the counts behind a raw TFR."""

from dataclasses import dataclass

import pandas as pd

from geofert.analyses.inputs.frames import UNSMOOTHED, first_present
from geofert.analyses.inputs.headline import judged_exposure
from geofert.decomposition.variables import proportion_married
from geofert.messages import InputError, Message, listing
from geofert.smoothing.observed import without_set_aside
from geofert.spatial.autocorrelation import rate_scores
from geofert.table import columns
from geofert.table.alignment import take
from geofert.tracking import computed

MARRIED = "proportion_married"


@dataclass(frozen=True)
class Tested:
    """``values`` by code. ``counted`` has the births and exposure of a raw TFR, which may pool ``years``.

    ``judged`` has the same on the basis of the headline.
    """

    values: pd.Series
    counted: pd.DataFrame | None
    years: list[int]
    judged: pd.DataFrame | None = None

    @property
    def period(self) -> str:
        """The years, if there are several."""
        return f"{self.years[0]}–{self.years[-1]}" if len(self.years) > 1 else ""

    def scores(self) -> pd.Series:
        """The values, but a raw TFR scaled by its chance error."""
        if self.judged is None:
            return self.values
        return rate_scores(self.judged["births"], self.judged["exposure"]).rename("rate_score")


def rows_of(frame: pd.DataFrame, year: int | None) -> pd.DataFrame:
    """The rows of a year; by default the latest."""
    if year is None:
        return columns.latest_year(frame)
    if year not in columns.years_of(frame):
        years = listing(columns.years_of(frame), 30) or Message("no stated year")
        raise InputError(
            "The table is of {years}, not of {year}. Change the year, or leave it out.",
            years=years,
            year=year,
        )
    return columns.split_years(frame)[year]


def in_year(frame: pd.DataFrame, results: pd.DataFrame, year: int | None) -> pd.DataFrame:
    """Columns by code, on the frame's rows of a chosen year. Without one, the ledger takes the latest."""
    if year is None:
        return results
    positions = pd.Series(results.index.get_indexer(frame.index))
    is_of_year = (columns.numbers(frame, "year") == year).to_numpy()
    return take(results, positions.where(is_of_year, -1).to_numpy(), frame.index)


def variable(rows: pd.DataFrame, column: str) -> pd.Series:
    """A column as numbers. The proportion married need not be there, if married women by age are."""
    if column == MARRIED and column not in rows and columns.ages_of(rows, "married"):
        return proportion_married(rows, columns.age_labels(20, 39))[0].rename(column)
    return columns.numbers(rows, column)


def to_test(frame: pd.DataFrame, column: str | None, year: int | None) -> Tested:
    """The named column or the rawest measure. Unless it or a year is named, a raw TFR pools all years."""
    rows = rows_of(frame, year)
    chosen = column or first_present(frame if year is None else rows, *UNSMOOTHED)
    if not chosen:
        raise InputError("There is no fertility measure to test. Estimate one first, or name a column.")
    if chosen != "tfr_indirect" or not has_counts(frame):
        return Tested(variable(rows, chosen), None, columns.years_of(rows))
    frame = without_set_aside(frame, chosen)  # and so without births
    rows = rows_of(frame, year)
    judged = frame.assign(exposure=judged_exposure(frame))
    if column or year is not None or len(columns.years_of(frame)) < 2:
        values = columns.numbers(rows, chosen)
        return Tested(values, _counts(rows), columns.years_of(rows), _counts(rows_of(judged, year)))
    pooled, years = _pooled(frame)
    pooled = pooled.reindex(rows.index)
    values = columns.divide(pooled["births"], pooled["exposure"]).rename(chosen)
    return Tested(values, pooled, years, _pooled(judged)[0].reindex(rows.index))


def has_counts(frame: pd.DataFrame) -> bool:
    """Whether the frame has births, and the exposure that geofert gave them."""
    return "births" in frame and "exposure" in computed(frame)


def _counts(rows: pd.DataFrame) -> pd.DataFrame:
    """Births and exposure. An area whose raw TFR the user has blanked is tested as one without births."""
    exposure = columns.counts(rows, "exposure")
    is_blanked = columns.numbers(rows, "tfr_indirect").isna() & (exposure > 0)
    return pd.DataFrame({"births": columns.counts(rows, "births").mask(is_blanked), "exposure": exposure})


def _pooled(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """Each area's counts over the years that it has them for, and the years that any has.

    A year's exposure is scaled by its overall level, or an area that lacks a lean year would seem high.
    """
    rows = _counts(frame).assign(year=columns.numbers(frame, "year"))
    rows = rows[rows["births"].notna() & (rows["exposure"] > 0)]
    of_year = rows.groupby("year").transform("sum")
    overall = rows["births"].sum() / rows["exposure"].sum()
    if overall > 0:
        rows["exposure"] *= of_year["births"] / of_year["exposure"] / overall
    return rows[["births", "exposure"]].groupby(level=0, observed=True).sum(), columns.years_of(rows)
