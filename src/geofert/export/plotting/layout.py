"""Room for a picture's title, body, legend and small print, within a rectangle that none of them may leave.

Lengths are in points, from the lower left. Type gets smaller until the body has its share.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, BboxTransformFrom, BboxTransformTo, Transform

from geofert.export.cartography.fonts import bundled_families, width_in_ems, wrapped

POINTS = 72  # to an inch
SMALL_PRINT_INK = "#555555"
_TITLE, _LEGEND, _NOTES, _GAP = 11.0, 8.0, 6.0, 4.0  # at a scale of 1
_EDGE = 1.5  # left free all round
_SCALES = (1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_FULL_SIZE_FROM = 170  # the shorter side of the smallest rectangle whose type may have a scale of 1
_BODY_SHARE = 0.55  # of the rectangle, which must be left for the body
_BESIDE_SHARE = 0.45  # of the width, the most that a legend takes beside the body
_LEADING = 1.25  # the height of a line, in ems
_SLACK = 1.1  # on a screen, small letters are rounded to whole pixels and come out wider
# A legend's measures, in ems.
_HANDLE, _HANDLE_PAD, _BETWEEN_COLUMNS, _BETWEEN_ROWS = 1.6, 0.5, 1.0, 0.3

Size = tuple[float, float]


class Key(NamedTuple):
    """What explains a picture: its legend's entries and ``caption``, and the small print."""

    handles: Sequence[Artist]
    labels: Sequence[str]
    caption: str = ""
    notes: Sequence[str] = ()


def text_width(text: str, size: float) -> float:
    return _SLACK * size * max(sum(map(width_in_ems, line)) for line in text.split("\n"))


def text_height(text: str, size: float) -> float:
    return _LEADING * size * len(text.splitlines())


def filled(text: str, size: float, width: float) -> str:
    """A text in lines that fit a width. Its own line breaks stay."""
    parts = [wrapped(part, width, lambda piece: text_width(piece, size)) for part in text.split("\n")]
    return "\n".join(line.strip() for lines in parts for line in lines)


class _Legend(NamedTuple):
    labels: list[str]
    caption: str
    columns: int
    width: float
    height: float


def _legend(key: Key, size: float, room: float, most_columns: int) -> _Legend:
    """In as few rows as fit the width."""
    handle = (_HANDLE + _HANDLE_PAD) * size
    labels = [filled(label, size, room - handle) for label in key.labels]
    caption = filled(key.caption, size, room)
    width = height = 0.0
    columns = 1
    for rows in range(math.ceil(len(labels) / most_columns) or 1, len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        parts = np.array_split(np.array(labels, object), columns)  # as matplotlib divides them
        widths = [handle + max(text_width(label, size) for label in part) for part in parts]
        width = sum(widths) + _BETWEEN_COLUMNS * size * (columns - 1)
        height = max(sum(text_height(label, size) + _BETWEEN_ROWS * size for label in part) for part in parts)
        if width <= room:
            break
    height += text_height(caption, size) + _BETWEEN_ROWS * size * bool(caption)
    return _Legend(labels, caption, columns, max(width, text_width(caption, size)), height)


def _small_print(key: Key, scale: float, width: float) -> str:
    """A line for each note or, where room is short, one paragraph."""
    return filled(("\n" if scale == 1 else " | ").join(key.notes), _NOTES * scale, width)


@dataclass(frozen=True)
class Layout:
    """Where each part lies in the ``whole``. ``top`` and ``bottom`` bound what they take of its height."""

    whole: Bbox
    scale: float
    body: Bbox
    top: float
    bottom: float
    legend: _Legend
    legend_corner: Size
    room: Size  # that the body was offered
    share_for_body: float

    @property
    def _width(self) -> float:
        return self.whole.width - 2 * _EDGE

    def transform(self, axes: Axes, box: Bbox) -> Transform:
        """From points to the display, if the axes lie on this box of the layout."""
        return BboxTransformFrom(box) + axes.transAxes

    def title(self, text: str) -> tuple[str, dict[str, Any]]:
        """A title in its lines, and how to write it."""
        size = _TITLE * self.scale
        look = {"x": 0, "y": self.top, "fontsize": size, "ha": "left", "va": "top"}
        return filled(text, size, self._width), look

    def write_title(self, axes: Axes, text: str, sheet: Transform) -> None:
        lines, look = self.title(text)
        # The caller's axes were made outside the house style, and lack its fonts.
        axes.set_title(lines, loc="left", family=list(bundled_families()), **look).set_transform(sheet)

    def write_key(self, axes: Axes, key: Key, sheet: Transform, **look: Any) -> None:
        size = _LEGEND * self.scale
        if key.handles:
            axes.legend(
                key.handles,
                self.legend.labels,
                title=self.legend.caption,
                ncols=self.legend.columns,
                loc="upper left",
                bbox_to_anchor=self.legend_corner,
                bbox_transform=sheet,
                alignment="left",
                fontsize=size,
                title_fontsize=size,
                handlelength=_HANDLE,
                handletextpad=_HANDLE_PAD,
                columnspacing=_BETWEEN_COLUMNS,
                labelspacing=_BETWEEN_ROWS,
                borderpad=0,
                borderaxespad=0,
                **look,
            )
        if notes := _small_print(key, self.scale, self._width):
            size = _NOTES * self.scale
            axes.text(0, self.bottom, notes, va="bottom", size=size, color=SMALL_PRINT_INK, transform=sheet)


def lay_out(
    size: Size, titles: Sequence[str], key: Key, fit: Callable[[float, float], Size], beside: bool = True
) -> Layout:
    """The layout with the largest type that leaves the body its share.

    There is room for any one of the ``titles``. ``fit`` gives the body's size in a room of some width and
    height. The legend lies under the body, or ``beside`` it if that is allowed and makes the body larger.
    """
    largest = max(min(size) / _FULL_SIZE_FROM, _SCALES[-1])
    for scale in (scale for scale in _SCALES if scale <= largest):
        tried = [_at_scale(size, titles, key, fit, scale, is_beside) for is_beside in sorted({False, beside})]
        if any(one.share_for_body >= _BODY_SHARE for one in tried):
            break
    return max(tried, key=lambda one: (one.share_for_body > 0, one.body.width * one.body.height))


def _at_scale(
    size: Size,
    titles: Sequence[str],
    key: Key,
    fit: Callable[[float, float], Size],
    scale: float,
    is_beside: bool,
) -> Layout:
    width, height = (max(side - 2 * _EDGE, 1) for side in size)
    gap = _GAP * scale
    above = gap + max(text_height(filled(text, _TITLE * scale, width), _TITLE * scale) for text in titles)
    notes = _small_print(key, scale, width)
    below = text_height(notes, _NOTES * scale) + gap * bool(notes)
    if is_beside:
        legend = _legend(key, _LEGEND * scale, _BESIDE_SHARE * width, 1)
        aside, under, least = legend.width + gap, 0.0, legend.height
    else:
        legend = _legend(key, _LEGEND * scale, width, max(len(key.labels), 1))
        aside, under, least = 0.0, legend.height + gap, 0.0
    room_width, room_height = width - aside, max(height - above - under - below, 1)
    share = room_width * room_height / (width * height) if least <= room_height else 0
    body_width, body_height = fit(room_width, room_height)
    middle = max(body_height, least)
    top = (height + above + middle + under + below) / 2
    left = (room_width - body_width) / 2
    body = Bbox.from_bounds(left, top - above - body_height, body_width, body_height)
    corner = (body.x1 + gap, body.y1) if is_beside else (0, body.y0 - gap)
    whole = Bbox.from_bounds(-_EDGE, -_EDGE, *size)
    return Layout(whole, scale, body, top, height - top, legend, corner, (room_width, room_height), share)


# The caller's axes


class _Within:
    """Keeps axes on a ``part`` of the place that their figure gives them, wherever its layout moves that."""

    def __init__(self, axes: Axes, part: Bbox) -> None:
        earlier = axes.get_axes_locator()
        self.outer: Any = earlier.outer if isinstance(earlier, _Within) else earlier
        self.part = part
        self.get_subplotspec = axes.get_subplotspec  # which tight_layout asks for

    def __call__(self, axes: Any, renderer: Any) -> Bbox:
        place = self.outer(axes, renderer) if self.outer else axes.get_position(original=True)
        return self.part.transformed(BboxTransformTo(place))


def size_of(axes: Axes) -> Size:
    """The place that the axes have now, before any aspect narrows them."""
    figure: Any = axes.figure
    place = _Within(axes, Bbox.unit())(axes, None).transformed(figure.transSubfigure)
    return place.width * POINTS / figure.dpi, place.height * POINTS / figure.dpi


def confine(axes: Axes, layout: Layout, box: Bbox) -> None:
    """Draw the axes in to a box of the layout, so that the rest of their place is free."""
    locator = _Within(axes, box.transformed(BboxTransformFrom(layout.whole)))
    axes.set_axes_locator(locator)
    axes.apply_aspect(locator(axes, None))
