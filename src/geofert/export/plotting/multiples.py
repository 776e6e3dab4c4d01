"""Small multiples: several maps on one scale, in a grid, with one legend. Lengths are in points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, BboxTransformFrom, BboxTransformTo, Transform, TransformedBbox

from geofert.export.cartography.framing import Framing, frame_map
from geofert.export.cartography.naming import MOST_NAMED, Name
from geofert.export.plotting.figures import Picture, house_style
from geofert.export.plotting.layout import POINTS, Key, Layout, Size, filled, lay_out, size_of, text_height
from geofert.export.plotting.maps import MARGIN, WIDTH, Basemap, Choropleth, draw_frame, key_of, write_names

_PAGE = ((WIDTH - 2 * MARGIN) * POINTS, 9.5 * POINTS)  # fits within the margins of A4 and of US Letter
_FOR_PANELS = 0.8  # of the page's height, roughly; the rest is for the heading and the key
_HEIGHT_FOR_FEW = 0.29  # two panels are offered 0.7 of the page's width in height, and four 0.87
_GAP = 0.04  # between panels, as a share of their width
_TITLE_SIZES = (3.0, 9.0)  # the least and the greatest type over a panel
_LETTERS_ACROSS = 14  # ems in a panel's width, within those limits
# The narrowest panels with room for a scale bar, and for names that do not hide the colours.
_LEAST_FOR_BAR, _LEAST_FOR_NAMES = 90, 200


class _Grid(NamedTuple):
    """Panels of a ``width`` and ``height``, each under a title that is given a ``strip``."""

    columns: int
    rows: int
    width: float
    height: float
    strip: float

    @property
    def size(self) -> Size:
        gap = _GAP * self.width
        return self.columns * (self.width + gap) - gap, self.rows * (self.height + self.strip + gap) - gap

    def box(self, place: int, body: Bbox) -> Bbox:
        row, column = divmod(place, self.columns)
        gap = _GAP * self.width
        bottom = body.y1 - (row + 1) * (self.height + self.strip) - row * gap
        return Bbox.from_bounds(body.x0 + column * (self.width + gap), bottom, self.width, self.height)


def _title_size(width: float) -> float:
    least, greatest = _TITLE_SIZES
    return min(max(width / _LETTERS_ACROSS, least), greatest)


@dataclass
class Multiples:
    """``maps`` under one ``heading``. Each run of ``abreast`` maps stays on one row."""

    maps: Sequence[Choropleth]
    heading: str
    abreast: int = 1

    def page(self) -> Picture:
        """A finished page, as high as it needs to be."""
        width, height = _PAGE
        # A few panels are easier to compare side by side, so they are offered less height.
        offered = min(_FOR_PANELS * height, _HEIGHT_FOR_FEW * width * (1 + math.sqrt(len(self.maps))))
        columns = self._best_grid(width, offered).columns
        layout, grid, key = self._laid_out(_PAGE, lambda *room: self._grid(columns, *room), beside=False)
        shown = Bbox.from_extents(0, layout.bottom, width, layout.top).padded(MARGIN * POINTS)
        with house_style():
            figure = Picture((shown.width / POINTS, shown.height / POINTS))
            to_figure = BboxTransformFrom(shown)
            sheet = to_figure + figure.transFigure
            self._draw(layout, grid, sheet, lambda box: figure.add_axes(box.transformed(to_figure).bounds))
            lines, look = layout.title(self.heading)
            figure.text(s=lines, transform=sheet, **look)
            layout.write_key(figure.axes[0], key, sheet)
        return figure

    def draw_on(self, axes: Axes) -> Axes:
        """The same within the caller's axes."""
        layout, grid, key = self._laid_out(size_of(axes), self._best_grid, beside=True)
        sheet = layout.transform(axes, layout.whole)
        with house_style():
            axes.set_axis_off()
            self._draw(layout, grid, sheet, lambda box: axes.inset_axes(box.bounds, transform=sheet))
            layout.write_title(axes, self.heading, sheet)
            layout.write_key(axes, key, sheet)
        return axes

    @cached_property
    def _framing(self) -> Framing:
        """One for all the panels, around the areas of every year."""
        bases = list(dict.fromkeys(one.base for one in self.maps))
        land = pd.concat([base.land for base in reversed(bases)])
        land = land[~land.geometry.to_wkb().duplicated().to_numpy()] if len(bases) > 1 else land
        return frame_map(land, bases[0].japan, bases[0].words.lang, bases[0].extent)

    def _grid(self, columns: int, width: float, height: float) -> _Grid:
        """The largest panels that fit a room in so many columns."""
        rows = math.ceil(len(self.maps) / columns)
        panel = width / (columns + _GAP * (columns - 1))
        while True:
            size = _title_size(panel)
            lines = max(text_height(filled(one.title, size, panel), size) for one in self.maps)
            grid = _Grid(columns, rows, panel, panel * self._framing.aspect, lines + size / 4)
            if grid.size[1] <= height or panel < size:
                return grid
            panel *= 0.97

    def _best_grid(self, width: float, height: float) -> _Grid:
        """Large panels, and few empty cells."""
        count = len(self.maps)
        grids = [
            self._grid(columns, width, height) for columns in range(self.abreast, count + 1, self.abreast)
        ]
        return max(grids, key=lambda grid: grid.width * math.sqrt(count / (grid.columns * grid.rows)))

    def _laid_out(
        self, size: Size, grid_in: Callable[[float, float], _Grid], beside: bool
    ) -> tuple[Layout, _Grid, Key]:
        frames = self._framing.frames
        key = key_of(
            self.maps, any(one.base.paths_in(frame).islands for one in self.maps for frame in frames)
        )
        words = self.maps[0].base.words
        if insets := [" ".join(frame.label.split()) for frame in frames if frame.label]:
            key = key._replace(notes=[words("panel_insets", "; ".join(insets)), *key.notes])
        # How many areas go unnamed is known only once the panels have their size, so a line is kept for that.
        base = self.maps[-1].base
        longest = (
            key if base.texts is None else key._replace(notes=[words("unnamed", MOST_NAMED), *key.notes])
        )
        layout = lay_out(size, [self.heading], longest, lambda *room: grid_in(*room).size, beside)
        grid = grid_in(*layout.room)
        if unnamed := self._names(base, grid)[1]:
            key = key._replace(notes=[words("unnamed", unnamed), *key.notes])
        return layout, grid, key

    def _names(self, base: Basemap, grid: _Grid) -> tuple[list[Name], int]:
        return base.names_on(self._framing, grid.width) if grid.width >= _LEAST_FOR_NAMES else ([], 0)

    def _draw(self, layout: Layout, grid: _Grid, sheet: Transform, add_axes: Callable[[Bbox], Axes]) -> None:
        zoom = grid.width / _PAGE[0]
        size = _title_size(grid.width)
        for place, one in enumerate(self.maps):
            box = grid.box(place, layout.body)
            panel = BboxTransformTo(TransformedBbox(box, sheet))
            for frame in self._framing.frames:
                axes = add_axes(Bbox.from_bounds(*frame.place).transformed(BboxTransformTo(box)))
                one.paint(axes, frame, zoom)
                # There is no room for the insets' own labels and bars, and one bar serves all the panels.
                has_bar = place == 0 and not frame.is_inset and grid.width >= _LEAST_FOR_BAR
                plain = frame._replace(label="", scale_bar=frame.scale_bar if has_bar else None)
                draw_frame(axes, plain, panel, frame.is_inset or one.base.extent is not None, bar_size=5)
                if not frame.is_inset:
                    look = {"x": box.x0, "y": box.y1 + grid.strip, "fontsize": size, "va": "top"}
                    title = axes.set_title(filled(one.title, size, grid.width), loc="left", **look)
                    title.set_transform(sheet)
            names = self._names(one.base, grid)[0]
            write_names(axes, names, BboxTransformFrom(Bbox.from_bounds(0, 0, *box.size)) + panel, False)
