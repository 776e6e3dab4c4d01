"""The projection step."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from geofert import projection, smoothing
from geofert.analyses.inputs.censuses import areas_of, evacuated, neighbours_of
from geofert.analyses.inputs.national_paths import YearlyPath, along_years
from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.standards import (
    AgeRange,
    StandardChoice,
    chosen_ages,
    describe,
    national_schedules,
)
from geofert.analyses.options import documented
from geofert.messages import Message, Topic, journal, listing
from geofert.projection.blend.childbearing import Scenario
from geofert.projection.components import BLEND
from geofert.table.columns import AgeGroup, age_labels, ages_of, counts, divide, is_count, latest_year, total
from geofert.tracking.ledger import Outcome
from geofert.tracking.record import Entry, beside
from geofert.tracking.steps import step


def areas_controlled(everyone: pd.DataFrame, kept: pd.DataFrame, path: Path) -> pd.DataFrame:
    """All areas, or only those kept for the output: whichever a file of total population is about."""
    totals = pd.Series(along_years(path, "population")).dropna()
    if totals.empty:  # which the projection refuses
        return everyone

    def gap(people: pd.DataFrame) -> float:
        return abs(np.log(totals.iloc[0] / counts(latest_year(people), "population").sum()))

    if gap(everyone) <= gap(kept):
        return everyone
    with journal.recording(journal.Journal.of(kept)) as record:
        journal.note(
            "The population to scale to is about the size of the areas kept, so only they are projected."
        )
    return record.attach(kept)


def births_of(people: pd.DataFrame, births: pd.DataFrame | None) -> pd.DataFrame | None:
    """The births of the areas that are projected."""
    return None if births is None else births[births.index.isin(people.index)]


def _with_evacuation(adjusted: pd.Series, population: pd.DataFrame) -> pd.Series:
    is_evacuated = adjusted.index.isin(population.index[evacuated(population)])
    if not is_evacuated.any():
        return adjusted
    journal.warn(
        "The projections of the evacuated Fukushima towns ({areas}) say little about who will live there: "
        "registers count evacuees, and censuses a return that cannot go on. They are flagged.",
        Topic.MISSING_RATES,
        areas=listing(adjusted.index[is_evacuated]),
    )
    return adjusted.mask(
        is_evacuated, (adjusted.astype("string") + Message("; evacuated")).fillna("evacuated")
    )


def _share(rows: pd.DataFrame, first: int, end: float) -> pd.Series:
    """Of the people aged from ``first`` to under ``end``; missing if the open group begins before that."""
    ages = [age for age in ages_of(rows, "women") if first <= AgeGroup.parse(age).first < end]
    if not ages:
        return pd.Series(np.nan, rows.index)
    return divide(total(rows, "women", ages) + total(rows, "men", ages), rows["population"])


def _describe_projection(rows: pd.DataFrame, entry: Entry) -> None:
    if {"year", "population", "births", "adjusted"} <= set(rows):
        adjusted = rows["adjusted"][~rows.index.duplicated()]
        result = projection.Projection(pd.DataFrame(rows), adjusted, entry.options.get("measure", ""))
        headline, _, totals = result.summary().partition("\n")
        journal.summarise("projection", headline)
        journal.summarise("projection_tables", totals)


@step(
    "project",
    "The projection",
    lambda frame, _: ["year", *filter(is_count, frame)],
    describe=_describe_projection,
    makes_rows=True,
)
@documented("projecting", "standardizing", "neighbours")
def project(
    frame: pd.DataFrame,
    births: pd.DataFrame | None = None,
    *,
    graph: Neighbours | None = None,
    measure: str | None = None,
    base_year: int | None = None,
    until: int | None = None,
    standard: StandardChoice = "national",
    national_tfr: YearlyPath | None = None,
    national_population: YearlyPath | None = None,
    smooth: bool = False,
    level: int = 95,
    target_tfr: float | None = None,
    target_year: int | None = None,
    no_migration: bool = False,
    ages: AgeRange | None = None,
) -> Outcome:
    """Project the people of :func:`geofert.read_censuses` by sex and age, in steps of five years.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        A row for each area and projected year, with its people, ``births`` and ``population_change``.
        ``population``, ``births``, ``children_0_4``, ``children_0_14`` and ``women_20_39`` have the limits
        ``_lo`` and ``_hi``, which are missing for a scenario and for the paper's measures.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate_censuses
    >>> people, births = simulate_censuses(grid(20))
    >>> people.fertility.project(births, until=2030)["year"].unique().tolist()
    [2020, 2025, 2030]
    """
    areas = areas_of(frame)
    rates = national_schedules(standard, frame)
    measure = (measure or BLEND).lower()

    def smoother(table: pd.DataFrame) -> pd.Series:
        links = graph_for(areas, table.index[table["exposure"] > 0], graph)
        return smoothing.smooth(table, links)["tfr"]

    result = projection.project(
        frame,
        births,
        measure=measure,
        base_year=base_year,
        until=until,
        standard=rates,
        national_tfr=along_years(national_tfr, "tfr"),
        national_population=along_years(national_population, "population"),
        smoother=smoother if smooth else None,
        ages=age_labels(*chosen_ages(frame, ages)),
        graph=neighbours_of(areas, graph) if measure == BLEND else None,
        level=level,
        target_tfr=target_tfr,
        target_year=target_year,
        no_migration=no_migration,
    )
    is_controlled = national_population is not None
    scenario = Scenario(target_tfr, target_year, no_migration)
    if scenario:
        journal.remember(scenario=str(scenario))
        journal.summarise("scenario", "A scenario, not a forecast: {scenario}.", scenario=scenario)
    journal.remember(
        projection={"measure": measure, "until": until, "smooth": smooth, "controlled": is_controlled}
    )

    years = np.sort(result.frame["year"].unique())
    order = pd.MultiIndex.from_product([areas.index, years], names=["code", "year"])
    people = result.frame.set_index("year", append=True).reindex(order).reset_index("year")
    base = people.loc[people["year"] == years[0], "population"].reindex(people.index)
    computed = ["children_0_14", "women_20_39", *people.filter(regex="_(lo|hi)$")]
    columns = {
        **people[computed],
        "interval_level": np.where(people["population_lo"].notna(), level, np.nan),
        "base_population": base,
        "population_change": divide(people["population"], base),
        "population_change_since": years[0],
        "share_0_14": _share(people, 0, 15),
        "share_65_plus": _share(people, 65, np.inf),
        "adjusted": _with_evacuation(result.adjusted, frame).reindex(people.index),
    }
    rows = beside(areas.loc[people.index].rename_axis(areas.index.name), people.drop(columns=computed))
    settled = {"measure": measure, "births": births is not None, "standard": describe(standard)}
    settled |= {"national_tfr": national_tfr is not None, "national_population": is_controlled}
    return Outcome(pd.DataFrame(columns), settled, rows)
