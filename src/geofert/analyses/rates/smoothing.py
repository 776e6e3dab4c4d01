"""Steps that treat outliers: clipping and smoothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geofert import smoothing
from geofert.analyses.inputs.basis import comparable
from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.standards import in_japan
from geofert.analyses.options import documented
from geofert.analyses.rates.indirect_tfr import needs_exposure, span
from geofert.japan.standards import national_rates
from geofert.messages import InputError, Message, journal
from geofert.smoothing.observed import has_data, with_own_interval
from geofert.smoothing.registry import default_method, is_built_in
from geofert.smoothing.spatial_poisson.pyramid import pyramid_columns
from geofert.table.catalogue import step_of
from geofert.table.columns import (
    SMALL_POPULATION,
    children,
    counts,
    each_year,
    latest_year,
    names_by_age,
    years_of,
)
from geofert.tracking.fingerprints import SHAPES
from geofert.tracking.ledger import Outcome
from geofert.tracking.record import Entry
from geofert.tracking.steps import step

_WIDEST_RELIABLE = 0.5  # the 95% interval's width over the estimate
_FEWEST_CHILDREN = 20  # the usual least number of events for a published rate
_NAMES = {
    "tfr": "tfr_smoothed",
    "lo": "tfr_smoothed_lo",
    "hi": "tfr_smoothed_hi",
    "reference": "reference_tfr",
    "change": "tfr_change",
    "change_lo": "tfr_change_lo",
    "change_hi": "tfr_change_hi",
}


def _describe_clipped(areas: pd.DataFrame, entry: Entry) -> None:
    if not {"clipped", "population"} <= set(areas):
        return
    small = entry.options.get("small", SMALL_POPULATION)
    latest = latest_year(areas).dropna(subset="clipped")
    count = (counts(latest, "population") < small).sum()
    clipped = (latest["clipped"] == 1).sum()
    journal.summarise(
        "clip",
        "Clipped {clipped:,} of {count:,} areas under {small:,.0f} people.",
        clipped=clipped,
        count=count,
        small=small,
    )


@step(
    "clip",
    "Clipping",
    lambda *_: ["tfr_indirect", "population", "year"],
    needs=needs_exposure,
    describe=_describe_clipped,
)
@documented("clipping")
def clip(frame: pd.DataFrame, *, small: float = SMALL_POPULATION, deviations: float = 2) -> Outcome:
    """Add the raw TFR with the outliers among small areas clipped, as the papers do.

    Parameters
    ----------
    {options}

    Returns
    -------
    GeoDataFrame
        With ``tfr_clipped``, and ``clipped`` for the areas that changed.
    """

    def of_year(rows: pd.DataFrame, _: int | None) -> pd.DataFrame:
        tfr = counts(rows, "tfr_indirect")
        return smoothing.clip(tfr, counts(rows, "population"), small=small, deviations=deviations)

    return Outcome(each_year(frame, of_year))


def _smoother_reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    method = options.get("method")
    names = ["births", "exposure", "year", "region", SHAPES, *options.get("covariates", ())]
    names += ["basis", "basis_factor", "basis_error"]
    if method == "children":
        return [*names, *pyramid_columns(frame)]
    if method in ("window", "clip"):
        return [*names, "population"]
    if method == "age-bayes":
        return [*names, *names_by_age(frame, "births", "women")]
    if method and not is_built_in(method):  # a plug-in may look at any of the user's columns
        return [*names, *(name for name in frame if not step_of(name) and frame[name].dtype != "geometry")]
    return names


def _describe_smoothed(areas: pd.DataFrame, entry: Entry) -> None:
    if not {"tfr_smoothed", "reliable"} <= set(areas):
        return
    latest = latest_year(areas)
    method = journal.current().options.get("outliers") or entry.options.get("method") or "default"
    unreliable = (latest["reliable"] == 0).sum()
    text = Message(
        "Smoothed TFR ({method}): {span}; {unreliable:,} areas unreliable.",
        method=method,
        span=span(latest["tfr_smoothed"]),
        unreliable=unreliable,
    )
    journal.summarise("smooth", text)
    if "tfr_comparable" in entry.wrote and "tfr_comparable" in areas:
        headline = Message(
            "Estimated TFR, comparable with the official figure: {span}.", span=span(latest["tfr_comparable"])
        )
        journal.summarise("headline", headline)
    if "prob_above" in entry.wrote and "reference" in entry.options:
        reference = entry.options["reference"]
        journal.remember(
            reference="pooled" if reference is None else "national" if reference == "national" else "given"
        )


def _reference_level(frame: pd.DataFrame, reference: Any) -> Any:
    if not isinstance(reference, str):
        return reference
    if reference != "national" or not in_japan(frame):
        raise InputError(
            "The reference {reference!r} is not known here. Give a TFR or, in Japan, national.",
            reference=reference,
        )
    return pd.Series({year: 5 * national_rates(year or None).sum() for year in years_of(frame) or [0]})


@step("smooth", "Smoothing", _smoother_reads, needs=needs_exposure, describe=_describe_smoothed)
@documented("smoothing", "neighbours")
def smooth(
    frame: pd.DataFrame,
    method: str | None = None,
    *,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    scale: bool = False,
    covariates: Sequence[str] = (),
    reference: float | str | pd.Series | None = None,
    small: float | None = SMALL_POPULATION,
    **plugin_options: Any,
) -> Outcome:
    """Add the smoothed TFR, in which small areas borrow from others.

    Parameters
    ----------
    {options}
    **plugin_options
        Passed to a plug-in method.

    Returns
    -------
    GeoDataFrame
        With ``tfr_smoothed``, its interval and ``reliable``. The spatial Poisson model adds ``prob_above``
        and its ``reference_tfr``, and in a panel ``tfr_change``. Japan's register also gets
        ``tfr_comparable``, the estimate on the basis of MHLW's official figures.

    Examples
    --------
    Real towns, with children aged 0 in place of births:

    >>> import geofert
    >>> towns = geofert.example().fertility.smooth()
    >>> bool(towns["tfr_smoothed"].std() < towns["tfr_indirect"].std())
    True
    """
    method = method or default_method(frame)
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    options = dict(plugin_options)
    if covariates:
        options["covariates"] = covariates
    if small != SMALL_POPULATION:
        options["small"] = small
    journal.remember(outliers=method, scale=scale or None, **options)
    if reference is not None:
        options["reference"] = _reference_level(frame, reference)
    if method == "window" and "population" not in frame and "small" not in options:
        journal.warn("Without a population column the window smooths every area, which harms large ones.")
        options["small"] = None

    links = graph_for(frame, frame.index[has_data(frame)], graph, islands)
    result = smoothing.smooth(frame, links, method, scale=scale, **options)
    if "change" in result:
        result["tfr_change_since"] = years_of(frame[has_data(frame)])[0]
    own = with_own_interval(frame, result["tfr"])
    width = (result["hi"] - result["lo"]).fillna(own["hi"] - own["lo"])
    is_narrow = width <= _WIDEST_RELIABLE * result["tfr"]
    if method == "children":
        # Its interval is narrow even in a hamlet, where it says more about the model than about the place.
        is_narrow &= np.fmax(counts(frame, "births"), children(frame)) >= _FEWEST_CHILDREN
    result["reliable"] = is_narrow.astype("boolean").mask(result["tfr"].isna())
    settled = {"method": method, "covariates": covariates, "reference": reference}
    columns = pd.concat([comparable(frame, result), result.rename(columns=_NAMES)], axis=1)
    return Outcome(columns, settled)
