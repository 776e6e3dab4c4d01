"""The map of an area and its neighbours, with as many names as fit."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.path import Path

from geofert.export.cartography.themes import BLANK_COLOUR, NO_DATA_COLOUR, Theme
from geofert.export.plotting.figures import GREY, INK
from geofert.export.profile.area import Area, shortened
from geofert.export.profile.paper import CENTRE, MUTED, Box, Paper, line_height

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
_SEA, _PLAIN_LAND = "#e3f0f8", "#e9e4d8"
_BORDER = 1.0  # points, between regions
_MOST_REGIONS = 12  # in view; the borders of more would be a thicket
_CANDIDATES = 25  # areas with the nearest boxes, among which the nearest shores are sought


def _largest(shape: shapely.Geometry) -> shapely.Geometry:
    return max(shapely.get_parts(shape), key=lambda part: part.area)


def _main_land(shape: shapely.Geometry) -> shapely.Geometry:
    """An area without its remote islets."""
    parts, largest = shapely.get_parts(shape), _largest(shape)
    is_close = shapely.distance(parts, largest) <= 3 * shapely.minimum_bounding_radius(largest)
    return shapely.multipolygons(parts[is_close | (shapely.area(parts) > largest.area / 4)])


def _window(own: shapely.Geometry, others: np.ndarray, aspect: float) -> np.ndarray:
    """West, south, east and north of a view with the area and the edges of the nearest others."""
    west, south, east, north = own.bounds
    centre = np.array([west + east, south + north]) / 2
    reach = np.array([east - west, north - south]) * 0.75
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


def _seen(area: Area, frame: Box) -> tuple[pd.Series, float]:
    """The shapes in view, in millimetres on the page and by their place in the land; and the scale."""
    land = area.results.land
    place, view = land.places[area.code], land.around(area.code)
    own = _main_land(view.at([place]).iloc[0])
    others = view.nearest(own, _CANDIDATES).drop(place, errors="ignore")
    others = others[land.shapes["name"][others.index].notna()]
    window = _window(own, others.to_numpy(), frame.width / frame.height)
    west, _, east, north = window
    scale = frame.width / (east - west)
    shapes = view.within(shapely.box(*window).buffer(0.1 * (east - west)))
    on_paper = shapely.transform(
        shapes.to_numpy(), lambda xy: (xy - [west, north]) * [scale, -scale] + frame.corner
    )
    is_broken = ~shapely.is_valid(on_paper)
    on_paper[is_broken] = shapely.make_valid(on_paper[is_broken], method="structure", keep_collapsed=False)
    seen = pd.Series(shapely.intersection(on_paper, _polygon(frame).buffer(1)), shapes.index)
    return seen[shapely.area(seen.to_numpy()) > 0], scale


def _borders(seen: pd.Series, regions: pd.Series) -> list[Path]:
    """The lines at which one region meets another."""
    if not 1 < regions.nunique() <= _MOST_REGIONS:
        return []
    wholes = [shapely.union_all(shapes.to_numpy()) for _, shapes in seen.groupby(regions)]
    lines = [
        shapely.line_merge(one.boundary.intersection(other.buffer(_TOUCHING / 2, 2)))
        for one, other in combinations(wholes, 2)
    ]
    return [Path(shapely.get_coordinates(line)) for line in shapely.get_parts(lines)]


def draw_surroundings(paper: Paper, box: Box, area: Area) -> None:
    """The map, in the classes of the file's other maps, with its legend under it."""
    theme, land = area.results.theme, area.results.land
    frame = box.trimmed(top=0.5, bottom=10 if theme else 4)
    seen, scale = _seen(area, frame)
    rows = pd.DataFrame(land.shapes.loc[seen.index])
    figures = area.results.latest[["tfr", "reliable"]].reindex(rows["code"]).set_axis(seen.index)
    values, is_plain = figures["tfr"], rows["code"].isna()
    colours = pd.Series(NO_DATA_COLOUR if theme else BLANK_COLOUR, seen.index).mask(is_plain, _PLAIN_LAND)
    for shade in theme.shades if theme else []:
        colours[shade.holds(values)] = shade.colour
    is_hatched = (figures["reliable"] == 0) & bool(theme and theme.hatched)
    paths = pd.Series([_path(shape) for shape in seen], seen.index, dtype=object)
    own, borders = land.places[area.code], _borders(seen, rows["region"])

    def paint(some: Iterable[Path], facecolors: Any = "none", **look: Any) -> None:
        paper.paint(list(some), frame, facecolors=facecolors, **look)

    paper.fill(frame, _SEA if land.is_whole else "white")
    for layer in (is_plain, ~is_plain):
        # A dark border on a white one shows on any colour.
        paint(
            paths[layer], colours[layer].tolist(), edgecolors="white", linewidths=0.7 * (len(seen) < _CROWD)
        )
        paint(paths[layer], edgecolors="#5a5a5a", linewidths=0.25)
    if is_hatched.any():
        paint(paths[is_hatched], edgecolors=INK, linewidths=0, hatch=_HATCH)
    paint(borders, edgecolors=INK, linewidths=_BORDER)
    paint([paths[own]], edgecolors=_OUTLINE, linewidths=1.4)
    paper.fill(frame, "none", edgecolor=GREY, linewidth=0.5, zorder=1)
    taken = [_scale_bar(paper, frame, scale)] if land.shapes.crs else []
    names = rows["name"].dropna().map(shortened)
    _name_areas(paper, frame, own, names, seen[names.index], values, taken)

    words = area.words
    keys = {
        (words("profile_map_rough"), "white", _HATCH): is_hatched.any(),
        (words("no_data"), NO_DATA_COLOUR, None): bool(theme) and (values.isna() & ~is_plain).any(),
        (words("profile_map_land"), _PLAIN_LAND, None): rows["name"][is_plain].notna().any(),
        (words("profile_map_prefectures" if land.is_whole else "profile_map_regions"), None, None): borders,
        (words("profile_map_blank"), "white", None): not land.is_whole and _has_blanks(seen, frame),
    }
    top = (
        _classes(paper, frame._replace(top=frame.bottom + 1, height=2.2), theme)
        if theme
        else frame.bottom + 0.5
    )
    _keys(paper, frame._replace(top=top), [key for key, is_seen in keys.items() if is_seen])


def _has_blanks(seen: pd.Series, frame: Box) -> bool:
    return (
        shapely.area(shapely.intersection(seen.to_numpy(), _polygon(frame))).sum()
        < 0.99 * frame.width * frame.height
    )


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
    paper: Paper,
    frame: Box,
    subject: int,
    names: pd.Series,
    shapes: pd.Series,
    values: pd.Series,
    taken: list[Box],
) -> None:
    """The area first, then the nearest. A neighbour's label that cannot lie on it has a line to it."""
    own = shapes[subject]
    distances = pd.Series(shapely.distance(own, shapes.to_numpy()), shapes.index)
    distances[subject] = -1
    distances = distances.sort_values(kind="stable")[:_MOST_NAMES]
    inside = _polygon(frame.trimmed(left=1, top=1, right=1, bottom=1))
    parts = {code: shapes[code].intersection(inside) for code in distances.index}
    points = {code: _middle(part) for code, part in parts.items() if part.area > 0}
    nearest = list(points)[: _NEIGHBOURS_IN_VIEW + 1]
    neighbours = [code for code in points if distances[code] < _TOUCHING or code in nearest]
    spots = {code: Box(x - 0.6, y - 0.6, 1.2, 1.2) for code, (x, y) in points.items()}
    if 2 * shapely.minimum_bounding_radius(_largest(own)) < _SMALLEST_SEEN:
        paper.line(*points[subject][:, None], marker="o", markersize=12, mfc="none", mec=_OUTLINE)

    for code, point in points.items():
        size = _OWN_SIZE if code == subject else _SIZE
        lines = paper.wrapped(names[code], size, _LABEL_WIDTH, most=3)
        lines += [f"{values[code]:.2f}"] if pd.notna(values[code]) else []
        width = max(paper.width(line, size) for line in lines) + 1
        centred, *displaced = _places(point, width, len(lines) * line_height(size))
        places = [centred] if _covered(centred, parts[code]) > _MOSTLY else []
        if code in neighbours:
            places += displaced
        # Better a longer line than a label over the outline that the page is about.
        places.sort(key=lambda place: _hides(place, own, is_its_label=code == subject))
        obstacles = taken + [spots[other] for other in neighbours if other != code]
        free = [place for place in places if frame.holds(place) and not any(map(place.overlaps, obstacles))]
        if code == subject and not free:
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
    paper.write(lines, place.left + place.width / 2, place.top, size, "black", CENTRE)


def _classes(paper: Paper, strip: Box, theme: Theme) -> float:
    """A strip of the classes with their breaks. Returns where it ends."""
    for place, shade in zip(strip.columns(len(theme.shades), 0), theme.shades, strict=True):
        paper.fill(place, shade.colour, edgecolor=GREY, linewidth=0.3)
        if np.isfinite(shade.low):
            paper.write([f"{shade.low:.10g}"], place.left, place.bottom, _LEGEND_SIZE, MUTED, CENTRE)
    return strip.bottom + line_height(_LEGEND_SIZE)


def _keys(paper: Paper, box: Box, keys: Sequence[tuple[str, str | None, str | None]]) -> None:
    """On one line: each text beside its colour and hatching or, without a colour, beside a border."""
    if not keys:
        return
    size = min(_LEGEND_SIZE, (box.width - 7 * len(keys)) / sum(paper.width(text, 1) for text, _, _ in keys))
    left = box.left
    for text, colour, hatch in keys:
        if colour:
            paper.fill(Box(left, box.top + 0.5, 4, 2.2), colour, edgecolor=INK, linewidth=0.3, hatch=hatch)
        else:
            paper.rule(left, left + 4, box.top + 1.6, INK, _BORDER)
        paper.write([text], left + 5, box.top, size, MUTED)
        left += paper.width(text, size) + 7
