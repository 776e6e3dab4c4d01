"""An A4 sheet on which text is measured before it is placed. Lengths are millimetres from the top left."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import PathCollection
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox, Transform, TransformedBbox
from numpy.typing import ArrayLike

from geofert.export.cartography.fonts import add_fallbacks, bundled_families, wrapped
from geofert.export.plotting.figures import INK, Picture
from geofert.messages import journal

WIDTH, HEIGHT = 210, 297
MUTED, RULE, PANEL = "#595959", "#c8c8c8", "#f4f5f7"
LEFT, CENTRE, RIGHT = 0.0, 0.5, 1.0  # the share of a line that lies to the left of its place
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
        return self.shares([1] * count, gap)

    def shares(self, weights: Sequence[float], gap: float) -> list[Box]:
        """Columns whose widths are in these proportions."""
        unit = (self.width - gap * (len(weights) - 1)) / sum(weights)
        lefts = accumulate((unit * weight + gap for weight in weights), initial=self.left)
        return [self._replace(left=left, width=unit * one) for left, one in zip(lefts, weights, strict=False)]

    def overlaps(self, other: Box) -> bool:
        is_beside = self.right <= other.left or other.right <= self.left
        return not (is_beside or self.bottom <= other.top or other.bottom <= self.top)

    def holds(self, other: Box) -> bool:
        is_between = self.left <= other.left and other.right <= self.right
        return is_between and self.top <= other.top and other.bottom <= self.bottom


def line_height(size: float) -> float:
    return size * _POINT * _LEADING


@cache
def _letter(letter: str, families: tuple[str, ...]) -> tuple[float, bool]:
    """A letter's width at one point, and whether the first of the fonts has it."""
    probe = Text(text=letter, family=families)
    with journal.quietly():  # the finished page warns once of all the letters that no font has
        known = "W" if add_fallbacks([probe]) else letter
    font = FontProperties(family=probe.get_fontfamily(), size=100)
    # Between bars, so that spaces and side bearings count.
    measure = text_to_path.get_text_width_height_descent
    barred, bars = (measure(text, font, False)[0] for text in (f"|{known}|", "||"))
    first = get_font(findfont(FontProperties(family=[families[0]])))
    return (barred - bars) / 100 * _POINT, first.get_char_index(ord(letter)) != 0


def _width(text: str, families: tuple[str, ...]) -> float:
    return _SLACK * sum(_letter(letter, families)[0] for letter in text)


@lru_cache(1024)  # most of a page's text is on every page, and is measured before it is written
def _wrapped(text: str, width: float, families: tuple[str, ...]) -> tuple[str, ...]:
    """The width is for letters of one point."""
    return tuple(wrapped(text, width, lambda piece: _width(piece, families)))


class _Line(Text):
    """One line, from the left end of its baseline. Not measuring it again saves half the time of a page."""

    def draw(self, renderer: RendererBase) -> None:
        x, y = self.get_transform().transform(self.get_position())
        if renderer.flipy():
            y = renderer.get_canvas_width_height()[1] - y
        pen = renderer.new_gc()
        pen.set_foreground(self.get_color())
        renderer.draw_text(pen, x, y, self.get_text(), self.get_fontproperties(), 0)
        pen.restore()


@dataclass
class Paper:
    """Make and use it within the house style. Sizes of text are in points. A draft only measures."""

    lang: str = "en"
    is_draft: bool = False
    figure: Picture = field(default_factory=lambda: Picture((WIDTH / _INCH, HEIGHT / _INCH)))

    @cached_property
    def transform(self) -> Transform:
        return Affine2D().scale(1 / WIDTH, -1 / HEIGHT).translate(0, 1) + self.figure.transFigure

    @cached_property
    def _families(self) -> tuple[str, ...]:
        """A Japanese page has its digits in the Japanese font too."""
        return bundled_families()[:: -1 if self.lang == "ja" else 1]

    def width(self, text: str, size: float) -> float:
        return size * _width(text, self._families)

    def wrapped(self, text: str, size: float, width: float, most: int | None = None) -> list[str]:
        """Lines that fit the width. Beyond the ``most`` lines, the rest gives way to an ellipsis."""
        lines = list(_wrapped(text, width / size, self._families))
        if most and len(lines) > most:
            last = lines[most - 1] + lines[most]
            while last and self.width(last + "…", size) > width:
                last = last[:-1]
            lines[most - 1 :] = [last.rstrip() + "…"]
        return [line.strip() for line in lines]

    def write(
        self, lines: Iterable[str], x: float, top: float, size: float, colour: str = INK, align: float = LEFT
    ) -> float:
        """Write the lines, and return where they end."""
        for line in lines:
            if line and not self.is_draft:
                left, baseline = x - align * self.width(line, size) / _SLACK, top + 0.75 * line_height(size)
                # Every further font is loaded again for each line, needed or not.
                is_plain = all(_letter(letter, self._families)[1] for letter in line)
                font = FontProperties(family=self._families[:1] if is_plain else self._families, size=size)
                self._add(_Line(left, baseline, line, color=colour, fontproperties=font))
            top += line_height(size)
        return top

    def _add(self, artist: Artist) -> None:
        if not self.is_draft:
            artist.set_transform(self.transform)
            self.figure.add_artist(artist)

    def height(self, text: str, size: float, width: float) -> float:
        return len(self.wrapped(text, size, width)) * line_height(size) if text else 0

    def paragraph(
        self, text: str, box: Box, size: float, colour: str = INK, most: int | None = None
    ) -> float:
        return self.write(self.wrapped(text, size, box.width, most), box.left, box.top, size, colour)

    def fill(self, box: Box, colour: str, **look: Any) -> None:
        look = {"facecolor": colour, "linewidth": 0, "zorder": -2, **look}
        self._add(Rectangle(box.corner, box.width, box.height, **look))

    def line(self, xs: ArrayLike, ys: ArrayLike, **look: Any) -> None:
        self._add(Line2D(xs, ys, **look))

    def paint(self, paths: Sequence[Path], within: Box, **look: Any) -> None:
        """Shapes, cut off at the edges of a box."""
        shapes = PathCollection(paths, **{"zorder": 0, **look})
        shapes.set_clip_box(TransformedBbox(Bbox.from_bounds(*within), self.transform))
        self._add(shapes)

    def rule(self, left: float, right: float, top: float, colour: str = RULE, weight: float = 0.5) -> None:
        self.line([left, right], [top, top], color=colour, linewidth=weight, solid_capstyle="butt")
