"""The commands that compare, score and test."""

from pathlib import Path
from typing import Annotated, Any

import typer

import geofert
from geofert.cli import terminal
from geofert.cli.options import (
    Adjacency,
    Ages,
    Input,
    Language,
    Output,
    Overwrite,
    Seed,
    StandardName,
    age_range,
    option,
    require_new,
)
from geofert.errors import InputError

TableOutput = Annotated[Path | None, option("A CSV file to write as well.", "--output", "-o")]


def compare(
    source: Input,
    standard: Annotated[
        list[str] | None, option("A standard to compare; by default national and prefecture.")
    ] = None,
    reference: Annotated[
        str | None, option("Compare estimates with this column by size class instead.")
    ] = None,
    output: TableOutput = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare standards, or estimates with a reference TFR."""
    from geofert.pipeline import diagnosing, estimating, job
    from geofert.results import Summary

    if output:
        require_new(output, overwrite, source, ".csv")
    if reference and len(standard or []) > 1:
        raise InputError("--reference compares estimates under one standard. Give --standard once.")
    if reference:
        frame = source.read(geofert.read)
        frame = job.Job().stabilise(
            estimating.add_indirect_tfr(frame, standard[0] if standard else "national")
        )
        text = Summary(table := diagnosing.compare_by_size(frame, reference))
    else:
        named = standard or ["prefecture"]
        standards = named if len(named) > 1 else ["national", *named]
        result = diagnosing.compare_standards(frame := source.read(geofert.read_table), standards)
        text, table = result.summary(), result.frame
    terminal.conclude([frame], text, *_saved(table, frame, output, overwrite))


def _saved(table: Any, frame: Any, output: Path | None, overwrite: bool) -> list[str]:
    from geofert.pipeline.writing import write_table

    return [write_table(table, frame, output, overwrite)] if output else []


def validate(
    source: Input,
    adjacency: Adjacency,
    method: Annotated[
        list[str] | None, option("A method to score; by default all that the data allow.")
    ] = None,
    forecast: Annotated[
        bool, option("Fit on all years up to --year, and predict the next.", "--forecast")
    ] = False,
    standard: StandardName = "national",
    ages: Ages = None,
    seed: Seed = 0,
    output: TableOutput = None,
    overwrite: Overwrite = False,
) -> None:
    """Score each smoothing method on births that it has not seen.

    --year is the year to fit on.
    """
    from geofert.columns import years_of
    from geofert.pipeline import diagnosing, estimating

    if output:
        require_new(output, overwrite, source, ".csv")
    frame = source.read(geofert.read, year=None)
    if source.year and not years_of(frame):
        frame = frame.assign(year=source.year)
    frame = estimating.add_indirect_tfr(frame, standard, age_range(ages))
    terminal.progress("Fitting every method")
    result = diagnosing.validate(
        frame, adjacency.of(frame), "nearest", methods=method, year=source.year, forecast=forecast, seed=seed
    )
    terminal.conclude([frame], result.summary(), *_saved(result.scores, frame, output, overwrite))


def moran(
    source: Input,
    adjacency: Adjacency,
    variable: Annotated[str | None, option("The column to test; by default the raw TFR.")] = None,
    permutations: Annotated[
        int, typer.Option(min=1, max=999_999, help="Permutations for the local test.")
    ] = 99_999,
    alpha: Annotated[float, option("The false-discovery rate.")] = 0.05,
    standard: StandardName = "national",
    seed: Seed = 0,
    output: Annotated[
        Path | None, option("A GeoPackage or CSV file for the clusters.", "--output", "-o")
    ] = None,
    overwrite: Overwrite = False,
    lang: Language = "en",
) -> None:
    """Test for spatial pattern, and find clusters."""
    from geofert.pipeline import diagnosing, estimating

    if target := output and Output(output, overwrite, lang):
        target.check(source)
    frame = source.read(geofert.read)
    if variable in (None, "tfr_indirect") and "births" in frame and "tfr_indirect" not in frame:
        frame = estimating.add_indirect_tfr(frame, standard)
    terminal.progress("Testing for spatial pattern")
    frame = diagnosing.add_clusters(
        frame, variable, adjacency.of(frame), permutations=permutations, alpha=alpha, seed=seed
    )
    if target:
        target.write(frame)
    else:
        terminal.conclude([frame])
