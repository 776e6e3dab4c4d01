"""The projection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import REPRODUCTIVE_AGES, years_of
from geofert.errors import InputError, require_choice
from geofert.estimators.indirect import StandardLike
from geofert.estimators.inputs import as_years, by_code, in_order_of
from geofert.projection.assumptions import THIN, UPHEAVAL, Smoother, base_period_step
from geofert.projection.components import MEASURES, Fertility, ratio
from geofert.projection.history import SEXES, STEP, History
from geofert.projection.inputs import ByYear, national_path, national_standard
from geofert.results import Result, Summary

_LONGEST_HORIZON = 100
_LARGEST_CORRECTION = 1.25


@dataclass(frozen=True, repr=False)
class Projection(Result):
    """The result of :func:`project`. The areas are indexed by code, in the caller's order.

    Attributes
    ----------
    frame : DataFrame
        A row for each area and ``year``: its ``population``, the ``births`` of the five years before, and
        people by sex and age.
    adjusted : Series
        The steadying rules that touched each area.
    measure : str
        The fertility measure that was used.
    """

    frame: pd.DataFrame
    adjusted: pd.Series
    measure: str

    def summary(self) -> Summary:
        """The total population and births in each year.

        Returns
        -------
        Summary
        """
        totals = self.frame.groupby("year")[["population", "births"]].sum(min_count=1)
        return Summary(
            f"Projection of {len(self.adjusted):,} areas by {self.measure.upper()}; "
            f"a steadying rule touched {self.adjusted.count():,} of them",
            totals.dropna(axis=1, how="all").map("{:,.0f}".format, na_action="ignore"),
        )


def _fertility_levels(path: pd.Series | None, measure: Fertility, starts: np.ndarray) -> np.ndarray:
    """Each step's national fertility over the base period's."""
    if path is None:
        return np.ones(len(starts))
    base_start = starts[0] - STEP
    middles = np.r_[base_start, starts][:, None] + np.arange(STEP + 1)
    levels = np.trapezoid(np.interp(middles, path.index, path), axis=1) / STEP
    if path.index.min() > base_start + STEP / 2:
        if measure.standard is None:
            raise InputError(
                f"Start the national path of the TFR by {base_start + 2}, so that it covers the base period."
            )
        levels[0] = STEP * measure.schedule(base_start).sum()
    journal.note(f"Fertility follows the national path, against a TFR of {levels[0]:.3f} in the base period.")
    return levels[1:] / levels[0]


def _control_factor(totals: pd.Series, year: int, projected: float) -> float:
    if not totals.index.min() <= year <= totals.index.max():
        raise InputError(
            f"The national totals do not cover {year}. Extend them, or end the projection earlier."
        )
    target = float(np.interp(year, totals.index, totals))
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
    standard: StandardLike | None = None,
    national_tfr: ByYear | None = None,
    national_population: ByYear | None = None,
    smoother: Smoother | None = None,
    ages: Sequence[str] = REPRODUCTIVE_AGES,
) -> Projection:
    """Project each area by the ratios of the five years before ``base_year``.

    A cohort moves as P(x + 5, t + 5) = P(x, t) × its ratio in that base period, and the fertility measure
    fills ages 0-4. Each area keeps its ratio to national fertility. Three rules keep small and unsettled
    areas finite; ``adjusted`` says where they applied.

    Parameters
    ----------
    population : DataFrame
        Women and men by five-year age, for each area and ``year``. The codes are in the index, in a
        (code, year) index or in a ``code`` column.
    births : DataFrame, optional
        A row for each area and ``year``, or period from ``year`` to ``year_to``. CWR needs none.
    measure : {"cwr", "gfr", "sbr", "asbr"}
        The child-woman ratio, the general fertility rate, the standardized birth ratio, or rates by age.
    base_year : int, optional
        By default the last year of ``population``.
    until : int, optional
        The last year; by default 30 years on.
    standard : Series, dict, array or DataFrame, optional
        The national rates by age, which SBR needs. A frame has a row for each year.
    national_tfr : Series or dict, optional
        The national TFR by year, interpolated, and constant after its last year. By default it never changes.
    national_population : Series or dict, optional
        Totals by year, to which the areas are scaled.
    smoother : callable, optional
        Turns a table of ``births`` and ``exposure`` by code into smoothed ratios.
    ages : sequence of str
        The age groups of childbearing.

    Returns
    -------
    Projection

    Examples
    --------
    >>> from geofert.simulation import grid, simulate_censuses
    >>> people, births = simulate_censuses(grid(9))
    >>> project(people, births, measure="gfr", until=2030).frame.loc["A0", "year"].tolist()
    [2020, 2025, 2030]
    """
    require_choice("fertility measure", measure, MEASURES)
    population = by_code(population, "the population")
    births = None if births is None else by_code(births, "the births")
    years = years_of(population)
    if not years:
        raise InputError(f"A projection needs two counts {STEP} years apart. Add a year column.")
    base_year = years[-1] if base_year is None else as_years([base_year], "base_year")[0]
    until = base_year + 30 if until is None else as_years([until], "until")[0]
    if not 0 < until - base_year <= _LONGEST_HORIZON or (until - base_year) % STEP:
        raise InputError(
            f"The projection moves in steps of {STEP} years from {base_year}, for up to {_LONGEST_HORIZON}. "
            f"End it in a year like {base_year + 30}."
        )
    history = History.of(population, births, [base_year - STEP, base_year])
    tfr_path = national_path(national_tfr, "national_tfr", base_year)
    totals = national_path(national_population, "national_population", base_year)
    fertility = Fertility(measure, history, list(ages), national_standard(standard, base_year))
    try:
        fertility.observed(base_year - STEP)
    except InputError as error:
        raise InputError(
            f"{measure.upper()} cannot be used because {error}. Add them, or use CWR."
        ) from error
    step, growth, rules = base_period_step(fertility, base_year, smoother)
    rules["growth capped"] = False

    people = history.people[base_year]
    starts = np.arange(base_year, until, STEP)
    levels = _fertility_levels(tfr_path, fertility, starts)
    parts = [_rows(history, base_year, people, np.nan)]
    for start, level in zip(starts.tolist(), levels, strict=True):
        after, events = replace(step, fertility=step.fertility * level).advance(people, fertility)
        projected = after.sum(axis=(1, 2))
        ceiling = UPHEAVAL * max(growth, 1) * people.sum(axis=(1, 2))
        factor = np.minimum(ratio(ceiling, projected, 1), 1)
        rules["growth capped"] |= factor < 1
        if totals is not None:
            factor *= _control_factor(totals, start + STEP, float(factor @ projected))
        people = after * factor[:, None, None]
        born = np.nan if measure == "cwr" else events * factor
        parts.append(_rows(history, start + STEP, people, born))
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
    frame = in_order_of(pd.concat(parts), population.index)
    return Projection(frame, in_order_of(adjusted, population.index), measure)


def _rows(history: History, year: int, people: np.ndarray, births: np.ndarray | float) -> pd.DataFrame:
    columns = [f"{sex}_{age}" for sex in SEXES for age in history.ages]
    totals = pd.DataFrame(
        {"year": year, "population": people.sum(axis=(1, 2)), "births": births}, history.areas.index
    )
    return totals.join(pd.DataFrame(people.reshape(len(people), -1), history.areas.index, columns))
