"""The step that says which areas are above or below the reference TFR."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geofert.analyses.inputs.neighbours import Neighbours
from geofert.analyses.patterns.tested import has_counts, in_year, rows_of
from geofert.analyses.patterns.zones import zone_names
from geofert.analyses.rates.smoothing import smooth  # noqa: F401 (declares the step whose model is fitted here)
from geofert.messages import InputError, Message, ModelError, journal
from geofert.smoothing.observed import has_data
from geofert.smoothing.registry import default_method
from geofert.spatial import Neighbourhood
from geofert.spatial.levels import WRONG_SIGNS, chance_of_repeat, levels, zones
from geofert.spatial.links import links_among
from geofert.table.frames import has_shapes, indexed_like
from geofert.tracking.fingerprints import LATEST_YEAR
from geofert.tracking.ledger import STEPS, Outcome
from geofert.tracking.record import Entry, beside, computed
from geofert.tracking.steps import noting, skipped, step

_POSTERIOR = {
    "prob_above": "prob_above",
    "reference_tfr": "reference",
    "tfr_smoothed": "tfr",
    "tfr_smoothed_lo": "lo",
    "tfr_smoothed_hi": "hi",
}


def _reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    of_model = STEPS["smooth"].reads(frame, {"method": default_method(frame)})
    latest = [LATEST_YEAR] if options.get("year") is None else []
    return [*latest, *_POSTERIOR, *of_model]


def _describe(areas: pd.DataFrame, _: Entry) -> None:
    if not {"level", "level_reference"} <= set(areas) or areas["level"].isna().all():
        return
    rows = areas[areas["level"].notna()]
    sizes = rows["level"].value_counts()
    counted = ", ".join(f"{sizes.get(name, 0):,} {name}" for name in ("Above", "Below", "Unclear"))
    references = rows["level_reference"].round(2).unique()
    reference = f"a TFR of {references[0]:.2f}" if len(references) == 1 else "each area's reference"
    year = (
        Message(" in {highest:.0f}", highest=rows["year"].max())
        if "year" in rows and rows["year"].notna().any()
        else ""
    )
    basis = ", as counted" if "basis_factor" in areas and "basis" not in areas else ""
    journal.summarise(
        "levels",
        "Levels{year} against {reference}{basis}: {counted}.",
        year=year,
        reference=reference,
        basis=basis,
        counted=counted,
    )


def _for_the_model(frame: pd.DataFrame, graph: Neighbours | None) -> Neighbours | None:
    """The graph, unless it is one that only the tests can take."""
    if graph is None or isinstance(graph, Neighbourhood):
        return graph
    try:
        links_among(graph, frame.index[has_data(frame)].unique(), symmetric=True)
    except InputError as error:
        if not has_shapes(frame) or not frame.geom_type.dropna().str.endswith("Polygon").all():
            raise ModelError(str(error)) from error
        journal.note("The model behind the levels cannot take these weights, and uses queen contiguity.")
        return None
    return graph


def _posterior(frame: pd.DataFrame, graph: Neighbours | None, islands: str) -> pd.DataFrame:
    """The smoother's probabilities or, if it gave none, those of the default model."""
    if {"prob_above", "reference_tfr"} <= set(computed(frame)):
        return pd.DataFrame(frame)
    if not has_counts(frame):
        raise InputError("Levels need births, and the raw TFR.")
    graph = _for_the_model(frame, graph)
    with journal.recording(journal.Journal()) as of_model:
        fitted = STEPS["smooth"].compute(frame, graph=graph, islands=islands).columns
    journal.current().warnings += of_model.warnings
    journal.note(
        "The levels come from a fit of the default model ({default_method}) of their own.",
        default_method=default_method(frame),
    )
    return fitted


@step("levels", "Each area's level", _reads, describe=_describe, follows="smooth")
def _levels(
    frame: pd.DataFrame, *, graph: Neighbours | None = None, islands: str = "nearest", year: int | None = None
) -> Outcome:
    fitted = _posterior(frame, graph, islands).reindex(columns=list(_POSTERIOR)).rename(columns=_POSTERIOR)
    posterior = rows_of(beside(fitted.astype(float), frame.filter(["year", "exposure"])), year)
    level = levels(posterior["prob_above"], chance_of_repeat(posterior, posterior.get("exposure", np.nan)))
    columns = {
        "level": level,
        "level_probability": posterior["prob_above"],
        "level_reference": posterior["reference"],
    }
    journal.note(
        "Of the areas marked Above or Below, at most {wrong_signs:.1%} are expected to be wrong.",
        wrong_signs=WRONG_SIGNS,
    )
    tolerance = graph.tolerance if isinstance(graph, Neighbourhood) else None
    if has_shapes(frame):
        rows = rows_of(frame, year)
        columns["zone"] = zone_names(rows, zones(level, rows.geometry, tolerance))
    return Outcome(in_year(frame, pd.DataFrame(columns), year))


def with_levels(frame: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """The frame with levels and zones where it has births, and else with a note."""
    if not has_counts(frame):
        return noting(
            frame, "clusters", Message("There are no levels or zones: they need births, and the raw TFR.")
        )
    try:
        return _levels(frame, **options)
    except (InputError, ModelError) as error:  # the tests stand, though the model cannot take these areas
        return indexed_like(skipped(frame, "levels", error), frame)
