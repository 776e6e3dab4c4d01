"""Each area's births in each of the next years. The method is in ``geofert.projection.yearly``."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd

from geofert.analyses.declaration import Column, Command, Job, Layer, Outcome, analysis
from geofert.analyses.future import counterparts
from geofert.analyses.future.forecast_base import Start, date_of, standardizing, start_of
from geofert.analyses.future.forecast_groups import births_of_groups, can_be_added
from geofert.analyses.future.forecast_totals import BirthsOfSelection, from_fertility, given_births
from geofert.analyses.inputs.censuses import YearlyPath, areas_of
from geofert.analyses.inputs.groups import GROUPS
from geofert.analyses.inputs.neighbours import Neighbours
from geofert.analyses.inputs.standards import AgeRange, StandardChoice, describe, in_japan
from geofert.analyses.options import INPUT, LEVEL, NEIGHBOURS, OUTPUT, STANDARDIZING, Option, group, only
from geofert.analyses.rates.indirect_tfr import TRUST, indirect_tfr
from geofert.messages import InputError, Message, joined, journal
from geofert.projection.history import with_unknown_ages
from geofert.projection.yearly.births import ERRORS, Totals, births_by_area
from geofert.projection.yearly.constants import FITTED, Constants
from geofert.projection.yearly.reconciliation import BlendBirths, reconciled
from geofert.projection.yearly.shares import Shares, shares
from geofert.table.alignment import coded_table
from geofert.table.columns import area_names, latest_year, numbers, split_years, years_of
from geofert.table.results import printed
from geofert.tracking import Entry

_MOST_YEARS = 10
_LEVELS = (95, 80)
_BIRTHS = ["births", "births_lo", "births_hi"]


FORECASTING = group(
    "forecasting",
    Option("years", "How many years to forecast.", int, default="5", limits=(1, 10)),
    Option("national_tfr", "A table of year and tfr for fertility to follow.", Path),
    Option("national_births", "A table of year and births for the areas to add up to.", Path),
    LEVEL,
    Option(
        "people", "The counts at their own dates, as read_censuses gives them; by default the frame's.", None
    ),
    counterparts.ALONE,
)
COLUMNS = [
    Column(
        "births_change",
        "Forecast births against the base",
        "予測出生数の基準年比",
        map=(0.75, 0.85, 0.95, 1.05, 1.15, 1.3),
        diverging=True,
        interval=True,
    ),
    Column("base_births", "Births in the base year, smoothed", "基準年の出生数（平滑化後）"),
    Column("births_change_since", "Base year", "基準年"),
    Column("share_of_total", "Share of the total that was forecast", "予測した総数に占める割合"),
    Column("error_of_total", "Standard error of the total (log)", "総数の標準誤差（対数）"),
    Column("error_of_share", "Standard error of the area's share (log)", "地域の割合の標準誤差（対数）"),
]


def _check(years: int, level: int, national_tfr: object, national_births: object) -> None:
    if isinstance(years, bool) or not isinstance(years, Integral) or not 1 <= years <= _MOST_YEARS:
        raise InputError(
            "years is {years!r}. Give a whole number from 1 to {most}.", years=years, most=_MOST_YEARS
        )
    if level not in _LEVELS:
        raise InputError("The level is {level!r}. Give 95 or 80, in per cent.", level=level)
    if national_tfr is not None and national_births is not None:
        raise InputError("Give either --national-tfr or --national-births: each fixes the total of births.")


def expected(
    start: Start,
    years: int,
    national_tfr: YearlyPath | None,
    national_births: YearlyPath | BirthsOfSelection | None,
    constants: Constants,
    blend: BlendBirths | None,
) -> tuple[Shares, Totals]:
    """Each year's shares and total, reconciled with the ``blend`` if there is one."""
    reach = max(years, blend.last_horizon) if blend else years
    by_horizon, inflow = shares(start.base, reach, constants)
    factors = np.ones(reach)
    if blend:
        with journal.quietly():
            own = from_fertility(None, start, reach, constants).births
        by_horizon, factors = reconciled(by_horizon, own, blend)
    of_areas = Shares(by_horizon.iloc[:, :years], inflow)
    if national_births is not None:
        return of_areas, given_births(national_births, start, of_areas.by_horizon)
    totals = from_fertility(national_tfr, start, years, constants)
    if national_tfr is None:
        totals = totals._replace(births=totals.births * factors[:years])
    return of_areas, totals


def births_ahead(
    start: Start,
    years: int,
    level: int = 95,
    national_tfr: YearlyPath | None = None,
    national_births: YearlyPath | BirthsOfSelection | None = None,
    constants: Constants = FITTED,
    blend: BlendBirths | None = None,
) -> pd.DataFrame:
    """``year`` and the births with their limits and errors, for the areas that have data."""
    of_areas, totals = expected(start, years, national_tfr, national_births, constants, blend)
    if national_tfr is not None or national_births is not None:
        journal.note(
            "All areas together are forecast {basis}. The intervals take that as certain.", basis=totals.basis
        )
    else:
        journal.note(
            "All areas together are forecast {basis}. "
            "The intervals allow for a TFR as uncertain as Japan's has been.",
            basis=totals.basis,
        )
    rows = births_by_area(start.base, of_areas, totals, level, constants)
    return rows.assign(year=start.year + rows["horizon"])[["year", *_BIRTHS, *ERRORS]]


def constants_for(frame: pd.DataFrame) -> Constants:
    """The drift of the TFR is Japan's own: it made the forecasts of Ohio's counties worse."""
    if in_japan(frame):
        return FITTED
    journal.note(
        "Outside Japan each area's TFR keeps its ratio to the others'. The intervals rest on Japan's errors. "
        "To test the forecast, make one from an earlier year."
    )
    return replace(FITTED, reversion=0.0, drift_with_inflow=0.0)


def _warn_of_former_areas(areas: pd.DataFrame, frame: pd.DataFrame, year: int) -> None:
    is_gone = ~areas.index.isin(frame.index[numbers(frame, "year") == year])
    if is_gone.any():
        journal.warn(
            "There is no forecast for {areas}, which have no row in {year}. "
            "If they merged, give --crosswalk.",
            areas=area_names(areas, is_gone),
            year=year,
        )


def _total_by_year(rows: pd.DataFrame) -> pd.DataFrame:
    """The births of these rows together, with limits unless they are from an earlier release."""
    if can_be_added(rows):
        with suppress(InputError), journal.quietly():  # the forecast has named the areas that it lacks
            return births_of_groups(rows, {"": rows.index.unique()}).set_index("year")[_BIRTHS]
    return rows.groupby("year")[_BIRTHS if rows.index.nunique() == 1 else ["births"]].sum()


def _summary(rows: pd.DataFrame, entry: Entry) -> None:
    if not {"year", "base_births", "births_change_since", *_BIRTHS} <= set(rows):
        return
    last = latest_year(rows).dropna(subset="births")
    if last.empty:
        return
    births = last["births"].sum()
    base = last["base_births"].sum()
    line = Message(
        "Forecast for {areas}: {births:,.0f} births in {year}, {change:+.1%} on the smoothed {base:,.0f} of "
        "{since:.0f}.",
        areas=Message("{count:,} areas", count=len(last)) if len(last) > 1 else Message("1 area"),
        births=births,
        year=years_of(last)[0],
        change=births / base - 1,
        base=base,
        since=last["births_change_since"].min(),
    )
    by_year = _total_by_year(rows)
    if "births_lo" in by_year and "interval_level" in last:
        interval = Message(
            "The {level:.0f}% interval is {low:,.0f} to {high:,.0f}.",
            level=last["interval_level"].iloc[0],
            low=by_year["births_lo"].iloc[-1],
            high=by_year["births_hi"].iloc[-1],
        )
        line = joined([line, interval])
    journal.summarise("forecast", line)
    journal.summarise("forecast_tables", printed(by_year.reset_index(), 0, index=False))


def _as_for_project(job: Job, frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The table and the counts that ``project`` makes of the same files, if it can project them."""
    with suppress(InputError), journal.quietly():
        people, births = job.read_censuses(year=None, need_map=True)
        if births is None or not counterparts.are_yearly(births):
            return frame, None
        if "year" in job.given(INPUT):
            end = date_of(frame, "date_of_births") + 0.5
            days = {year: date_of(rows, "date_of_women") for year, rows in split_years(people).items()}
            people = people[people["year"].map(days) <= end]
            births = births[births["year"] <= years_of(frame)[-1]]
        if counterparts.can_be_projected(people):
            table = counterparts.table_of(people, births)
            if years_of(table)[-1:] == years_of(frame)[-1:]:
                return journal.Journal.of(frame).attach(table), people
    return frame, None


def _command(job: Job) -> None:
    areas = job.read()
    frame, people = areas, None
    if not job.given(FORECASTING).get("alone"):
        frame, people = _as_for_project(job, frame)
    if job.given([TRUST]):
        frame = indirect_tfr(frame, **job.given([*STANDARDIZING, TRUST]))
    arguments = job.arguments(forecast, frame) | {"people": people, "alone": people is None}
    if "national_births" in arguments:
        arguments["national_births"] = BirthsOfSelection(arguments["national_births"], job.keep(frame).index)
    job.progress(Message("Forecasting"))
    job.write(*job.with_groups(areas, forecast(frame, **arguments)), tables=True)


_OPTIONS = [*FORECASTING, *only(STANDARDIZING, "standard", "ages"), *NEIGHBOURS]
_COMMAND = Command(
    "forecast",
    "Forecast each area's births for each of the next years.\n\n"
    "Give births and women by age, for one year or for many.",
    _command,
    [*INPUT, *_OPTIONS, TRUST, GROUPS, *OUTPUT],
    leading=["years"],
    shown="forecast",
)


@analysis(
    Message("The forecast"),
    reads=["year"],
    options=_OPTIONS,
    columns=COLUMNS,
    layers=[Layer("forecast", "Forecast of births", "出生数の予測", rank=70)],
    summary=_summary,
    command=_COMMAND,
    tracking={"makes_rows": True},
)
def forecast(
    frame: pd.DataFrame,
    years: int = 5,
    *,
    national_tfr: YearlyPath | None = None,
    national_births: YearlyPath | None = None,
    level: int = 95,
    standard: StandardChoice | None = None,
    ages: AgeRange | None = None,
    graph: Neighbours | None = None,
    people: pd.DataFrame | None = None,
    alone: bool = False,
) -> Outcome:
    """Forecast each area's births for each year after the table's last.

    Women are moved on by cohort, and bear children at the smoothed TFR. In Japan that drifts toward its
    region's. The frame's own standard and smoothed TFR are used if it has them. If there are counts of both
    sexes five years apart, the births are reconciled with those of :meth:`project`.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        A row for each area and forecast year, with ``births`` from ``births_lo`` to ``births_hi``, and
        ``births_change``, their ratio to the smoothed ``base_births``. The limits of a group of areas are
        made from ``share_of_total``, ``error_of_total`` and ``error_of_share``.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(30), years=[2021])
    >>> forecast(towns, 3, standard="japan")["year"].unique().tolist()
    [2022, 2023, 2024]
    """
    _check(years, level, national_tfr, national_births)
    counts = (
        counterparts.people_in(frame) if people is None else coded_table(people, Message("the population"))
    )
    has_counterpart = not alone and counterparts.can_be_projected(counts)
    start = start_of(with_unknown_ages(frame) if has_counterpart else frame, standard, ages, graph)
    blend = None
    if has_counterpart:
        try:
            blend = counterparts.blend_births(
                start, counts, graph=graph, **standardizing(frame, standard, ages)
            )
            if national_births is None:  # which a projection cannot follow
                counterparts.report_reconciled(start, counts)
        except InputError as error:
            counterparts.report_unreconciled(error)
    ahead = births_ahead(start, years, level, national_tfr, national_births, constants_for(frame), blend)

    areas = areas_of(frame, with_year=True)
    _warn_of_former_areas(areas, frame, start.year)
    order = pd.MultiIndex.from_product([areas.index, years_of(ahead)])
    births = ahead.set_index("year", append=True).reindex(order).droplevel(1)
    rows = areas.loc[births.index].assign(year=order.get_level_values(1)).rename_axis(frame.index.name)
    base = start.base.births.reindex(births.index)
    changes = {name.replace("births", "births_change"): births[name] / base for name in _BIRTHS}
    stated = {"base_births": base, "births_change_since": start.year, "interval_level": level}
    columns = births[_BIRTHS].assign(**changes, **stated, **births[ERRORS])

    paths = {"national_tfr": national_tfr is not None, "national_births": national_births is not None}
    journal.remember(forecast={"years": years, "level": level, "reconciled": blend is not None, **paths})
    settled = {
        **paths,
        "people": people is not None,
        "standard": None if standard is None else describe(standard),
    }
    return Outcome(columns.set_axis(rows.index), settled, rows)
