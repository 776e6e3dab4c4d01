"""The projection and back-test steps."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from geofert import journal, projection, smoothing
from geofert.catalogue import find
from geofert.columns import (
    LABELS,
    AgeGroup,
    age_labels,
    ages_of,
    counts,
    divide,
    is_count,
    is_simulated,
    latest_year,
    total,
)
from geofert.errors import InputError, listing
from geofert.japan.codes import EVACUATED
from geofert.options import documented
from geofert.pipeline.graphs import Neighbours, graph_for
from geofert.pipeline.ledger import Outcome
from geofert.pipeline.provenance import Entry, beside
from geofert.pipeline.standards import (
    AgeRange,
    StandardChoice,
    chosen_ages,
    describe,
    in_japan,
    municipal_codes,
    national_schedules,
)
from geofert.pipeline.steps import step
from geofert.projection.components import MEASURES
from geofert.readers.standards import read_path

NationalPath: TypeAlias = str | PathLike[str] | pd.Series


def along_years(path: NationalPath | None, column: str) -> pd.Series | None:
    """A national path by year, read from its file if it is one."""
    if not isinstance(path, str | PathLike):
        return path
    table = read_path(Path(path))
    if column not in table:
        raise InputError(f"{Path(path).name} has no column {column}. Give it the columns year and {column}.")
    return table[column]


def areas_controlled(everyone: pd.DataFrame, kept: pd.DataFrame, path: NationalPath) -> pd.DataFrame:
    """All areas, or only those kept for the output: whichever a path of total population is about."""
    first_total = along_years(path, "population").sort_index().iloc[0]  # type: ignore[union-attr]
    totals = [counts(latest_year(people), "population").sum() for people in (everyone, kept)]
    if abs(np.log(first_total / totals[0])) <= abs(np.log(first_total / totals[1])):
        return everyone
    with journal.recording(journal.Journal.of(kept)) as record:
        journal.note(
            "The population to scale to is about the size of the areas kept, so only they are projected."
        )
    return record.attach(kept)


def births_of(people: pd.DataFrame, births: pd.DataFrame | None) -> pd.DataFrame | None:
    """The births of the areas that are projected."""
    return None if births is None else births[births.index.isin(people.index)]


def _areas(population: pd.DataFrame) -> pd.DataFrame:
    """One row per area, in the order given, with its latest labels and shape."""
    labels = [name for name in LABELS if name != "year"]
    kept = [name for name in population if name in labels or population[name].dtype == "geometry"]
    dated = population.sort_values("year", kind="stable") if "year" in population else population
    return dated.loc[~dated.index.duplicated(keep="last"), kept].loc[population.index.unique()]


def _with_evacuation(adjusted: pd.Series, population: pd.DataFrame) -> pd.Series:
    evacuated = municipal_codes(adjusted.to_frame()).isin(EVACUATED)
    if not evacuated.any() or is_simulated(population) or not in_japan(population):
        return adjusted
    journal.warn(
        f"The projections of the evacuated Fukushima towns ({listing(adjusted.index[evacuated])}) say little "
        "about who will live there: registers count evacuees, and censuses a return that cannot go on. "
        "They are flagged."
    )
    return adjusted.mask(evacuated, (adjusted.astype("string") + "; evacuated").fillna("evacuated"))


def _share(rows: pd.DataFrame, first: int, end: int) -> pd.Series:
    ages = [age for age in ages_of(rows, "women") if first <= AgeGroup.parse(age).first < end]
    people = total(rows, "women", ages) + total(rows, "men", ages) if ages else rows["population"] * np.nan
    return divide(people, rows["population"])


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
    national_tfr: NationalPath | None = None,
    national_population: NationalPath | None = None,
    smooth: bool = False,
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

    Examples
    --------
    >>> from geofert.simulation import grid, simulate_censuses
    >>> people, births = simulate_censuses(grid(20))
    >>> people.fertility.project(births, until=2030)["year"].unique().tolist()
    [2020, 2025, 2030]
    """
    areas = _areas(frame)
    rates = national_schedules(standard, frame)
    measure = (measure or ("cwr" if births is None or rates is None else "sbr")).lower()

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
    )
    is_controlled = national_population is not None
    journal.remember(
        projection={"measure": measure, "until": until, "smooth": smooth, "controlled": is_controlled}
    )

    years = np.sort(result.frame["year"].unique())
    order = pd.MultiIndex.from_product([areas.index, years], names=["code", "year"])
    people = result.frame.set_index("year", append=True).reindex(order).reset_index("year")
    base = people.loc[people["year"] == years[0], "population"].reindex(people.index)
    columns = {
        "base_population": base,
        "population_change": divide(people["population"], base),
        "population_change_since": years[0],
        "share_0_14": _share(people, 0, 15),
        "share_65_plus": _share(people, 65, 200),
        "adjusted": _with_evacuation(result.adjusted, frame).reindex(people.index),
    }
    rows = beside(areas.loc[people.index].rename_axis(areas.index.name), people)
    settled = {"measure": measure, "births": births is not None, "standard": describe(standard)}
    settled |= {"national_tfr": national_tfr is not None, "national_population": is_controlled}
    return Outcome(pd.DataFrame(columns), settled, rows)


def errors_by_test(areas: pd.DataFrame, entry: Entry) -> projection.Backtest:
    """The back-test's columns as the long table that its summaries are made from."""
    tests = []
    for column in entry.wrote:
        found = find(column)
        if found and column in areas:
            measure, year = found.parts.groups()
            alpe = areas[column]
            tests.append(
                pd.DataFrame({"base_year": int(year), "measure": measure, "alpe": alpe, "ape": alpe.abs()})
            )
    return projection.Backtest(pd.concat(tests).loc[areas.index], {})


def _describe_backtest(areas: pd.DataFrame, entry: Entry) -> None:
    result = errors_by_test(areas, entry)
    journal.current().add_table("backtest_errors", result.errors())
    journal.current().add_table("backtest_ranks", result.ranks())
    journal.summarise("backtest_tables", result.summary())


@step("backtest", "The back-test", lambda *_: [], describe=_describe_backtest, makes_rows=True)
@documented("backtesting", "projecting", "standardizing")
def backtest(
    frame: pd.DataFrame,
    births: pd.DataFrame | None,
    base_years: Sequence[int],
    *,
    measures: Sequence[str] = MEASURES,
    horizon: int = 15,
    standard: StandardChoice = "national",
    ages: AgeRange | None = None,
) -> Outcome:
    """Test each fertility measure by projecting the past, with everything else as observed.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        A row for each area, with ``alpe_<measure>_<base year>``: the error in its share of all children.
    """
    result = projection.backtest(
        frame,
        births,
        base_years,
        standard=national_schedules(standard, frame),
        measures=[name.lower() for name in measures],
        horizon=horizon,
        ages=age_labels(*chosen_ages(frame, ages)),
    )
    journal.remember(backtest={"base_years": list(base_years), "measures": measures, "horizon": horizon})
    tests = result.frame.groupby(["base_year", "measure"])["alpe"]
    columns = pd.DataFrame({f"alpe_{measure}_{year}": errors for (year, measure), errors in tests})
    return Outcome(columns, {"births": births is not None, "standard": describe(standard)}, _areas(frame))
