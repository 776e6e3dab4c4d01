"""The areas' age schedules in a frame: which births by age they rest on, and what the smoother takes of them.

The model is in :mod:`geofert.smoothing.schedules.model`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geofert.analyses.inputs import headline, standards
from geofert.estimators.ages import years_in
from geofert.estimators.indirect import standard_rates
from geofert.messages import InputError, journal
from geofert.smoothing.observed import fitting_order, on_all_rows, row_years
from geofert.smoothing.schedules.field import Places
from geofert.smoothing.schedules.model import Schedules, fit_regions, fit_schedules
from geofert.smoothing.schedules.mothers import Mothers, mothers
from geofert.spatial.links import Links, links_among
from geofert.table.columns import (
    OF_REGION,
    AgeGroup,
    age_widths,
    area_names,
    by_age,
    counts,
    each_year,
    names_by_age,
    regions_of,
)
from geofert.table.results import NORMAL_QUANTILE
from geofert.tracking import decoded, entries
from geofert.tracking.record import record_of

if TYPE_CHECKING:
    from libpysal.graph import Graph

_SAME_BIRTHS = 1.1  # two counts of the same births differ by less than this factor


class Fitted(NamedTuple):
    """On the frame's rows. Each is None where the smoother is to go on without it."""

    exposure: pd.Series | None = None
    error: pd.Series | None = None  # the SD of its logarithm
    rates: pd.DataFrame | None = None  # at a TFR of 1
    mean_age: pd.DataFrame | None = None

    def columns(self, tfr: pd.Series) -> dict[str, pd.Series]:
        """The rates by age that add up to this TFR, and the mean age."""
        if self.rates is None or self.mean_age is None:
            return {}
        rates = {f"asfr_smoothed_{age}": rate * tfr for age, rate in self.rates.items()}
        return {f"mean_age_smoothed{end}": age for end, age in self.mean_age.items()} | rates


def _regional_names(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if str(name).startswith(f"{OF_REGION}births_")]


def reads(frame: pd.DataFrame) -> list[str]:
    return ["country", *names_by_age(frame, "women", "births"), *_regional_names(frame)]


def _standard(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Each row's rates under the raw TFR's standard, youngest first; None if that cannot be known."""
    raw = entries(frame).get("indirect_tfr")
    options = decoded(raw.options, frame) if raw and raw.repeatable else {}
    standard, ages = options.get("standard", "national"), options.get("ages")
    try:
        with journal.recording(journal.Journal()):  # the raw TFR has said it all
            rates = each_year(
                frame, lambda rows, year: standard_rates(rows, standards.resolve(standard, frame, year, ages))
            )
            by_age(frame, "women", list(rates))
    except InputError:
        return None
    return rates[sorted(rates, key=lambda age: years_in(age).start)]


def _of_areas(rows: pd.DataFrame, ages: list[str]) -> Mothers:
    own = mothers(rows, ages)
    is_too_many = np.nansum(own.births, axis=1) > _SAME_BIRTHS * counts(rows, "births").to_numpy() + 1
    if is_too_many.any():
        journal.warn(
            "The births by mother's age add up to more than all births in {areas}, so the smoothed TFR "
            "does not use those ages. Check them.",
            areas=area_names(rows, is_too_many),
        )
        own.births[is_too_many] = np.nan
    return own


def _of_regions(rows: pd.DataFrame, ages: list[str]) -> tuple[Mothers, np.ndarray]:
    """The regions' births by age, which their rows repeat, and each row's place among them or −1."""
    given = pd.DataFrame(rows[_regional_names(rows)]).rename(
        columns=lambda name: name.removeprefix(OF_REGION)
    )
    keys = np.c_[row_years(rows), np.nan_to_num(mothers(given, ages).births)]
    _, first, region = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    region = region.ravel()  # numpy 2.0.0 gives a column
    regional = mothers(given.iloc[first], ages)
    ratio = np.bincount(region, counts(rows, "births")) / np.maximum(np.nansum(regional.births, axis=1), 1)
    is_whole = (ratio > 1 / _SAME_BIRTHS) & (ratio < _SAME_BIRTHS)
    is_part = (regional.has_ages & ~is_whole)[region]
    if is_part.any():
        journal.warn(
            "The births by mother's age of the regions of {areas} are not used, because their areas' births "
            "do not add up to them. Give all of a region's areas, or its rates with --standard FILE.",
            areas=area_names(rows, is_part),
        )
    return regional, np.where((regional.has_ages & is_whole)[region], region, -1)


def _in_cells(schedules: Schedules, holds: np.ndarray) -> pd.DataFrame:
    """The rates in groups that are no finer than the births'."""
    rates = {}
    for members in holds:
        first, last = (years_in(schedules.ages[place]) for place in np.flatnonzero(members)[[0, -1]])
        width = age_widths(schedules.ages) @ members
        rates[AgeGroup(first.start, last.stop - 1).label] = schedules.shares @ members / width
    return pd.DataFrame(rates)


def fitted(frame: pd.DataFrame, graph: Graph | Links) -> Fitted:
    """The schedules of the rows with data, from their own births by age, their regions', or neither."""
    positions = fitting_order(frame)
    standard = _standard(frame) if len(positions) else None
    if standard is None:
        journal.note("The raw TFR's standard is not on record, so the intervals take it to suit every area.")
        return Fitted()
    ages = list(standard)
    women = by_age(frame, "women", ages).to_numpy()
    positions = positions[((women * standard.to_numpy()).sum(axis=1) > 0)[positions]]
    rows = frame.iloc[positions]
    own, (regional, region) = _of_areas(rows, ages), _of_regions(rows, ages)
    has_own, has_regional = own.has_ages.any(), (region >= 0).any()
    # The factor to the official basis, and its error, already hold what the standard misses.
    keeps_exposure = headline.has_correction(frame) or "exposure" in record_of(frame).edited
    if not len(rows) or (headline.has_correction(frame) and not has_own and not has_regional):
        return Fitted()

    def on_frame(values: pd.DataFrame | np.ndarray) -> pd.DataFrame:
        return on_all_rows(pd.DataFrame(values), positions, frame.index)

    schedules = start = Schedules.of_standard(ages, women[positions], standard.to_numpy()[positions])
    if has_regional:
        schedules = fit_regions(start, regional, region, counts(rows, "births").to_numpy())
    if has_own:
        area, codes = pd.factorize(rows.index)
        links = links_among(graph, codes, symmetric=True)
        schedules = fit_schedules(
            schedules, own, Places(area, regions_of(rows), row_years(rows).to_numpy(), links)
        )
        error = schedules.error
        journal.note(
            "Each area's age schedule is fitted to the births by mother's age, which {count:,} of {total:,} "
            "rows have.",
            count=own.has_ages.sum(),
            total=len(rows),
        )
    elif has_regional:
        error = np.hypot(schedules.error, schedules.error_without_ages)
        schedules = schedules.bent(0 * schedules.theta, schedules.covariance + start.covariance)
        journal.note("Each area's age schedule is its region's, and the intervals allow for its own.")
    else:
        journal.note("There are no births by mother's age, so the intervals allow for an unknown schedule.")
        return Fitted(error=on_frame(start.error_without_ages)[0].fillna(0))

    mean, sd = schedules.mean_age()
    limits = {"": mean, "_lo": mean - NORMAL_QUANTILE * sd, "_hi": mean + NORMAL_QUANTILE * sd}
    rates = _in_cells(schedules, (own if has_own else regional).holds)
    by_ages = Fitted(rates=on_frame(rates), mean_age=on_frame(pd.DataFrame(limits)))
    if keeps_exposure:
        return by_ages
    exposure = on_frame(schedules.exposure)[0]
    return by_ages._replace(
        exposure=exposure.where(exposure.notna(), counts(frame, "exposure").to_numpy()),
        error=on_frame(error)[0].fillna(0),
    )
