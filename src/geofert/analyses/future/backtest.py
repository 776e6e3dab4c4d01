"""The back-test: the paper's test of its fertility measures, and that of whole projections."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from geofert import projection, smoothing
from geofert.analyses.declaration import Column, Command, Job, Layer, Outcome, analysis
from geofert.analyses.findings import findings_of
from geofert.analyses.future.projection import PROJECTING, births_of
from geofert.analyses.inputs import standards
from geofert.analyses.inputs.censuses import areas_of, evacuated, neighbours_of
from geofert.analyses.inputs.standards import AgeRange, StandardChoice
from geofert.analyses.options import INPUT, MAPPING, STANDARDIZING, WRITING, Option, group, only, output
from geofert.export.contents import Contents
from geofert.messages import InputError, Message, journal, listing, require_choice
from geofert.projection import scoring
from geofert.projection.components import BLEND, MEASURES
from geofert.projection.history import STEP
from geofert.projection.measure_errors import SMOOTHED, Smoother, smoothed_errors
from geofert.readers.options import ReadOptions
from geofert.readers.sources import read_sources
from geofert.table.alignment import coded_table, has_shapes
from geofert.table.catalogue import find
from geofert.table.columns import age_labels, ages_of, years_of
from geofert.table.results import Summary, printed
from geofert.table.values import as_years
from geofert.tracking import Entry, entries

if TYPE_CHECKING:
    from libpysal.graph import Graph

_FORWARD, _SMOOTHING = "backtest_forward", "backtest_smoothing"
_PAPERS_HORIZON = 15
_SMOOTHERS = ("spatial-poisson", "local-eb", "poisson-gamma-region", "poisson-gamma", "none")
_ERROR_BREAKS = (-10, -5, -2, 2, 5, 10)


BACKTESTING = group(
    "backtesting",
    Option(
        "base_years", "A year to project from; by default all that the data allow.", list[int], "--base-year"
    ),
    Option("measures", "asbr, cwr, gfr, sbr or blend; by default all.", list[str], "--measure"),
    Option("horizon", "Years to project; by default 15, or as many as the counts allow.", int),
    Option("outside", "A table of someone else's projection, to score beside geofert's.", Path),
    Option(
        "smoother",
        "The method by which each measure is also smoothed; by default spatial-poisson, given boundaries.",
        choices=_SMOOTHERS,
        metavar="METHOD",
    ),
)
COLUMNS = [
    Column(
        "alpe_<measure>_<year>",
        "Error in the share of children, %",
        "子どもの人口割合の誤差率（％）",
        map=_ERROR_BREAKS,
        diverging=True,
    ),
    Column(
        "smoothed_alpe_<measure>_<year>",
        "Error in the share of children after smoothing, %",
        "子どもの人口割合の誤差率（平滑化後、％）",
        map=_ERROR_BREAKS,
        diverging=True,
    ),
]


def _errors_by_test(areas: pd.DataFrame, entry: Entry) -> projection.Backtest:
    """The back-test's columns as the long table that its summaries are made from."""
    tests = []
    for column in entry.wrote:
        found = find(column)
        if found and column in areas:
            measure, year = found.parts.groups()
            measure += SMOOTHED if column.startswith("smoothed_") else ""
            alpe = areas[column]
            errors = {"base_year": int(year), "measure": measure, "alpe": alpe, "ape": alpe.abs()}
            tests.append(pd.DataFrame(errors))
    return projection.Backtest(pd.concat(tests).loc[areas.index], {})


def _summary(areas: pd.DataFrame, entry: Entry) -> None:
    result = _errors_by_test(areas, entry)
    journal.current().add_table("backtest_errors", result.errors())
    journal.current().add_table("backtest_ranks", result.ranks())
    journal.summarise("backtest_tables", result.summary())


def _tests(
    frame: pd.DataFrame, base_years: Sequence[int] | None, horizon: int | None
) -> dict[int, list[int]]:
    """The years ahead at which each base year is tested."""
    if horizon is not None and (horizon <= 0 or horizon % STEP):
        raise InputError(
            "The horizon is {horizon}. Give a multiple of {step} years.", horizon=horizon, step=STEP
        )
    possible = scoring.horizons(frame, horizon or _PAPERS_HORIZON)
    wanted = list(possible) if base_years is None else as_years(base_years, "base_years")
    lacking = [year for year in wanted if year not in possible]
    if lacking or not wanted:
        raise InputError(
            "A back-test{since} needs counts of the same people in the base year, {step} years before it "
            "and {step} or more after it. These are of {years}. Add counts, or change --base-year.",
            since=Message(" from {years}", years=listing(lacking)) if lacking else "",
            step=STEP,
            years=listing(years_of(frame)) or Message("no stated year"),
        )
    if horizon and not any(horizon in possible[year] for year in wanted):
        raise InputError(
            "There is no count {horizon} years after {base_years}. Add one, or shorten --horizon.",
            horizon=horizon,
            base_years=listing(wanted),
        )
    return {year: possible[year] for year in sorted(wanted)}


def _outside(source: str | PathLike[str] | pd.DataFrame) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return coded_table(source, Message("the outside projection"))
    with journal.recording(journal.Journal()) as record:
        table = read_sources([Path(source)], None, ReadOptions(), need_map=False).stock_panel(on_map=False)
    journal.current().checksums.update(record.checksums)
    return table


def _summarise_scores(scores: pd.DataFrame) -> None:
    def shown(rows: pd.DataFrame, keys: list[str], prefix: str) -> str:
        means = rows.groupby(keys, sort=False).mean(numeric_only=True).filter(like=prefix)
        means = means.rename(columns=lambda name: name.removeprefix(prefix))
        return printed(means, 2)

    overall = scores[scores["size"] == scoring.ALL_SIZES]
    own = scores[scores["method"] == BLEND]
    parts = [
        Message("\nWhole projections: mean absolute error in each area's share, in per cent"),
        shown(overall, ["base_year", "horizon", "method"], "error_"),
    ]
    if len(own):
        parts += [Message("\nThe same for blend by size, on average over the base years")]
        parts += [shown(own, ["horizon", "size"], "error_")]
        parts += [Message("\nIts 95% intervals held in this per cent of areas")]
        parts += [shown(own, ["horizon", "size"], "covered_")]
    journal.summarise("backtest_forward_tables", Summary(*parts))


def _smoother(method: str | None, areas: pd.DataFrame, graph: Graph | None) -> Smoother | None:
    """The smoother of the measures, or None after a word on why there is none."""
    if method == "none":
        return None
    if graph is None:
        with suppress(InputError):  # points have no neighbours, but the raw measures need none
            graph = neighbours_of(areas, None)
    if graph is None:
        reason = Message(
            "The measures are not tested after smoothing, which needs three areas or more, each with a "
            "polygon. Give --boundaries."
        )
        if method:
            raise InputError(reason)
        journal.summarise("backtest_smoothing", reason)
        return None
    name = method or _SMOOTHERS[0]
    journal.remember(backtest_smoother=name)
    return lambda table: smoothing.smooth(table, graph, name)["tfr"]


def _summarise_smoothing(scores: pd.DataFrame) -> None:
    means = scores.groupby(["measure", "horizon", "size"], sort=False)[["ape", "ape_smoothed", "improved"]]
    table = means.mean().sort_index(level=["measure", "horizon"], sort_remaining=False)
    longest = table.xs(scores["horizon"].max(), level="horizon")
    changes = [
        Message("{measure} from {ape:.2f} to {ape_smoothed:.2f}", measure=str(name).upper(), **row[:2])
        for name, row in longest.xs(scoring.ALL_SIZES, level="size").iterrows()
    ]
    journal.summarise(
        "backtest_smoothing",
        "Smoothing takes the mean absolute error after {years} years, in per cent, of {changes}.",
        years=scores["horizon"].max(),
        changes=listing(changes),
    )
    title = Message(
        "\nMean absolute error, raw and smoothed, and the per cent of areas improved, over the base years"
    )
    journal.summarise("backtest_smoothing_tables", Summary(title, printed(table, 2)))


def _smoothed_columns(errors: pd.DataFrame, horizon: int) -> dict[str, pd.Series]:
    """Each area's errors at the paper's horizon. The scores at every horizon go to the journal."""
    if errors.empty:
        return {}
    scores = scoring.smoothing_scores(errors)
    journal.current().add_table(_SMOOTHING, scores)
    _summarise_smoothing(scores)
    groups = errors[errors["horizon"] == horizon].groupby(["base_year", "measure"])["alpe_smoothed"]
    return {f"smoothed_alpe_{measure}_{year}": alpe for (year, measure), alpe in groups}


def _command(job: Job) -> None:
    """Write the errors and, beside them, their box plots, the scores of whole projections and a map."""
    from geofert.export.plotting.diagnostics import available_plots
    from geofert.export.plotting.figures import write_figure
    from geofert.export.plotting.pictures import picture

    paths = {kind: job.beside_output(f"_{kind}.png") for kind in ("alpe", "ape", "map")}
    layers = job.beside_output("_map.gpkg")
    forward = job.beside_output(f"_forward{job.output.suffix.lower()}")
    people, births = job.read_censuses(need_map=False)
    job.progress(Message("Projecting"))
    tested = job.keep(backtest(people, births_of(people, births), **job.arguments(backtest, people)))

    job.progress(Message("Writing"))
    if has_shapes(tested):
        contents = job.contents_of(tested)
        kinds = [*available_plots(contents), "map"]
    else:
        contents = Contents({"backtest": tested}, findings_of(tested).found)
        kinds = available_plots(contents)
    figures = {kind: picture(contents, kind=kind, lang=job.lang or "en") for kind in kinds}
    no_map = Message("No map without --boundaries.")
    lines = [job.write_layers([tested], layers).words if "map" in kinds else no_map]
    for kind, figure in figures.items():
        write_figure(figure, paths[kind], job.overwrite)
        lines.append(Message("Wrote {path}.", path=paths[kind]))
    if _FORWARD in contents.journal.tables:
        scores = pd.DataFrame(contents.journal.tables[_FORWARD]).set_index("base_year")
        lines += job.write_table(scores, tested, forward)
    errors = _errors_by_test(tested, entries(tested)["backtest"])
    job.conclude(tested, *lines, *job.write_table(errors.frame, tested), tables=True)


_OPTIONS = [*BACKTESTING, *only(STANDARDIZING, "standard", "ages")]
_OUTPUT = output("A .csv or .xlsx file; box plots and maps go beside it.", ".csv", ".xlsx")
_COMMAND = Command(
    "backtest",
    "Test each fertility measure, and whole projections, by projecting the past.\n\n"
    "Give the tables of population and, if there are any, of births.",
    _command,
    [*INPUT, *_OPTIONS, _OUTPUT, *WRITING, *only(MAPPING, "northern_territories")],
)


@analysis(
    Message("The back-test"),
    reads=[],
    options=[*_OPTIONS, *only(PROJECTING, "births")],
    columns=COLUMNS,
    layers=[Layer("backtest", "Back-test", "推計の事後検証", rank=80)],
    summary=_summary,
    command=_COMMAND,
    tracking={"makes_rows": True},
)
def backtest(
    frame: pd.DataFrame,
    births: pd.DataFrame | None = None,
    base_years: Sequence[int] | None = None,
    *,
    measures: Sequence[str] = (*MEASURES, BLEND),
    horizon: int | None = None,
    outside: str | PathLike[str] | pd.DataFrame | None = None,
    standard: StandardChoice = "national",
    ages: AgeRange | None = None,
    smoother: str | None = None,
) -> Outcome:
    """Project the past: each fertility measure with everything else as observed, and each method in whole.

    The scores of the whole projections, by horizon and size, are in the summary and in the GeoPackage's
    table ``backtest_forward``. Where the areas have shapes, each measure is also tested after spatial
    smoothing, and ``backtest_smoothing`` compares the two by horizon and size.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        A row for each area, with ``alpe_<measure>_<base year>``: the error in its share of all children.
        ``smoothed_alpe_<measure>_<base year>`` is the same after smoothing.
        If only blend is tested, those are the errors of its whole projections.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate_censuses
    >>> people, births = simulate_censuses(grid(9), count=3)
    >>> people.fertility.backtest(births, measures=["gfr"], standard="japan").filter(like="alpe").columns[0]
    'alpe_gfr_2005'
    """
    methods = [name.lower() for name in ([measures] if isinstance(measures, str) else measures)]
    for name in methods:
        require_choice("fertility measure", name, [BLEND, *MEASURES])
    require_choice("method", smoother or _SMOOTHERS[0], _SMOOTHERS)
    tests = _tests(frame, base_years, horizon)
    longest = max(max(ahead) for ahead in tests.values())
    # The paper's test replays every step, so it needs a count at each.
    reaching = [year for year, ahead in tests.items() if ahead == list(range(STEP, longest + 1, STEP))]
    if longest < (horizon or _PAPERS_HORIZON):
        journal.note(
            "The counts allow a horizon of {years} years, not {usual}.", years=longest, usual=_PAPERS_HORIZON
        )
    areas = areas_of(frame)
    rates = standards.national_schedules(standard, frame)
    mothers = age_labels(*standards.chosen_ages(frame, ages))
    theirs = {} if outside is None else scoring.outside_projection(_outside(outside), frame, tests)

    of_paper = [name for name in methods if name != BLEND]
    if not of_paper and smoother not in (None, "none"):
        raise InputError("--smoother is for the paper's measures, and not for blend. Add a --measure.")
    test: dict[str, Any] = {"standard": rates, "horizon": longest, "ages": mothers}
    if of_paper:
        raw = projection.backtest(frame, births, reaching or list(tests), measures=of_paper, **test)
        by_measure = raw.frame
    graph = neighbours_of(areas, None) if BLEND in methods else None
    smooth = _smoother(smoother, areas, graph) if of_paper else None
    after_smoothing = smoothed_errors(frame, births, raw, smooth, **test) if smooth else pd.DataFrame()
    usable = [name for name in methods if name == BLEND or _may_run(name, births)]
    made = scoring.past_projections(frame, births, tests, usable, standard=rates, ages=mothers, graph=graph)
    is_evacuated = evacuated(frame)
    if is_evacuated.any():
        journal.note("The evacuated Fukushima towns are left out of the scores of whole projections.")
    errors = scoring.errors_by_area(frame[~is_evacuated], made | theirs, tests)
    scores = scoring.scores(errors)
    journal.current().add_table(_FORWARD, scores)
    _summarise_scores(scores)
    if not of_paper:
        last = errors[(errors["horizon"] == longest) & (errors["method"] == BLEND)]
        by_measure = last.rename(columns={"method": "measure", "error_children_0_14": "alpe"})

    journal.remember(backtest={"base_years": list(tests), "measures": methods, "horizon": longest})
    groups = by_measure.groupby(["base_year", "measure"])["alpe"]
    columns = pd.DataFrame({f"alpe_{measure}_{year}": alpe for (year, measure), alpe in groups})
    columns = columns.assign(**_smoothed_columns(after_smoothing, longest))
    described = standards.describe(standard)
    settled = {"births": births is not None, "standard": described, "outside": outside is not None}
    return Outcome(columns, settled, areas)


def _may_run(measure: str, births: pd.DataFrame | None) -> bool:
    """The paper's test has already said why the others cannot."""
    if births is None:
        return measure == "cwr"
    return measure != "asbr" or bool(ages_of(births, "births"))
