"""The areas' names, written on a page or on the caller's axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal, Stroke, withStroke
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox, BboxTransform, Transform

from geofert.export.cartography.framing import Frame, Framing
from geofert.export.cartography.naming import MOST_NAMED, Name, main_parts, place_names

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
    for frame, projected in zip(framing.frames, shapes, strict=True):
        if _count_within(projected, frame.land) > MOST_NAMED:
            return [], 0
        place = Bbox.from_bounds(*np.multiply(frame.place, np.tile(sheet, 2)))
        parts = main_parts(projected, frame.land)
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
