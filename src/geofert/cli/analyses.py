"""The commands that estimate and explain."""

from pathlib import Path
from typing import Annotated

import typer

import geofert
from geofert.cli import terminal
from geofert.cli.options import (
    Adjacency,
    Ages,
    Explaining,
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

_METHODS = (
    "spatial-poisson, space-time, pooled, poisson-gamma, poisson-gamma-region, age-bayes, "
    "local-eb, window, clip, raw, or a plug-in's"
)
_MEASURES = (
    "cbr, gfr, cwr, asfr, tfr_direct, mean_age, itfr, xtfr, tfr_indirect, fertility_index, "
    "tfr_age_bayes, tfr_parity, tfr_mortara, coale or child_woman."
)


def demo(
    output: Annotated[
        Path, option("The GeoPackage to write; the report goes beside it.", "--output", "-o")
    ] = Path("geofert-demo.gpkg"),
    overwrite: Overwrite = False,
    lang: Language = "en",
    seed: Seed = 0,
) -> None:
    """Run every analysis offline, on simulated counts."""
    from geofert.export.report import write_report
    from geofert.pipeline.demo import demonstrate
    from geofert.pipeline.layers import contents_of

    require_new(output, overwrite, Input(), ".gpkg")
    require_new(report := output.with_suffix(".html"), overwrite, Input(), ".html")
    (target := Output(output, overwrite, lang)).check(Input())
    target.write(*(frames := demonstrate(seed, terminal.progress)))
    terminal.progress("Drawing the report")
    write_report(contents_of(*frames), report, overwrite=overwrite, lang=lang)
    terminal.say(f"Wrote {report}.")


def run(
    source: Input,
    target: Output,
    adjacency: Adjacency,
    explaining: Explaining,
    standard: StandardName = "national",
    ages: Ages = None,
    outliers: Annotated[
        str | None, option(f"The method behind tfr_smoothed: {_METHODS}.", metavar="METHOD")
    ] = None,
    covariate: Annotated[list[str] | None, option("A column for the spatial Poisson model to use.")] = None,
    scale: Annotated[bool, option("Make smoothed births add up to each region's.", "--scale")] = False,
    seed: Seed = 0,
) -> None:
    """Do all that the columns allow, and write finished maps."""
    from geofert.pipeline.job import Job

    target.check(source)
    frame = source.read(geofert.read)
    smoothing = {"scale": scale} | ({"covariates": covariate} if covariate else {})
    job = Job(
        standard,
        age_range(ages),
        outliers,
        smoothing,
        explaining.given(),
        adjacency.of(frame),
        seed,
        terminal.progress,
    )
    target.write(job.run(frame))


def estimate(
    measure: Annotated[str, typer.Argument(help=_MEASURES)],
    source: Input,
    target: Output,
    standard: StandardName = "national",
    ages: Ages = None,
) -> None:
    """Give one fertility measure by name."""
    from geofert.pipeline.estimating import add_estimate

    target.check(source)
    frame = source.read(geofert.read_table if target.output.suffix.lower() == ".csv" else geofert.read)
    target.write(add_estimate(frame, measure.lower().replace("-", "_"), standard, age_range(ages)))


def decompose(
    source: Input,
    target: Output,
    explaining: Explaining,
    adjacency: Adjacency,
    standard: StandardName = "national",
) -> None:
    """Split the TFR into marriage and marital fertility, an area's own and its neighbours'."""
    from geofert.pipeline.job import Job

    target.check(source)
    frame = source.read(geofert.read)
    job = Job(
        standard, decomposition=explaining.given(), neighbours=adjacency.of(frame), progress=terminal.progress
    )
    target.write(job.explain(frame), tables=True)
