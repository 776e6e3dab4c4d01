"""An A4 sheet on which text is measured before it is placed. Lengths are millimetres from the top left."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Transform

from geofert.export.cartography.fonts import add_fallbacks, wrapped
from geofert.export.plotting.figures import INK, Picture
from geofert.messages import journal

WIDTH, HEIGHT = 210, 297
MUTED, RULE, PANEL = "#595959", "#c8c8c8", "#f4f5f7"
_INCH, _POINT = 25.4, 25.4 / 72
_LEADING = 1.42
_SLACK = 1.02  # hinting widens letters in a PNG


class Box(NamedTuple):
    """A rectangle on the sheet."""

    left: float
    top: float
    width: float
    height: float

    @property
    def corner(self) -> tuple[float, float]:
        return self.left, self.top

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    def trimmed(self, *, left: float = 0, top: float = 0, right: float = 0, bottom: float = 0) -> Box:
        return Box(self.left + left, self.top + top, self.width - left - right, self.height - top - bottom)

    def columns(self, count: int, gap: float) -> list[Box]:
        width = (self.width - gap * (count - 1)) / count
        return [self._replace(left=self.left + place * (width + gap), width=width) for place in range(count)]

    def overlaps(self, other: Box) -> bool:
        is_beside = self.right <= other.left or other.right <= self.left
        return not (is_beside or self.bottom <= other.top or other.bottom <= self.top)

    def holds(self, other: Box) -> bool:
        is_between = self.left <= other.left and other.right <= self.right
        return is_between and self.top <= other.top and other.bottom <= self.bottom


def line_height(size: float) -> float:
    return size * _POINT * _LEADING


@dataclass
class Paper:
    """Make and use it within the house style. Sizes of text are in points."""

    figure: Picture = field(default_factory=lambda: Picture((WIDTH / _INCH, HEIGHT / _INCH)))
    _widths: dict[str, float] = field(default_factory=dict)

    @property
    def transform(self) -> Transform:
        return Affine2D().scale(1 / WIDTH, -1 / HEIGHT).translate(0, 1) + self.figure.transFigure

    def _width_at_one_point(self, piece: str) -> float:
        if piece not in self._widths:
            probe = Text(text=piece)
            # The finished page warns once of all the letters that no font has.
            with journal.quietly():
                missing = add_fallbacks([probe])
            font = FontProperties(family=probe.get_fontfamily(), size=100)
            known = "".join("W" if letter in missing else letter for letter in piece)
            # Between bars, so that spaces and side bearings count.
            measure = text_to_path.get_text_width_height_descent
            barred, bars = (measure(text, font, False)[0] for text in (f"|{known}|", "||"))
            self._widths[piece] = (barred - bars) / 100 * _POINT * _SLACK
        return self._widths[piece]

    def width(self, text: str, size: float) -> float:
        return size * sum(map(self._width_at_one_point, text))

    def wrapped(self, text: str, size: float, width: float, most: int | None = None) -> list[str]:
        """Lines that fit the width. Beyond the ``most`` lines, the rest gives way to an ellipsis."""
        lines = wrapped(text, width, lambda piece: self.width(piece, size))
        if most and len(lines) > most:
            last = lines[most - 1] + lines[most]
            while last and self.width(last + "…", size) > width:
                last = last[:-1]
            lines[most - 1 :] = [last.rstrip() + "…"]
        return [line.strip() for line in lines]

    def write(
        self, lines: Iterable[str], left: float, top: float, size: float, colour: str = INK, **look: Any
    ) -> float:
        """Write the lines, and return where they end."""
        for line in lines:
            baseline = top + 0.75 * line_height(size)
            self.figure.text(left, baseline, line, size=size, color=colour, transform=self.transform, **look)
            top += line_height(size)
        return top

    def paragraph(
        self, text: str, box: Box, size: float, colour: str = INK, most: int | None = None
    ) -> float:
        return self.write(self.wrapped(text, size, box.width, most), box.left, box.top, size, colour)

    def fill(self, box: Box, colour: str, **look: Any) -> None:
        look = {"facecolor": colour, "transform": self.transform, "linewidth": 0, "zorder": -1, **look}
        self.figure.add_artist(Rectangle(box.corner, box.width, box.height, **look))

    def line(self, xs: list[float], ys: list[float], **look: Any) -> None:
        self.figure.add_artist(Line2D(xs, ys, transform=self.transform, **look))

    def axes(self, box: Box) -> Axes:
        place = (box.left / WIDTH, 1 - box.bottom / HEIGHT, box.width / WIDTH, box.height / HEIGHT)
        return self.figure.add_axes(place)
