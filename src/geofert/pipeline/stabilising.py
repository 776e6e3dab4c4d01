"""Steps that treat outliers: clipping and smoothing."""

from __future__ import annotations

from typing import Any

import pandas as pd

from geofert import journal, smoothing
from geofert.columns import SMALL_POPULATION, counts, each_year, latest_year, years_of
from geofert.japan.regions import PREFECTURES
from geofert.japan.standards import national_rates
from geofert.pipeline.estimating import span
from geofert.pipeline.layers import SMOOTHED
from geofert.pipeline.steps import GraphOrRule, forget, graph_for, remember, step, with_columns
from geofert.smoothing.observed import has_data
from geofert.smoothing.registry import default_method, find_method

_WIDEST_RELIABLE = 0.5  # the 95% interval's width over the estimate
_NAMES = {
    "tfr": "tfr_smoothed",
    "lo": "tfr_smoothed_lo",
    "hi": "tfr_smoothed_hi",
    "reference": "reference_tfr",
}
_NAMES |= {f"change{end}": f"tfr_change{end}" for end in ("", "_lo", "_hi")}


@step
def add_clipped(frame: pd.DataFrame, small: float = SMALL_POPULATION, deviations: float = 2) -> pd.DataFrame:
    def of_year(rows: pd.DataFrame, _: int | None) -> pd.DataFrame:
        return smoothing.clip(
            rows["tfr_indirect"], counts(rows, "population"), small=small, deviations=deviations
        )

    frame = with_columns(frame, each_year(frame, of_year))
    latest = latest_year(frame).dropna(subset="tfr_indirect")
    count = (counts(latest, "population") < small).sum()
    journal.current().summaries["clip"] = (
        f"Clipped {latest['clipped'].sum():,} of {count:,} areas under {small:,.0f} people."
    )
    return frame


def _national_level(frame: pd.DataFrame) -> pd.Series | None:
    """Japan's published TFR for a table of part of the country; None for the table's own level."""
    if not journal.current().japan or "region" not in frame or frame["region"].nunique() == len(PREFECTURES):
        return None
    journal.note(
        "prob_above refers to Japan's published TFR, because the table covers only part of the country."
    )
    return pd.Series({year: 5 * national_rates(year or None).sum() for year in years_of(frame) or [0]})


@step
def add_smoothed(
    frame: pd.DataFrame,
    method: str | None = None,
    neighbours: GraphOrRule = None,
    islands: str = "nearest",
    scale: bool = False,
    **options: Any,
) -> pd.DataFrame:
    method = method or default_method(frame)
    remember(outliers=method, scale=scale or None, **options)
    if find_method(method).accepts("reference") and "reference" not in options:
        options["reference"] = _national_level(frame)
    if method == "window" and "population" not in frame and "small" not in options:
        journal.warn("Without a population column the window smooths every area, which harms large ones.")
        options["small"] = None
    frame = forget(frame, SMOOTHED, ("spatial_poisson",), ())
    graph = graph_for(frame, frame.index[has_data(frame)], neighbours, islands)
    result = smoothing.smooth(frame, graph, method, scale=scale, **options)
    remember(tfr_change_since=years_of(frame)[0] if "change" in result else None)
    width = (result["hi"] - result["lo"]).fillna(frame["tfr_indirect_hi"] - frame["tfr_indirect_lo"])
    result["reliable"] = (
        (width <= _WIDEST_RELIABLE * result["tfr"]).astype("boolean").mask(result["tfr"].isna())
    )
    frame = with_columns(frame, result.rename(columns=_NAMES))
    latest = latest_year(frame)
    journal.current().summaries["smooth"] = (
        f"Smoothed TFR ({method}): {span(latest['tfr_smoothed'])}; "
        f"{(~latest['reliable']).sum():,} areas unreliable."
    )
    return frame
