"""The classes and colours of every map, shared by QGIS and matplotlib.

The colours are ColorBrewer's colour-blind-safe schemes (Cynthia Brewer, Pennsylvania State University).
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.columns import TFR_BANDS, numbers
from geofert.errors import InputError
from geofert.export.words import Words

NO_DATA_COLOUR = "#b3b3b3"
_BANDS = ["#ffffcc", "#a1dab4", "#41b6c4", "#225ea8"]
_SEQUENTIAL = ["#feebe2", "#fbb4b9", "#f768a1", "#c51b8a", "#7a0177"]
_LONG_SEQUENTIAL = ["#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84"]
_DIVERGING = ["#b35806", "#f1a340", "#fee0b6", "#f7f7f7", "#d8daeb", "#998ec3", "#542788"]
CATEGORIES = {
    "cluster": {
        "High-High": "#b2182b",
        "High-Low": "#f4a582",
        "Low-High": "#92c5de",
        "Low-Low": "#2166ac",
        "Not significant": "#f2f2f2",
        "No neighbours": "#4d4d4d",
    },
    "class": {"A": "#f3eedd", "B": "#f1a340", "C": "#92c5de", "D": "#542788"},
}
_TFR_SCALE = [
    "tfr_smoothed",
    "tfr_indirect",
    "tfr_clipped",
    "tfr_direct",
    "tfr_age_bayes",
    "tfr_parity",
    "tfr",
    "true_tfr",
    "xtfr",
    "itfr",
]
_EFFECTS = ["marriage", "marital", "quantum", "timing"]
_FIXED_BREAKS = {
    rf"({'|'.join(_EFFECTS)})(_own|_neighbours)?|c_[fmg]": (0.8, 0.9, 0.98, 1.02, 1.1, 1.25),
    "population_change": (0.4, 0.6, 0.9, 1.1, 1.5, 2.0),
    "prob_above": (0.025, 0.1, 0.3, 0.7, 0.9, 0.975),
    "tfr_change": (-0.2, -0.1, -0.03, 0.03, 0.1, 0.2),
    "alpe_.*": (-10, -5, -2, 2, 5, 10),
}
# In the order in which they are offered; a layer's first is its default map.
_INDICATORS = [
    *[
        "cluster",
        "marriage_own",
        "marriage_neighbours",
        "marital_own",
        "marital_neighbours",
        "class",
        *_EFFECTS,
    ],
    *[
        "(quantum|timing)_.*",
        "married_at_50",
        "completed_fertility",
        "population_change",
        "share_(0_14|65_plus)",
        "alpe_.*",
    ],
    *[
        *_TFR_SCALE,
        "prob_above",
        "tfr_change",
        "fertility_index",
        "cbr",
        "gfr",
        "cwr",
        "mean_age",
        r"asfr_\d.*",
    ],
    *["i_[fgmh]", "c_[fmg]"],
]


class Shade(NamedTuple):
    """A class of a map: one ``value``, or from ``low`` to under ``high``."""

    label: str
    colour: str
    value: str | None = None
    low: float = -np.inf
    high: float = np.inf

    def holds(self, values: pd.Series) -> pd.Series:
        return values.astype(str) == self.value if self.value else (values >= self.low) & (values < self.high)


@dataclass(frozen=True)
class Theme:
    """Areas in none of the ``shades`` are No data. ``hatched`` marks those that are not ``reliable``."""

    column: str
    title: str
    shades: list[Shade]
    hatched: bool


def border_width(areas: int) -> float:
    """In points: thinner as areas grow many, and none where borders would hide the colours."""
    return round(min(0.5, 9 / areas**0.5), 2) if areas < 20_000 else 0


def _is_categorical(values: pd.Series) -> bool:
    return values.name in CATEGORIES and values.dropna().isin([*CATEGORIES[values.name], "No data"]).all()


def _can_be_mapped(values: pd.Series) -> bool:
    return values.notna().any() and (pd.api.types.is_numeric_dtype(values) or _is_categorical(values))


def indicators(frame: pd.DataFrame, first: str | None = None) -> list[str]:
    """The columns that get a map. The map of ``first`` leads, if it is one."""
    found = [
        name
        for pattern in _INDICATORS
        for name in frame
        if re.fullmatch(pattern, str(name)) and _can_be_mapped(frame[name])
    ]
    return sorted(found, key=lambda name: not (first and name.startswith(first)))


def _quantile_breaks(values: pd.Series, classes: int) -> list[float]:
    """Quantiles, rounded as far as keeps them apart."""
    values = values.dropna()
    if values.nunique() < 2:
        return []
    breaks = values.quantile(np.arange(1, classes) / classes).unique()
    gap = np.diff(breaks).min() if len(breaks) > 1 else values.max() - values.min()
    return sorted(set(breaks.round(int(-np.floor(np.log10(gap / 2)))).tolist()))


def _scale(frame: pd.DataFrame, column: str, japan: bool) -> tuple[Sequence[float], Sequence[str]]:
    if column.removesuffix("_lo").removesuffix("_hi") in _TFR_SCALE:
        leading = numbers(frame, next((name for name in _TFR_SCALE if name in indicators(frame)), column))
        shares = pd.cut(leading, [-np.inf, *TFR_BANDS, np.inf]).value_counts(normalize=True)
        # The paper's bands would paint a country of high fertility in one colour.
        return TFR_BANDS if japan or not shares.max() > 0.8 else _quantile_breaks(
            leading, len(_BANDS)
        ), _BANDS
    for pattern, breaks in _FIXED_BREAKS.items():
        if re.fullmatch(pattern, column):
            return breaks, _DIVERGING
    return _quantile_breaks(numbers(frame, column), len(_SEQUENTIAL)), _SEQUENTIAL


def _own_scale(breaks: Sequence[float]) -> tuple[Sequence[float], Sequence[str]]:
    if (
        len(breaks) >= len(_LONG_SEQUENTIAL)
        or not (np.diff(breaks) > 0).all()
        or not np.isfinite(breaks).all()
    ):
        raise InputError(f"Give up to {len(_LONG_SEQUENTIAL) - 1} class breaks, in rising order.")
    steps = np.linspace(0, len(_LONG_SEQUENTIAL) - 1, len(breaks) + 1).round().astype(int)
    return breaks, [_LONG_SEQUENTIAL[step] for step in steps]


def _range_label(low: float, high: float, words: Words) -> str:
    first, last = (f"{value:,.10g}".replace("-", "−") for value in (low, high))
    if np.isinf(low):
        return words("every_value") if np.isinf(high) else words("below", last)
    return words("above", first) if np.isinf(high) else words("between", first, last)


def theme(
    frame: pd.DataFrame, column: str, words: Words, japan: bool, own_breaks: Sequence[float] = ()
) -> Theme:
    """The map of one column. All TFRs of a frame share one scale."""
    if _is_categorical(frame[column]):
        shades = [
            Shade(words.find("categories", value), colour, value)
            for value, colour in CATEGORIES[column].items()
        ]
    else:
        breaks, colours = _own_scale(own_breaks) if len(own_breaks) else _scale(frame, column, japan)
        ranges = pairwise([-np.inf, *breaks, np.inf])
        shades = [
            Shade(_range_label(*ends, words), colour, None, *ends)
            for ends, colour in zip(ranges, colours, strict=False)
        ]
    return Theme(column, words.column(column), shades, column == "tfr_smoothed" and "reliable" in frame)
