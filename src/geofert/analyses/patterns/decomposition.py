"""The decomposition step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from geofert import decomposition, estimators
from geofert.analyses.inputs.frames import first_present
from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.standards import AgeRange, in_japan, resolve
from geofert.analyses.options import documented
from geofert.decomposition import PUBLISHED_2015, Coefficients, completed
from geofert.decomposition.counts import areas_with_counts
from geofert.decomposition.loglinear import KINDS_OF_ERRORS
from geofert.japan.regions import BLOCKS, find_prefecture
from geofert.messages import InputError, Message, Topic, journal, require_choice
from geofert.spatial.blocks import compact_blocks
from geofert.table.columns import age_labels, ages_of, has_ages, latest_year, names_by_age, years_of
from geofert.table.frames import has_shapes
from geofert.table.rows import id_texts
from geofert.tracking.fingerprints import LATEST_YEAR, SHAPES
from geofert.tracking.ledger import Outcome
from geofert.tracking.record import Entry, computed
from geofert.tracking.steps import step

if TYPE_CHECKING:
    from libpysal.graph import Graph

_ESTIMATES = ("tfr", "tfr_smoothed", "tfr_indirect")
_UNSMOOTHED = ("tfr_indirect", "tfr_clipped", "tfr_direct", "true_tfr", "tfr_raw")
_IN_WORDS = {
    "plain": Message("no sign of a spillover"),
    "error": "neighbours share marital fertility (ρ = {rho:.3f}), with no sign that marriage spills over",
    "lag": "lag model, β = {beta:.3f}, ρ = {rho:.3f}",
    "durbin": "durbin model, β = {beta:.3f}, θ = {theta:.3f}, ρ = {rho:.3f}",
}
_SPATIAL_NAMES = {"baseline": "baseline_spatial", "class": "class_spatial"}
_ENOUGH_REGIONS = 20  # to cluster errors by


def _explains_births(frame: pd.DataFrame) -> bool:
    """Whether there are births and the means to set them against, or else nothing better to explain."""
    if "births" not in frame or not ages_of(frame, "women") or latest_year(frame)["births"].isna().all():
        return False
    return "exposure" in computed(frame) or in_japan(frame) or not first_present(frame, *_ESTIMATES)


def _explained(frame: pd.DataFrame, tfr: str | None, is_fitted: bool) -> str:
    tfr = tfr or first_present(frame, *_ESTIMATES)
    if not tfr:
        raise InputError("There is no TFR to explain. Add a tfr column, or births and women by age.")
    origin = "our own estimate" if tfr in computed(frame) else "from the table"
    journal.note("The decomposition explains {tfr}, {origin}.", tfr=tfr, origin=origin)
    if is_fitted and tfr not in _UNSMOOTHED:
        cause = f"If {tfr} was smoothed, as published Bayesian TFRs are, that"
        if tfr in ("tfr_smoothed", "tfr_comparable"):
            cause = f"{tfr} is smoothed, which"
        journal.warn(
            "{cause} shrinks the marriage slope β, and inflates ρ and the neighbours' effects. "
            "Give births and leave out --tfr, and they are fitted instead.",
            Topic.DECOMPOSITION,
            cause=cause,
        )
    return tfr


def _reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    explained = [options["tfr"]] if options.get("tfr") else ["births", "exposure", "year"]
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


def _describe(areas: pd.DataFrame, entry: Entry) -> None:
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
        means = by_group.xs("weighted_mean", level="statistic").to_string(float_format="{:.3f}".format)
        journal.summarise("regional_tables", "\nWeighted means by region\n{means}", means=means)


def _in_a_line(explained: str, areas: int, beta: float, beta_iv: float, doubt: str | None) -> str:
    text = f"Decomposed {explained} in {areas:,} areas: marriage slope {beta:.3f}"
    return f"{text}; quantum and timing not credible" if doubt else f"{text}, of which quantum {beta_iv:.3f}"


def _of_tfr(
    latest: pd.DataFrame, tfr: str, spatial: str, links: Callable[[pd.Index], Graph], options: dict[str, Any]
) -> pd.DataFrame:
    """The paper's regression, on a TFR as it is given."""
    plain = decomposition.decompose(latest, tfr=tfr, **options)
    journal.current().add_statistics(plain.statistics())
    journal.summarise("decomposition_tables", plain.summary())
    used = plain.coefficients
    summary = _in_a_line(tfr, len(plain.variables), used.beta, used.beta_iv, plain.doubt)
    columns = plain.frame
    if spatial != "none":
        graph = links(plain.variables.index)
        result = decomposition.decompose_spatially(plain, graph, model=spatial, insist=options["insist"])
        journal.current().add_statistics(result.statistics())
        journal.summarise("spatial_tables", result.summary())
        journal.note("The spatial decomposition uses the {model} model.", model=result.model)
        summary += Message(
            "; {model} model, ρ = {rho:.3f}", model=result.model, rho=result.fits[result.model].params["rho"]
        )
        columns = columns.join(result.frame.drop(columns="tfr").rename(columns=_SPATIAL_NAMES))
    journal.summarise("decomposition", "{summary}.", summary=summary)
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
    summary = _in_a_line(
        "births", result.frame["tfr"].count(), params["beta_plain"], params["beta_iv"], result.doubt
    )
    if spatial != "none":
        journal.remember(decomposition_model=result.model)
        summary += f"; {_IN_WORDS[result.model].format(**params)}"
    journal.summarise("decomposition", "{summary}.", summary=summary)
    return result.frame.drop(columns=["tfr_lo", "tfr_hi"])


@step("decompose", "The decomposition", _reads, describe=_describe)
@documented("decomposing", "neighbours", "testing")
def decompose(
    frame: pd.DataFrame,
    tfr: str | None = None,
    *,
    spatial: str | None = None,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    ages: AgeRange = (20, 39),
    clip: float | None = 3,
    instrument: str = "male_share",
    errors: str = "classic",
    coefficients: Coefficients | Literal["published"] | None = None,
    insist: bool = False,
    married_at_50: float | None = None,
    completed_fertility: float | None = None,
    seed: int = 0,
) -> Outcome:
    """Add the effects of marriage and of marital fertility, an area's own and its neighbours'.

    Where there are births, the models are fitted to them, and every effect gets an interval. A table with
    only a published TFR, or a named ``tfr``, gets the paper's regression.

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
        if "exposure" not in computed(frame):
            standard = resolve("national", latest, max(years_of(latest), default=None))
            latest = latest.assign(exposure=estimators.indirect_tfr(latest, standard)["exposure"])
        columns = _of_births(latest, spatial, links, options | {"seed": seed})
    if not has_ages(frame, "married", age_labels(*ages)):
        columns = columns.drop(columns="proportion_married")  # it is the user's own
    return Outcome(columns.rename(columns={"tfr": "tfr_explained"}), {"tfr": tfr, "spatial": spatial})
