"""The map of an area and its neighbours, with as many names as fit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from pyproj.crs import ProjectedCRS

from geofert.export.cartography.themes import BLANK_COLOUR, NO_DATA_COLOUR, Theme
from geofert.export.plotting.figures import GREY, INK
from geofert.export.profile.area import Area, floats_of, names_of
from geofert.export.profile.paper import MUTED, Box, Paper, line_height

_SIZE, _OWN_SIZE, _LEGEND_SIZE = 6, 7.5, 6.5
_NEIGHBOURS_IN_VIEW, _MOST_NAMES = 5, 22
_CROWD = 100  # areas
_LABEL_WIDTH = 27  # mm
_SMALLEST_SEEN = 4  # mm; a smaller area gets a ring
_TOUCHING = 0.3  # mm
_HARDLY, _MOSTLY, _WHOLLY = 0.04, 0.6, 0.85  # shares of a label
_DIRECTIONS = ((0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1))
_HATCH = "////////"
_OUTLINE = "#d7191c"
_HALF_THE_GLOBE = 12_000_000  # metres


def _largest(shape: shapely.Geometry) -> shapely.Geometry:
    return max(shapely.get_parts(shape), key=lambda part: part.area)


def _around(area: Area) -> pd.Series:
    """The shapes in metres from this one, with north up. Without a CRS they stay as they are."""
    shapes = area.shapes.geometry
    shapes = shapes[~(shapely.is_missing(shapes.array) | shapes.is_empty)]
    if not shapes.crs:
        return pd.Series(shapes.to_numpy(), shapes.index)
    centre = _largest(shapes[area.code]).centroid
    to_degrees = pyproj.Transformer.from_crs(shapes.crs, 4326, always_xy=True)
    longitude, latitude = to_degrees.transform(centre.x, centre.y)
    local = pyproj.CRS(proj="laea", lon_0=longitude, lat_0=latitude, datum="WGS84")
    # On a base with a code, PROJ finds a transformation many times sooner.
    shapes = shapes.to_crs(ProjectedCRS(local.coordinate_operation, geodetic_crs=pyproj.CRS(4326)))
    is_near = np.abs(shapes.bounds).max(axis=1) < _HALF_THE_GLOBE
    return pd.Series(shapes.to_numpy(), shapes.index)[is_near | (shapes.index == area.code)]


def _main_land(shape: shapely.Geometry) -> shapely.Geometry:
    """An area without its remote islets."""
    parts, largest = shapely.get_parts(shape), _largest(shape)
    is_close = shapely.distance(parts, largest) <= 3 * shapely.minimum_bounding_radius(largest)
    return shapely.multipolygons(parts[is_close | (shapely.area(parts) > largest.area / 4)])


def _window(own: shapely.Geometry, others: np.ndarray, aspect: float) -> np.ndarray:
    """West, south, east and north of a view with the area and the edges of the nearest others."""
    west, south, east, north = own.bounds
    centre = np.array([west + east, south + north]) / 2
    reach = np.array([east - west, north - south]) * 1.05
    points = [centre - reach, centre + reach]
    if len(others):
        distances = shapely.distance(own, others)
        nearest = np.argsort(distances, kind="stable")[:_NEIGHBOURS_IN_VIEW]
        # One island beside it is enough, if the next land is far away.
        nearest = nearest[distances[nearest] <= 1.5 * distances.min() + 4 * reach.max()]
        shores = shapely.get_coordinates(shapely.get_point(shapely.shortest_line(own, others[nearest]), 1))
        points += list(centre + 1.3 * (shores - centre))
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    width = 1.15 * max(high[0] - low[0], (high[1] - low[1]) * aspect)
    half = np.array([width, width / aspect]) / 2
    return np.r_[(low + high) / 2 - half, (low + high) / 2 + half]


def _path(shape: shapely.Geometry) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))


def _paint(axes: Axes, shapes: pd.Series, **look: Any) -> None:
    axes.add_collection(PathCollection([_path(shape) for shape in shapes], **look), autolim=False)


def draw_surroundings(paper: Paper, box: Box, area: Area) -> None:
    """The map, in the classes of the file's other maps, with its legend under it."""
    theme = area.main.theme("fertility", area.headline, area.words) if area.headline else None
    frame = box.trimmed(bottom=11 if theme else 0)
    shapes = _around(area)
    own = _main_land(shapes[area.code])
    window = _window(own, shapes.drop(area.code).to_numpy(), frame.width / frame.height)
    west, _, east, north = window
    scale = frame.width / (east - west)
    shapes = shapes[shapely.intersects(shapely.envelope(shapes.to_numpy()), shapely.box(*window))]

    def to_paper(points: np.ndarray) -> np.ndarray:
        return (points - [west, north]) * [scale, -scale] + frame.corner

    # From here on, the shapes are in millimetres on the page.
    on_paper = shapely.transform(shapes.to_numpy(), to_paper)
    on_paper = shapely.make_valid(on_paper, method="structure", keep_collapsed=False)
    seen = pd.Series(shapely.intersection(on_paper, _polygon(frame).buffer(1)), shapes.index)
    seen = seen[shapely.area(seen.to_numpy()) > 0]
    rows = area.shapes.loc[seen.index]
    values = floats_of(rows, area.headline or "")
    colours = pd.Series(NO_DATA_COLOUR if theme else BLANK_COLOUR, seen.index)
    for shade in theme.shades if theme else []:
        colours[shade.holds(values)] = shade.colour
    is_hatched = (floats_of(rows, "reliable") == 0) & bool(theme and theme.hatched)

    axes = paper.axes(frame)
    axes.set(xlim=(frame.left, frame.right), ylim=(frame.bottom, frame.top), xticks=[], yticks=[])
    axes.spines[:].set(visible=True, color=GREY, linewidth=0.5)
    # A dark border on a white one shows on any colour.
    _paint(axes, seen, facecolors=colours.tolist(), edgecolors="white", linewidths=0.7 * (len(seen) < _CROWD))
    _paint(axes, seen, facecolors="none", edgecolors="#5a5a5a", linewidths=0.25)
    _paint(axes, seen[is_hatched], facecolors="none", edgecolors=INK, linewidths=0, hatch=_HATCH)
    _paint(axes, seen[[area.code]], facecolors="none", edgecolors=_OUTLINE, linewidths=1.4)
    taken = [_scale_bar(paper, frame, scale)] if area.shapes.crs else []
    _name_areas(paper, frame, area, seen, values, taken)
    if theme:
        legend = Box(box.left, frame.bottom + 1.5, box.width, 9.5)
        _legend(paper, legend, area, theme, values.isna().any(), is_hatched.any())


def _scale_bar(paper: Paper, frame: Box, scale: float) -> Box:
    """Returns the room that it takes."""
    most = frame.width / 5 / scale
    power = 10 ** np.floor(np.log10(most))
    metres = max(step * power for step in (1, 2, 5) if step * power <= most)
    text = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    room = Box(frame.left + 1, frame.bottom - 6, max(metres * scale, paper.width(text, _SIZE)) + 2, 5)
    paper.fill(room, "#ffffffd9", zorder=1)
    paper.write([text], room.left + 1, room.top + 0.3, _SIZE)
    ends = [room.left + 1, room.left + 1 + metres * scale]
    paper.line(ends, [room.bottom - 1] * 2, color=INK, linewidth=0.8, solid_capstyle="butt")
    return room


def _places(point: np.ndarray, width: float, height: float) -> Iterator[Box]:
    """Where a label may go: on its point, and then ever further from it."""
    centred = Box(point[0] - width / 2, point[1] - height / 2, width, height)
    yield centred
    for gap in (2.6, 5, 8, 12):
        for across, down in _DIRECTIONS:
            left, top = centred.left + across * (width / 2 + gap), centred.top + down * (height / 2 + gap)
            yield Box(left, top, width, height)


def _polygon(box: Box) -> shapely.Geometry:
    return shapely.box(box.left, box.top, box.right, box.bottom)


def _middle(shape: shapely.Geometry) -> np.ndarray:
    """The widest spot of the most central of a shape's large parts."""
    parts = shapely.get_parts(shape)
    large = parts[shapely.area(parts) >= shapely.area(parts).max() / 2]
    central = large[np.argmin(shapely.distance(large, shape.centroid))]
    return shapely.get_coordinates(shapely.maximum_inscribed_circle(central, 0.2))[0]


def _name_areas(
    paper: Paper, frame: Box, area: Area, shapes: pd.Series, values: pd.Series, taken: list[Box]
) -> None:
    """The area first, then the nearest. A neighbour's label that cannot lie on it has a line to it."""
    names = names_of(area.shapes.loc[shapes.index], area.words.lang)
    own = shapes[area.code]
    distances = pd.Series(shapely.distance(own, shapes.to_numpy()), shapes.index)
    distances[area.code] = -1
    distances = distances.sort_values(kind="stable")[:_MOST_NAMES]
    inside = _polygon(frame.trimmed(left=1, top=1, right=1, bottom=1))
    parts = {code: shapes[code].intersection(inside) for code in distances.index}
    points = {code: _middle(part) for code, part in parts.items() if part.area > 0}
    nearest = list(points)[: _NEIGHBOURS_IN_VIEW + 1]
    neighbours = [code for code in points if distances[code] < _TOUCHING or code in nearest]
    spots = {code: Box(x - 0.6, y - 0.6, 1.2, 1.2) for code, (x, y) in points.items()}
    if 2 * shapely.minimum_bounding_radius(_largest(own)) < _SMALLEST_SEEN:
        paper.line(*points[area.code][:, None], marker="o", markersize=12, mfc="none", mec=_OUTLINE)

    for code, point in points.items():
        size = _OWN_SIZE if code == area.code else _SIZE
        lines = paper.wrapped(names[code], size, _LABEL_WIDTH, most=3)
        lines += [f"{values[code]:.2f}"] if pd.notna(values[code]) else []
        width = max(paper.width(line, size) for line in lines) + 1
        centred, *displaced = _places(point, width, len(lines) * line_height(size))
        places = [centred] if _covered(centred, parts[code]) > _MOSTLY else []
        if code in neighbours:
            places += displaced
        # Better a longer line than a label over the outline that the page is about.
        places.sort(key=lambda place: _hides(place, own, is_its_label=code == area.code))
        obstacles = taken + [spots[other] for other in neighbours if other != code]
        free = [place for place in places if frame.holds(place) and not any(map(place.overlaps, obstacles))]
        if code == area.code and not free:
            free = [place for place in (*displaced, centred) if frame.holds(place)]
        if free:
            taken += [free[0], spots[code]]
            _label(paper, free[0], point, lines, size)


def _hides(place: Box, shape: shapely.Geometry, *, is_its_label: bool) -> bool:
    covered = _covered(place, shape)
    return covered > _HARDLY and not (is_its_label and covered > _WHOLLY)


def _covered(place: Box, shape: shapely.Geometry) -> float:
    """The share of a label's place that lies on a shape."""
    return shape.intersection(_polygon(place)).area / (place.width * place.height)


def _label(paper: Paper, place: Box, point: np.ndarray, lines: Sequence[str], size: float) -> None:
    nearest = np.clip(point, place.corner, (place.right, place.bottom))
    if (nearest != point).any():
        ends = [point[0], nearest[0]], [point[1], nearest[1]]
        paper.line(*ends, color=INK, linewidth=0.4, marker="o", markersize=1.2, markevery=[0], zorder=1)
    paper.fill(place, "#ffffffcc", zorder=2)
    paper.write(lines, place.left + place.width / 2, place.top, size, "black", ha="center")


def _legend(paper: Paper, box: Box, area: Area, theme: Theme, has_gaps: bool, has_hatching: bool) -> None:
    """A strip of the classes with their breaks, and under it the other keys."""
    strip = box._replace(height=2.4)
    for place, shade in zip(strip.columns(len(theme.shades), 0), theme.shades, strict=True):
        paper.fill(place, shade.colour, edgecolor=GREY, linewidth=0.3)
        if np.isfinite(shade.low):
            paper.write([f"{shade.low:.10g}"], place.left, place.bottom, _LEGEND_SIZE, MUTED, ha="center")
    keys: list[tuple[str, str, str | None]] = []
    if has_gaps:
        keys.append((area.words("no_data"), NO_DATA_COLOUR, None))
    if has_hatching:
        keys.append((area.words("unreliable"), "white", _HATCH))
    left, top = box.left, strip.bottom + line_height(_LEGEND_SIZE) + 0.4
    for text, colour, hatch in keys:
        paper.fill(Box(left, top + 0.4, 4, 2.4), colour, edgecolor=INK, linewidth=0.3, hatch=hatch)
        paper.write([text], left + 5, top, _LEGEND_SIZE, MUTED)
        left += paper.width(text, _LEGEND_SIZE) + 9
