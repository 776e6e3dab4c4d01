"""The TFR split into the effects of marriage and of marital fertility, an area's own and its neighbours'.

``geofert.decomposition`` has the models. Here it is chosen what they explain: the births, or a given TFR.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from geofert import decomposition
from geofert.analyses import options as shared
from geofert.analyses.declaration import Arguments, Column, Command, Job, Layer, Outcome, analysis
from geofert.analyses.inputs import headline, marriage
from geofert.analyses.inputs.frames import first_present
from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.periods import Years
from geofert.analyses.inputs.standards import AgeRange, in_japan, is_available
from geofert.analyses.options import Option, group, only, parse_range
from geofert.analyses.questions.decomposition_change import YEARS, obstacle, with_decomposed_change
from geofert.analyses.rates.anchor import ANCHORING
from geofert.analyses.rates.indirect_tfr import TRUST, has_births_and_women, indirect_tfr, insists_on_basis
from geofert.decomposition import PUBLISHED_2015, Coefficients, completed
from geofert.decomposition.counts import areas_with_counts
from geofert.decomposition.loglinear import KINDS_OF_ERRORS, warn_of_smoothing
from geofert.japan.regions import BLOCKS, find_prefecture
from geofert.messages import InputError, Message, ModelError, journal, label, require_choice, term
from geofert.spatial.blocks import compact_blocks
from geofert.spatial.regression import is_smoothed
from geofert.table.alignment import has_shapes, id_texts
from geofert.table.columns import age_labels, ages_of, has_ages, latest_year, names_by_age, years_of
from geofert.table.frames import by_code
from geofert.table.results import column_label, printed
from geofert.tracking import LATEST_YEAR, SHAPES, Entry, computed, entries, skipped, with_note, with_warning

if TYPE_CHECKING:
    from libpysal.graph import Graph


_ESTIMATES = ("tfr", "tfr_smoothed", "tfr_indirect")
_UNSMOOTHED = ("tfr_indirect", "tfr_clipped", "tfr_direct", "true_tfr", "tfr_raw")
_SPATIAL_NAMES = {"baseline": "baseline_spatial", "class": "class_spatial"}
_ENOUGH_REGIONS = 20  # to cluster errors by
_SPATIAL = ["decomposition_spatial"]
_CHANGE_NEEDS_BIRTHS = Message(
    "The change is decomposed only by a fit to the births. Give births, and leave out --tfr, --published and "
    "--spatial lag-2sls."
)
DECOMPOSING = group(
    "decomposing",
    Option("tfr", "A TFR column for the paper's regression; by default the births are fitted, or else tfr."),
    Option(
        "spatial",
        "The spatial model; by default auto, the one that the data support.",
        choices=("lag", "durbin", "lag-2sls", "none"),
    ),
    Option(
        "ages",
        "Ages of the proportion married; by default 20-39.",
        flag="--marriage-ages",
        metavar="FIRST-LAST",
        parse=parse_range,
    ),
    Option(
        "clip",
        "Clip regressors at this many SD; by default 3, and 0 for never.",
        float,
        in_python="None also means never.",
    ),
    Option("instrument", "The instrument's column; by default male_share."),
    Option(
        "errors",
        "Standard errors of the regression on a TFR; cluster is by region.",
        choices=("classic", "robust", "cluster"),
        default="classic",
    ),
    Option(
        "coefficients",
        "Apply the published 2015 coefficients without fitting.",
        bool,
        "--published",
        parse=lambda _: "published",
        in_python="Give 'published', or Coefficients of your own.",
    ),
    Option("insist", "Give quantum and timing even if not credible.", bool),
    Option("married_at_50", "The national proportion married at 50.", float),
    Option("completed_fertility", "The national completed marital fertility.", float),
    *YEARS,
)


def _effect(name: str, english: str, japanese: str, **more: Any) -> Column:
    return Column(name, english, japanese, map="ratio", interval=True, **more)


def _in_both(name: str, spatial_name: str, english: str, japanese: str, **more: Any) -> list[Column]:
    """A column of the plain model, and the spatial model's, which its own layer stores under that name."""
    spatial = Column(spatial_name, english, japanese, layers=_SPATIAL, stored_as=name)
    return [Column(name, english, japanese, **more), spatial]


COLUMNS = [
    _effect("marriage_own", "Marriage effect: own", "結婚力効果：自地域", layers=_SPATIAL),
    _effect("marriage_neighbours", "Marriage effect: neighbours'", "結婚力効果：近隣", layers=_SPATIAL),
    _effect("marital_own", "Marital fertility effect: own", "夫婦出生力効果：自地域", layers=_SPATIAL),
    _effect(
        "marital_neighbours", "Marital fertility effect: neighbours'", "夫婦出生力効果：近隣", layers=_SPATIAL
    ),
    *_in_both(
        "class", "class_spatial", "Marriage and marital fertility", "結婚力と夫婦出生力の類型", map="class"
    ),
    *_in_both(
        "class_probability", "class_spatial_probability", "Probability of that class", "その類型である確率"
    ),
    _effect("marriage", "Marriage effect", "結婚力効果"),
    _effect("marital", "Marital fertility effect", "夫婦出生力効果"),
    _effect("quantum", "Quantum effect", "結婚量効果"),
    _effect("timing", "Timing effect", "タイミング効果"),
    _effect("quantum_own", "Quantum effect: own", "結婚量効果：自地域", layers=_SPATIAL),
    _effect("quantum_neighbours", "Quantum effect: neighbours'", "結婚量効果：近隣", layers=_SPATIAL),
    _effect("timing_own", "Timing effect: own", "タイミング効果：自地域", layers=_SPATIAL),
    _effect("timing_neighbours", "Timing effect: neighbours'", "タイミング効果：近隣", layers=_SPATIAL),
    *_in_both("baseline", "baseline_spatial", "Baseline TFR", "標準合計特殊出生率"),
    Column("tfr_explained", "TFR", "合計特殊出生率", layers=["decomposition", *_SPATIAL], stored_as="tfr"),
    Column("proportion_married", "Proportion married", "有配偶率", also_input=True),
    Column("married_at_50", "Proportion married at 50", "50歳時有配偶率", map="quantiles"),
    Column("married_above_one", "Proportion married at 50 is above 1", "50歳時有配偶率が1を超える"),
    Column("completed_fertility", "Completed marital fertility", "夫婦の完結出生児数", map="quantiles"),
]
LAYERS = [
    Layer("decomposition", "Decomposition", "要因分解", rank=30),
    Layer("decomposition_spatial", "Spatial decomposition", "空間的要因分解", rank=40),
]


def _explains_births(frame: pd.DataFrame) -> bool:
    """Whether there are births and the means to set them against, or else nothing better to explain."""
    if "births" not in frame or not ages_of(frame, "women") or latest_year(frame)["births"].isna().all():
        return False
    return "exposure" in computed(frame) or in_japan(frame) or not first_present(frame, *_ESTIMATES)


def _explained(frame: pd.DataFrame, tfr: str | None, is_fitted: bool) -> str:
    tfr = tfr or first_present(frame, "tfr", headline.judged_column(frame), "tfr_indirect")
    if not tfr:
        raise InputError("There is no TFR to explain. Add a tfr column, or births and women by age.")
    origin = Message("our own estimate") if tfr in computed(frame) else Message("from the table")
    journal.note("The decomposition explains {tfr}, {origin}.", tfr=tfr, origin=origin)
    # The regression itself warns of a TFR whose name says that it is smoothed.
    if is_fitted and tfr not in _UNSMOOTHED and not is_smoothed(tfr):
        warn_of_smoothing(Message("If {tfr} was smoothed, as published Bayesian TFRs are, that", tfr=tfr))
    return tfr


def _reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    explained = (
        [options["tfr"]]
        if options.get("tfr")
        else ["births", "exposure", "year", "basis", "basis_factor", "set_aside"]
    )
    names = [LATEST_YEAR, SHAPES, *explained, options.get("instrument", "male_share"), "region"]
    return [*names, "proportion_married", *names_by_age(frame, "married", "women", "men")]


def _blocks(latest: pd.DataFrame) -> pd.Series | None:
    """What to cluster errors by where the regions are too few."""
    has_regions = "region" in latest and latest["region"].nunique() >= _ENOUGH_REGIONS
    return None if has_regions or not has_shapes(latest) else compact_blocks(latest.geometry)


def _groups(latest: pd.DataFrame) -> pd.Series:
    """Japan's nine blocks, as in the paper, or else the table's regions."""
    regions = latest["region"].dropna()
    prefectures = id_texts(pd.Index(regions)).map(find_prefecture)
    if in_japan(latest) and prefectures.notna().all():
        return pd.Series(prefectures.map(BLOCKS), regions.index)
    return regions


def _summary(areas: pd.DataFrame, entry: Entry) -> None:
    """The paper's tables 4 and 5, of the rows that are there."""
    latest = latest_year(areas)
    effects = pd.DataFrame(latest).filter(entry.wrote)
    if "marital" not in effects or effects["marital"].isna().all():
        return
    people = completed.weights(latest)
    journal.current().add_table("decomposition_effects", completed.distribution(effects, people))
    if "region" in latest:
        by_group = completed.by_group(effects, people, _groups(latest))
        journal.current().add_table("decomposition_by_region", by_group)
        means = printed(by_group.xs("weighted_mean", level="statistic"), 3)
        journal.summarise("regional_tables", "\nWeighted means by region\n{means}", means=means)


def _in_a_line(explained: str, areas: int, beta: float, beta_iv: float, is_credible: bool) -> Message:
    slope = Message(
        "Decomposed {explained} in {areas:,} areas: marriage slope {beta:.3f}",
        explained=explained,
        areas=areas,
        beta=beta,
    )
    if not is_credible:
        return Message("{slope}; quantum and timing not credible", slope=slope)
    return Message("{slope}, of which quantum {beta_iv:.3f}", slope=slope, beta_iv=beta_iv)


def _spatial_finding(model: str, params: Mapping[str, float]) -> Message:
    if model == "error":
        return Message(
            "neighbours share marital fertility (ρ = {rho:.3f}), with no sign that marriage spills over",
            **params,
        )
    if model == "lag":
        return Message("lag model, β = {beta:.3f}, ρ = {rho:.3f}", **params)
    if model == "durbin":
        return Message("durbin model, β = {beta:.3f}, θ = {theta:.3f}, ρ = {rho:.3f}", **params)
    return Message("no sign of a spillover")


def _of_tfr(
    latest: pd.DataFrame, tfr: str, spatial: str, links: Callable[[pd.Index], Graph], options: dict[str, Any]
) -> pd.DataFrame:
    """The paper's regression, on a TFR as it is given."""
    plain = decomposition.decompose(latest, tfr=tfr, **options)
    journal.current().add_statistics(plain.statistics())
    journal.summarise("decomposition_tables", plain.summary())
    used = plain.coefficients
    summary = _in_a_line(column_label(tfr), len(plain.variables), used.beta, used.beta_iv, not plain.doubt)
    columns = plain.frame
    if spatial != "none":
        graph = links(plain.variables.index)
        result = decomposition.decompose_spatially(plain, graph, model=spatial, insist=options["insist"])
        journal.current().add_statistics(result.statistics())
        journal.summarise("spatial_tables", result.summary())
        journal.note("The spatial decomposition uses the {model} model.", model=label(result.model))
        rho = result.fits[result.model].params["rho"]
        finding = Message("{model} model, ρ = {rho:.3f}", model=label(result.model), rho=rho)
        summary = Message("{plain}; {spatial}", plain=summary, spatial=finding)
        columns = columns.join(result.frame.drop(columns="tfr").rename(columns=_SPATIAL_NAMES))
    journal.summarise("decomposition", "{sentence}.", sentence=summary)
    return columns


def _of_births(
    latest: pd.DataFrame, spatial: str, links: Callable[[pd.Index], Graph], options: dict[str, Any]
) -> pd.DataFrame:
    """The same models, fitted to the births."""
    if spatial == "none":
        result = decomposition.decompose_counts(latest, **options)
    else:
        graph = links(areas_with_counts(latest, options["ages"]))
        result = decomposition.decompose_counts(latest, graph, model=spatial, **options)
    journal.current().add_statistics(result.statistics())
    journal.summarise("decomposition_tables", result.summary())
    journal.note(
        "The decomposition is fitted to the births. For the paper's regression on a TFR, give --tfr."
    )
    params = result.params
    areas = result.frame["tfr"].count()
    summary = _in_a_line(term("births"), areas, params["beta_plain"], params["beta_iv"], not result.doubt)
    if spatial != "none":
        journal.remember(decomposition_model=result.model)
        summary = Message("{plain}; {spatial}", plain=summary, spatial=_spatial_finding(result.model, params))
    journal.summarise("decomposition", "{sentence}.", sentence=summary)
    return result.frame.drop(columns=["tfr_lo", "tfr_hi"])


def _when(frame: pd.DataFrame, arguments: Arguments) -> bool:
    is_asked_for = any(option.name in arguments for option in DECOMPOSING)
    return is_asked_for or bool(ages_of(frame, "married") and first_present(frame, "tfr", "tfr_indirect"))


def _has_only_earlier_marriage(frame: pd.DataFrame, arguments: Arguments) -> bool:
    """Whether the change can be decomposed, though the latest year cannot."""
    years = marriage.years_with_marriage(frame, age_labels(*arguments.get("ages", marriage.AGES)))
    return len(years) > 1 and years_of(frame)[-1] not in years and not obstacle(frame, arguments)


def _at_least_plain(frame: pd.DataFrame, **arguments: Any) -> pd.DataFrame:
    """The plain decomposition stands if no spatial model fits, unless one was named."""
    if "births" in frame and _has_only_earlier_marriage(frame, arguments):
        reason = Message("The latest year has no married women, so only the change is decomposed.")
        return with_decomposed_change(skipped(frame, "decompose", reason), arguments)
    try:
        return decompose(frame, **arguments)
    except ModelError as error:
        if arguments.get("spatial") not in (None, "auto"):
            raise
        plain = decompose(frame, **arguments | {"spatial": "none"})
        warning = Message("The spatial decomposition is left out. {error}", error=error)
        return with_warning(plain, "decompose", warning)


def _require_years(frame: pd.DataFrame, arguments: Arguments, is_of_births: bool) -> None:
    """Refuse before the work, if the change was asked for and cannot be given."""
    if arguments["before"] is not None or arguments["after"] is not None:
        reason = obstacle(frame, arguments)
        if reason or not is_of_births:
            raise InputError(reason or _CHANGE_NEEDS_BIRTHS)
    if _has_only_earlier_marriage(frame, arguments):
        raise InputError(
            "The latest year has no married women. Leave out its rows or, for the change between the years "
            "that have them, call fertility.decompose_change()."
        )


def _with_change(frame: pd.DataFrame, arguments: Arguments) -> pd.DataFrame:
    """With the change decomposed too. A table that only seems to allow that is told why it does not."""
    ages = age_labels(*arguments.get("ages", marriage.AGES))
    if len(marriage.years_with_marriage(by_code(frame), ages)) < 2:
        return frame
    is_of_tfr = entries(frame)["decompose"].options["tfr"]
    reason = obstacle(frame, arguments) or (is_of_tfr and _CHANGE_NEEDS_BIRTHS)
    return with_note(frame, "decompose", reason) if reason else with_decomposed_change(frame, arguments)


def _command(job: Job) -> None:
    """The decompositions alone, with an estimate of the TFR if the table has none."""
    frame = job.read()
    standardizing = job.given(_STANDARDIZING)
    wanted = job.given(DECOMPOSING).get("tfr")
    lacks_tfr = "births" in frame and not (wanted in frame if wanted else first_present(frame, "tfr"))
    standard = standardizing.get("standard", "national")
    has_counts = has_births_and_women(frame) and is_available(standard, frame)
    if insists_on_basis(frame, standardizing) or has_counts or lacks_tfr:
        frame = indirect_tfr(frame, **standardizing)
    if lacks_tfr:
        frame = job.analyse(frame, ["clip", "smooth"])
    job.progress(decompose.progress)
    frame = _at_least_plain(frame, **job.arguments(decompose, frame))
    with journal.recording(journal.Journal.of(frame)) as record:
        journal.remember(shown="decomposition")  # here, since a run decomposes too
    job.write(job.analyse(record.attach(frame), ["coale", "child_woman"]), tables=True)


_STANDARDIZING = [*only(shared.STANDARDIZING, "standard", "basis"), TRUST]
_COMMAND = Command(
    "decompose",
    "Split the TFR into marriage and marital fertility, an area's own and its neighbours'.\n\n"
    "With births and marriage in two years, the change between them is split too.",
    _command,
    [*shared.INPUT, *ANCHORING, *_STANDARDIZING, *DECOMPOSING, *shared.NEIGHBOURS, *shared.OUTPUT],
    shown="decomposition",
)


@analysis(
    Message("The decomposition"),
    reads=_reads,
    options=[*DECOMPOSING, *shared.NEIGHBOURS, shared.SEED],
    columns=COLUMNS,
    layers=LAYERS,
    summary=_summary,
    order=90,
    when=_when,
    run_as=_at_least_plain,
    progress=Message("Decomposing"),
    then=_with_change,
    command=_COMMAND,
)
def decompose(
    frame: pd.DataFrame,
    tfr: str | None = None,
    *,
    spatial: str | None = None,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    ages: AgeRange = marriage.AGES,
    clip: float | None = 3,
    instrument: str = "male_share",
    errors: str = "classic",
    coefficients: Coefficients | Literal["published"] | None = None,
    insist: bool = False,
    married_at_50: float | None = None,
    completed_fertility: float | None = None,
    seed: int = 0,
    before: Years | None = None,
    after: Years | None = None,
) -> Outcome:
    """Add the effects of marriage and of marital fertility, an area's own and its neighbours'.

    Where there are births, the models are fitted to them, and every effect gets an interval. A table with
    only a published TFR, or a named ``tfr``, gets the paper's regression. With births and marriage in two
    years, the change between them is decomposed too, as by :meth:`decompose_change`.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``tfr_explained`` = ``baseline`` × ``marriage`` × ``marital`` in the latest year, and the spatial
        model's ``baseline_spatial``, ``marriage_own``, ``marriage_neighbours`` and so on.

    See Also
    --------
    geofert.decomposition.decompose_counts, geofert.decomposition.decompose : The two methods.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(30)).fertility.indirect_tfr(standard="japan")
    >>> towns = towns.fertility.decompose(spatial="none")
    >>> product = towns["baseline"] * towns["marriage"] * towns["marital"]
    >>> bool((product - towns["tfr_explained"]).abs().max() < 1e-9)
    True
    """
    if isinstance(coefficients, str):
        require_choice("coefficients", coefficients, ["published"])
        coefficients = PUBLISHED_2015
    spatial = spatial or ("none" if coefficients else "auto")
    require_choice("spatial model", spatial, ("auto", "lag", "durbin", "lag-2sls", "none"))
    require_choice("kind of standard errors", errors, KINDS_OF_ERRORS)
    options: dict[str, Any] = {
        "clip": clip or None,
        "instrument": instrument,
        "insist": insist,
        "married_at_50": married_at_50,
        "completed_fertility": completed_fertility,
    }
    of_paper = {"errors": errors, "coefficients": coefficients and Coefficients(*coefficients)}
    is_of_births = not (tfr or coefficients or spatial == "lag-2sls") and _explains_births(frame)
    _require_years(frame, {"before": before, "after": after, "ages": ages}, is_of_births)
    tfr = None if is_of_births else _explained(frame, tfr, is_fitted=not coefficients)
    journal.remember(decomposition={"tfr": tfr, "spatial": spatial, "ages": ages, **options, **of_paper})
    latest = latest_year(frame)
    options |= {"ages": age_labels(*ages), "groups": _blocks(latest)}
    links = partial(graph_for, frame, graph=graph, islands=islands)

    if tfr:
        columns = _of_tfr(latest, tfr, spatial, links, options | of_paper)
    else:
        if errors != "classic":
            journal.note("--errors is for the regression on a TFR. The model of the births has its own.")
        latest = latest_year(marriage.with_judged_exposure(frame))
        columns = _of_births(latest, spatial, links, options | {"seed": seed})
    if not has_ages(frame, "married", age_labels(*ages)):
        columns = columns.drop(columns="proportion_married")  # it is the user's own
    return Outcome(columns.rename(columns={"tfr": "tfr_explained"}), {"tfr": tfr, "spatial": spatial})
