"""The projection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import REPRODUCTIVE_AGES, years_of
from geofert.errors import InputError, require_choice
from geofert.projection.assumptions import THIN, UPHEAVAL, Smoother, base_period_step
from geofert.projection.components import MEASURES, Fertility, ratio
from geofert.projection.history import SEXES, STEP, History
from geofert.results import Summary

_LONGEST_HORIZON = 100
_LARGEST_CORRECTION = 1.25


@dataclass(frozen=True)
class Projection:
    """``frame`` has a row for each area and ``year``: its ``population``, the ``births`` of the five years
    before, and people by sex and age. ``adjusted`` names the rules that touched each area."""

    frame: pd.DataFrame
    adjusted: pd.Series
    measure: str

    def summary(self) -> Summary:
        totals = self.frame.groupby("year")[["population", "births"]].sum(min_count=1)
        return Summary(
            f"Projection of {len(self.adjusted):,} areas by {self.measure.upper()}; "
            f"a steadying rule touched {self.adjusted.count():,} of them",
            totals.dropna(axis=1, how="all").map("{:,.0f}".format, na_action="ignore"),
        )


def _along(path: pd.Series, years: np.ndarray, what: str) -> np.ndarray:
    path = path.dropna().sort_index()
    if path.empty or not (path > 0).all():
        raise InputError(f"The national path of {what} needs values above 0.")
    return np.interp(years, path.index, path)


def _fertility_levels(path: pd.Series | None, measure: Fertility, starts: np.ndarray) -> np.ndarray:
    """Each step's national fertility over the base period's."""
    if path is None:
        return np.ones(len(starts))
    base_start = starts[0] - STEP
    middles = np.r_[base_start, starts][:, None] + np.arange(STEP + 1)
    levels = np.trapezoid(_along(path, middles, "the TFR"), axis=1) / STEP
    if path.dropna().index.min() > base_start + STEP / 2:
        if measure.standard is None:
            raise InputError(
                f"Start the national path of the TFR by {base_start + 2}, so that it covers the base period."
            )
        levels[0] = STEP * measure.schedule(base_start).sum()
    journal.note(f"Fertility follows the national path, against a TFR of {levels[0]:.3f} in the base period.")
    return levels[1:] / levels[0]


def _control_factor(totals: pd.Series, year: int, projected: float) -> float:
    if not totals.dropna().index.min() <= year <= totals.dropna().index.max():
        raise InputError(
            f"The national totals do not cover {year}. Extend them, or end the projection earlier."
        )
    target = float(_along(totals, np.array(year), "the population"))
    if not 1 / _LARGEST_CORRECTION < target / projected < _LARGEST_CORRECTION:
        raise InputError(
            f"The total for {year} is {target:,.0f}, but the areas come to {projected:,.0f}. "
            "Give totals in persons, for the same areas as the table."
        )
    return target / projected


def project(
    population: pd.DataFrame,
    births: pd.DataFrame | None = None,
    *,
    measure: str = "cwr",
    base_year: int | None = None,
    until: int | None = None,
    standard: pd.Series | pd.DataFrame | None = None,
    national_tfr: pd.Series | None = None,
    national_population: pd.Series | None = None,
    smoother: Smoother | None = None,
    ages: Sequence[str] = REPRODUCTIVE_AGES,
) -> Projection:
    """Project from ``base_year``, by default the last, by the ratios of the five years before it.

    ``population`` has men and women by five-year age. ``births`` has a row for each area and ``year``, or
    period from ``year`` to ``year_to``; CWR needs none. SBR needs a national ``standard``. Each area keeps
    its ratio to national fertility, which is constant or follows ``national_tfr`` by year.
    ``national_population`` scales the areas to a total. ``smoother`` turns a table of births and exposure
    into smoothed ratios.

    Three rules keep small and unsettled areas finite; ``adjusted`` says where they applied.
    """
    require_choice("fertility measure", measure, MEASURES)
    if not (years := years_of(population)):
        raise InputError(f"A projection needs two counts {STEP} years apart. Add a year column.")
    base_year = base_year or years[-1]
    until = base_year + 30 if until is None else until
    if not 0 < until - base_year <= _LONGEST_HORIZON or (until - base_year) % STEP:
        raise InputError(
            f"The projection moves in steps of {STEP} years from {base_year}, for up to {_LONGEST_HORIZON}. "
            f"End it in a year like {base_year + 30}."
        )
    history = History.of(population, births, [base_year - STEP, base_year])
    fertility = Fertility(measure, history, list(ages), standard)
    try:
        fertility.observed(base_year - STEP)
    except InputError as error:
        raise InputError(
            f"{measure.upper()} cannot be used because {error}. Add them, or use CWR."
        ) from error
    step, growth, rules = base_period_step(fertility, base_year, smoother)
    rules["growth capped"] = False

    people, starts = history.people[base_year], np.arange(base_year, until, STEP)
    parts = [_rows(history, base_year, people, np.nan)]
    for start, level in zip(starts.tolist(), _fertility_levels(national_tfr, fertility, starts), strict=True):
        after, events = replace(step, fertility=step.fertility * level).advance(people, fertility)
        factor = np.minimum(
            ratio(UPHEAVAL * max(growth, 1) * people.sum(axis=(1, 2)), after.sum(axis=(1, 2)), 1), 1
        )
        rules["growth capped"] |= factor < 1
        if national_population is not None:
            factor *= _control_factor(
                national_population, start + STEP, float(factor @ after.sum(axis=(1, 2)))
            )
        people = after * factor[:, None, None]
        parts.append(_rows(history, start + STEP, people, np.nan if measure == "cwr" else events * factor))
    journal.note(
        f"Ratios that rest on under {THIN} people lean on the region's "
        f"({rules['thin cohorts'].sum():,} areas). Areas that "
        f"grew or shrank by a factor over {UPHEAVAL} in the base period take the "
        f"region's ({rules['upheaval'].sum():,}). "
        f"Growth is capped at that factor per step ({rules['growth capped'].sum():,}). "
        "See the column adjusted."
    )
    adjusted = pd.Series(
        ["; ".join(rules.columns[row]) or None for row in rules.to_numpy()], rules.index, name="adjusted"
    )
    return Projection(pd.concat(parts).sort_index(kind="stable"), adjusted, measure)


def _rows(history: History, year: int, people: np.ndarray, births: np.ndarray | float) -> pd.DataFrame:
    columns = [f"{sex}_{age}" for sex in SEXES for age in history.ages]
    totals = pd.DataFrame(
        {"year": year, "population": people.sum(axis=(1, 2)), "births": births}, history.areas.index
    )
    return totals.join(pd.DataFrame(people.reshape(len(people), -1), history.areas.index, columns))
