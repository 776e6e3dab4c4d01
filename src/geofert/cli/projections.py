"""The commands that project."""

from pathlib import Path
from typing import Annotated

import geofert
from geofert.cli import terminal
from geofert.cli.options import (
    Ages,
    Input,
    Language,
    Output,
    Overwrite,
    StandardName,
    age_range,
    option,
    require_new,
)


def project(
    source: Input,
    target: Output,
    measure: Annotated[
        str | None, option("asbr, cwr, gfr or sbr; by default sbr, or cwr without births.")
    ] = None,
    until: Annotated[int | None, option("The last year; by default 30 years on.")] = None,
    national_tfr: Annotated[Path | None, option("A table of year and tfr for fertility to follow.")] = None,
    national_population: Annotated[
        Path | None, option("A table of year and population to scale the areas to.")
    ] = None,
    smooth: Annotated[bool, option("Smooth the base period's fertility.", "--smooth")] = False,
    standard: StandardName = "national",
    ages: Ages = None,
) -> None:
    """Project by sex and age from two counts five years apart.

    --year is the base year; by default the last.
    """
    from geofert.pipeline import projecting

    target.check(source)
    people, births = source.read(
        geofert.read_censuses, year=None, need_map=smooth or target.output.suffix.lower() != ".csv"
    )
    terminal.progress("Projecting")
    future = projecting.project(
        people,
        births,
        measure=measure,
        base_year=source.year,
        until=until,
        standard=standard,
        smooth=smooth,
        ages=age_range(ages),
        national_tfr=national_tfr,
        national_population=national_population,
    )
    target.write(future, tables=True)


def backtest(
    source: Input,
    base_year: Annotated[list[int], option("A year to project from.")],
    output: Annotated[Path, option("The CSV file; box plots and maps go beside it.", "--output", "-o")],
    measure: Annotated[list[str] | None, option("asbr, cwr, gfr or sbr; by default all.")] = None,
    horizon: Annotated[int, option("Years to project.")] = 15,
    standard: StandardName = "national",
    ages: Ages = None,
    overwrite: Overwrite = False,
    lang: Language = "en",
) -> None:
    """Test each fertility measure by projecting the past.

    Give the tables of population and of births.
    """
    from geofert.pipeline import projecting, writing

    for path in [output, *writing.backtest_companions(output).values()]:
        require_new(path, overwrite, source, ".csv" if path == output else path.suffix)
    people, births = source.read(geofert.read_censuses, need_map=False)
    options = {"measures": [name.lower() for name in measure]} if measure else {}
    frame, result = projecting.backtest(
        people, births, base_year, standard, age_range(ages), horizon=horizon, **options
    )
    terminal.progress("Writing")
    terminal.conclude([frame], *writing.write_backtest(frame, result, output, overwrite, lang), tables=True)
