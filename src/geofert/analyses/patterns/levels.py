"""Which areas are above or below the reference TFR, and the zones that they form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from geofert.analyses.declaration import Arguments, Column, Layer, Outcome, analysis
from geofert.analyses.inputs import headline
from geofert.analyses.inputs.frames import tally
from geofert.analyses.inputs.neighbours import Neighbours
from geofert.analyses.patterns.tested import has_counts, in_year, rows_of
from geofert.analyses.patterns.zones import zone_names
from geofert.analyses.rates.smoothing import smooth
from geofert.messages import InputError, Message, ModelError, journal, label
from geofert.smoothing.observed import has_data, with_own_interval
from geofert.smoothing.registry import default_method
from geofert.spatial import Neighbourhood
from geofert.spatial.levels import WRONG_SIGNS, chance_of_repeat, zones
from geofert.spatial.levels import levels as level_of
from geofert.spatial.links import links_among
from geofert.table.alignment import has_shapes
from geofert.table.columns import years_of
from geofert.table.frames import indexed_like
from geofert.table.results import NORMAL_QUANTILE
from geofert.tracking import LATEST_YEAR, Entry, beside, computed, skipped, with_note

_ESTIMATES = [f"tfr_{kind}{end}" for kind in ("smoothed", "comparable") for end in ("", "_lo", "_hi")]
_ENDINGS = {"tfr": "", "lo": "_lo", "hi": "_hi"}


_BOTH = ["clusters", "zones"]
COLUMNS = [
    Column("level", "Level", "基準との比較", map="level", rank=0, layers=_BOTH),
    Column(
        "level_probability",
        "Probability behind the level",
        "基準値を上回る確率（判定用）",
        layers=["clusters"],
    ),
    Column(
        "level_tfr", "TFR behind the level", "判定に用いた合計特殊出生率", interval=True, layers=["clusters"]
    ),
    Column("level_reference", "Reference TFR of the level", "判定に用いた基準値", layers=_BOTH),
    Column("zone", "Zone", "地帯", layers=_BOTH),
    Column("area_count", "Number of areas", "地域数"),
    Column(
        "tfr_pooled_comparable",
        "Pooled TFR, comparable with the official figure",
        "地帯の合計特殊出生率（公表値と同じ基準）",
        map="tfr",
        interval=True,
    ),
    Column("tfr_pooled", "Pooled TFR", "地帯の合計特殊出生率", map="tfr", interval=True),
]


def _posterior_names(frame: pd.DataFrame) -> dict[str, str]:
    """The columns that the levels rest on, and what the model calls them."""
    estimate = {headline.judged_column(frame) + ending: name for name, ending in _ENDINGS.items()}
    return {"prob_above": "prob_above", "reference_tfr": "reference", **estimate}


def _reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    of_model = smooth.step.reads(frame, {"method": default_method(frame), "schedule": "fitted"})
    latest = [LATEST_YEAR] if options.get("year") is None else []
    return [*latest, "prob_above", "reference_tfr", *_ESTIMATES, *of_model]


def _summary(areas: pd.DataFrame, _: Entry) -> str | None:
    if not {"level", "level_reference"} <= set(areas) or areas["level"].isna().all():
        return None
    rows = areas[areas["level"].notna()]
    first, *others = rows["level_reference"].round(2).unique()
    found = {
        "reference": Message("each area's reference") if others else Message("a TFR of {tfr:.2f}", tfr=first),
        "basis": Message(", as counted")
        if "basis_factor" in areas and not headline.is_judged_officially(areas)
        else "",
        "sizes": tally(rows["level"].value_counts().reindex(["Above", "Below", "Unclear"], fill_value=0)),
    }
    if years_of(rows):
        return Message(
            "Levels in {year} against {reference}{basis}: {sizes}.", year=years_of(rows)[-1], **found
        )
    return Message("Levels against {reference}{basis}: {sizes}.", **found)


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


def _by_interval(frame: pd.DataFrame) -> pd.DataFrame:
    """For a smoother without probabilities: a normal about the headline, with its interval's two arms.

    A method that gives no interval has that of the area's own births.
    """
    name = headline.judged_column(frame)
    given = pd.DataFrame(frame).reindex(columns=[name + ending for ending in _ENDINGS.values()]).astype(float)
    tfr = given[name]
    own = with_own_interval(frame.assign(exposure=headline.judged_exposure(frame)), tfr)
    lower, upper = (
        given[f"{name}_{limit}"].where(lambda known: known.notna(), own[limit]) for limit in ("lo", "hi")
    )
    reference = headline.pooled_tfr(frame).where(tfr.notna())
    sd = (tfr - lower).where(tfr > reference, upper - tfr).clip(lower=1e-12) / NORMAL_QUANTILE
    chances = {"prob_above": ndtr((tfr - reference) / sd), "reference_tfr": reference}
    return pd.DataFrame({name: tfr, f"{name}_lo": lower, f"{name}_hi": upper, **chances})


def _posterior(frame: pd.DataFrame, graph: Neighbours | None, islands: str) -> pd.DataFrame:
    """The headline's probabilities or, if there is no headline, those of the default model."""
    if {"prob_above", "reference_tfr"} <= set(computed(frame)):
        return pd.DataFrame(frame)
    if not has_counts(frame):
        raise InputError("Levels need births, and the raw TFR.")
    name = headline.judged_column(frame)
    if name in computed(frame) and frame[name].notna().any() and headline.basis_asked_for(frame) != "counted":
        return _by_interval(frame)
    graph = _for_the_model(frame, graph)
    with journal.recording(journal.Journal()) as of_model:
        fitted = smooth.step.compute(frame, graph=graph, islands=islands).columns
    journal.current().warnings += of_model.warnings
    journal.note(
        "The levels come from a fit of the default model ({method}) of their own.",
        method=label(default_method(frame)),
    )
    return fitted


@analysis(
    Message("Each area's level"),
    reads=_reads,
    columns=COLUMNS,
    layers=[Layer("zones", "Zones", "地帯", rank=20)],
    summary=_summary,
    order=86,
    when=False,
    method=False,
    tracking={"follows": ["smooth"]},
)
def levels(
    frame: pd.DataFrame, *, graph: Neighbours | None = None, islands: str = "nearest", year: int | None = None
) -> Outcome:
    names = _posterior_names(frame)
    fitted = (
        _posterior(frame, graph, islands).reindex(columns=list(names)).rename(columns=names).astype(float)
    )
    fitted = fitted.assign(exposure=headline.judged_exposure(frame) if "exposure" in frame else np.nan)
    posterior = rows_of(beside(fitted, frame.filter(["year"])), year)
    level = level_of(posterior["prob_above"], chance_of_repeat(posterior, posterior["exposure"]))
    columns = {
        "level": level,
        "level_probability": posterior["prob_above"],
        "level_reference": posterior["reference"],
    }
    if headline.basis_asked_for(frame) != "counted":
        columns |= {f"level_tfr{ending}": posterior[name] for name, ending in _ENDINGS.items()}
    journal.note(
        "Of the areas marked Above or Below, at most {share:.1%} are expected to be wrong.", share=WRONG_SIGNS
    )
    tolerance = graph.tolerance if isinstance(graph, Neighbourhood) else None
    if has_shapes(frame):
        rows = rows_of(frame, year)
        columns["zone"] = zone_names(rows, zones(level, rows.geometry, tolerance))
    return Outcome(in_year(frame, pd.DataFrame(columns), year))


def with_levels(frame: pd.DataFrame, arguments: Arguments) -> pd.DataFrame:
    """The frame with levels and zones where it has births, and else with a note."""
    if not has_counts(frame):
        note = Message("There are no levels or zones: they need births, and the raw TFR.")
        return with_note(frame, "clusters", note)
    given = {name: arguments[name] for name in ("graph", "islands", "year") if name in arguments}
    try:
        return levels(frame, **given)
    except (InputError, ModelError) as error:  # the tests stand, though the model cannot take these areas
        return indexed_like(skipped(frame, "levels", error), frame)
