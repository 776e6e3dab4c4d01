"""The commands that analyse tables."""

from pathlib import Path
from typing import Annotated, Any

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
    "cbr, gfr, cwr, asfr, tfr_direct, mean_age, itfr, xtfr, tfr_indirect, fertility_index,"
    " tfr_age_bayes, tfr_parity, tfr_mortara, coale or child_woman."
)
TableOutput = Annotated[Path | None, option("A CSV file to write as well.", "--output", "-o")]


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

    if reference:
        frame = source.read(geofert.read)
        frame = job.Job().stabilise(
            estimating.add_indirect_tfr(frame, standard[0] if standard else "national")
        )
        text = Summary(table := diagnosing.compare_by_size(frame, reference))
    else:
        standards = (
            ["national", "prefecture"]
            if not standard
            else ["national", *standard]
            if len(standard) < 2
            else standard
        )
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
        standard, decomposition=explaining.given(), links=adjacency.of(frame), progress=terminal.progress
    )
    target.write(job.explain(frame), tables=True)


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
    if source.year and "year" in people:
        people = people[people["year"] <= source.year]
    terminal.progress("Projecting")
    target.write(
        projecting.project(
            people,
            births,
            measure,
            until,
            standard,
            national_tfr,
            national_population,
            smooth,
            ages=age_range(ages),
        ),
        tables=True,
    )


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
