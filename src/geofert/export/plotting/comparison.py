"""One area's unsmoothed TFR over the years, against that of areas that were alike before."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from geofert.export.plotting.figures import BLUE, INK, Picture, house_style, lettered
from geofert.export.profile.area import shortened
from geofert.export.profile.paper import Paper
from geofert.export.words import Words

_WIDTH, _HEIGHT = 6.4, 4.2  # inches, without the notes
_NOTE_SIZE, _NOTE_LINE, _NOTE_WIDTH = 7.5, 0.155, 155  # points, inches and millimetres
_COMPARISON, _RANGE, _PERIOD = "#636363", "#cfcfcf", "#f6f1e3"
_MOST_TICKS = 14


def _draw_series(axes: Axes, rates: pd.Series, step: int, label: str, **look: Any) -> None:
    """Dotted across years that the table lacks, so that no path is implied there."""
    known = rates.dropna()
    axes.plot(known.index, known, linestyle=":", linewidth=0.7, color=look["color"])
    ends = np.flatnonzero(np.diff(known.index) > step) + 1
    years, values = (np.insert(np.asarray(part, float), ends, np.nan) for part in (known.index, known))
    axes.plot(years, values, label=label, **look)


def _draw(
    axes: Axes, rates: pd.DataFrame, name: str, periods: Sequence[tuple[int, int]], words: Words
) -> None:
    years = rates.index.to_numpy()
    step = int(np.diff(years).min())
    for key, (first, last) in zip(("change_before", "change_after"), periods, strict=True):
        axes.axvspan(first - 0.45 * step, last + 0.45 * step, color=_PERIOD, linewidth=0, zorder=0)
        place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
        axes.text((first + last) / 2, 0.985, words(key), color=INK, size=8, **place)
    _draw_series(axes, rates["tfr"], step, name, color=BLUE, marker="o", markersize=4, zorder=4)
    if rates["comparison_tfr"].notna().any():
        look = {"color": _COMPARISON, "marker": "s", "markersize": 3, "linewidth": 1.1, "zorder": 3}
        _draw_series(axes, rates["comparison_tfr"], step, words("change_comparison"), **look)
        ranges = rates.dropna(subset="comparison_tfr_lo")
        lower, upper = ranges["comparison_tfr_lo"], ranges["comparison_tfr_hi"]
        bars = axes.bar(ranges.index, upper - lower, 0.4 * step, lower, color=_RANGE, zorder=1)
        bars.set_label(words("change_range"))
    axes.use_sticky_edges = False
    axes.margins(x=0.02, y=0.12)
    lowest, highest = axes.get_ylim()
    axes.set_ylim(max(lowest, -0.02 * highest), highest)
    if (years[-1] - years[0]) / step < _MOST_TICKS:
        axes.set_xticks(years)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set_ylabel(words("change_axis"))
    axes.set_title(words.heading(words("change_title", name)))


def draw_comparison(
    rates: pd.DataFrame,
    name: str,
    periods: Sequence[tuple[int, int]],
    notes: Sequence[str],
    words: Words,
    ax: Axes | None = None,
) -> Picture:
    """``rates`` has ``tfr`` and ``comparison_tfr`` with its limits, by year.

    The ``notes`` go under a figure of its own, and are left out on the caller's axes.
    """
    name = shortened(name)
    with house_style():
        if ax is not None:
            _draw(ax, rates, name, periods, words)
            ax.legend(fontsize=8)
            return lettered(ax)
        paper = Paper()
        lines = [line for note in notes for line in paper.wrapped(note, _NOTE_SIZE, _NOTE_WIDTH)]
        foot = (len(lines) + 0.6) * _NOTE_LINE / _HEIGHT
        figure = Picture((_WIDTH, _HEIGHT * (1 + foot)), layout="constrained")
        parts = figure.add_gridspec(2, height_ratios=[1, foot])
        above, below = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
        _draw(above.subplots(), rates, name, periods, words)
        above.legend(loc="outside lower center", ncols=3, fontsize=8)
        below.text(0.015, 0.98, "\n".join(lines), size=_NOTE_SIZE, color=INK, va="top", linespacing=1.4)
    return lettered(figure)
