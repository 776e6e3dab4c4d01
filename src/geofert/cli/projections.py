"""The commands that project."""

from pathlib import Path
from typing import Annotated

from geofert.cli import terminal
from geofert.cli.files import Input, Output, require_new
from geofert.cli.options import Given, Group, StandardAndAges, Writing, option


def project(
    target: Output,
    source: Input,
    projecting: Annotated[Given, Group("projecting")],
    standardizing: StandardAndAges,
) -> None:
    """Project by sex and age from two or more counts five years apart, with intervals.

    --year is the base year; by default the last.
    """
    from geofert.analyses.future.projection import areas_controlled, births_of, project

    target.check(source.paths)
    need_map = "smooth" in projecting or not target.is_table
    people, births = source.read_censuses(year=None, need_map=need_map, spread_unknown=True)
    if "national_population" in projecting:
        people = areas_controlled(people, source.keep(people), projecting["national_population"])
    terminal.progress("Projecting")
    base_year = source.reading.get("year")
    future = project(people, births_of(people, births), base_year=base_year, **projecting, **standardizing)
    target.write(source.keep(future), tables=True)


def backtest(
    source: Input,
    output: Annotated[
        Path, option("A .csv or .xlsx file; box plots and maps go beside it.", "--output", "-o")
    ],
    backtesting: Annotated[Given, Group("backtesting")],
    standardizing: StandardAndAges,
    writing: Writing,
    mapping: Annotated[Given, Group("mapping", ("northern_territories",))],
    base_year: Annotated[list[int] | None, option("A year to project from; by default all.")] = None,
) -> None:
    """Test each fertility measure, and whole projections, by projecting the past.

    Give the tables of population and, if there are any, of births.
    """
    from geofert.analyses.future.backtest import backtest
    from geofert.analyses.future.projection import births_of
    from geofert.workflow.backtest_files import backtest_companions, write_backtest

    inputs = [*source.paths, *filter(None, [backtesting.get("outside")])]
    require_new(output, writing, inputs, ".csv", ".xlsx")
    for path in backtest_companions(output).values():
        require_new(path, writing, inputs, path.suffix)
    people, births = source.read_censuses(need_map=False, spread_unknown=True)
    terminal.progress("Projecting")
    tested = backtest(people, births_of(people, births), base_year or None, **backtesting, **standardizing)
    kept = source.keep(tested)
    terminal.progress("Writing")
    terminal.conclude([kept], *write_backtest(kept, output, **writing, **mapping), tables=True)
