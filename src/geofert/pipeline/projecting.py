"""The projection and back-test steps."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from geofert import journal, projection, smoothing
from geofert.columns import AgeGroup, ages_of, divide, total
from geofert.errors import InputError, listing
from geofert.japan.codes import EVACUATED
from geofert.pipeline.layers import LABELS
from geofert.pipeline.standards import StandardChoice, national_schedules
from geofert.pipeline.steps import (
    AgeRange,
    GraphOrRule,
    chosen_ages,
    graph_for,
    remember,
    resumed,
    step,
    with_columns,
)
from geofert.readers.standards import read_path

NationalPath: TypeAlias = str | PathLike[str] | pd.Series | None


def _along_years(path: NationalPath, column: str) -> pd.Series | None:
    if path is None or isinstance(path, pd.Series):
        return path
    if column not in (table := read_path(Path(path))):
        raise InputError(f"{Path(path).name} has no column {column}. Give it the columns year and {column}.")
    return table[column]


def _areas(population: pd.DataFrame) -> pd.DataFrame:
    """One row per area, with its labels and shape."""
    kept = [
        name
        for name in population
        if (name in LABELS and name != "year") or population[name].dtype == "geometry"
    ]
    return population.loc[~population.index.duplicated(keep="last"), kept].sort_index()


def _with_evacuation(adjusted: pd.Series) -> pd.Series:
    record, evacuated = journal.current(), adjusted.index.isin(EVACUATED)
    if not record.japan or record.simulated or not evacuated.any():
        return adjusted
    journal.warn(
        "The projections of the evacuated Fukushima towns "
        f"({listing(adjusted.index[evacuated])}) say little about who "
        "will live there: registers count evacuees, and censuses a return that cannot go on. "
        "They are flagged."
    )
    return adjusted.mask(evacuated, (adjusted.astype("string") + "; evacuated").fillna("evacuated"))


def _share(rows: pd.DataFrame, first: int, end: int) -> pd.Series:
    ages = [age for age in ages_of(rows, "women") if first <= AgeGroup.parse(age).first < end]
    return (
        divide(total(rows, "women", ages) + total(rows, "men", ages), rows["population"])
        if ages
        else rows["population"] * pd.NA
    )


@step
def project(
    population: pd.DataFrame,
    births: pd.DataFrame | None = None,
    *,
    measure: str | None = None,
    base_year: int | None = None,
    until: int | None = None,
    standard: StandardChoice = "national",
    national_tfr: NationalPath = None,
    national_population: NationalPath = None,
    smooth: bool = False,
    neighbours: GraphOrRule = None,
    ages: AgeRange = None,
) -> pd.DataFrame:
    """A row for each area and projected year; by default by SBR if the data allow, else by CWR."""
    areas, rates = _areas(population), national_schedules(standard, population)
    measure = (measure or ("cwr" if births is None or rates is None else "sbr")).lower()

    def smoother(table: pd.DataFrame) -> pd.Series:
        return smoothing.smooth(table, graph_for(areas, table.index[table["exposure"] > 0], neighbours))[
            "tfr"
        ]

    result = projection.project(
        population,
        births,
        measure=measure,
        base_year=base_year,
        until=until,
        standard=rates,
        national_tfr=_along_years(national_tfr, "tfr"),
        national_population=_along_years(national_population, "population"),
        smoother=smoother if smooth else None,
        ages=chosen_ages(ages),
    )
    remember(
        projection={
            "measure": measure,
            "until": until,
            "smooth": smooth,
            "controlled": national_population is not None,
        }
    )
    record = journal.current()
    record.summaries["projection"], _, record.summaries["projection_tables"] = result.summary().partition(
        "\n"
    )
    rows = result.frame
    remember(population_change_since=rows["year"].min())
    base = rows.loc[rows["year"] == rows["year"].min(), "population"].reindex(rows.index)
    rows = rows.assign(
        base_population=base,
        population_change=divide(rows["population"], base),
        share_0_14=_share(rows, 0, 15),
        share_65_plus=_share(rows, 65, 200),
        adjusted=_with_evacuation(result.adjusted).reindex(rows.index),
    )
    years = [with_columns(areas, part).assign(year=year) for year, part in rows.groupby("year")]
    return pd.concat(years).sort_index(kind="stable")


def backtest(
    population: pd.DataFrame,
    births: pd.DataFrame | None,
    base_years: Sequence[int],
    standard: StandardChoice = "national",
    ages: AgeRange = None,
    **options: Any,
) -> tuple[pd.DataFrame, projection.Backtest]:
    """The areas with a column ``alpe_<measure>_<base year>`` for each test, and the result itself."""
    with resumed(population) as people:
        rates = national_schedules(standard, people)
        result = projection.backtest(
            people, births, base_years, standard=rates, ages=chosen_ages(ages), **options
        )
        record = journal.current()
        remember(backtest={"base_years": list(base_years), **options})
        record.add_table("backtest_errors", result.errors())
        record.add_table("backtest_ranks", result.ranks())
        record.summaries["backtest_tables"] = result.summary()
        tests = result.frame.groupby(["base_year", "measure"])["alpe"]
        wide = pd.DataFrame({f"alpe_{measure}_{year}": errors for (year, measure), errors in tests})
        return record.attach(with_columns(_areas(people), wide)), result
