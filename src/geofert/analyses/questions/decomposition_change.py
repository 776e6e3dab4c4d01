"""Why each area's TFR changed: marriage or marital fertility, its own or its neighbours'.

:mod:`geofert.decomposition.change` has the model. ``decompose`` takes this analysis too, where it can.
"""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pandas as pd

from geofert.analyses import options as shared
from geofert.analyses.declaration import Arguments, Column, Layer, Outcome, analysis
from geofert.analyses.inputs import headline, marriage
from geofert.analyses.inputs.marriage import Comparison
from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.periods import Years
from geofert.analyses.inputs.standards import AgeRange
from geofert.analyses.options import Option, group
from geofert.decomposition import change
from geofert.japan.basis.model import bundled_models
from geofert.messages import GeofertError, InputError, Message, ModelError, journal, require_choice
from geofert.table.columns import age_labels, names_by_age, numbers
from geofert.table.frames import by_code, indexed_like
from geofert.tracking import SHAPES, computed, skipped, with_warning

_SMALL_RATIOS = (0.9, 0.95, 0.99, 1.01, 1.05, 1.1)  # class breaks for the parts that lie close to 1

YEARS = group(
    "decomposing",
    Option(
        "before",
        "The year, or years, from which the change is decomposed; by default the first with marriage.",
        metavar="YEAR|FIRST-LAST",
    ),
    Option(
        "after",
        "The year, or years, to which the change is decomposed; by default the last with marriage.",
        metavar="YEAR|FIRST-LAST",
    ),
)


def _part(name: str, english: str, japanese: str, style: Any = _SMALL_RATIOS) -> Column:
    return Column(f"{name}_ratio", english, japanese, map=style, diverging=True, interval=True)


COLUMNS = [
    _part("marriage", "TFR ratio due to marriage", "結婚力による出生率の変化倍率", "ratio"),
    _part("marital", "TFR ratio due to marital fertility", "夫婦出生力による出生率の変化倍率", "ratio"),
    _part("tfr", "TFR ratio, after over before", "出生率の変化倍率（後期÷前期）", "ratio"),
    _part("marriage_own", "TFR ratio due to marriage: own", "結婚力による変化倍率：自地域", "ratio"),
    _part("marriage_neighbours", "TFR ratio due to marriage: neighbours'", "結婚力による変化倍率：近隣"),
    _part("marital_own", "TFR ratio due to marital fertility: own", "夫婦出生力による変化倍率：自地域"),
    _part(
        "marital_neighbours",
        "TFR ratio due to marital fertility: neighbours'",
        "夫婦出生力による変化倍率：近隣",
    ),
    _part(
        "marital_common",
        "TFR ratio due to marital fertility: common to all areas",
        "夫婦出生力による変化倍率：全地域共通",
        None,
    ),
    Column("ratio_years", "Years compared", "比較した年"),
]


def _reads(frame: pd.DataFrame, _: Arguments) -> list[str]:
    names = [
        SHAPES,
        "year",
        "births",
        "exposure",
        "set_aside",
        "break_factor",
        *headline.READS,
        marriage.DATE,
    ]
    by_age = names_by_age(frame, "married", "women")
    return [*names, *by_age, *([] if names_by_age(frame, "married") else ["proportion_married"])]


def _basis_error(frame: pd.DataFrame, years: Comparison) -> pd.Series | None:
    """The SD of the change in the error of the official basis, as in :mod:`geofert.smoothing.factors`."""
    if not headline.is_judged_officially(frame):
        return None
    errors, of_row = numbers(frame, "basis_error"), numbers(frame, "year")
    first, last = (errors[of_row.isin(period).to_numpy()].groupby(level=0).mean() for period in years)
    first, last = first.align(last)
    in_common = np.minimum(first, last) ** 2 if "break_factor" in computed(frame) else first * last
    correlation = bundled_models()["japanese"].persistence ** (np.mean(years.after) - np.mean(years.before))
    return np.sqrt(first**2 + last**2 - 2 * correlation * in_common)


def _in_a_line(result: change.Change, years: Comparison) -> Message:
    terms = result.statistics.set_index("term")

    def part(name: str) -> Message:
        in_per_cent = 100 * (terms.loc[f"mean_{name}_ratio", ["estimate", "lower", "upper"]] - 1)
        return Message("{estimate:+.1f}% ({lower:+.1f} to {upper:+.1f})", **in_per_cent)

    return Message(
        "Change in TFR, {years}, on average over the births of {areas:,} areas: {tfr:+.1f}%. "
        "Through marriage {marriage}, and through marital fertility {marital}.",
        years=years.label,
        areas=len(result.frame),
        tfr=100 * (terms.loc["mean_tfr_ratio", "estimate"] - 1),
        marriage=part("marriage"),
        marital=part("marital"),
    )


@analysis(
    Message("The decomposition of change"),
    reads=_reads,
    options=[*YEARS, *shared.NEIGHBOURS, shared.SEED],
    columns=COLUMNS,
    layers=[Layer("decomposition_change", "Decomposition of change", "変化の要因分解", rank=45)],
    order=91,
    when=False,
    command=False,
)
def decompose_change(
    frame: pd.DataFrame,
    before: Years | None = None,
    after: Years | None = None,
    *,
    spatial: str | None = None,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    ages: AgeRange = marriage.AGES,
    clip: float | None = 3,
    seed: int = 0,
) -> Outcome:
    """Split each area's change in TFR into marriage and marital fertility, its own and its neighbours'.

    It needs births and married women in two years. :meth:`decompose` adds the same columns to its own.

    Parameters
    ----------
    {options}
    spatial, ages, clip
        As in :meth:`decompose`.

    Returns
    -------
    GeoDataFrame
        In the rows of the latest year, ``tfr_ratio`` = ``marriage_ratio`` × ``marital_ratio``. The first is
        ``marriage_own_ratio`` × ``marriage_neighbours_ratio``, and the second ``marital_common_ratio`` ×
        ``marital_own_ratio`` × ``marital_neighbours_ratio``. Each has an interval.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> towns = simulate(grid(100), years=[2015, 2020], marriage_trend=-0.02).fertility.indirect_tfr("japan")
    >>> parts = towns.fertility.decompose_change(2015, 2020, spatial="none")
    >>> float(parts["marriage_ratio"].median().round(1))
    0.9
    """
    spatial = spatial or "auto"
    require_choice("spatial model", spatial, ("auto", "lag", "durbin", "none"))
    labels = age_labels(*ages)
    years = marriage.comparison(frame, before, after, labels)
    counted = marriage.with_judged_exposure(frame)
    earlier, later = (marriage.pooled(counted, period, labels) for period in years)
    codes = change.usable_areas(earlier, later)
    result = change.decompose_change(
        earlier.loc[codes],
        later.loc[codes],
        None if spatial == "none" else graph_for(frame, codes, graph, islands),
        model="auto" if spatial == "none" else spatial,
        clip=clip or None,
        error=_basis_error(counted, years),
        seed=seed,
    )
    journal.current().add_statistics(result.statistics)
    journal.remember(decomposition_change={**years._asdict(), "model": result.model})
    journal.summarise("decomposition_change", _in_a_line(result, years))
    return Outcome(pd.DataFrame({"ratio_years": years.label}, result.frame.index).join(result.frame))


def obstacle(frame: pd.DataFrame, arguments: Arguments) -> Message | None:
    """Why the frame's marriage does not allow the change to be decomposed, if it does not."""
    ages = age_labels(*arguments.get("ages", marriage.AGES))
    try:
        with journal.quietly():
            marriage.comparison(by_code(frame), arguments.get("before"), arguments.get("after"), ages)
    except InputError as error:
        return Message("{error}", error=error)
    return None


def with_decomposed_change(frame: pd.DataFrame, arguments: Arguments) -> pd.DataFrame:
    """The frame with its change decomposed if it has marriage at both dates, and else as it is.

    Of the ``arguments``, those of :func:`decompose_change` are used. A failure costs no other result.
    """
    if obstacle(frame, arguments):
        return frame
    accepted = inspect.signature(decompose_change.function).parameters
    given = {name: value for name, value in arguments.items() if name in accepted}
    try:
        return decompose_change(frame, **given)
    except GeofertError as error:
        failure = error
    if isinstance(failure, ModelError) and given.get("spatial") in (None, "auto"):
        plain = with_decomposed_change(frame, given | {"spatial": "none"})
        warning = Message("The change is not split into own and neighbours' parts. {error}", error=failure)
        return with_warning(plain, "decompose_change", warning) if "tfr_ratio" in computed(plain) else plain
    return indexed_like(skipped(frame, "decompose_change", failure), frame)
