"""A :class:`Chart`, drawn by matplotlib."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator, StrMethodFormatter
from matplotlib.transforms import Bbox

from geofert.export.cartography.fonts import add_fallbacks, bundled_families
from geofert.export.plotting.diagnostics import Axis, Chart
from geofert.export.plotting.figures import Picture, house_style
from geofert.export.plotting.layout import Key, confine, filled, lay_out, size_of
from geofert.messages import journal

_MOST_VECTOR_DOTS = 5000  # more make a PDF slow to open
_LABEL_SIZE = 8  # in points, on axes that are large enough
_LEAST_EMS = 14  # along each side of smaller axes
_MOST_MARGIN = 0.45  # of the room, for the labels on one side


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
        if ax is None:
            axes.set_title(chart.title)
            columns = min(4, len(axes.get_legend_handles_labels()[0]))
            axes.figure.legend(loc="outside lower center", ncols=columns, fontsize=8, markerscale=2)
        else:
            _keep_within(axes, chart)
    return ax or axes.figure


def _keep_within(axes: Axes, chart: Chart) -> None:
    """Draw the caller's axes in, until their ticks, labels, title and legend all lie within their place."""
    key = Key(*axes.get_legend_handles_labels())
    layout = lay_out(size_of(axes), [chart.title], key, lambda *room: room, beside=False)
    size = min(_LABEL_SIZE * layout.scale, min(layout.body.size) / _LEAST_EMS)
    family = list(bundled_families())
    axes.tick_params(which="both", labelfontfamily=family, labelsize=size, pad=size / 4)
    axes.tick_params(length=size / 3)
    box = layout.body.expanded(0.8, 0.8)
    for _ in range(3):  # the ticks and the labels' lines change with the size
        confine(axes, layout, box)
        for drawn, axis, length in ((axes.xaxis, chart.x, box.width), (axes.yaxis, chart.y, box.height)):
            drawn.set_label_text(filled(axis.label, size, length), fontsize=size, family=family)
            drawn.labelpad = size / 3
            if axis.names:
                apart = length / np.ptp(drawn.get_view_interval())
                drawn.set_ticklabels([filled(name, size, apart) for name in axis.names])
        taken = _with_labels(axes).transformed(layout.transform(axes, box).inverted())
        # Left, bottom, right and top. The sides have a little more, for ticks that may yet change.
        margins = np.abs(np.subtract(taken.extents, box.extents)) + size / 2 * np.array([1, 0, 1, 0])
        margins = np.minimum(margins, _MOST_MARGIN * np.tile(layout.body.size, 2))
        box = Bbox.from_extents(*(layout.body.extents + margins * [1, 1, -1, -1]))
    confine(axes, layout, box)
    sheet = layout.transform(axes, box)
    layout.write_title(axes, chart.title, sheet)
    layout.write_key(axes, key, sheet, markerscale=2 * layout.scale)


def _with_labels(axes: Axes) -> Bbox:
    """The axes with their ticks and labels, on the display."""
    # The finished picture warns of any letter that no font has.
    with journal.quietly(), warnings.catch_warnings():
        add_fallbacks(axes.findobj(Text))
        warnings.filterwarnings("ignore", "Glyph ")
        return Bbox.union(
            [axes.bbox, *filter(None, (axes.xaxis.get_tightbbox(), axes.yaxis.get_tightbbox()))]
        )
