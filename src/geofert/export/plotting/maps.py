"""Choropleth maps for print: a finished page, or a map on the caller's axes.

The *sheet* is the part of the page that holds the frames, between the title and the legend.
"""

import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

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

from geofert.export.cartography.framing import FREE_CORNER, Frame, Framing, frame_map
from geofert.export.cartography.land import edge_of, projected
from geofert.export.cartography.naming import MOST_NAMED, Name, area_names, main_parts, place_names
from geofert.export.cartography.scenery import islands_beside, region_outlines, with_islands
from geofert.export.cartography.themes import BLANK_COLOUR, NO_DATA_COLOUR, Theme, border_width, is_dark
from geofert.export.plotting.figures import GREY, INK, Picture, house_style
from geofert.export.words import Words
from geofert.messages import InputError

ZONES_NUMBERED = 10  # the first so many zones have their code on the map, and their name below it
# Inches: the page's width and margin, and the heights of the title, a line of notes and a three-row legend.
_WIDTH, _MARGIN, _TITLE, _LINE, _LEGEND = 7.0, 0.15, 0.5, 0.12, 0.65
_POINTS = 72  # to an inch
_HATCH = "////////"
_NAME_INK, _HALO = "#1a1a1a", "#ffffffe0"
_IN_FREE_CORNER: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 0), "borderaxespad": 0.2}
_UNDER_THE_MAP: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "ncols": 3}
_CAPTION: dict[str, Any] = {"title_fontsize": 8, "alignment": "left"}
_SMALL_PRINT: dict[str, Any] = {"fontsize": 6, "color": "#555555"}


@dataclass
class Choropleth:
    """The map of one column of the ``areas``, which the ``theme`` names.

    If the areas are zones, the ``backdrop`` has the areas that they were picked from.
    """

    areas: gpd.GeoDataFrame
    theme: Theme
    title: str
    credits: Sequence[str]
    words: Words
    japan: bool
    northern_territories: bool
    backdrop: gpd.GeoDataFrame | None
    extent: Sequence[float] | None
    names: bool

    def page(self) -> Picture:
        """A finished page, in an equal-area projection and with insets."""
        framing = frame_map(self._land, self.japan, self.words.lang, self.extent)
        shapes = [frame.project(self.areas.geometry) for frame in framing.frames]
        map_width = _WIDTH - 2 * _MARGIN
        map_height = map_width * framing.aspect
        texts = self._texts()
        names, unnamed = ([], 0) if texts is None else _names_on_sheet(framing, map_width, shapes, texts)
        notes = self._notes(unnamed, 135)
        keys = self._keys(any(_layer_paths(self._islands, frame.project) for frame in framing.frames))
        caption = self._caption(35 if framing.has_free_corner else 120)
        further_rows = max(math.ceil(len(keys) / _UNDER_THE_MAP["ncols"]) - 3, 0)
        legend_height = _LEGEND + 1.5 * _LINE * (len(caption.splitlines()) + further_rows)
        below = _MARGIN + _LINE * len(notes) + (0 if framing.has_free_corner else legend_height)
        page = np.array([_WIDTH, below + map_height + _TITLE])
        with house_style():
            figure = Picture(tuple(page))
            corner, size = np.array([[_MARGIN, below], [map_width, map_height]]) / page
            sheet = BboxTransformTo(TransformedBbox(Bbox.from_bounds(*corner, *size), figure.transFigure))
            for frame, in_frame in zip(framing.frames, shapes, strict=True):
                axes = figure.add_axes((*(corner + size * frame.place[:2]), *(size * frame.place[2:])))
                self._paint(axes, in_frame, frame.project, frame.is_inset)
                _draw_frame(axes, frame, sheet, has_border=frame.is_inset or self.extent is not None)
            on_sheet = Affine2D().scale(1 / map_width / _POINTS, 1 / map_height / _POINTS) + sheet
            _write_names(figure.axes[-1], names, on_sheet, is_clipped=False)
            look = _CAPTION | (_IN_FREE_CORNER if framing.has_free_corner else _UNDER_THE_MAP)
            figure.axes[0].legend(handles=keys, fontsize=8, title=caption, bbox_transform=sheet, **look)
            left, margin = _MARGIN / page
            title_size = min(13, 800 / len(self.title.encode()))  # a long title shrinks to fit the line
            figure.text(left, 1 - margin, self.title, fontsize=title_size, va="top")
            figure.text(left, margin / 2, "\n".join(notes), va="bottom", **_SMALL_PRINT)
        return figure

    def draw_on(self, axes: Axes) -> Axes:
        """A map on the caller's axes, which other layers in the same CRS can be drawn over."""
        is_in_degrees = self.areas.crs and self.areas.crs.is_geographic
        bounds = self._land.total_bounds if self.extent is None else self._in_own_crs(self.extent)
        west, south, east, north = bounds
        keys = self._keys(self._islands is not None and self._islands.intersects(shapely.box(*bounds)).any())
        shapes, texts = self.areas.geometry.to_numpy(), self._texts()
        with house_style():
            self._paint(axes, shapes, gpd.GeoSeries.to_numpy, is_inset=False)
            axes.update_datalim([(west, south), (east, north)])
            axes.autoscale_view()
            if self.extent is not None:
                axes.set(xlim=(west, east), ylim=(south, north))
            axes.set_aspect(1 / np.cos(np.radians((south + north) / 2)) if is_in_degrees else 1)
            axes.set_axis_off()
            axes.set_title(self.title)
            notes = self._notes(0 if texts is None else _name_axes(axes, shapes, texts), 80)
            look = _UNDER_THE_MAP | _CAPTION | {"ncols": 2}
            legend = axes.legend(handles=keys, fontsize=7, title=self._caption(70), **look)
            axes.annotate("\n".join(notes), (0, 0), xycoords=legend, va="top", **_SMALL_PRINT)
        return axes

    @property
    def _all_areas(self) -> gpd.GeoDataFrame:
        return self.areas if self.backdrop is None else self.backdrop

    @cached_property
    def _islands(self) -> gpd.GeoDataFrame | None:
        return islands_beside(self._all_areas) if self.northern_territories else None

    @cached_property
    def _land(self) -> gpd.GeoDataFrame:
        return with_islands(self._all_areas, self._islands)

    @cached_property
    def _outlines(self) -> gpd.GeoDataFrame | None:
        return region_outlines(self._all_areas)

    @cached_property
    def _colours(self) -> np.ndarray:
        colours = np.full(len(self.areas), NO_DATA_COLOUR)
        for shade in self.theme.shades:
            colours[shade.holds(self.areas[self.theme.column]).to_numpy(bool, na_value=False)] = shade.colour
        return colours

    @cached_property
    def _is_hatched(self) -> np.ndarray:
        if not self.theme.hatched:
            return np.zeros(len(self.areas), bool)
        return (self.areas["reliable"] == 0).to_numpy(bool, na_value=False)

    def _in_own_crs(self, extent: Sequence[float]) -> np.ndarray:
        edge = edge_of(extent, self._land.geometry)
        if self.areas.crs.is_geographic and edge[:, 0].max() > 180:
            raise InputError(
                "An extent across 180° cannot be drawn on axes in degrees. "
                "Leave out ax, or project the frame first."
            )
        points = projected(edge, self.areas.crs)
        return np.r_[points.min(axis=0), points.max(axis=0)]

    def _paint(self, axes: Axes, shapes: np.ndarray, project: Callable, is_inset: bool) -> None:
        """Draw the areas, which ``project`` has made into ``shapes``, and the layers under and over them."""

        def add(paths: Any, fill: Any, edge: Any, width: float, hatch: str | None = None) -> None:
            drawn = PathCollection(paths, facecolors=fill, edgecolors=edge, linewidths=width, hatch=hatch)
            axes.add_collection(drawn, autolim=False)

        if self.backdrop is not None:
            add(_layer_paths(self.backdrop, project), BLANK_COLOUR, BLANK_COLOUR, 0.2)
            _number_zones(axes, pd.Series(shapes, self.areas.index).head(ZONES_NUMBERED).dropna())
        is_shown = ~shapely.is_missing(shapes)
        paths, colours, is_hatched = _paths(shapes), self._colours[is_shown], self._is_hatched[is_shown]
        on_dark = np.isin(colours, [colour for colour in set(colours) if is_dark(colour)])
        width = border_width(len(self.areas) if self.extent is None else max(len(paths), 1))
        add(paths, colours, np.where(on_dark, "#d0d0d070", "#5a5a5a70"), width)
        for ink, has_ink in ((INK, is_hatched & ~on_dark), ("white", is_hatched & on_dark)):
            add([paths[row] for row in np.flatnonzero(has_ink)], "none", ink, 0, _HATCH)
        add(_layer_paths(self._islands, project), NO_DATA_COLOUR, INK, 0.25)
        add(_layer_paths(self._outlines, project), "none", INK, 0.1 if is_inset else 0.25)

    def _keys(self, has_islands: bool) -> list[Patch]:
        """The entries of the legend."""

        def key(label: str, colour: str, hatch: str | None = None) -> Patch:
            return Patch(facecolor=colour, edgecolor=INK, linewidth=0.3, label=label, hatch=hatch)

        keys = []
        for shade in self.theme.shades:
            if shade.value == "Not significant":  # on one line, its remark would push the legend over the map
                keys.append(key(re.sub(r" ?([(（])", r"\n\1", shade.label), shade.colour))
            elif shade.value != "No neighbours" or shade.holds(self.areas[self.theme.column]).any():
                keys.append(key(shade.label, shade.colour))
        if self.backdrop is not None:
            keys.append(key(self.words("in_no_zone"), BLANK_COLOUR))
        if has_islands or (self._colours == NO_DATA_COLOUR).any():
            keys.append(key(self.words("no_data"), NO_DATA_COLOUR))
        if self._is_hatched.any():
            keys.append(key(self.words("unreliable"), "white", _HATCH))
        return keys

    def _caption(self, letters: int) -> str:
        caption = self.theme.caption
        is_wide = len(caption.encode()) > 2 * len(caption)  # Japanese letters are twice as wide
        return textwrap.fill(caption, round(letters / 2) if is_wide else letters)

    def _notes(self, unnamed: int, letters: int) -> list[str]:
        """The small print, in lines of so many letters."""
        notes = [self.words("unnamed", unnamed), *self.credits] if unnamed else self.credits
        return [line for note in notes for line in textwrap.wrap(note, letters)]

    def _texts(self) -> pd.DataFrame | None:
        """The areas' names, if a map of them may have any. Zones have numbers instead."""
        is_crowded = self.extent is None and len(self.areas) > MOST_NAMED
        has_names = self.names and not is_crowded and self.backdrop is None
        return area_names(self.areas, self.japan, self.words.lang) if has_names else None


def _paths(shapes: np.ndarray) -> list[Path]:
    """A compound path for each shape that is not None. Holes wind against their shells, so they stay open."""
    shapes = shapely.orient_polygons(shapes[~shapely.is_missing(shapes)])
    parts, area_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring_of_point, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
    starts = np.searchsorted(area_of_part[part_of_ring[ring_of_point]], np.arange(len(shapes) + 1))
    return [Path(points[start:end], codes[start:end]) for start, end in pairwise(starts)]


def _layer_paths(layer: gpd.GeoDataFrame | None, project: Callable) -> list[Path]:
    return [] if layer is None else _paths(project(layer.geometry))


def _number_zones(axes: Axes, shapes: pd.Series) -> None:
    # A zone may wind far, so its number goes where it is widest.
    radii = shapely.maximum_inscribed_circle(shapes.to_numpy())
    box = {"boxstyle": "round,pad=0.12", "facecolor": "#ffffffd9", "linewidth": 0}
    for code, point in zip(shapes.index, shapely.get_point(radii, 0), strict=True):
        axes.annotate(code, (point.x, point.y), ha="center", va="center", fontsize=5.5, bbox=box)


def _draw_frame(axes: Axes, frame: Frame, sheet: Transform, has_border: bool) -> None:
    """Set a frame's limits, and draw its border, label and scale bar."""
    west, south, east, north = frame.bounds
    axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], facecolor="none")
    axes.spines[:].set(visible=has_border, color=GREY, linewidth=0.5)
    if frame.label:
        axes.annotate(frame.label, (0, 1), (3, -3), "axes fraction", "offset points", va="top", fontsize=6.5)
    if bar := frame.scale_bar:
        line = Line2D([bar.left, bar.left + bar.length], [bar.bottom, bar.bottom], transform=sheet)
        line.set(color=INK, linewidth=0.8, solid_capstyle="butt", clip_on=False)
        axes.add_artist(line)
        axes.annotate(bar.text, (bar.left, bar.bottom), (0, 2.5), sheet, "offset points", fontsize=6)


# The areas' names. Lengths are in points.


class AreaName(Text):
    """Text with a halo, which stays text in a PDF, where a path effect alone would leave only outlines."""

    def draw(self, renderer: RendererBase) -> None:
        self.set_path_effects([Stroke(linewidth=0.27 * float(self.get_fontsize()), foreground=_HALO)])
        super().draw(renderer)
        # Pixels are hinted and outlines are not, so on pixels the letters must be outlines to fit the halo.
        self.set_path_effects([Normal()] if isinstance(renderer, RendererAgg) else [])
        super().draw(renderer)


def _names_on_sheet(
    framing: Framing, inches: float, shapes: Sequence[np.ndarray], texts: pd.DataFrame
) -> tuple[list[Name], int]:
    """The names on a sheet so many inches wide, and how many others found no room.

    ``shapes`` has the areas as each frame projects them. An area is named where it has the most land.
    """
    width = inches * _POINTS
    sheet = np.array([width, width * framing.aspect])
    pieces, room = np.full((2, len(texts)), None, object)
    largest = np.zeros(len(texts))
    legend = shapely.box((1 - FREE_CORNER) * width, 0, width, FREE_CORNER * width)
    obstacles = [legend] if framing.has_free_corner else []
    for frame, in_frame in zip(framing.frames, shapes, strict=True):
        place = Bbox.from_bounds(*np.multiply(frame.place, np.tile(sheet, 2)))
        parts = main_parts(in_frame, frame.land)
        is_larger = shapely.area(parts) > largest
        largest[is_larger] = shapely.area(parts[is_larger])
        to_sheet = BboxTransform(Bbox.from_extents(*frame.bounds), place)
        pieces[is_larger] = shapely.transform(parts[is_larger], to_sheet.transform)
        is_cut = frame.is_inset or len(framing.frames) == 1
        room[is_larger] = shapely.box(*place.extents) if is_cut else shapely.box(0, 0, *sheet)
        if bar := frame.scale_bar:  # with its text, which is up to 26 wide and 9 high
            left, bottom = sheet * [bar.left, bar.bottom]
            obstacles.append(shapely.box(left, bottom - 1, left + max(bar.length * width, 26), bottom + 9))
        if frame.is_inset:
            label_height = 4 + 8 * len(frame.label.splitlines())
            obstacles.append(shapely.box(*place.extents).exterior)
            obstacles.append(shapely.box(place.x0, place.y1 - label_height, place.x1, place.y1))
    return place_names(pieces, texts, room, obstacles)


def _name_axes(axes: Axes, shapes: np.ndarray, texts: pd.DataFrame) -> int:
    """Write the names that fit the axes at their present size, and return how many others found no room."""
    axes.apply_aspect()
    view = list(axes.viewLim.extents)
    to_points: Any = (axes.transData + Affine2D().scale(_POINTS / axes.figure.dpi)).frozen()
    pieces = shapely.transform(main_parts(shapes, view), to_points.transform)
    room = shapely.transform(shapely.box(*view), to_points.transform)
    names, unnamed = place_names(pieces, texts, np.full(len(shapes), room))
    _write_names(axes, names, to_points.inverted() + axes.transData, is_clipped=True)
    return unnamed


def _write_names(axes: Axes, names: Sequence[Name], transform: Transform, is_clipped: bool) -> None:
    ink: dict[str, Any] = {"color": _NAME_INK, "transform": transform, "clip_on": is_clipped}
    for name in names:
        text = AreaName(name.box.centroid.x, name.box.centroid.y, name.text, in_layout=False, **ink)
        text.set(fontsize=name.size, ha="center", va="center", linespacing=1.05)
        axes.add_artist(text)
        if name.leader:
            line = Line2D(*name.leader.xy, linewidth=0.4, in_layout=False, **ink)
            line.set(marker="o", markevery=[0], markersize=1.5, markeredgewidth=0)
            line.set_path_effects([withStroke(linewidth=1, foreground=_HALO)])
            axes.add_artist(line)
