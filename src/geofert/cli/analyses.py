"""The commands that estimate and explain."""

from pathlib import Path
from typing import Annotated

import typer

from geofert.cli import terminal
from geofert.cli.files import AnchoredInput, Output, require_new
from geofert.cli.options import (
    Adjacency,
    Decomposing,
    Given,
    Group,
    MapChoices,
    Seeding,
    StandardAndBasis,
    Standardizing,
    Writing,
    option,
)
from geofert.messages import Message

_MEASURES = (
    "cbr, gfr, cwr, asfr, tfr_direct, mean_age, itfr, xtfr, tfr_indirect, fertility_index, "
    "tfr_age_bayes, tfr_parity, tfr_mortara, coale or child_woman."
)


def demo(
    seeding: Seeding,
    writing: Writing,
    mapping: MapChoices,
    output: Annotated[
        Path, option("The GeoPackage to write; the report goes beside it.", "--output", "-o")
    ] = Path("geofert-demo.gpkg"),
    real: Annotated[
        bool, option("Map real Italian towns instead, with children aged 0 in place of births.", "--real")
    ] = False,
) -> None:
    """Run every analysis offline, on simulated counts."""
    from geofert.export.atlas.report import write_report
    from geofert.workflow.demo import demonstrate, demonstrate_real
    from geofert.workflow.layers import contents_of

    report = output.with_suffix(".html")
    require_new(output, writing, [], ".gpkg", ".xlsx")
    require_new(report, writing, [], ".html")
    target = Output(output, writing, mapping)
    target.check()
    make = demonstrate_real if real else demonstrate
    frames = make(terminal.progress, **seeding)
    target.write(*frames)
    terminal.progress("Drawing the report")
    write_report(contents_of(*frames).drawn_with(**mapping), report, **writing)
    terminal.say(Message("Wrote {report}.", report=report))


def run(
    target: Output,
    source: AnchoredInput,
    standardizing: Standardizing,
    smoothing: Annotated[Given, Group("smoothing")],
    adjacency: Adjacency,
    seeding: Seeding,
    decomposing: Decomposing,
) -> None:
    """Do all that the columns allow, and write finished maps."""
    from geofert.analyses.inputs.neighbours import by_rule
    from geofert.workflow.job import Job

    target.check(source.paths)
    frame = source.read()
    job = Job(
        standardizing=standardizing,
        smoothing=smoothing,
        testing=seeding,
        decomposing=decomposing,
        neighbours={"graph": by_rule(frame, **adjacency)},
        progress=terminal.progress,
    )
    target.write(source.keep(job.run(frame)))


def estimate(
    measure: Annotated[str, typer.Argument(help=_MEASURES)],
    target: Output,
    source: AnchoredInput,
    standardizing: Standardizing,
) -> None:
    """Give one fertility measure by name."""
    from geofert.analyses.rates import indirect_tfr as estimating

    target.check(source.paths)
    frame = source.read(on_map=not target.is_table)
    estimated = estimating.estimate(frame, measure.lower().replace("-", "_"), **standardizing)
    target.write(source.keep(estimated))


def decompose(
    target: Output,
    source: AnchoredInput,
    decomposing: Decomposing,
    adjacency: Adjacency,
    standardizing: StandardAndBasis,
) -> None:
    """Split the TFR into marriage and marital fertility, an area's own and its neighbours'."""
    from geofert.analyses.inputs.neighbours import by_rule
    from geofert.workflow.job import Job

    target.check(source.paths)
    frame = source.read()
    job = Job(
        standardizing=standardizing,
        decomposing=decomposing,
        neighbours={"graph": by_rule(frame, **adjacency)},
        progress=terminal.progress,
    )
    target.write(source.keep(job.explain(frame)), tables=True)
