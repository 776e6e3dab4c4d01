"""The plots that the papers use, drawn by matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator, StrMethodFormatter

from geofert.export.contents import Contents
from geofert.export.plotting.diagnostics import PLOTS, Axis, Chart, available_plots, chart_of
from geofert.export.plotting.figures import Picture, figure_of, house_style
from geofert.export.words import Words

__all__ = ["PLOTS", "available_plots", "draw_plot"]


def _draw_marks(axes: Axes, chart: Chart) -> None:
    for dots in chart.dots:
        look: dict[str, Any] = {"color": dots.colour, "label": dots.label, "rasterized": len(dots.x) > 5000}
        axes.scatter(dots.x, dots.y, s=7, alpha=0.6, linewidths=0, **look)
    for boxes in chart.boxes:
        axes.boxplot(
            boxes.samples,
            positions=boxes.positions,
            widths=boxes.width,
            patch_artist=True,
            boxprops={"facecolor": boxes.colour, "alpha": 0.75},
            medianprops={"color": "black"},
            flierprops={"markersize": 2.5, "markeredgewidth": 0.4},
            label=boxes.label,
        )
    for line in chart.lines:
        style = "--" if line.is_dashed else "-"
        axes.plot(line.x, line.y, color=line.colour, linewidth=1, linestyle=style, label=line.label)
    for rule in chart.rules:
        draw = axes.axvline if rule.is_upright else axes.axhline
        width, order = (0.8, 2) if rule.label else (0.5, 0)
        draw(rule.at, color=rule.colour, linewidth=width, zorder=order, label=rule.label)


def _mark_axis(drawn: DrawnAxis, axis: Axis) -> None:
    drawn.set_label_text(axis.label)
    if axis.names:
        drawn.set_ticks(np.arange(len(axis.names)), axis.names)
    if not axis.is_log:
        return
    low, high = drawn.get_view_interval()
    if high > 10 * low:
        drawn.set(major_formatter=StrMethodFormatter("{x:,.10g}"), minor_formatter=NullFormatter())
    else:
        drawn.set_ticks([tick for tick in MaxNLocator(6).tick_values(low, high) if low <= tick <= high])
        drawn.set(major_formatter=StrMethodFormatter("{x:,.10g}"), minor_locator=NullLocator())


def draw_plot(
    contents: Contents, kind: str, words: Words, title: str | None = None, ax: Axes | None = None
) -> Picture:
    """A plot on a figure of its own, or on the caller's axes."""
    chart = chart_of(contents, kind, words, title)
    with house_style():
        axes = Picture((6.4, 4.4), layout="constrained").subplots() if ax is None else ax
        _draw_marks(axes, chart)
        if chart.x.is_log:
            axes.set_xscale("log")
        if chart.y.is_log:
            axes.set_yscale("log")
        if chart.y.limits:
            axes.set_ylim(chart.y.limits)
        _mark_axis(axes.xaxis, chart.x)
        _mark_axis(axes.yaxis, chart.y)
        axes.set_title(chart.title)
        if ax is None:
            columns = min(4, len(axes.get_legend_handles_labels()[0]))
            axes.figure.legend(loc="outside lower center", ncols=columns, fontsize=8, markerscale=2)
        else:
            axes.legend(fontsize=8, markerscale=2)
    return figure_of(axes)
