"""Choropleth maps for print."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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
from geofert.export.themes import NO_DATA_COLOUR, Theme, border_width
from geofert.export.words import Words

_WIDTH, _MARGIN, _TITLE, _LINE, _LEGEND = 7.0, 0.15, 0.5, 0.12, 0.65  # inches
_HATCH = "////////"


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
    """Projected shapes, on which any number of maps can be drawn."""

    areas: gpd.GeoDataFrame
    japan: bool

    @cached_property
    def _framing(self) -> Framing:
        return frame_map(self.areas.geometry, self.japan)

    @cached_property
    def _shapes(self) -> np.ndarray:
        return _paths(self.areas.geometry, self._framing.crs)

    @cached_property
    def _outlines(self) -> Sequence[Path]:
        outlines = region_outlines(self.areas)
        return [] if outlines is None else list(_paths(outlines.geometry, self._framing.crs))

    def draw(
        self, frame: pd.DataFrame, theme: Theme, title: str, credits: Sequence[str], words: Words
    ) -> Picture:
        """The frame's rows are those of the areas."""
        colours, hatched, legend = _colouring(frame, theme, words)
        framing, inner = self._framing, _WIDTH - 2 * _MARGIN
        notes = [line for text in credits for line in textwrap.wrap(text, 135)]
        tall = inner * min(framing.aspect, 1.25)
        below = _MARGIN + _LINE * len(notes) + (0 if framing.national else _LEGEND)
        height = below + tall + _TITLE
        with house_style():
            figure = Picture((_WIDTH, height))
            for panel in framing.panels:
                left, bottom, wide, high = np.array(panel.place) * [inner, tall, inner, tall]
                axes = figure.add_axes(
                    ((_MARGIN + left) / _WIDTH, (below + bottom) / height, wide / _WIDTH, high / height)
                )
                self._paint(
                    axes,
                    filling(panel.bounds, wide, high),
                    colours,
                    hatched,
                    panel.label and words(panel.label),
                )
            if framing.national:
                figure.axes[0].legend(handles=legend, loc="lower right", fontsize=8, borderaxespad=0.2)
            else:
                figure.axes[0].legend(
                    handles=legend, loc="upper left", bbox_to_anchor=(0, 0), ncols=3, fontsize=8
                )
            figure.text(
                _MARGIN / _WIDTH,
                1 - _MARGIN / height,
                title,
                fontsize=min(13, 800 / len(title.encode())),
                va="top",
            )
            figure.text(
                _MARGIN / _WIDTH,
                _MARGIN / height / 2,
                "\n".join(notes),
                fontsize=6,
                color="#555555",
                va="bottom",
            )
        return figure

    def _paint(
        self, axes: Axes, bounds: Sequence[float], colours: np.ndarray, hatched: np.ndarray, label: str | None
    ) -> None:
        def add(paths: Sequence[Path], fill: Any, edge: str, width: float, hatch: str | None = None) -> None:
            shapes = PathCollection(
                list(paths), facecolors=fill, edgecolors=edge, linewidths=width, hatch=hatch
            )
            axes.add_collection(shapes, autolim=False)

        add(self._shapes.tolist(), colours, "#5a5a5a70", border_width(len(colours)))
        add(self._shapes[hatched].tolist(), "none", INK, 0, _HATCH)
        add(self._outlines, "none", INK, 0.1 if label else 0.25)
        axes.set(xlim=bounds[0::2], ylim=bounds[1::2], xticks=[], yticks=[], facecolor="none")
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
            _scale_bar(axes, bounds[2] - bounds[0], is_inset=bool(label))


def _colouring(frame: pd.DataFrame, theme: Theme, words: Words) -> tuple[np.ndarray, np.ndarray, list[Patch]]:
    def key(label: str, colour: str, **look: Any) -> Patch:
        return Patch(facecolor=colour, edgecolor=INK, linewidth=0.3, label=label, **look)

    colours = np.full(len(frame), NO_DATA_COLOUR)
    legend = []
    for shade in theme.shades:
        colours[held := shade.holds(frame[theme.column]).to_numpy(bool, na_value=False)] = shade.colour
        if held.any() or shade.value != "No neighbours":
            legend.append(key(shade.label, shade.colour))
    if (colours == NO_DATA_COLOUR).any():
        legend.append(key(words("no_data"), NO_DATA_COLOUR))
    hatched = (
        (frame["reliable"] == 0).to_numpy(bool, na_value=False)
        if theme.hatched
        else np.zeros(len(frame), bool)
    )
    if hatched.any():
        legend.append(key(words("unreliable"), "white", hatch=_HATCH))
    return colours, hatched, legend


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
