"""What the forecast and the projection need of each other, so that both give the same births.

A forecast reads births beside women, and a projection people and births at their own dates. Here each is
made from the other. ``projection.yearly.reconciliation`` has the mathematics.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from geofert import projection
from geofert.analyses.future.forecast_base import Start, date_of
from geofert.analyses.inputs import standards
from geofert.analyses.inputs.censuses import areas_of, neighbours_of
from geofert.analyses.inputs.neighbours import Neighbours
from geofert.analyses.inputs.standards import AgeRange, StandardChoice
from geofert.analyses.options import Option
from geofert.messages import InputError, journal
from geofert.projection.blend.childbearing import period_births
from geofert.projection.history import STEP, with_unknown_ages
from geofert.projection.yearly.reconciliation import STEPS, BlendBirths
from geofert.readers.sheets.extracts import OF_BIRTHS, OF_WOMEN, Extract
from geofert.readers.years.table import Reading
from geofert.table import columns
from geofert.table.columns import Coverage, numbers, split_years, years_of

ALONE = Option("alone", "Use this model alone, without reconciling the births of forecast and project.", bool)


def can_be_projected(people: pd.DataFrame) -> bool:
    """Whether the last count has both sexes by age, and another five years before it."""
    years = years_of(people)
    return bool(years and columns.ages_of(people, "men")) and years[-1] - STEP in years


def are_yearly(births: pd.DataFrame | None) -> bool:
    """Those of a projection's own output are of five years."""
    if births is None or "births" not in births or "births_lo" in births or not years_of(births):
        return False
    return "year_to" not in births or bool(births["year_to"].isna().all())


def people_in(table: pd.DataFrame) -> pd.DataFrame:
    """The counts in a table of births and women, each once, and under the year in which it was made."""
    people = table[table[columns.names_by_age(table, "women")].notna().any(axis=1)]
    if "date_of_women" not in people or "year" not in people:
        return people
    year = np.floor(numbers(people, "date_of_women").fillna(numbers(people, "year")))
    return people.assign(year=year)[~pd.MultiIndex.from_arrays([people.index, year]).duplicated(keep="last")]


def _extracts(panel: pd.DataFrame, are_births: bool) -> list[Extract]:
    source, date = OF_BIRTHS if are_births else OF_WOMEN
    extracts = []
    for year, rows in split_years(panel).items():
        frame = pd.DataFrame(rows).drop(columns="year").dropna(axis=1, how="all")
        frame = frame.reindex(columns=frame.columns.union(["name", "region"], sort=False))
        fraction = date_of(rows, date) - (year or 0) - are_births / 2 if date in frame else None
        coverage = Coverage.parse(frame[source].dropna().iloc[0]) if source in frame else Coverage()
        extracts.append(Extract(str(year), frame, are_births, year, fraction=fraction, coverage=coverage))
    return extracts


def table_of(people: pd.DataFrame, births: pd.DataFrame) -> pd.DataFrame:
    """Each year's births beside the women of that year, paired as the readers pair those of files."""
    areas = areas_of(people)
    counts = [name for name in people if columns.is_count(name) and not name.startswith("births")]
    names = ["year", "births", *columns.names_by_age(births, "births"), *OF_BIRTHS]
    born = births[births.index.isin(areas.index)].filter(names)
    with journal.quietly():
        stocks = _extracts(people.filter(["year", *counts, *OF_WOMEN]), are_births=False)
        table = Reading(stocks, _extracts(born, are_births=True), None, False, None).table()
    table = table.drop(columns=list(areas), errors="ignore")
    return areas.loc[table.index].assign(**table)


def known_in(year: int, people: pd.DataFrame, births: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts up to this year's and, if that leaves any out, the births that had begun before it."""
    known = people[numbers(people, "year") <= year]
    if len(known) in (0, len(people)):
        return known, births
    middles = numbers(births, "date_of_births") if "date_of_births" in births else births["year"] + 0.5
    day = date_of(columns.latest_year(known), "date_of_women")
    return known, births[middles.fillna(births["year"] + 0.5) <= day]


def lag_of(start: Start, people: pd.DataFrame) -> int:
    """The whole years from the end of the last births to the last count."""
    end = date_of(start.rows, "date_of_births") + 0.5
    lag = int(round(date_of(columns.latest_year(people), "date_of_women") - end, 1))
    if not -STEP < lag < STEP * STEPS:
        raise InputError("The births of {year} are too far from the last count.", year=start.year)
    return lag


def births_of_base_period(start: Start, people: pd.DataFrame) -> pd.DataFrame:
    """The births of the five years up to the last count, as a projection takes them."""
    counted = columns.latest_year(people)
    base_year = years_of(counted)[0]
    with journal.quietly():
        children = columns.children(with_unknown_ages(counted))
    births = period_births(start.births, start.year + lag_of(start, people), children)
    return pd.DataFrame({"year": base_year - STEP, "year_to": base_year, "births": births})


def blend_births(
    start: Start,
    people: pd.DataFrame,
    standard: StandardChoice,
    ages: AgeRange | None,
    graph: Neighbours | None,
) -> BlendBirths:
    """The births of the blend's first steps, by itself."""
    base_year = years_of(people)[-1]
    with journal.quietly():
        rows = projection.project(
            people,
            births_of_base_period(start, people),
            until=base_year + STEP * STEPS,
            standard=standards.national_schedules(standard, people),
            ages=columns.age_labels(*standards.chosen_ages(people, ages)),
            graph=neighbours_of(areas_of(people), graph),
        ).frame
    by_step = rows[rows["year"] > base_year].pivot(columns="year", values="births")
    return BlendBirths(by_step, lag_of(start, people))


def report_reconciled(start: Start, people: pd.DataFrame) -> None:
    first = start.year + lag_of(start, people) + 1
    journal.note(
        "The births are reconciled: those forecast for {first}-{last} add up to those projected for the five "
        "years to {year}, and likewise in the next five. --alone gives each model by itself.",
        first=first,
        last=first + STEP - 1,
        year=years_of(people)[-1] + STEP,
    )


def report_unreconciled(error: Exception) -> None:
    journal.note("The births of forecast and project are not reconciled. {error}", error=error)
