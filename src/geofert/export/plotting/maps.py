"""Choropleth maps for print: a finished page, or a map on the caller's axes.

The *sheet* is the part of the page that holds the frames, between the title and the legend.
"""

import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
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

from geofert.export.cartography.framing import FREE_CORNER, Frame, Framing, frame_map
from geofert.export.cartography.land import edge_of, projected
from geofert.export.cartography.naming import MOST_NAMED, Name, area_names, main_parts, place_names
from geofert.export.cartography.scenery import islands_beside, region_outlines, with_islands
from geofert.export.cartography.themes import BLANK_COLOUR, NO_DATA_COLOUR, Theme, border_width, is_dark
from geofert.export.plotting.figures import GREY, INK, Picture, house_style
from geofert.export.plotting.layout import POINTS, SMALL_PRINT_INK, Key, confine, lay_out, size_of
from geofert.export.words import Words
from geofert.messages import InputError

ZONES_NUMBERED = 10  # the first so many zones have their code on the map, and their name below it
# Inches: the page's width and margin, and the heights of the title, a line of notes and a three-row legend.
WIDTH, MARGIN, _TITLE, _LINE, _LEGEND = 7.0, 0.15, 0.5, 0.12, 0.65
_AROUND = 1.04  # times the land, so that no border is cut off
_THINNING = 0.75  # the power of a small map's size that its lines thin with, lest they hide its colours
_HATCH = "////////"
_NAME_INK, _HALO = "#1a1a1a", "#ffffffe0"
_IN_FREE_CORNER: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 0), "borderaxespad": 0.2}
_UNDER_THE_MAP: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "ncols": 3}
_CAPTION: dict[str, Any] = {"title_fontsize": 8, "alignment": "left"}
_SMALL_PRINT: dict[str, Any] = {"fontsize": 6, "color": SMALL_PRINT_INK}


class _Paths(NamedTuple):
    """A basemap in one frame. ``shapes`` are None for areas outside it, and ``areas`` has the others."""

    shapes: np.ndarray
    areas: list[Path]
    backdrop: list[Path]
    islands: list[Path]
    outlines: list[Path]


@dataclass(eq=False)
class Basemap:
    """The shapes of the ``areas`` and what is drawn with them, which maps of several columns can share.

    If the areas are zones, the ``backdrop`` has the areas that they were picked from.
    """

    areas: gpd.GeoDataFrame
    words: Words
    japan: bool
    northern_territories: bool
    backdrop: gpd.GeoDataFrame | None
    extent: Sequence[float] | None
    names: bool
    _projected: dict[object, _Paths] = field(default_factory=dict)
    _named: dict[float, tuple[list[Name], int]] = field(default_factory=dict)

    def is_of(self, areas: gpd.GeoDataFrame) -> bool:
        if not areas.index.equals(self.areas.index):
            return False
        ours, theirs = self.areas.geometry.to_numpy(), areas.geometry.to_numpy()
        return bool((shapely.equals_exact(ours, theirs) | (pd.isna(ours) & pd.isna(theirs))).all())

    @property
    def _all_areas(self) -> gpd.GeoDataFrame:
        return self.areas if self.backdrop is None else self.backdrop

    @cached_property
    def islands(self) -> gpd.GeoDataFrame | None:
        return islands_beside(self._all_areas) if self.northern_territories else None

    @cached_property
    def land(self) -> gpd.GeoDataFrame:
        return with_islands(self._all_areas, self.islands)

    @cached_property
    def _outlines(self) -> gpd.GeoDataFrame | None:
        return region_outlines(self._all_areas)

    @cached_property
    def texts(self) -> pd.DataFrame | None:
        """The areas' names, if a map of them may have any. Zones have numbers instead."""
        is_crowded = self.extent is None and len(self.areas) > MOST_NAMED
        has_names = self.names and not is_crowded and self.backdrop is None
        return area_names(self.areas, self.japan, self.words.lang) if has_names else None

    def paths_in(self, frame: Frame | None) -> _Paths:
        """As a frame projects them, or without one in their own CRS."""
        key = frame.place if frame else None
        if key not in self._projected:
            project: Callable = frame.project if frame else gpd.GeoSeries.to_numpy
            shapes = project(self.areas.geometry)
            layers = (self.backdrop, self.islands, self._outlines)
            others = [[] if layer is None else _paths(project(layer.geometry)) for layer in layers]
            self._projected[key] = _Paths(shapes, _paths(shapes), *others)
        return self._projected[key]

    def names_on(self, framing: Framing, width: float) -> tuple[list[Name], int]:
        """The names on a sheet so many points wide, and how many others found no room."""
        if self.texts is not None and width not in self._named:
            shapes = [self.paths_in(frame).shapes for frame in framing.frames]
            self._named[width] = _names_on_sheet(framing, width, shapes, self.texts)
        return self._named.get(width, ([], 0))

    def bounds(self) -> np.ndarray:
        """West, south, east and north of what is to be shown, in the areas' own CRS."""
        if self.extent is None:
            return self.land.total_bounds
        edge = edge_of(self.extent, self.land.geometry)
        if self.areas.crs.is_geographic and edge[:, 0].max() > 180:
            raise InputError(
                "An extent across 180° cannot be drawn on axes in degrees. "
                "Leave out ax, or project the frame first."
            )
        points = projected(edge, self.areas.crs)
        return np.r_[points.min(axis=0), points.max(axis=0)]


@dataclass
class Choropleth:
    """The map of one column of the ``areas``, which the ``theme`` names."""

    base: Basemap
    areas: pd.DataFrame
    theme: Theme
    title: str
    credits: Sequence[str]

    def page(self) -> Picture:
        """A finished page, in an equal-area projection and with insets."""
        base = self.base
        framing = frame_map(base.land, base.japan, base.words.lang, base.extent)
        map_width = WIDTH - 2 * MARGIN
        map_height = map_width * framing.aspect
        names, unnamed = base.names_on(framing, map_width * POINTS)
        key = key_of([self], any(base.paths_in(frame).islands for frame in framing.frames), unnamed)
        notes = [line for note in key.notes for line in textwrap.wrap(note, 135)]
        caption = self._caption(35 if framing.has_free_corner else 120)
        further_rows = max(math.ceil(len(key.handles) / _UNDER_THE_MAP["ncols"]) - 3, 0)
        legend_height = _LEGEND + 1.5 * _LINE * (len(caption.splitlines()) + further_rows)
        below = MARGIN + _LINE * len(notes) + (0 if framing.has_free_corner else legend_height)
        page = np.array([WIDTH, below + map_height + _TITLE])
        with house_style():
            figure = Picture(tuple(page))
            corner, size = np.array([[MARGIN, below], [map_width, map_height]]) / page
            sheet = BboxTransformTo(TransformedBbox(Bbox.from_bounds(*corner, *size), figure.transFigure))
            for frame in framing.frames:
                axes = figure.add_axes((*(corner + size * frame.place[:2]), *(size * frame.place[2:])))
                self.paint(axes, frame)
                draw_frame(axes, frame, sheet, has_border=frame.is_inset or base.extent is not None)
            on_sheet = Affine2D().scale(1 / map_width / POINTS, 1 / map_height / POINTS) + sheet
            write_names(figure.axes[-1], names, on_sheet, is_clipped=False)
            look = _CAPTION | (_IN_FREE_CORNER if framing.has_free_corner else _UNDER_THE_MAP)
            figure.axes[0].legend(
                handles=key.handles, fontsize=8, title=caption, bbox_transform=sheet, **look
            )
            left, margin = MARGIN / page
            title_size = min(13, 800 / len(self.title.encode()))  # a long title shrinks to fit the line
            figure.text(left, 1 - margin, self.title, fontsize=title_size, va="top")
            figure.text(left, margin / 2, "\n".join(notes), va="bottom", **_SMALL_PRINT)
        return figure

    @cached_property
    def colours(self) -> np.ndarray:
        colours = np.full(len(self.areas), NO_DATA_COLOUR)
        for shade in self.theme.shades:
            colours[shade.holds(self.areas[self.theme.column]).to_numpy(bool, na_value=False)] = shade.colour
        return colours

    @cached_property
    def is_hatched(self) -> np.ndarray:
        if not self.theme.hatched:
            return np.zeros(len(self.areas), bool)
        return (self.areas["reliable"] == 0).to_numpy(bool, na_value=False)

    def paint(self, axes: Axes, frame: Frame | None, zoom: float = 1) -> None:
        """Draw the areas, and the layers under and over them. ``zoom`` is the map's size against a page's."""
        thinning = min(zoom, 1) ** _THINNING

        def add(paths: Any, fill: Any, edge: Any, width: float, hatch: str | None = None) -> None:
            look = {"facecolors": fill, "edgecolors": edge, "linewidths": width * thinning}
            axes.add_collection(PathCollection(paths, hatch=hatch, **look), autolim=False)

        shapes, paths, backdrop, islands, outlines = self.base.paths_in(frame)
        if self.base.backdrop is not None:
            add(backdrop, BLANK_COLOUR, BLANK_COLOUR, 0.2)
            _number_zones(axes, pd.Series(shapes, self.areas.index).head(ZONES_NUMBERED).dropna())
        is_shown = ~shapely.is_missing(shapes)
        colours, is_hatched = self.colours[is_shown], self.is_hatched[is_shown]
        on_dark = np.isin(colours, [colour for colour in set(colours) if is_dark(colour)])
        width = border_width(len(self.areas) if self.base.extent is None else max(len(paths), 1))
        add(paths, colours, np.where(on_dark, "#d0d0d070", "#5a5a5a70"), width)
        for ink, has_ink in ((INK, is_hatched & ~on_dark), ("white", is_hatched & on_dark)):
            add([paths[row] for row in np.flatnonzero(has_ink)], "none", ink, 0, _HATCH)
        add(islands, NO_DATA_COLOUR, INK, 0.25)
        add(outlines, "none", INK, 0.1 if frame and frame.is_inset else 0.25)

    def _caption(self, letters: int) -> str:
        caption = self.theme.caption
        is_wide = len(caption.encode()) > 2 * len(caption)  # Japanese letters are twice as wide
        return textwrap.fill(caption, round(letters / 2) if is_wide else letters)


def key_of(maps: Sequence[Choropleth], has_islands: bool, unnamed: int = 0) -> Key:
    """One legend and small print for maps that have the same classes."""
    first = maps[0]
    words = first.base.words
    handles = []

    def add(label: str, colour: str, hatch: str | None = None) -> None:
        handles.append(Patch(facecolor=colour, edgecolor=INK, linewidth=0.3, label=label, hatch=hatch))

    for shade in first.theme.shades:
        if shade.value == "Not significant":  # on one line, its remark would push the legend over the map
            add(re.sub(r" ?([(（])", r"\n\1", shade.label), shade.colour)
        elif shade.value != "No neighbours" or any(shade.colour in one.colours for one in maps):
            add(shade.label, shade.colour)
    if first.base.backdrop is not None:
        add(words("in_no_zone"), BLANK_COLOUR)
    if has_islands or any(NO_DATA_COLOUR in one.colours for one in maps):
        add(words("no_data"), NO_DATA_COLOUR)
    if any(one.is_hatched.any() for one in maps):
        add(words("unreliable"), "white", _HATCH)
    notes = [words("unnamed", unnamed), *first.credits] if unnamed else first.credits
    return Key(handles, [str(handle.get_label()) for handle in handles], first.theme.caption, notes)


def draw_on_each(maps: Sequence[Choropleth], every_axes: Sequence[Axes]) -> None:
    """Each map within the caller's axes, and in its own CRS, so that other layers can be drawn over it.

    The last has the legend. The others leave its room empty, so that all the maps are of one size.
    """
    base = maps[0].base
    bounds = Bbox.union([Bbox.from_extents(*one.base.bounds()) for one in maps])
    has_islands = base.islands is not None and base.islands.intersects(shapely.box(*bounds.extents)).any()
    is_in_degrees = base.areas.crs and base.areas.crs.is_geographic
    aspect = 1 / np.cos(np.radians(bounds.intervaly.mean())) if is_in_degrees else 1
    titles = [one.title for one in maps]
    for one, axes in zip(maps, every_axes, strict=True):
        view, is_fixed = _view(axes, bounds, base.extent is not None)
        shape = aspect * view.height / view.width

        def fit(width: float, height: float, shape: float = shape) -> tuple[float, float]:
            return min(width, height / shape), min(height, width * shape)

        # How many areas go unnamed is known only once the map has its size, so a line is kept for that.
        key = key_of(maps, has_islands, 0 if base.texts is None else MOST_NAMED)
        layout = lay_out(size_of(axes), titles, key, fit)
        box = layout.body if is_fixed else layout.whole
        with house_style():
            one.paint(axes, None, layout.body.width / (WIDTH * POINTS))
            # Unless its limits are fixed, the axes keep their size, and the map lies in a part of them.
            limits = box.transformed(BboxTransform(layout.body, view))
            axes.set(xlim=limits.intervalx, ylim=limits.intervaly)
            axes.set_aspect(aspect, "box", "C")
            axes.set_axis_off()
            if is_fixed:
                confine(axes, layout, box)
            sheet = layout.transform(axes, box)
            layout.write_title(axes, one.title, sheet)
            unnamed = _name_axes(axes, one.base, view, layout.body)
            if axes is every_axes[-1]:
                layout.write_key(axes, key_of(maps, has_islands, unnamed), sheet)


def _view(axes: Axes, bounds: Bbox, is_extent: bool) -> tuple[Bbox, bool]:
    """What the map shows, with anything that is there already, and whether the limits must be just those."""
    if is_extent:
        return bounds, True
    if not (axes.get_autoscalex_on() or axes.get_autoscaley_on()):
        return axes.viewLim.frozen(), True
    axes.update_datalim(bounds.get_points())
    is_shared = any(
        len(link.get_siblings(axes)) > 1 for link in (axes.get_shared_x_axes(), axes.get_shared_y_axes())
    )
    return axes.dataLim.expanded(_AROUND, _AROUND), is_shared


def _paths(shapes: np.ndarray) -> list[Path]:
    """A compound path for each shape that is not None. Holes wind against their shells, so they stay open."""
    shapes = shapely.orient_polygons(shapes[~shapely.is_missing(shapes)])
    parts, area_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring_of_point, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
    starts = np.searchsorted(area_of_part[part_of_ring[ring_of_point]], np.arange(len(shapes) + 1))
    return [Path(points[start:end], codes[start:end]) for start, end in pairwise(starts)]


def _number_zones(axes: Axes, shapes: pd.Series) -> None:
    # A zone may wind far, so its number goes where it is widest.
    radii = shapely.maximum_inscribed_circle(shapes.to_numpy())
    box = {"boxstyle": "round,pad=0.12", "facecolor": "#ffffffd9", "linewidth": 0}
    for code, point in zip(shapes.index, shapely.get_point(radii, 0), strict=True):
        axes.annotate(code, (point.x, point.y), ha="center", va="center", fontsize=5.5, bbox=box)


def draw_frame(axes: Axes, frame: Frame, sheet: Transform, has_border: bool, bar_size: float = 6) -> None:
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
        axes.annotate(bar.text, (bar.left, bar.bottom), (0, 2.5), sheet, "offset points", fontsize=bar_size)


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
    framing: Framing, width: float, shapes: Sequence[np.ndarray], texts: pd.DataFrame
) -> tuple[list[Name], int]:
    """The names on a sheet so many points wide, and how many others found no room.

    ``shapes`` has the areas as each frame projects them. An area is named where it has the most land.
    """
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


def _name_axes(axes: Axes, base: Basemap, view: Bbox, body: Bbox) -> int:
    """Write the names that fit, if the ``view`` lies on the ``body``. Returns how many others did not."""
    if base.texts is None:
        return 0
    to_points = BboxTransform(view, body)
    pieces = shapely.transform(
        main_parts(base.paths_in(None).shapes, list(view.extents)), to_points.transform
    )
    names, unnamed = place_names(pieces, base.texts, np.full(len(pieces), shapely.box(*body.extents)))
    write_names(axes, names, BboxTransform(body, view) + axes.transData, is_clipped=True)
    return unnamed


def write_names(axes: Axes, names: Sequence[Name], transform: Transform, is_clipped: bool) -> None:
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
