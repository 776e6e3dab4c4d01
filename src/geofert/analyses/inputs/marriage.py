"""What a decomposition takes of a frame: the counts on the headline's basis, and the years of its marriage.

The reader carries one census of marriage over to every year of births. Such years have married women, but
say nothing of how marriage changed, and a decomposition would put all the change down to marital fertility.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.analyses.inputs import headline
from geofert.analyses.inputs.periods import Years, period_of
from geofert.analyses.rates.indirect_tfr import indirect_tfr
from geofert.decomposition.variables import proportion_married
from geofert.messages import InputError, Message, Topic, journal, listing
from geofert.smoothing.observed import without_set_aside
from geofert.table.columns import by_age, counts, has_ages, numbers, split_years, years_of
from geofert.tracking import computed

AGES = (20, 39)  # of the proportion married, as in the paper
DATE = "date_of_marriage"
_SAME_YEAR = 0.75  # years from the middle of the births' year, as in the reader's own warning
_YEARS_LISTED = 20


def with_judged_exposure(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with the exposure that the headline rests on, and without the births that are set aside."""
    if "exposure" not in computed(frame):
        with journal.quietly():
            frame = indirect_tfr(frame)
    return without_set_aside(frame, "births").assign(exposure=headline.judged_exposure(frame))


class Comparison(NamedTuple):
    """The years before, and those after."""

    before: list[int]
    after: list[int]

    @property
    def label(self) -> str:
        if len(self.before) == len(self.after) == 1:
            return f"{self.before[0]}–{self.after[0]}"
        return f"{_span(self.before)} → {_span(self.after)}"


def _span(years: Sequence[int]) -> str:
    return f"{years[0]}–{years[-1]}" if len(years) > 1 else str(years[0])


def years_with_marriage(frame: pd.DataFrame, ages: Sequence[str]) -> dict[int, pd.DataFrame]:
    """The rows of each year that has a proportion married."""
    if len(years_of(frame)) < 2 or not (has_ages(frame, "married", ages) or "proportion_married" in frame):
        return {}
    names = [f"married_{age}" for age in ages] if has_ages(frame, "married", ages) else ["proportion_married"]
    dated = split_years(frame).items()
    return {year: rows for year, rows in dated if year and rows[names].notna().all(axis=1).any()}


def is_carried_over(first: pd.DataFrame, second: pd.DataFrame, ages: Sequence[str]) -> bool:
    """Whether two years have the same numbers of married women, or the same proportions but for rounding."""
    first, second = pd.DataFrame(first).align(pd.DataFrame(second), join="inner", axis=0)
    if not has_ages(first, "married", ages):
        gap = counts(first, "proportion_married") - counts(second, "proportion_married")
        return not (gap.abs() > 0).any()
    married, women, later_married, later_women = (
        by_age(rows, name, ages) for rows in (first, second) for name in ("married", "women")
    )
    growth = later_women / women.where(women > 0)
    rounding = (1 + growth) / 2  # half a woman in each year
    has_new_numbers = ((later_married - married).abs() > 0).any(axis=None)
    return not (has_new_numbers and ((later_married - married * growth).abs() > rounding).any(axis=None))


def _distance(rows: pd.DataFrame, year: int) -> float:
    """In years, from the middle of the births' year to the date of its marriage; 0 if that is not stated."""
    dates = numbers(rows, DATE).dropna() if DATE in rows else []
    return abs(float(np.median(dates)) - year - 0.5) if len(dates) else 0.0


def _widest(dated: dict[int, pd.DataFrame], ages: Sequence[str]) -> tuple[int, int]:
    """The first and the last year whose marriage is their own, and not carried over from a nearer one."""
    own = [year for year, rows in dated.items() if _distance(rows, year) <= _SAME_YEAR]
    years = own if len(own) > 1 else list(dated)
    first = max(year for year in years if is_carried_over(dated[years[0]], dated[year], ages))
    last = min(year for year in years if is_carried_over(dated[year], dated[years[-1]], ages))
    return (first, last) if first < last else (years[0], years[-1])


def _years(when: Years, name: str, frame: pd.DataFrame) -> list[int]:
    """Those of the frame's years that were asked for."""
    period = period_of(when)
    wanted = range(period.first, period.last + 1)
    found = [year for year in wanted if year in years_of(frame)]
    if not found:
        raise InputError(
            "The table has the years {years}, and none of {wanted}. Change --{name}.",
            years=listing(years_of(frame), _YEARS_LISTED) or Message("no stated year"),
            wanted=period,
            name=name,
        )
    if len(found) < len(wanted):
        journal.warn(
            "Of {wanted}, the table has only {years}, which the decomposition of change takes.",
            Topic.DECOMPOSITION,
            wanted=period,
            years=listing(found, _YEARS_LISTED),
        )
    return found


def comparison(
    frame: pd.DataFrame, before: Years | None, after: Years | None, ages: Sequence[str]
) -> Comparison:
    """The years to compare, by default the first and last with marriage. Both need marriage of their own."""
    dated = years_with_marriage(frame, ages)
    if len(dated) < 2:
        raise InputError(
            "The change can be decomposed only with births and married women in two years. "
            "Add a table of married women by age for each."
        )
    first, last = _widest(dated, ages)
    chosen = Comparison(
        [first] if before is None else _years(before, "before", frame),
        [last] if after is None else _years(after, "after", frame),
    )
    if chosen.before[-1] >= chosen.after[0]:
        raise InputError(
            "The years before ({before}) must all be earlier than those after ({after}). "
            "Change --before or --after.",
            before=_span(chosen.before),
            after=_span(chosen.after),
        )
    earlier, later = ([year for year in years if year in dated] for years in chosen)
    if not earlier or not later:
        raise InputError(
            "There are married women for {years}, but not for {wanted}. Change --before or --after.",
            years=listing(dated, _YEARS_LISTED),
            wanted=_span(chosen.after if earlier else chosen.before),
        )
    if is_carried_over(dated[earlier[0]], dated[later[-1]], ages):
        raise InputError(
            "Marriage is the same in {before} and {after}, as when one census serves for both, so the change "
            "cannot be decomposed. Add a table of married women for each.",
            before=_span(chosen.before),
            after=_span(chosen.after),
        )
    distant = [year for year in earlier + later if _distance(dated[year], year) > _SAME_YEAR]
    if distant:
        journal.warn(
            "The marriage of {years} is that of another year, so its change is not over the same time as "
            "that of the births. Choose the years of the censuses with --before and --after.",
            Topic.DECOMPOSITION,
            years=listing(distant),
        )
    return chosen


def pooled(frame: pd.DataFrame, years: Sequence[int], ages: Sequence[str]) -> pd.DataFrame:
    """Each area's births and exposure summed over these years, if it has them all, and its mean marriage."""
    rows = frame[numbers(frame, "year").isin(years).to_numpy()]
    sums = {
        name: counts(rows, name).groupby(level=0).sum(min_count=len(years)) for name in ("births", "exposure")
    }
    share, _ = proportion_married(rows, ages)
    table = pd.DataFrame(sums).assign(proportion_married=share.groupby(level=0).mean())
    return pd.DataFrame(frame).filter(["name"]).groupby(level=0, sort=False).last().join(table)
