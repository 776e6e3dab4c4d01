"""The commands that compare, score and test."""

from pathlib import Path
from typing import Annotated

from geofert.cli import terminal
from geofert.cli.files import AnchoredInput, Frame, Output, require_new
from geofert.cli.options import (
    Adjacency,
    Given,
    Group,
    MapChoices,
    StandardAndBasis,
    Standardizing,
    Writing,
    option,
)
from geofert.messages import InputError

TableOutput = Annotated[Path | None, option("A .csv or .xlsx file to write as well.", "--output", "-o")]


def compare(
    source: AnchoredInput,
    writing: Writing,
    basis: Annotated[Given, Group("standardizing", ("basis",))],
    standard: Annotated[
        list[str] | None, option("A standard to compare; by default national and prefecture.")
    ] = None,
    reference: Annotated[
        str | None, option("Compare estimates with this column by size class instead.")
    ] = None,
    output: TableOutput = None,
) -> None:
    """Compare standards, or estimates with a reference TFR."""
    from geofert.analyses.rates.comparisons import compare_by_size, compare_standards
    from geofert.analyses.rates.indirect_tfr import indirect_tfr
    from geofert.table.results import Summary
    from geofert.workflow.job import Job

    if output:
        require_new(output, writing, source.paths, ".csv", ".xlsx")
    if reference and len(standard or []) > 1:
        raise InputError("--reference compares estimates under one standard. Give --standard once.")
    if not reference and (basis.get("basis") == "official" or source.anchoring):
        raise InputError(
            "The official basis is the same under every standard. Add --reference, or leave it out."
        )
    if reference:
        standardizing = {"standard": standard[0], **basis} if standard else basis
        raw = indirect_tfr(source.read(), **standardizing)
        frame = source.keep(Job().stabilise(raw))
        table = compare_by_size(frame, reference)
        text = Summary(table)
    else:
        named = standard or ["prefecture"]
        frame = source.keep(source.read(on_map=False))
        result = compare_standards(frame, named if len(named) > 1 else ["national", *named])
        table = result.frame
        text = result.summary()
    terminal.conclude([frame], text, *_saved(table, frame, output, writing))


def _saved(table: Frame, frame: Frame, output: Path | None, writing: Given) -> list[str]:
    from geofert.workflow.writing import write_table

    return [write_table(table, frame, output, **writing)] if output else []


def validate(
    source: AnchoredInput,
    validating: Annotated[Given, Group("validating")],
    standardizing: Standardizing,
    adjacency: Adjacency,
    writing: Writing,
    output: TableOutput = None,
) -> None:
    """Score each smoothing method on births that it has not seen.

    --year is the year to fit on.
    """
    from geofert.analyses.inputs.neighbours import by_rule
    from geofert.analyses.rates import comparisons as comparing
    from geofert.analyses.rates.indirect_tfr import indirect_tfr
    from geofert.table.columns import years_of

    if output:
        require_new(output, writing, source.paths, ".csv", ".xlsx")
    year = source.reading.get("year")
    frame = source.read(year=None)
    if year and not years_of(frame):
        frame = frame.assign(year=year)
    frame = indirect_tfr(frame, **standardizing)
    kept = source.keep(frame)
    scored = kept.index.unique() if len(kept) < len(frame) else None
    terminal.progress("Fitting every method")
    result = comparing.validate(
        frame, graph=by_rule(frame, **adjacency), year=year, scored=scored, **validating
    )
    terminal.conclude([kept], result.summary(), *_saved(result.scores, frame, output, writing))


def moran(
    source: AnchoredInput,
    testing: Annotated[Given, Group("testing")],
    adjacency: Adjacency,
    weighting: Annotated[Given, Group("weighting")],
    standardizing: StandardAndBasis,
    writing: Writing,
    mapping: MapChoices,
    output: Annotated[
        Path | None, option("A .gpkg, .csv or .xlsx file for the clusters.", "--output", "-o")
    ] = None,
) -> None:
    """Test for spatial pattern, and find levels, zones and clusters.

    Several years are pooled for the tests; --year takes one alone.
    """
    from geofert.analyses.inputs.neighbours import by_rule
    from geofert.workflow.job import Job

    if "graph" in weighting and adjacency:
        raise InputError("--weights settles who the neighbours are. Leave out the other options for them.")
    target = Output(output, writing, mapping) if output else None
    if target:
        target.check(source.paths)
    frame = source.read()
    job = Job(
        standardizing=standardizing,
        testing=testing,
        neighbours={"graph": by_rule(frame, **adjacency), **weighting},
        progress=terminal.progress,
    )
    tested = source.keep(job.diagnose(frame))
    if target:
        target.write(tested)
    else:
        terminal.conclude([tested])
