"""Choropleth maps for print."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.patheffects import Normal, Stroke, withStroke
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox, BboxTransform, BboxTransformTo, Transform, TransformedBbox

from geofert.export.cartography.framing import Frame, Framing, ScaleBar, frame_map
from geofert.export.cartography.land import edge_of, projected
from geofert.export.cartography.naming import MOST_NAMED, Name, area_names, main_parts, place_names
from geofert.export.cartography.northern import islands_beside, with_islands
from geofert.export.cartography.outlines import region_outlines
from geofert.export.cartography.themes import BLANK_COLOUR, NO_DATA_COLOUR, Theme, border_width, is_dark
from geofert.export.plotting.figures import GREY, INK, Picture, house_style
from geofert.export.words import Words
from geofert.messages import InputError

_WIDTH, _MARGIN, _TITLE, _LINE, _LEGEND = 7.0, 0.15, 0.5, 0.12, 0.65  # inches
_POINTS = 72  # to an inch
ZONES_NUMBERED = 10
_HATCH = "////////"
_IN_FREE_CORNER: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 0), "borderaxespad": 0.2}
_UNDER_THE_MAP: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "ncols": 3}
_CAPTION: dict[str, Any] = {"title_fontsize": 8, "alignment": "left"}
_SMALL_PRINT: dict[str, Any] = {"fontsize": 6, "color": "#555555"}


def _paths(shapes: np.ndarray) -> np.ndarray:
    """One compound path per area; holes wind against their shells, so they stay open."""
    if not len(shapes):
        return shapes
    shapes = shapely.orient_polygons(shapes)
    parts, area_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring_of_point, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
    cuts = np.searchsorted(area_of_part[part_of_ring[ring_of_point]], np.arange(1, len(shapes)))
    paths = np.empty(len(shapes), dtype=object)
    paths[:] = [Path(*piece) for piece in zip(np.split(points, cuts), np.split(codes, cuts), strict=True)]
    return paths


class _Drawing(NamedTuple):
    """What one frame shows. ``rows`` are the positions of the areas that ``paths`` draw."""

    rows: np.ndarray
    paths: np.ndarray
    backdrop: Sequence[Path]
    outlines: Sequence[Path]
    numbered: pd.Series
    islands: Sequence[Path]
    shapes: np.ndarray


@dataclass
class Atlas:
    """Shapes on which any number of maps can be drawn.

    If the areas are zones, the ``backdrop`` has the areas that they were picked from.
    """

    areas: gpd.GeoDataFrame
    japan: bool
    lang: str = "en"
    backdrop: gpd.GeoDataFrame | None = None
    extent: Sequence[float] | None = None
    names: bool = True
    northern_territories: bool = True

    @property
    def _ground(self) -> gpd.GeoDataFrame:
        return self.areas if self.backdrop is None else self.backdrop

    @cached_property
    def _islands(self) -> gpd.GeoDataFrame | None:
        return islands_beside(self._ground) if self.japan and self.northern_territories else None

    @cached_property
    def _land(self) -> gpd.GeoDataFrame:
        return with_islands(self._ground, self._islands)

    @cached_property
    def _framing(self) -> Framing:
        return frame_map(self._land, self.japan, self.lang, self.extent)

    @cached_property
    def _outlines(self) -> gpd.GeoDataFrame | None:
        return region_outlines(self._ground)

    @cached_property
    def _drawings(self) -> list[_Drawing]:
        return [self._drawing(frame.project) for frame in self._framing.frames]

    def _drawing(self, project: Callable[[gpd.GeoSeries], np.ndarray]) -> _Drawing:
        def paths_of(layer: gpd.GeoDataFrame | None) -> list[Path]:
            shapes = np.empty(0, object) if layer is None else project(layer.geometry)
            return list(_paths(shapes[~shapely.is_missing(shapes)]))

        shapes = project(self.areas.geometry)
        rows = np.flatnonzero(~shapely.is_missing(shapes))
        numbered = pd.Series(shapes, self.areas.index)[: 0 if self.backdrop is None else ZONES_NUMBERED]
        return _Drawing(
            rows,
            _paths(shapes[rows]),
            paths_of(self.backdrop),
            paths_of(self._outlines),
            numbered.dropna(),
            paths_of(self._islands),
            shapes,
        )

    @cached_property
    def _texts(self) -> pd.DataFrame | None:
        """The areas' names, if a map of them may have any. Zones have numbers instead."""
        is_crowded = self.extent is None and len(self.areas) > MOST_NAMED
        if not self.names or is_crowded or self.backdrop is not None:
            return None
        return area_names(self.areas, self.japan, self.lang)

    @cached_property
    def _names(self) -> tuple[list[Name], int]:
        """The names in points from the corner of the sheet, and how many others found no room."""
        if self._texts is None:
            return [], 0
        width = (_WIDTH - 2 * _MARGIN) * _POINTS
        shapes = [drawing.shapes for drawing in self._drawings]
        return names_on_sheet(self._framing, width, shapes, self._texts)

    def draw(
        self, frame: pd.DataFrame, theme: Theme, title: str, credits: Sequence[str], words: Words
    ) -> Picture:
        """A finished page. The frame's rows are those of the areas."""
        has_islands = any(drawing.islands for drawing in self._drawings)
        colouring = _colouring(frame, theme, words, self.backdrop is not None, has_islands)
        framing = self._framing
        names, unnamed = self._names
        credits = [words("unnamed", unnamed), *credits] if unnamed else credits
        notes = [line for text in credits for line in textwrap.wrap(text, 135)]
        map_width = _WIDTH - 2 * _MARGIN
        map_height = map_width * framing.aspect
        caption = _caption(theme, 35 if framing.has_free_corner else 120)
        further_rows = max(math.ceil(len(colouring.legend) / _UNDER_THE_MAP["ncols"]) - 3, 0)
        legend_height = _LEGEND + 1.5 * _LINE * (len(caption.splitlines()) + further_rows)
        below = _MARGIN + _LINE * len(notes) + (0 if framing.has_free_corner else legend_height)
        page = np.array([_WIDTH, below + map_height + _TITLE])
        with house_style():
            figure = Picture(tuple(page))
            corner, size = np.array([[_MARGIN, below], [map_width, map_height]]) / page
            sheet = BboxTransformTo(TransformedBbox(Bbox.from_bounds(*corner, *size), figure.transFigure))
            for one, drawing in zip(framing.frames, self._drawings, strict=True):
                axes = figure.add_axes((*(corner + size * one.place[:2]), *(size * one.place[2:])))
                self._paint(axes, drawing, colouring, one.is_inset)
                _frame(axes, one, is_cut=self.extent is not None)
                if one.scale_bar:
                    _scale_bar(axes, one.scale_bar, sheet)
            on_sheet = Affine2D().scale(1 / map_width / _POINTS, 1 / map_height / _POINTS) + sheet
            write_names(figure.axes[-1], names, on_sheet)
            place = _IN_FREE_CORNER if framing.has_free_corner else _UNDER_THE_MAP
            look = {**_CAPTION, **place, "bbox_transform": sheet}
            figure.axes[0].legend(handles=colouring.legend, fontsize=8, title=caption, **look)
            left, margin = _MARGIN / page
            figure.text(left, 1 - margin, title, fontsize=min(13, 800 / len(title.encode())), va="top")
            figure.text(left, margin / 2, "\n".join(notes), va="bottom", **_SMALL_PRINT)
        return figure

    def draw_on(
        self, axes: Axes, frame: pd.DataFrame, theme: Theme, title: str, credits: Sequence[str], words: Words
    ) -> None:
        """A map on the caller's axes, which other layers in the same CRS can be drawn over."""
        bounds = self._land.total_bounds if self.extent is None else self._cut(self.extent)
        west, south, east, north = bounds
        has_islands = self._islands is not None and self._islands.intersects(shapely.box(*bounds)).any()
        colouring = _colouring(frame, theme, words, self.backdrop is not None, has_islands)
        is_in_degrees = self.areas.crs and self.areas.crs.is_geographic
        with house_style():
            self._paint(axes, self._drawing(gpd.GeoSeries.to_numpy), colouring, is_inset=False)
            axes.update_datalim([(west, south), (east, north)])
            axes.autoscale_view()
            if self.extent is not None:
                axes.set(xlim=(west, east), ylim=(south, north))
            axes.set_aspect(1 / np.cos(np.radians((south + north) / 2)) if is_in_degrees else 1)
            axes.set_axis_off()
            axes.set_title(title)
            if self._texts is not None:
                unnamed = name_axes(axes, self.areas.geometry.to_numpy(), self._texts)
                credits = [words("unnamed", unnamed), *credits] if unnamed else credits
            look = {**_UNDER_THE_MAP, **_CAPTION, "ncols": 2}
            legend = axes.legend(handles=colouring.legend, fontsize=7, title=_caption(theme, 70), **look)
            notes = "\n".join(line for text in credits for line in textwrap.wrap(text, 80))
            axes.annotate(notes, (0, 0), xycoords=legend, va="top", **_SMALL_PRINT)

    def _cut(self, extent: Sequence[float]) -> np.ndarray:
        """The extent in the areas' own CRS."""
        edge = edge_of(extent, self._land.geometry)
        if self.areas.crs.is_geographic and edge[:, 0].max() > 180:
            raise InputError(
                "An extent across 180° cannot be drawn on axes in degrees. "
                "Leave out ax, or project the frame first."
            )
        points = projected(edge, self.areas.crs)
        return np.r_[points.min(axis=0), points.max(axis=0)]

    def _paint(self, axes: Axes, drawing: _Drawing, colouring: _Colouring, is_inset: bool) -> None:
        def add(paths: Sequence[Path], fill: Any, edge: Any, width: float, hatch: str | None = None) -> None:
            shapes = PathCollection(
                list(paths), facecolors=fill, edgecolors=edge, linewidths=width, hatch=hatch
            )
            axes.add_collection(shapes, autolim=False)

        if self.backdrop is not None:
            add(drawing.backdrop, BLANK_COLOUR, BLANK_COLOUR, 0.2)
            _number_zones(axes, drawing.numbered)
        on_dark = np.isin(colouring.colours, [one for one in set(colouring.colours) if is_dark(one)])
        add(
            drawing.paths.tolist(),
            colouring.colours[drawing.rows],
            np.where(on_dark[drawing.rows], "#d0d0d070", "#5a5a5a70"),
            border_width(len(self.areas) if self.extent is None else max(len(drawing.rows), 1)),
        )
        for ink, is_hatched in ((INK, colouring.hatched & ~on_dark), ("white", colouring.hatched & on_dark)):
            add(drawing.paths[is_hatched[drawing.rows]].tolist(), "none", ink, 0, _HATCH)
        add(drawing.islands, NO_DATA_COLOUR, INK, 0.25)
        add(drawing.outlines, "none", INK, 0.1 if is_inset else 0.25)


def _number_zones(axes: Axes, shapes: pd.Series) -> None:
    # A zone may wind far, so its number goes where it is widest.
    radii = shapely.maximum_inscribed_circle(shapes.to_numpy())
    box = {"boxstyle": "round,pad=0.12", "facecolor": "#ffffffd9", "linewidth": 0}
    for code, point in zip(shapes.index, shapely.get_point(radii, 0), strict=True):
        axes.annotate(code, (point.x, point.y), ha="center", va="center", fontsize=5.5, bbox=box)


def _frame(axes: Axes, frame: Frame, is_cut: bool) -> None:
    west, south, east, north = frame.bounds
    axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], facecolor="none")
    for spine in axes.spines.values():
        spine.set(visible=frame.is_inset or is_cut, color=GREY, linewidth=0.5)
    if frame.label:
        axes.annotate(frame.label, (0, 1), (3, -3), "axes fraction", "offset points", va="top", fontsize=6.5)


def _caption(theme: Theme, letters: int) -> str:
    is_wide = len(theme.caption.encode()) > 2 * len(theme.caption)  # Japanese letters are twice as wide
    return textwrap.fill(theme.caption, round(letters / 2) if is_wide else letters)


class _Colouring(NamedTuple):
    colours: np.ndarray
    hatched: np.ndarray
    legend: list[Patch]


def _colouring(
    frame: pd.DataFrame, theme: Theme, words: Words, has_backdrop: bool, has_islands: bool
) -> _Colouring:
    def key(label: str, colour: str, **look: Any) -> Patch:
        return Patch(facecolor=colour, edgecolor=INK, linewidth=0.3, label=label, **look)

    colours = np.full(len(frame), NO_DATA_COLOUR)
    legend = []
    for shade in theme.shades:
        held = shade.holds(frame[theme.column]).to_numpy(bool, na_value=False)
        colours[held] = shade.colour
        if held.any() or shade.value != "No neighbours":
            # On one line, the remark on Not significant would push the legend over the map.
            has_remark = shade.value == "Not significant"
            label = re.sub(r" ?([(（])", r"\n\1", shade.label) if has_remark else shade.label
            legend.append(key(label, shade.colour))
    if has_backdrop:
        legend.append(key(words("in_no_zone"), BLANK_COLOUR))
    if has_islands or (colours == NO_DATA_COLOUR).any():
        legend.append(key(words("no_data"), NO_DATA_COLOUR))
    hatched = np.zeros(len(frame), bool)
    if theme.hatched:
        hatched = (frame["reliable"] == 0).to_numpy(bool, na_value=False)
    if hatched.any():
        legend.append(key(words("unreliable"), "white", hatch=_HATCH))
    return _Colouring(colours, hatched, legend)


def _scale_bar(axes: Axes, bar: ScaleBar, sheet: Transform) -> None:
    ends = [bar.left, bar.left + bar.length], [bar.bottom, bar.bottom]
    look: dict[str, Any] = {"color": INK, "linewidth": 0.8, "solid_capstyle": "butt", "clip_on": False}
    axes.add_artist(Line2D(*ends, transform=sheet, **look))
    axes.annotate(bar.text, (bar.left, bar.bottom), (0, 2.5), sheet, "offset points", fontsize=6)


_INK, _HALO = "#1a1a1a", "#ffffffe0"
_LEGEND_CORNER = 0.3  # of the sheet's width


class AreaName(Text):
    """Text with a halo, which stays text in a PDF, where a path effect alone would leave only outlines."""

    def draw(self, renderer: RendererBase) -> None:
        halo = Stroke(linewidth=0.27 * float(self.get_fontsize()), foreground=_HALO)
        # Pixels are hinted and outlines are not, so on pixels the letters must be outlines to fit the halo.
        letters: list[Any] = [Normal()] if isinstance(renderer, RendererAgg) else []
        passes: list[list[Any]] = [[halo], letters]
        for effects in passes:
            self.set_path_effects(effects)
            super().draw(renderer)


def names_on_sheet(
    framing: Framing, width: float, shapes: Sequence[np.ndarray], texts: pd.DataFrame
) -> tuple[list[Name], int]:
    """The names on a sheet so many points wide, and how many others found no room.

    ``shapes`` has the areas as each frame projects them. An area is named where it has the most land.
    """
    sheet = np.array([width, width * framing.aspect])
    pieces = np.full(len(texts), None, object)
    room = np.full(len(texts), None, object)
    largest = np.zeros(len(texts))
    obstacles = []
    if framing.has_free_corner:
        obstacles.append(shapely.box((1 - _LEGEND_CORNER) * width, 0, width, _LEGEND_CORNER * width))
    for frame, in_frame in zip(framing.frames, shapes, strict=True):
        if _count_within(in_frame, frame.land) > MOST_NAMED:
            return [], 0
        place = Bbox.from_bounds(*np.multiply(frame.place, np.tile(sheet, 2)))
        parts = main_parts(in_frame, frame.land)
        is_larger = shapely.area(parts) > largest
        largest[is_larger] = shapely.area(parts[is_larger])
        to_sheet = BboxTransform(Bbox.from_extents(*frame.bounds), place)
        pieces[is_larger] = shapely.transform(parts[is_larger], to_sheet.transform)
        is_cut = frame.is_inset or len(framing.frames) == 1
        room[is_larger] = shapely.box(*place.extents) if is_cut else shapely.box(0, 0, *sheet)
        obstacles += _furniture(frame, place, sheet)
    names = place_names(pieces, texts, room, obstacles)
    return names, _unnamed(names, pieces, texts)


def name_axes(axes: Axes, shapes: np.ndarray, texts: pd.DataFrame) -> int:
    """Write the names that fit the axes at their present size, and return how many others found no room."""
    axes.apply_aspect()
    view = list(axes.viewLim.extents)
    if _count_within(shapes, view) > MOST_NAMED:
        return 0
    to_points: Any = (axes.transData + Affine2D().scale(72 / axes.figure.dpi)).frozen()
    pieces = shapely.transform(main_parts(shapes, view), to_points.transform)
    room = shapely.transform(shapely.box(*view), to_points.transform)
    names = place_names(pieces, texts, np.full(len(shapes), room))
    write_names(axes, names, to_points.inverted() + axes.transData, is_clipped=True)
    return _unnamed(names, pieces, texts)


def write_names(axes: Axes, names: Sequence[Name], transform: Transform, is_clipped: bool = False) -> None:
    common: dict[str, Any] = {"transform": transform, "clip_on": is_clipped, "in_layout": False}
    for name in names:
        centre = name.box.centroid
        look = {"fontsize": name.size, "ha": "center", "va": "center", "linespacing": 1.05, **common}
        axes.add_artist(AreaName(centre.x, centre.y, name.text, color=_INK, **look))
        if name.leader:
            line = Line2D(*name.leader.xy, color=_INK, linewidth=0.4, **common)
            line.set(marker="o", markevery=[0], markersize=1.5, markeredgewidth=0)
            line.set_path_effects([withStroke(linewidth=1, foreground=_HALO)])
            axes.add_artist(line)


def _count_within(shapes: np.ndarray, box: Sequence[float]) -> int:
    return int(shapely.intersects(shapely.envelope(shapes), shapely.box(*box)).sum())


def _unnamed(names: Sequence[Name], pieces: np.ndarray, texts: pd.DataFrame) -> int:
    shown = (~shapely.is_missing(pieces) & texts["full"].notna()).sum()
    return int(shown) - len(names) if names else 0


def _furniture(frame: Frame, place: Bbox, sheet: np.ndarray) -> list[shapely.Geometry]:
    """What names must keep off: the scale bar, and an inset's border and title."""
    things = []
    if frame.scale_bar:
        left, bottom = sheet * [frame.scale_bar.left, frame.scale_bar.bottom]
        things.append(
            shapely.box(left, bottom - 1, left + max(frame.scale_bar.length * sheet[0], 26), bottom + 9)
        )
    if frame.is_inset:
        title = 4 + 8 * len(frame.label.splitlines())
        things.append(shapely.box(*place.extents).exterior)
        things.append(shapely.box(place.x0, place.y1 - title, place.x1, place.y1))
    return things
