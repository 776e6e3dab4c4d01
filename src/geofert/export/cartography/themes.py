"""The classes and colours of every map, shared by QGIS and matplotlib.

The colours are ColorBrewer's colour-blind-safe schemes (Cynthia Brewer, Pennsylvania State University).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from geofert.export.cartography.classes import even_breaks
from geofert.export.words import Words
from geofert.messages import InputError, listing
from geofert.table.catalogue import catalogue, find
from geofert.table.columns import TFR_BANDS, numbers, years_of

Scale: TypeAlias = tuple[Sequence[float], Sequence[str]]  # breaks, and a colour for each class

NO_DATA_COLOUR, BLANK_COLOUR = "#b3b3b3", "#f2f2f2"
_BANDS = ["#ffffcc", "#a1dab4", "#41b6c4", "#225ea8"]
_SEQUENTIAL = ["#feebe2", "#fbb4b9", "#f768a1", "#c51b8a", "#7a0177"]
_LONG_SEQUENTIAL = ["#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84"]
_DIVERGING = ["#b35806", "#f1a340", "#fee0b6", "#f7f7f7", "#d8daeb", "#998ec3", "#542788"]
_NO_FINDING = {"Not significant": "#f2f2f2", "No neighbours": "#4d4d4d"}
CATEGORIES = {
    "cluster": {
        "High-High": "#b2182b",
        "High-Low": "#f4a582",
        "Low-High": "#92c5de",
        "Low-Low": "#2166ac",
        **_NO_FINDING,
    },
    "cluster_tier": {
        "High-High": "#b2182b",
        "High-High (unadjusted)": "#f4a582",
        "Low-Low": "#2166ac",
        "Low-Low (unadjusted)": "#92c5de",
        "High-Low": "#bf812d",
        "High-Low (unadjusted)": "#f6e8c3",
        "Low-High": "#762a83",
        "Low-High (unadjusted)": "#c2a5cf",
        **_NO_FINDING,
    },
    "hot_spot": {"Hot spot": "#b2182b", "Cold spot": "#2166ac", **_NO_FINDING},
    "level": {"Above": "#b2182b", "Unclear": BLANK_COLOUR, "Below": "#2166ac"},
    "class": {"A": "#f3eedd", "B": "#f1a340", "C": "#92c5de", "D": "#542788"},
}
_RATIO_BREAKS = (0.8, 0.9, 0.98, 1.02, 1.1, 1.25)
_HEADLINES = ("tfr_comparable", "tfr_smoothed", "tfr_clipped", "tfr_indirect")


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
    """Areas in none of the ``shades`` are No data. ``hatched`` marks those that are not ``reliable``.

    A ``caption`` is what the legend must say under any title.
    """

    column: str
    title: str
    shades: list[Shade]
    hatched: bool
    has_interval: bool
    caption: str = ""


def border_width(areas: int) -> float:
    """In points: thinner as areas grow many, and none where borders would hide the colours."""
    return round(min(0.5, 9 / areas**0.5), 2) if areas < 20_000 else 0


def is_dark(colour: str) -> bool:
    """Whether marks on a colour such as ``#225ea8`` must be white to show."""
    red, green, blue = bytes.fromhex(colour[1:7])
    return 0.3 * red + 0.59 * green + 0.11 * blue < 100


def _style(column: object) -> str | Sequence[float] | Mapping[str, str] | None:
    found = find(column)
    return found.column.map if found else None


def _categories(values: pd.Series) -> Mapping[str, str]:
    """The colour of each category, if the column is declared to have categories and holds no others."""
    style = _style(values.name)
    colours = style if isinstance(style, Mapping) else CATEGORIES.get(str(style), {})
    return colours if colours and values.dropna().isin([*colours, "No data"]).all() else {}


def _can_be_mapped(values: pd.Series) -> bool:
    return values.notna().any() and (pd.api.types.is_numeric_dtype(values) or bool(_categories(values)))


def indicators(frame: pd.DataFrame, first: str | None = None) -> list[str]:
    """The columns that get a map, in the catalogue's order. The map of ``first`` leads, if it is one."""
    places = {column.name: place for place, column in enumerate(catalogue())}
    ranks = {}
    for name in frame:
        found = find(name)
        if found and found.column.map and not found.limit and _can_be_mapped(frame[name]):
            is_first = bool(first and name.startswith(first))
            ranks[name] = (not is_first, places[found.column.name])
    return sorted(ranks, key=ranks.__getitem__)


def _quantile_breaks(values: pd.Series, classes: int) -> list[float]:
    """Quantiles, rounded as far as keeps them apart."""
    values = values.dropna()
    if values.nunique() < 2:
        return []
    breaks = values.quantile(np.arange(1, classes) / classes).unique()
    gap = np.diff(breaks).min() if len(breaks) > 1 else values.max() - values.min()
    return sorted(set(breaks.round(int(-np.floor(np.log10(gap / 2)))).tolist()))


def _tfr_scale(frame: pd.DataFrame, column: str, japan: bool) -> Scale:
    tfrs = [name for name in indicators(frame) if _style(name) == "tfr"]
    leading = [name for name in tfrs if name in _HEADLINES] or tfrs[:1] or [column]
    # The latest year is the one most often mapped, so it counts as much as all the years together.
    years = years_of(frame)
    periods = [frame[numbers(frame, "year") == max(years)], frame] if len(years) > 1 else [frame]
    samples = [numbers(rows, name).to_numpy(float) for rows in periods for name in leading if name in frame]
    breaks = even_breaks(samples)
    # One town has no range to divide, but the paper's bands still place it among Japan's.
    return (TFR_BANDS, _BANDS) if japan and not breaks else _own_scale(breaks)


def _quantile_scale(frame: pd.DataFrame, column: str) -> Scale:
    return _quantile_breaks(numbers(frame, column), len(_SEQUENTIAL)), _SEQUENTIAL


def _scale(frame: pd.DataFrame, column: str) -> Scale:
    found = find(column)
    if found and found.column.map == "ratio":
        return _RATIO_BREAKS, _DIVERGING
    if found and isinstance(found.column.map, tuple | list):
        return _own_scale(found.column.map, _DIVERGING if found.column.diverging else _LONG_SEQUENTIAL)
    return _quantile_scale(frame, column)


def _own_scale(breaks: Sequence[float], colours: Sequence[str] = _LONG_SEQUENTIAL) -> Scale:
    if len(breaks) >= len(colours) or not (np.diff(breaks) > 0).all() or not np.isfinite(breaks).all():
        raise InputError("Give up to {count} class breaks, in rising order.", count=len(colours) - 1)
    steps = np.linspace(0, len(colours) - 1, len(breaks) + 1).round().astype(int)
    return breaks, [colours[step] for step in steps]


def _range_label(low: float, high: float, words: Words, digits: str) -> str:
    first, last = (f"{value:,{digits}}".replace("-", "−") for value in (low, high))
    if np.isinf(low):
        return words("every_value") if np.isinf(high) else words("below", last)
    return words("above", first) if np.isinf(high) else words("between", first, last)


def _ranges(scale: Scale, words: Words, digits: str = ".10g") -> list[Shade]:
    breaks, colours = scale
    ranges = pairwise([-np.inf, *breaks, np.inf])
    return [
        Shade(_range_label(low, high, words, digits), colour, None, low, high)
        for (low, high), colour in zip(ranges, colours, strict=False)
    ]


def theme(
    frame: pd.DataFrame,
    column: str,
    words: Words,
    japan: bool,
    own_breaks: Sequence[float] = (),
    *,
    classes: str = "data",
    tfrs: pd.DataFrame | None = None,
) -> Theme:
    """The map of one column.

    All TFRs share one scale: the paper's bands, or classes that suit ``tfrs``, by default the frame itself.
    """
    colours = _categories(frame[column])
    if colours:
        shades = [Shade(words.find("categories", value), colours[value], value) for value in colours]
    elif len(own_breaks):
        shades = _ranges(_own_scale(own_breaks), words)
    elif _style(column) != "tfr":
        shades = _ranges(_scale(frame, column), words)
    elif classes == "paper":
        shades = _ranges((TFR_BANDS, _BANDS), words)
    else:
        scale = _tfr_scale(frame if tfrs is None else tfrs, column, japan)
        are_tenths = all(limit == round(limit, 1) for limit in scale[0])
        shades = _ranges(scale, words, ".1f" if are_tenths else ".2f")
    is_hatched = column in ("tfr_comparable", "tfr_smoothed") and "reliable" in frame
    has_interval = f"{column}_lo" in frame and f"{column}_hi" in frame
    return Theme(column, words.column(column), shades, is_hatched, has_interval)


def plain_theme(frame: pd.DataFrame, column: str, words: Words, own_breaks: Sequence[float] = ()) -> Theme:
    """The map of a column whose name means nothing to us."""
    scale = _own_scale(own_breaks) if len(own_breaks) else _quantile_scale(frame, column)
    return Theme(column, column, _ranges(scale, words), hatched=False, has_interval=False)


def shared_shades(
    themes: Sequence[Theme],
    values: Sequence[pd.Series],
    is_declared: Sequence[bool],
    words: Words,
    has_own_breaks: bool,
) -> list[Shade]:
    """One set of classes for several maps, if their columns measure the same kind of thing.

    All TFRs do, and so do columns with the same fixed classes, the ages and limits of one column, and any
    of the user's own whose values overlap. With the user's own breaks, all numbers do.
    """
    measures = [_measure(*parts) for parts in zip(themes, is_declared, strict=True)]
    names = listing(dict.fromkeys(one.column for one in themes))
    has_categories = any(one.shades[0].value for one in themes)
    if has_categories and any(one.shades != themes[0].shades for one in themes):
        raise InputError(
            "{columns} have different categories, so one legend cannot serve. Draw each by itself.",
            columns=names,
        )
    if has_categories or has_own_breaks:
        return themes[0].shades
    amounts = [numbers(one.to_frame(), str(one.name)) for one in values]
    by_column = pd.concat(amounts, keys=[one.column for one in themes]).groupby(level=0)
    are_apart = measures[0] is None and by_column.min().max() > by_column.max().min()
    if are_apart or any(measure != measures[0] for measure in measures):
        raise InputError(
            "{columns} measure different things, so they cannot share one scale. "
            "Draw each by itself, or give class breaks that suit them all.",
            columns=names,
        )
    if is_declared[0] and _style(themes[0].column) not in (None, "quantiles"):
        return themes[0].shades
    return _ranges((_quantile_breaks(pd.concat(amounts), len(_SEQUENTIAL)), _SEQUENTIAL), words)


def _measure(look: Theme, is_declared: bool) -> object:
    """What a column measures, as far as its scale goes; None for one of the user's own."""
    found = find(look.column) if is_declared else None
    if not found:
        return None
    return found.column.name if found.column.map in (None, "quantiles") else found.column.map
