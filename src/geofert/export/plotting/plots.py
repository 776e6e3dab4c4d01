"""A :class:`Chart`, drawn by matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator, StrMethodFormatter

from geofert.export.plotting.diagnostics import Axis, Chart
from geofert.export.plotting.figures import Picture, house_style

_MOST_VECTOR_DOTS = 5000  # more make a PDF slow to open


def _draw_marks(axes: Axes, chart: Chart) -> None:
    for dots in chart.dots:
        drawn = axes.scatter(dots.x, dots.y, s=7, alpha=0.6, linewidths=0, color=dots.colour)
        drawn.set(label=dots.label, rasterized=len(dots.x) > _MOST_VECTOR_DOTS)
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
    else:  # too narrow a range for powers of ten
        drawn.set_ticks([tick for tick in MaxNLocator(6).tick_values(low, high) if low <= tick <= high])
        drawn.set(major_formatter=StrMethodFormatter("{x:,.10g}"), minor_locator=NullLocator())


def draw_chart(chart: Chart, ax: Axes | None = None) -> Axes | Picture:
    """Draw on the caller's axes, or else on a figure of its own, and return that which was drawn on."""
    with house_style():
        axes: Any = Picture((6.4, 4.4), layout="constrained").subplots() if ax is None else ax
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
    return ax or axes.figure
