"""The smoothed TFR, in which small areas borrow from others. The methods are in ``geofert.smoothing``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import sparse

from geofert import smoothing
from geofert.analyses.declaration import Column, Outcome, analysis
from geofert.analyses.inputs import headline, schedules
from geofert.analyses.inputs.basis import is_bridged, without_step
from geofert.analyses.inputs.frames import span
from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.standards import in_japan
from geofert.analyses.options import NEIGHBOURS, SMALL, Option, group
from geofert.analyses.rates.indirect_tfr import has_raw_tfr
from geofert.japan.standards import national_levels
from geofert.messages import InputError, Message, journal, label, listing, require_choice
from geofert.smoothing.factors import times_factor
from geofert.smoothing.observed import has_data, row_years
from geofert.smoothing.registry import default_method, is_built_in, uses_neighbours
from geofert.smoothing.reliability import is_reliable
from geofert.smoothing.schedules.field import PERSISTENCE
from geofert.smoothing.spatial_poisson.pyramid import pyramid_columns
from geofert.spatial.links import Links
from geofert.table.alignment import has_shapes
from geofert.table.catalogue import step_of
from geofert.table.columns import SMALL_POPULATION, latest_year, names_by_age, years_of
from geofert.tracking import SHAPES, Entry

if TYPE_CHECKING:
    from libpysal.graph import Graph

_NAMES = {
    "tfr": "tfr_smoothed",
    "lo": "tfr_smoothed_lo",
    "hi": "tfr_smoothed_hi",
    "reference": "reference_tfr",
    "change": "tfr_change",
    "change_lo": "tfr_change_lo",
    "change_hi": "tfr_change_hi",
}


# In the order in which QGIS stores them.
_METHODS = ("spatial-poisson", "poisson-gamma", "poisson-gamma-region", "local-eb", "window", "clip", "raw")
_NEEDING_MORE = ("space-time", "pooled", "age-bayes", "children")  # than one year's births and women
_SCHEDULES = ("fitted", "standard")


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


SMOOTHING = group(
    "smoothing",
    Option(
        "method",
        "The method behind tfr_smoothed, or a plug-in's. By default, the best that the data allow.",
        flag="--outliers",
        choices=_METHODS + _NEEDING_MORE,
        metavar="METHOD",
    ),
    Option("covariates", "A column for the spatial Poisson model to use.", list[str], "--covariate"),
    Option("scale", "Make smoothed births add up to each region's.", bool),
    Option(
        "reference",
        "The TFR that prob_above refers to: a number, or national for Japan's published one. "
        "By default, the pooled TFR of the areas fitted.",
        metavar="TFR|national",
        parse=_number_or_word,
        in_python="Also a Series or dict by year.",
    ),
    SMALL,
    Option(
        "schedule",
        "Each area's age pattern of fertility. With fitted, it follows any births by mother's age, and the "
        "interval allows for what is unknown of it; with standard, it is taken to be the standard's.",
        choices=_SCHEDULES,
        default="fitted, or standard if a method is named",
    ),
)
COLUMNS = [
    Column(
        "tfr_comparable",
        "Estimated TFR (comparable with the official figure)",
        "合計特殊出生率の推定値（公表値と同じ基準）",
        map="tfr",
        rank=1,
        interval=True,
    ),
    Column("tfr_smoothed", "Smoothed TFR", "合計特殊出生率（平滑化後）", map="tfr", rank=1, interval=True),
    Column("reliable", "Reliable", "精度の基準を満たす"),
    Column(
        "prob_above",
        "Probability of being above the reference TFR",
        "基準値を上回る確率",
        map=(0.025, 0.1, 0.3, 0.7, 0.9, 0.975),
        diverging=True,
        rank=9,
    ),
    Column("reference_tfr", "Reference TFR", "合計特殊出生率の基準値"),
    Column(
        "tfr_change",
        "Change in TFR",
        "合計特殊出生率の変化",
        map=(-0.2, -0.1, -0.03, 0.03, 0.1, 0.2),
        diverging=True,
        rank=9,
        interval=True,
    ),
    Column("tfr_change_since", "First year", "変化の基準年"),
    Column(
        "mean_age_smoothed",
        "Smoothed mean age at childbearing",
        "平均出生年齢（平滑化後）",
        map="quantiles",
        rank=9,
        interval=True,
    ),
    Column("asfr_smoothed_<age>", "Smoothed fertility rate", "年齢階級別出生率（平滑化後）"),
]


def _schedule(method: str | None, schedule: str | None) -> str:
    return schedule or ("standard" if method else "fitted")


def _reads(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    method = options.get("method")
    names = ["births", "exposure", "year", "region", SHAPES, *options.get("covariates", ())]
    names += [*headline.READS, "break_factor", "set_aside"]
    if _schedule(method, options.get("schedule")) == "fitted":
        names += schedules.reads(frame)
    if method == "children":
        return [*names, *pyramid_columns(frame)]
    if method in ("window", "clip"):
        return [*names, "population"]
    if method == "age-bayes":
        return [*names, *names_by_age(frame, "births", "women")]
    if method and not is_built_in(method):  # a plug-in may look at any of the user's columns
        return [*names, *(name for name in frame if not step_of(name) and frame[name].dtype != "geometry")]
    return names


def _summary(areas: pd.DataFrame, entry: Entry) -> None:
    if not {"tfr_smoothed", "reliable"} <= set(areas):
        return
    latest = latest_year(areas)
    method = journal.current().options.get("outliers") or entry.options.get("method") or "default"
    journal.summarise(
        "smooth",
        "Smoothed TFR ({method}): {span}; {unreliable:,} areas unreliable.",
        method=label(method),
        span=span(latest["tfr_smoothed"]),
        unreliable=(latest["reliable"] == 0).sum(),
    )
    if "tfr_comparable" in entry.wrote and "tfr_comparable" in areas:
        journal.summarise(
            "headline",
            "Estimated TFR, comparable with the official figure: {span}.",
            span=span(latest["tfr_comparable"]),
        )
    if "prob_above" in entry.wrote and "reference" in entry.options:
        reference = entry.options["reference"]
        kind = "national" if reference == "national" else "given"
        journal.remember(reference="pooled" if reference is None else kind)


def _reference_level(frame: pd.DataFrame, reference: Any) -> Any:
    if not isinstance(reference, str):
        return reference
    if reference != "national" or not in_japan(frame):
        raise InputError(
            "The reference {reference!r} is not known here. Give a TFR or, in Japan, national.",
            reference=reference,
        )
    return national_levels(years_of(frame))


def _caution_on_slopes(covariates: Sequence[str], method: str) -> None:
    if method == "children":
        journal.warn(
            "The slopes of {covariates} are those given the children, which absorb most of any effect. "
            "To measure an effect, use regress.",
            covariates=listing(covariates),
        )
    else:
        journal.note("The smoother's slopes serve only its estimates. To test a covariate, use regress.")


def smoothers_input(
    frame: pd.DataFrame, graph: Neighbours | None, islands: str, schedule: str, method: str
) -> tuple[pd.DataFrame, Graph | Links, schedules.Fitted]:
    """The table and the neighbours that a smoother is given, and the age schedules behind its exposure."""
    codes = frame.index[has_data(frame)]
    links: Graph | Links
    if has_shapes(frame) or graph is not None or uses_neighbours(method) or schedule == "fitted":
        links = graph_for(frame, codes, graph, islands)
    else:
        links = Links(sparse.csr_array((codes.nunique(), codes.nunique())), codes.unique())
    fitted = schedules.fitted(frame, links) if schedule == "fitted" else schedules.Fitted()
    table = frame if fitted.exposure is None else frame.assign(exposure=fitted.exposure)
    # Years borrow from each other, so the model must not see the step where the register changed.
    return without_step(table) if is_bridged(frame) else table, links, fitted


@analysis(
    Message("Smoothing"),
    reads=_reads,
    needs=["indirect_tfr"],
    options=[*SMOOTHING, *NEIGHBOURS],
    columns=COLUMNS,
    summary=_summary,
    order=70,
    when=has_raw_tfr,
    progress=Message("Smoothing"),
    promised=["tfr_smoothed", "tfr_smoothed_lo", "tfr_smoothed_hi"],
    command=False,
)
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
    schedule: str | None = None,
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
        ``tfr_comparable``, the estimate on the basis of MHLW's official figures, and the probability and the
        change are then those of that estimate. Births by mother's age add ``mean_age_smoothed`` with its
        interval, and ``asfr_smoothed_<age>``, which add up to the headline TFR.

    Examples
    --------
    Real towns, with children aged 0 in place of births:

    >>> import geofert
    >>> towns = geofert.example().fertility.smooth()
    >>> bool(towns["tfr_smoothed"].std() < towns["tfr_indirect"].std())
    True
    """
    schedule = _schedule(method, schedule)
    require_choice("schedule", schedule, _SCHEDULES)
    method = method or default_method(frame)
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    options = dict(plugin_options)
    if covariates:
        options["covariates"] = covariates
        _caution_on_slopes(covariates, method)
    if small != SMALL_POPULATION:
        options["small"] = small
    journal.remember(outliers=method, schedule=schedule, scale=scale or None, **options)
    if reference is not None:
        options["reference"] = _reference_level(frame, reference)
    if method == "window" and "population" not in frame and "small" not in options:
        journal.warn("Without a population column the window smooths every area, which harms large ones.")
        options["small"] = None

    table, links, fitted = smoothers_input(frame, graph, islands, schedule, method)
    result = smoothing.smooth(table, links, method, scale=scale, **options)
    if is_bridged(frame):
        bridge = frame["break_factor"].fillna(1)
        result = times_factor(result, row_years(frame), 1 / bridge, 0 * bridge)
    if fitted.error is not None:
        result = times_factor(
            result, row_years(frame), pd.Series(1.0, frame.index), fitted.error, PERSISTENCE
        )
    if headline.is_judged_officially(frame):
        result = headline.with_official_verdicts(frame, result, pools_reference=reference is None)
    if "change" in result:
        result["tfr_change_since"] = years_of(frame[has_data(frame)])[0]
    result["reliable"] = is_reliable(frame, result, method)
    columns = result.rename(columns=_NAMES)
    if headline.has_correction(frame):
        columns = pd.concat([headline.comparable(frame, result), columns], axis=1)
    columns = columns.assign(**fitted.columns(columns[headline.judged_column(frame)]))
    settled = {"method": method, "covariates": covariates, "reference": reference, "schedule": schedule}
    return Outcome(columns, settled)
