"""The decomposition step."""

from __future__ import annotations

from typing import Any

import pandas as pd

from geofert import journal
from geofert.columns import age_labels, latest_year
from geofert.decomposition import Decomposition, decompose, decompose_spatially
from geofert.errors import InputError, require_choice
from geofert.japan.regions import BLOCKS
from geofert.pipeline.layers import DECOMPOSED, SPATIALLY_DECOMPOSED, result_columns
from geofert.pipeline.steps import GraphOrRule, first_present, forget, graph_for, remember, step, with_columns

_MODELS = (
    "ols",
    "first_stage",
    "iv",
    "decomposition",
    "lag",
    "durbin",
    "error",
    "lm_test",
    "moran_residuals",
)


def _explained(frame: pd.DataFrame, tfr: str | None, is_spatial: bool) -> str:
    if not (tfr := tfr or first_present(frame, "tfr", "tfr_smoothed", "tfr_indirect")):
        raise InputError(
            "There is no TFR to explain. Add a tfr column, or births from which to estimate one."
        )
    journal.note(
        f"The decomposition explains {tfr}, "
        f"{'our own estimate' if tfr in result_columns(frame) else 'from the table'}."
    )
    if is_spatial and tfr not in ("tfr_indirect", "tfr_clipped", "tfr_direct", "true_tfr"):
        cause = (
            "tfr_smoothed is spatially smoothed, which"
            if tfr == "tfr_smoothed"
            else (f"If {tfr} was spatially smoothed, as published Bayesian TFRs are, that")
        )
        journal.warn(
            f"{cause} inflates ρ and the neighbours' effects. Compare with an unsmoothed TFR (--tfr COLUMN)."
        )
    return tfr


def _record_tables(plain: Decomposition, latest: pd.DataFrame) -> None:
    record = journal.current()
    record.add_table("decomposition_effects", plain.distribution())
    record.summaries["decomposition_tables"] = plain.summary()
    if "region" in latest:
        by_group = plain.by_group(latest["region"].map(BLOCKS) if record.japan else latest["region"])
        record.add_table("decomposition_by_region", by_group)
        means = by_group.xs("weighted_mean", level="statistic").to_string(float_format="{:.3f}".format)
        record.summaries["decomposition_tables"] += f"\n\nWeighted means by region\n{means}"


@step
def add_decomposition(
    frame: pd.DataFrame,
    tfr: str | None = None,
    spatial: str | None = None,
    neighbours: GraphOrRule = None,
    islands: str = "nearest",
    ages: tuple[int, int] = (20, 39),
    **options: Any,
) -> pd.DataFrame:
    """The plain decomposition and, unless ``spatial`` is none, the spatial one."""
    spatial = spatial or ("none" if options.get("coefficients") else "auto")
    require_choice("spatial model", spatial, ("auto", "lag", "durbin", "lag-2sls", "none"))
    record, latest = journal.current(), latest_year(frame)
    tfr = _explained(frame, tfr, spatial != "none")
    remember(decomposition={"tfr": tfr, "spatial": spatial, "ages": ages, **options})
    plain = decompose(latest, tfr=tfr, ages=age_labels(*ages), **options)

    frame = forget(frame, [*DECOMPOSED, *SPATIALLY_DECOMPOSED], _MODELS, ["spatial_tables"])
    record.add_statistics(plain.statistics())
    _record_tables(plain, latest)
    frame = with_columns(frame, plain.frame.rename(columns={"tfr": "tfr_explained"}))
    summary = (
        f"Decomposed {tfr} in {len(plain.variables):,} areas: marriage slope {plain.coefficients.beta:.3f}"
    )
    summary += (
        "; quantum and timing not credible"
        if plain.doubt
        else f", of which quantum {plain.coefficients.beta_iv:.3f}"
    )
    if spatial != "none":
        graph = graph_for(frame, plain.variables.index, neighbours, islands)
        result = decompose_spatially(plain, graph, model=spatial, insist=options.get("insist", False))
        record.add_statistics(result.statistics())
        record.summaries["spatial_tables"] = result.summary()
        journal.note(f"The spatial decomposition uses the {result.model} model.")
        summary += f"; {result.model} model, ρ = {result.fits[result.model].params['rho']:.3f}"
        names = {"baseline": "baseline_spatial", "class": "class_spatial"}
        frame = with_columns(frame, result.frame.drop(columns="tfr").rename(columns=names))
    record.summaries["decomposition"] = f"{summary}."
    return frame
