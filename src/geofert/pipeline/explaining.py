"""The decomposition step."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd

from geofert import decomposition, journal
from geofert.columns import age_labels, has_ages, latest_year, names_by_age
from geofert.decomposition import PUBLISHED_2015, Coefficients, Decomposition, completed
from geofert.errors import InputError, require_choice
from geofert.japan.regions import BLOCKS, find_prefecture
from geofert.options import documented
from geofert.pipeline.fingerprints import LATEST_YEAR, SHAPES
from geofert.pipeline.frames import first_present
from geofert.pipeline.graphs import Neighbours, graph_for
from geofert.pipeline.ledger import Outcome
from geofert.pipeline.provenance import Entry, computed
from geofert.pipeline.standards import AgeRange, in_japan
from geofert.pipeline.steps import step
from geofert.rows import id_texts

_UNSMOOTHED = ("tfr_indirect", "tfr_clipped", "tfr_direct", "true_tfr")


def _explained(frame: pd.DataFrame, tfr: str | None, is_spatial: bool) -> str:
    tfr = tfr or first_present(frame, "tfr", "tfr_smoothed", "tfr_indirect")
    if not tfr:
        raise InputError(
            "There is no TFR to explain. Add a tfr column, or births from which to estimate one."
        )
    origin = "our own estimate" if tfr in computed(frame) else "from the table"
    journal.note(f"The decomposition explains {tfr}, {origin}.")
    if is_spatial and tfr not in _UNSMOOTHED:
        cause = f"If {tfr} was spatially smoothed, as published Bayesian TFRs are, that"
        if tfr == "tfr_smoothed":
            cause = "tfr_smoothed is spatially smoothed, which"
        journal.warn(
            f"{cause} inflates ρ and the neighbours' effects. Compare with an unsmoothed TFR (--tfr COLUMN)."
        )
    return tfr


def _reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    names = [LATEST_YEAR, options.get("tfr", "tfr"), options.get("instrument", "male_share"), "region"]
    names += ["proportion_married", *names_by_age(frame, "married", "women", "men")]
    return names if options.get("spatial") == "none" else [*names, SHAPES]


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
        journal.summarise("regional_tables", f"\nWeighted means by region\n{means}")


def _in_a_line(plain: Decomposition, tfr: str) -> str:
    text = f"Decomposed {tfr} in {len(plain.variables):,} areas: marriage slope {plain.coefficients.beta:.3f}"
    if plain.doubt:
        return f"{text}; quantum and timing not credible"
    return f"{text}, of which quantum {plain.coefficients.beta_iv:.3f}"


@step("decompose", "The decomposition", _reads, describe=_describe)
@documented("decomposing", "neighbours")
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
) -> Outcome:
    """Add the effects of marriage and of marital fertility, an area's own and its neighbours'.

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
    geofert.decomposition.decompose : The method.
    """
    if isinstance(coefficients, str):
        require_choice("coefficients", coefficients, ["published"])
        coefficients = PUBLISHED_2015
    spatial = spatial or ("none" if coefficients else "auto")
    require_choice("spatial model", spatial, ("auto", "lag", "durbin", "lag-2sls", "none"))
    tfr = _explained(frame, tfr, spatial != "none")
    options: dict[str, Any] = {
        "clip": clip or None,
        "instrument": instrument,
        "errors": errors,
        "coefficients": coefficients and Coefficients(*coefficients),
        "insist": insist,
        "married_at_50": married_at_50,
        "completed_fertility": completed_fertility,
    }
    journal.remember(decomposition={"tfr": tfr, "spatial": spatial, "ages": ages, **options})
    plain = decomposition.decompose(latest_year(frame), tfr=tfr, ages=age_labels(*ages), **options)
    journal.current().add_statistics(plain.statistics())
    journal.summarise("decomposition_tables", plain.summary())
    summary = _in_a_line(plain, tfr)
    columns = plain.frame.rename(columns={"tfr": "tfr_explained"})
    if not has_ages(frame, "married", age_labels(*ages)):
        columns = columns.drop(columns="proportion_married")  # it is the user's own

    if spatial != "none":
        links = graph_for(frame, plain.variables.index, graph, islands)
        result = decomposition.decompose_spatially(plain, links, model=spatial, insist=insist)
        journal.current().add_statistics(result.statistics())
        journal.summarise("spatial_tables", result.summary())
        journal.note(f"The spatial decomposition uses the {result.model} model.")
        summary += f"; {result.model} model, ρ = {result.fits[result.model].params['rho']:.3f}"
        names = {"baseline": "baseline_spatial", "class": "class_spatial"}
        columns = columns.join(result.frame.drop(columns="tfr").rename(columns=names))
    journal.summarise("decomposition", f"{summary}.")
    return Outcome(columns, {"tfr": tfr, "spatial": spatial})
