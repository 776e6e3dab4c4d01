"""The cohort-component projection: its options checked, its plan made, and its steps followed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geofert.estimators.indirect import StandardLike
from geofert.messages import InputError, Message, journal, require_choice
from geofert.projection import components
from geofert.projection.blend import intervals
from geofert.projection.blend.childbearing import Scenario
from geofert.projection.components import BLEND, MEASURES, OUTCOMES, ByYear, Fertility, ratio
from geofert.projection.history import SEXES, STEP, History, require_comparable, with_unknown_ages
from geofert.projection.plans import THIN, UPHEAVAL, Plan, Smoother, blended, repeated
from geofert.spatial.links import GraphLike
from geofert.table.alignment import coded_table, in_order_of
from geofert.table.columns import REPRODUCTIVE_AGES, numbers, split_years, years_of
from geofert.table.results import Result, Summary
from geofert.table.values import as_years

_LONGEST_HORIZON = 100  # years
_USUAL_HORIZON = 30
# A total that is farther off than this factor is of other areas, or in other units.
_LARGEST_CORRECTION = 1.25


@dataclass(frozen=True, repr=False)
class Projection(Result):
    """The result of :func:`project`. The areas are indexed by code, in the caller's order.

    Attributes
    ----------
    frame : DataFrame
        A row for each area and ``year``: its ``population``, the ``births`` since the row before,
        ``children_0_4``, ``children_0_14`` and ``women_20_39``, each with the limits ``_lo`` and ``_hi``;
        and people by sex and age.
    adjusted : Series
        The steadying rules that touched each area.
    measure : str
        The method or fertility measure that was used.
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
        areas = {"count": len(self.adjusted), "flagged": int(self.adjusted.count())}
        if self.measure == BLEND:
            headline = Message(
                "Projection of {count:,} areas by the default method, blend; "
                "the column adjusted flags {flagged:,} of them",
                **areas,
            )
        else:
            headline = Message(
                "Projection of {count:,} areas by {measure}; a steadying rule touched {flagged:,} of them",
                measure=self.measure.upper(),
                **areas,
            )
        return Summary(headline, totals.dropna(axis=1, how="all").map("{:,.0f}".format, na_action="ignore"))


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
                "Start the national path of the TFR by {year}, so that it covers the base period.",
                year=base_start + 2,
            )
        levels[0] = STEP * measure.schedule(base_start).sum()
    journal.note(
        "Fertility follows the national path, against a TFR of {tfr:.3f} in the base period.", tfr=levels[0]
    )
    return levels[1:] / levels[0]


def _control_factor(totals: pd.Series, year: int, projected: float) -> float:
    if not totals.index.min() <= year <= totals.index.max():
        raise InputError(
            "The national totals do not cover {year}. Extend them, or end the projection earlier.", year=year
        )
    target = float(np.interp(year, totals.index, totals))
    if not 1 / _LARGEST_CORRECTION < target / projected < _LARGEST_CORRECTION:
        raise InputError(
            "The total for {year} is {target:,.0f}, but the areas come to {projected:,.0f}. "
            "Give totals in persons, for the same areas as the table.",
            year=year,
            target=target,
            projected=projected,
        )
    return target / projected


def project(
    population: pd.DataFrame,
    births: pd.DataFrame | None = None,
    *,
    measure: str = BLEND,
    base_year: int | None = None,
    until: int | None = None,
    standard: StandardLike | None = None,
    national_tfr: ByYear | None = None,
    national_population: ByYear | None = None,
    smoother: Smoother | None = None,
    ages: Sequence[str] = REPRODUCTIVE_AGES,
    graph: GraphLike | None = None,
    level: int = 95,
    target_tfr: float | None = None,
    target_year: int | None = None,
    no_migration: bool = False,
    yearly_births: pd.DataFrame | None = None,
    headline: pd.DataFrame | None = None,
) -> Projection:
    """Project each area by sex and age, in steps of five years.

    A cohort moves as P(x + 5, t + 5) = P(x, t) × a ratio. The default method predicts that ratio, and the
    children per woman, from the area's past periods and those of its peers, and scales the areas to the
    projection of their sum. The paper's four measures repeat the five years before ``base_year``, and have
    no intervals; ``adjusted`` says where a rule kept a small or unsettled area finite.

    Parameters
    ----------
    population : DataFrame
        Women and men by five-year age, for each area and ``year``. The codes are in the index, in a
        (code, year) index or in a ``code`` column.
    births : DataFrame, optional
        A row for each area and ``year``, or period from ``year`` to ``year_to``. Blend and CWR need none.
    measure : {"blend", "cwr", "gfr", "sbr", "asbr"}
        The default method, or the paper's child-woman ratio, general fertility rate, standardized birth
        ratio or rates by age.
    base_year : int, optional
        By default the last year of ``population``.
    until : int, optional
        The last year; by default 30 years on. One between two steps is interpolated.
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
    graph : Graph or W, optional
        The neighbours that the default method borrows from. By default, the rest of an area's ``region``.
    level : {95, 80}
        The intervals' level in per cent.
    target_tfr, target_year : optional
        A scenario: each area's TFR moves in a straight line to this value by this year, and stays there.
    no_migration : bool, default False
        A scenario: cohorts change by deaths alone. A scenario has no intervals.
    yearly_births : DataFrame, optional
        Births for the default method to give, by code, with a column for each year of its first steps.
    headline : DataFrame, optional
        The basis of ``target_tfr``, by code: women by age, the ``exposure`` over which their births give a
        TFR on that basis, and optionally the ``tfr`` to start from.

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
    require_choice("fertility measure", measure, [BLEND, *MEASURES])
    if level not in intervals.LEVELS:
        raise InputError("The level is {level}. Give 95 or 80.", level=level)
    population = coded_table(population, Message("the population"))
    births = None if births is None else coded_table(births, Message("the births"))
    base_year, until = _span(population, base_year, until)
    scenario = Scenario(target_tfr, target_year, no_migration)
    _check_scenario(scenario, base_year, measure, national_tfr, national_population)
    population = with_unknown_ages(population[~(numbers(population, "year") > base_year)])
    history = History.of(population, births, [base_year - STEP, base_year])
    require_comparable(split_years(population), base_year - STEP, base_year)
    tfr_path = components.national_path(national_tfr, "national_tfr", base_year)
    totals = components.national_path(national_population, "national_population", base_year)
    schedule = components.national_standard(standard, base_year)
    fertility = Fertility("sbr" if measure == BLEND else measure, history, list(ages), schedule)
    starts = np.arange(base_year, until, STEP)
    levels = _fertility_levels(tfr_path, fertility, starts)
    yearly = None
    if measure == BLEND:
        yearly = None if yearly_births is None else yearly_births.reindex(history.areas.index).to_numpy(float)
        plan = blended(
            fertility,
            population,
            levels,
            graph=graph,
            smoother=smoother,
            scenario=scenario,
            level=level,
            yearly=yearly,
            headline=headline,
        )
    else:
        plan = repeated(fertility, base_year, levels, smoother)

    frame, is_capped = _follow(plan, base_year, until, totals, None if scenario else yearly)
    rules = plan.rules.assign(**{"growth capped": is_capped})
    if measure != BLEND:
        _note_rules(rules)
    touched = ["; ".join(rules.columns[row]) or None for row in rules.to_numpy()]
    adjusted = pd.Series(touched, rules.index, name="adjusted")
    return Projection(in_order_of(frame, population.index), in_order_of(adjusted, population.index), measure)


def _follow(
    plan: Plan, base_year: int, until: int, totals: pd.Series | None, yearly: np.ndarray | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows of the base year and of each step, and whether each area's growth was ever capped."""
    people = plan.measure.history.people[base_year]
    parts = [_rows(plan, base_year, 0, people, np.nan)]
    is_capped = np.zeros(len(people), dtype=bool)
    for done, step in zip(range(0, until - base_year, STEP), plan.steps, strict=True):
        years = min(STEP, until - base_year - done)
        after, events = step.advance(people, plan.measure)
        if plan.fastest_growth:
            largest = plan.fastest_growth * people.sum(axis=(1, 2))
            factor = np.minimum(ratio(largest, after.sum(axis=(1, 2)), 1), 1)
            is_capped |= factor < 1
            after, events = after * factor[:, None, None], events * factor
        if years < STEP:
            after, share = step.cut_short(people, after, plan.measure, years)
            if yearly is not None and done < yearly.shape[1]:
                known = yearly[:, done : done + STEP]
                share = np.where(
                    known.sum(axis=1) > 0, ratio(known[:, :years].sum(axis=1), known.sum(axis=1)), share
                )
            events = events * share
        control = 1 if totals is None else _control_factor(totals, base_year + done + years, after.sum())
        people = after * control
        born = np.nan if plan.measure.name == "cwr" else events * control  # CWR's events are children
        parts.append(_rows(plan, base_year, done + years, people, born))
    return pd.concat(parts), is_capped


def _span(population: pd.DataFrame, base_year: int | None, until: int | None) -> tuple[int, int]:
    years = years_of(population)
    if not years:
        raise InputError("A projection needs two counts {step} years apart. Add a year column.", step=STEP)
    base_year = years[-1] if base_year is None else as_years([base_year], "base_year")[0]
    until = base_year + _USUAL_HORIZON if until is None else as_years([until], "until")[0]
    if not 0 < until - base_year <= _LONGEST_HORIZON:
        raise InputError(
            "The projection runs from {base_year} for up to {longest} years. "
            "End it in a year like {example}.",
            base_year=base_year,
            longest=_LONGEST_HORIZON,
            example=base_year + _USUAL_HORIZON,
        )
    if part := (until - base_year) % STEP:
        journal.note(
            "{until} lies between two steps, so its people are interpolated, and its births are only those "
            "since {since}.",
            until=until,
            since=until - part,
        )
    return base_year, until


def _check_scenario(
    scenario: Scenario, base_year: int, measure: str, tfr_path: ByYear | None, totals: ByYear | None
) -> None:
    scenario.check(base_year)
    if scenario and measure != BLEND:
        raise InputError(
            "Scenarios need the default method, not {measure}. Leave out --measure.", measure=measure.upper()
        )
    if scenario.target_tfr is not None and tfr_path is not None:
        raise InputError("A target TFR and a national path of the TFR contradict each other. Give one.")
    if scenario and totals is not None:
        raise InputError("Scaling to a total would undo the scenario. Leave out --national-population.")


def _note_rules(rules: pd.DataFrame) -> None:
    journal.note(
        "Ratios that rest on under {thin} people lean on the region's ({n_thin:,} areas). "
        "Areas that grew or shrank by a factor over {upheaval} in the base period take the region's "
        "({n_upheaval:,}). Growth is capped at that factor per step ({n_capped:,}). "
        "See the column adjusted.",
        thin=THIN,
        n_thin=rules["thin cohorts"].sum(),
        upheaval=UPHEAVAL,
        n_upheaval=rules["upheaval"].sum(),
        n_capped=rules["growth capped"].sum(),
    )


def _half_widths(plan: Plan, projected: np.ndarray, years: int) -> np.ndarray:
    """Between two steps, the variance runs in a straight line."""
    if plan.half_widths is None:
        return np.full(projected.shape, np.nan)
    steps, part = divmod(years, STEP)
    earlier = plan.half_widths(projected, steps)
    if not part:
        return earlier
    return np.sqrt(earlier**2 + part / STEP * (plan.half_widths(projected, steps + 1) ** 2 - earlier**2))


def _rows(
    plan: Plan, base_year: int, years: int, people: np.ndarray, births: np.ndarray | float
) -> pd.DataFrame:
    history = plan.measure.history
    projected = components.outcomes(people)
    values = dict(zip(OUTCOMES, projected.T, strict=True))
    widths = dict(zip(OUTCOMES, _half_widths(plan, projected, years).T, strict=True))
    values["births"] = np.broadcast_to(births, len(people))
    widths["births"] = widths["children_0_4"]
    if part := years % STEP:  # as uncertain as the whole step's children, if they were as few
        of_fewer = _half_widths(plan, projected * part / STEP, years - part + STEP)
        widths["births"] = of_fewer[:, OUTCOMES.index("children_0_4")]
    columns: dict[str, object] = {"year": base_year + years}
    for name in ("population", "births", *OUTCOMES[1:]):
        low, high = intervals.limits(values[name], widths[name])
        columns |= {name: values[name], f"{name}_lo": low, f"{name}_hi": high}
    by_age = [f"{sex}_{age}" for sex in SEXES for age in history.ages]
    columns |= dict(zip(by_age, people.reshape(len(people), -1).T, strict=True))
    return pd.DataFrame(columns, history.areas.index)
