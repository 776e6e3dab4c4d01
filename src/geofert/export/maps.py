"""Choropleth maps for print."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Patch
from matplotlib.path import Path

from geofert.export.figures import GREY, INK, Picture, house_style
from geofert.export.framing import Framing, filling, frame_map, region_outlines
from geofert.export.themes import BLANK_COLOUR, NO_DATA_COLOUR, Theme, border_width
from geofert.export.words import Words

_WIDTH, _MARGIN, _TITLE, _LINE, _LEGEND = 7.0, 0.15, 0.5, 0.12, 0.65  # inches
ZONES_NUMBERED = 10
_HATCH = "////////"
_IN_FREE_CORNER: dict[str, Any] = {"loc": "lower right", "borderaxespad": 0.2}
_UNDER_THE_MAP: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "ncols": 3}
_CAPTION: dict[str, Any] = {"title_fontsize": 8, "alignment": "left"}
_SMALL_PRINT: dict[str, Any] = {"fontsize": 6, "color": "#555555"}


def _paths(geometry: gpd.GeoSeries, crs: Any) -> np.ndarray:
    """One compound path per area; holes wind against their shells, so they stay open."""
    shapes = shapely.orient_polygons((geometry.to_crs(crs) if crs else geometry).to_numpy())
    parts, area_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring_of_point, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
    cuts = np.searchsorted(area_of_part[part_of_ring[ring_of_point]], np.arange(1, len(shapes)))
    paths = np.empty(len(shapes), dtype=object)
    paths[:] = [Path(*piece) for piece in zip(np.split(points, cuts), np.split(codes, cuts), strict=True)]
    return paths


@dataclass
class Atlas:
    """Shapes on which any number of maps can be drawn: in an equal-area projection, or else in their CRS.

    If the areas are zones, the ``backdrop`` has the areas that they were picked from.
    """

    areas: gpd.GeoDataFrame
    japan: bool
    is_projected: bool = True
    backdrop: gpd.GeoDataFrame | None = None

    @property
    def _ground(self) -> gpd.GeoDataFrame:
        return self.areas if self.backdrop is None else self.backdrop

    @cached_property
    def _framing(self) -> Framing:
        return frame_map(self._ground.geometry, self.japan)

    @property
    def _crs(self) -> Any:
        return self._framing.crs if self.is_projected else None

    @cached_property
    def _shapes(self) -> np.ndarray:
        return _paths(self.areas.geometry, self._crs)

    @cached_property
    def _backdrop_shapes(self) -> Sequence[Path]:
        return [] if self.backdrop is None else list(_paths(self.backdrop.geometry, self._crs))

    @cached_property
    def _outlines(self) -> Sequence[Path]:
        outlines = region_outlines(self._ground)
        return [] if outlines is None else list(_paths(outlines.geometry, self._crs))

    def draw(
        self, frame: pd.DataFrame, theme: Theme, title: str, credits: Sequence[str], words: Words
    ) -> Picture:
        """A finished page. The frame's rows are those of the areas."""
        colouring = _colouring(frame, theme, words, self.backdrop is not None)
        framing = self._framing
        notes = [line for text in credits for line in textwrap.wrap(text, 135)]
        map_width = _WIDTH - 2 * _MARGIN
        map_height = map_width * min(framing.aspect, 1.25)
        caption = _caption(theme, 35 if framing.national else 120)
        further_rows = max(math.ceil(len(colouring.legend) / _UNDER_THE_MAP["ncols"]) - 3, 0)
        legend_height = _LEGEND + 1.5 * _LINE * (len(caption.splitlines()) + further_rows)
        below = _MARGIN + _LINE * len(notes) + (0 if framing.national else legend_height)
        page = np.array([_WIDTH, below + map_height + _TITLE])
        with house_style():
            figure = Picture(tuple(page))
            for panel in framing.panels:
                corner, size = np.reshape(panel.place, (2, 2)) * [map_width, map_height]
                axes = figure.add_axes((*((corner + np.array([_MARGIN, below])) / page), *(size / page)))
                self._paint(axes, colouring, is_inset=bool(panel.label))
                self._frame(axes, filling(panel.bounds, *size), panel.label and words(panel.label))
            place = _IN_FREE_CORNER if framing.national else _UNDER_THE_MAP
            figure.axes[0].legend(handles=colouring.legend, fontsize=8, title=caption, **_CAPTION, **place)
            left, margin = _MARGIN / page
            figure.text(left, 1 - margin, title, fontsize=min(13, 800 / len(title.encode())), va="top")
            figure.text(left, margin / 2, "\n".join(notes), va="bottom", **_SMALL_PRINT)
        return figure

    def draw_on(
        self, axes: Axes, frame: pd.DataFrame, theme: Theme, title: str, credits: Sequence[str], words: Words
    ) -> None:
        """A map on the caller's axes, which other layers in the same CRS can be drawn over."""
        colouring = _colouring(frame, theme, words, self.backdrop is not None)
        west, south, east, north = self._ground.total_bounds
        is_in_degrees = self.areas.crs and self.areas.crs.is_geographic
        with house_style():
            self._paint(axes, colouring, is_inset=False)
            axes.update_datalim([(west, south), (east, north)])
            axes.autoscale_view()
            axes.set_aspect(1 / np.cos(np.radians((south + north) / 2)) if is_in_degrees else 1)
            axes.set_axis_off()
            axes.set_title(title)
            look = {**_UNDER_THE_MAP, **_CAPTION, "ncols": 2}
            legend = axes.legend(handles=colouring.legend, fontsize=7, title=_caption(theme, 70), **look)
            notes = "\n".join(line for text in credits for line in textwrap.wrap(text, 80))
            axes.annotate(notes, (0, 0), xycoords=legend, va="top", **_SMALL_PRINT)

    def _paint(self, axes: Axes, colouring: _Colouring, is_inset: bool) -> None:
        def add(paths: Sequence[Path], fill: Any, edge: str, width: float, hatch: str | None = None) -> None:
            shapes = PathCollection(
                list(paths), facecolors=fill, edgecolors=edge, linewidths=width, hatch=hatch
            )
            axes.add_collection(shapes, autolim=False)

        if self.backdrop is not None:
            add(self._backdrop_shapes, BLANK_COLOUR, BLANK_COLOUR, 0.2)
            self._number_zones(axes)
        add(self._shapes.tolist(), colouring.colours, "#5a5a5a70", border_width(len(self.areas)))
        add(self._shapes[colouring.hatched].tolist(), "none", INK, 0, _HATCH)
        add(self._outlines, "none", INK, 0.1 if is_inset else 0.25)

    def _number_zones(self, axes: Axes) -> None:
        shapes = self.areas.geometry[:ZONES_NUMBERED]
        # A zone may wind far, so its number goes where it is widest.
        radii = shapely.maximum_inscribed_circle(
            (shapes.to_crs(self._crs) if self._crs else shapes).to_numpy()
        )
        box = {"boxstyle": "round,pad=0.12", "facecolor": "#ffffffd9", "linewidth": 0}
        for code, point in zip(shapes.index, shapely.get_point(radii, 0), strict=True):
            axes.annotate(code, (point.x, point.y), ha="center", va="center", fontsize=5.5, bbox=box)

    def _frame(self, axes: Axes, bounds: Sequence[float], label: str | None) -> None:
        west, south, east, north = bounds
        axes.set(xlim=(west, east), ylim=(south, north), xticks=[], yticks=[], facecolor="none")
        for spine in axes.spines.values():
            spine.set(visible=bool(label), color=GREY, linewidth=0.5)
        if label:
            axes.annotate(
                label,
                (0, 1),
                (3, -3),
                xycoords="axes fraction",
                textcoords="offset points",
                va="top",
                fontsize=7,
            )
        if self._framing.crs:
            _scale_bar(axes, east - west, is_inset=bool(label))


def _caption(theme: Theme, letters: int) -> str:
    is_wide = len(theme.caption.encode()) > 2 * len(theme.caption)  # Japanese letters are twice as wide
    return textwrap.fill(theme.caption, round(letters / 2) if is_wide else letters)


class _Colouring(NamedTuple):
    colours: np.ndarray
    hatched: np.ndarray
    legend: list[Patch]


def _colouring(frame: pd.DataFrame, theme: Theme, words: Words, has_backdrop: bool) -> _Colouring:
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
    if (colours == NO_DATA_COLOUR).any():
        legend.append(key(words("no_data"), NO_DATA_COLOUR))
    hatched = np.zeros(len(frame), bool)
    if theme.hatched:
        hatched = (frame["reliable"] == 0).to_numpy(bool, na_value=False)
    if hatched.any():
        legend.append(key(words("unreliable"), "white", hatch=_HATCH))
    return _Colouring(colours, hatched, legend)


def _scale_bar(axes: Axes, metres_wide: float, is_inset: bool) -> None:
    longest = metres_wide * (0.3 if is_inset else 0.15)
    unit = 10 ** np.floor(np.log10(longest))
    length = max(step * unit for step in (1, 2, 5) if step * unit <= longest)
    share = length / metres_wide
    start = 0.3 if is_inset else 0.26
    axes.plot(
        [start, start + share],
        [0.03, 0.03],
        transform=axes.transAxes,
        color=INK,
        linewidth=0.8,
        solid_capstyle="butt",
    )
    axes.annotate(
        f"{length / 1000:g} km",
        (start, 0.03),
        (0, 2.5),
        xycoords="axes fraction",
        textcoords="offset points",
        fontsize=6,
    )
