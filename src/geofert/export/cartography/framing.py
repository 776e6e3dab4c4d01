"""Where a map looks: the mainland and its insets, each with a projection and a place on the page.

:func:`frame_map` gives each territory a frame, and asks for room for the insets and the scale bar. To find
it, the page is divided into a grid, and grows until each of them has empty sea along its edge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.lib.stride_tricks import sliding_window_view

from geofert.export.cartography.land import Land, edge_of, equal_area, is_worldwide, projected, registered
from geofert.export.cartography.naming import letters
from geofert.export.cartography.territories import TALLEST, Territories, divide, inset_name
from geofert.export.words import Words
from geofert.messages import InputError

Box = tuple[float, float, float, float]

FREE_CORNER = 0.3  # the side of the legend's corner on a map of all Japan, as a share of the page's width
# An inset, in shares of the page's width: a letter and a line of its label, the strip for its scale bar, its
# least width, and the limits of its land's longer side, which for the Ryukyu islands is more.
_LETTER, _LINE, _BAR_STRIP, _NARROWEST = 0.0084, 0.018, 0.028, 0.11
_SMALLEST, _LARGEST, _RYUKYU = 0.085, 0.36, 0.47
# The main scale bar, in the same shares: its room, and the sea around that, lest it seem to touch the coast.
_BAR_WIDTH, _BAR_HEIGHT, _BAR_MARGIN = 0.16, 0.035, 0.02
_WIDEST_VIEW = 1.55  # times the mainland, for a viewer without insets
_CELLS = 120  # across the page, until it has to grow
_CLEARANCE = 2  # cells around the land


class ScaleBar(NamedTuple):
    """Its left end and its length on the page, from 0 to 1, and that length on the ground."""

    left: float
    bottom: float
    length: float
    metres: float

    @property
    def text(self) -> str:
        return f"{self.metres / 1000:,g} km"


class Frame(NamedTuple):
    """One map on the page.

    ``bounds`` in the ``crs`` fill ``place`` without distortion: left, bottom, width and height, from 0 to 1.
    ``areas`` is the index of the areas with land in it. That land lies within ``land``; the rest of an inset
    is room for its ``label``, which may be empty or have two lines, and for its scale bar.
    """

    areas: pd.Index
    crs: pyproj.CRS | None
    bounds: Box
    land: Box
    place: Box
    scale_bar: ScaleBar | None = None
    label: str = ""
    is_inset: bool = False

    def project(self, geometry: gpd.GeoSeries) -> np.ndarray:
        """Each shape's parts that show in this frame, in its CRS; None for a shape that has none."""
        parts, owner = shapely.get_parts(geometry.to_numpy(), return_index=True)
        if self.is_inset:  # one point of each part is enough to rule out most of a large map
            corners = self._in_crs(shapely.get_point(shapely.get_exterior_ring(parts), 0), geometry)
            is_near = _overlap(corners, self.land)
            parts, owner = parts[is_near], owner[is_near]
        parts = self._in_crs(parts, geometry)
        is_shown = _overlap(parts, self.land)
        shapes = np.full(len(geometry), None, object)
        if is_shown.any():
            shapely.multipolygons(parts[is_shown], indices=owner[is_shown], out=shapes)
        return shapes

    def _in_crs(self, shapes: np.ndarray, origin: gpd.GeoSeries) -> np.ndarray:
        return gpd.GeoSeries(shapes, crs=origin.crs).to_crs(self.crs).to_numpy() if self.crs else shapes


class Framing(NamedTuple):
    """The main frame comes first. ``aspect`` is the page's height over its width.

    With ``has_free_corner`` a legend fits in the lower right. ``land`` is all that was framed.
    """

    frames: list[Frame]
    aspect: float
    has_free_corner: bool = False
    land: Land | None = None


class _Request(NamedTuple):
    """A size as shares of the page's width, and the direction in which it would best lie from the centre."""

    width: float
    height: float
    direction: tuple[float, float]


def frame_map(
    areas: gpd.GeoDataFrame, japan: bool, lang: str = "en", extent: Sequence[float] | None = None
) -> Framing:
    """Lay out a map on which the mainland fills the page, and remote territories are in insets.

    Parameters
    ----------
    areas : GeoDataFrame
        Polygons. Their ``region`` and ``name`` name the insets.
    japan : bool
        Whether to follow Japan's custom for its islands.
    lang : {"en", "ja"}
        The language of the labels.
    extent : sequence of float, optional
        West, south, east and north in degrees, to show in one frame.

    Returns
    -------
    Framing
    """
    if not (shapely.get_dimensions(areas.geometry.to_numpy()) == 2)[~areas.is_empty].any():
        raise InputError("No area has a polygon, so there is nothing to map. Give boundaries.")
    if extent is not None:
        return _of_extent(areas, edge_of(extent, areas.geometry))
    if areas.crs is None:
        is_drawn = shapely.get_num_coordinates(areas.geometry.to_numpy()) > 0
        return _alone(areas.index[is_drawn], None, _around(areas.total_bounds.reshape(2, 2), 0.02))
    land = Land.of(areas.geometry)
    territories = divide(land, japan)
    labels = [inset_name(areas, land, mask, japan, Words(lang)) for mask in territories.remote]
    undivided = Territories(land.everything, [])
    framing = _laid_out(areas, land, territories, labels) or _laid_out(areas, land, undivided, [])
    assert framing, "a scale bar alone always fits"
    return framing


def opening_view(
    areas: gpd.GeoDataFrame, framing: Framing, also: gpd.GeoDataFrame | None = None
) -> tuple[pyproj.CRS | None, Box]:
    """Choose what a viewer without insets shows first: the mainland, and the territories near it.

    Parameters
    ----------
    areas : GeoDataFrame
        The areas that were framed.
    framing : Framing
    also : GeoDataFrame, optional
        Other land to have in view, which has no say in the projection.

    Returns
    -------
    crs : pyproj.CRS or None
        A projection that has a registered code.
    bounds : tuple of float
    """
    main, *insets = framing.frames
    if main.crs is None:
        return None, main.bounds
    land = framing.land if framing.land and also is None else Land.of(areas.geometry)
    is_shown = _within(projected(land.degrees, main.crs), main.land)
    crs = registered(land.degrees[is_shown])
    points = projected(land.degrees, crs)
    widest = _WIDEST_VIEW * np.ptp(points[is_shown], axis=0).max()
    for inset in insets:
        with_inset = is_shown | _within(projected(land.degrees, inset.crs), inset.land)
        if np.isfinite(points[with_inset]).all() and np.ptp(points[with_inset], axis=0).max() < widest:
            is_shown = with_inset
    others = np.empty((0, 2)) if also is None else also.to_crs(crs).get_coordinates().to_numpy()
    return crs, _around(np.r_[points[is_shown], others], 0.02)


def _laid_out(
    areas: gpd.GeoDataFrame, land: Land, territories: Territories, labels: list[str]
) -> Framing | None:
    mainland, remote, is_all_japan = territories
    main = _unplaced(areas, land, mainland, 0.02)
    insets = []
    for mask, label in zip(remote, labels, strict=True):
        inset = _unplaced(areas, land, mask, 0.05)._replace(label=label)
        insets.append((inset, _request(inset, main, land.outline(mask), territories)))
    insets.sort(key=lambda pair: -pair[1].width * pair[1].height)  # the largest have the least choice
    bar = _Request(_BAR_WIDTH + 2 * _BAR_MARGIN, _BAR_HEIGHT + _BAR_MARGIN, direction=(-0.3, -1))
    requests = [*(request for _, request in insets), bar]
    page = _arrange(land.polygons(mainland, main.crs), main.bounds, requests, is_all_japan)
    if page is None:
        return None
    aspect, (main_place, *places, (left, bottom, _, _)) = page
    main = main._replace(place=main_place)
    if not is_worldwide(land.outline(mainland)):  # a map of the world has no one scale
        main = _with_scale_bar(main, (left + _BAR_MARGIN, bottom, _BAR_WIDTH, _BAR_HEIGHT / aspect))
    placed = [_inset_at(inset, place, aspect) for (inset, _), place in zip(insets, places, strict=True)]
    return Framing([main, *placed], aspect, is_all_japan, land)


def _around(points: np.ndarray, share: float) -> Box:
    margin = share * np.ptp(points, axis=0).max()
    west, south = (points.min(axis=0) - margin).tolist()
    east, north = (points.max(axis=0) + margin).tolist()
    return west, south, east, north


def _size(box: Box) -> np.ndarray:
    return np.subtract(box[2:], box[:2])


def _page_width(box: Box) -> float:
    """The width on the ground of a page that this box fills."""
    return max(_size(box) / [1, TALLEST])


def _within(points: np.ndarray, box: Box) -> np.ndarray:
    return np.all((points >= box[:2]) & (points <= box[2:]), axis=1)


def _overlap(shapes: np.ndarray, box: Box) -> np.ndarray:
    bounds = shapely.bounds(shapes)
    return np.isfinite(bounds).all(axis=1) & ((bounds[:, :2] <= box[2:]) & (bounds[:, 2:] >= box[:2])).all(1)


def _alone(areas: pd.Index, crs: pyproj.CRS | None, box: Box, below: float = 0) -> Framing:
    """One frame in the middle of the page, over a strip that is a share of the page's width."""
    width, height = (_size(box) / _page_width(box)).tolist()
    aspect = height + below
    place = ((1 - width) / 2, below / aspect, width, height / aspect)
    return Framing([Frame(areas, crs, box, box, place)], aspect)


def _of_extent(areas: gpd.GeoDataFrame, edge: np.ndarray) -> Framing:
    crs = equal_area(edge)
    box = _around(projected(edge, crs), 0)
    framing = _alone(areas.index, crs, box, _BAR_HEIGHT)
    (frame,) = framing.frames
    is_shown = shapely.intersects(frame.project(areas.geometry), shapely.box(*box))
    frame = frame._replace(areas=areas.index[is_shown])
    if not is_worldwide(edge):
        frame = _with_scale_bar(frame, (frame.place[0], 0, _BAR_WIDTH, frame.place[1]))
    return framing._replace(frames=[frame])


def _unplaced(areas: gpd.GeoDataFrame, land: Land, mask: np.ndarray, margin: float) -> Frame:
    outline = land.outline(mask)
    crs = equal_area(outline)
    box = _around(projected(outline, crs), margin)
    return Frame(areas.index[np.unique(land.owner[mask])], crs, box, box, (0, 0, 1, 1))


def _label_strip(label: str) -> float:
    return 0.006 + _LINE * len(label.splitlines())


def _request(inset: Frame, main: Frame, outline: np.ndarray, territories: Territories) -> _Request:
    """An inset at the mainland's scale, unless that is too large, or too small to tell its areas apart."""
    size = _size(inset.land)
    true_side = size.max() / _page_width(main.land)
    crowding = np.sqrt(len(inset.areas) - 1)
    smallest = min(_SMALLEST + 0.015 * crowding, 0.15)
    largest = min(0.2 + 0.05 * crowding, _LARGEST, 0.85 / np.sqrt(len(territories.remote)))
    largest = _RYUKYU if territories.is_all_japan else largest
    side = np.clip(true_side, smallest, largest)
    width, height = side * size / size.max()
    label_width = _LETTER * max(map(letters, inset.label.split("\n"))) + 0.012
    east, north = projected(outline[:1], main.crs)[0] - np.reshape(main.land, (2, 2)).mean(axis=0)
    direction = (east, north) if np.isfinite([east, north]).all() else (0, -1)
    if territories.is_all_japan:  # by custom in the Sea of Japan, and under Honshu
        direction = (-1, 1) if east < 0 else (0.05, -1)
    height = height + _label_strip(inset.label) + _BAR_STRIP
    return _Request(max(width, label_width, _NARROWEST), height, direction)


def _inset_at(inset: Frame, place: Box, aspect: float) -> Frame:
    left, bottom, width, height = place
    top_strip = _label_strip(inset.label)
    room = np.array([width, height * aspect - top_strip - _BAR_STRIP])
    metres = (_size(inset.land) / room).max()  # to the page's width
    centre = np.reshape(inset.land, (2, 2)).mean(axis=0)
    west, south = (centre - metres * (room / 2 + [0, _BAR_STRIP])).tolist()
    east, north = (centre + metres * (room / 2 + [0, top_strip])).tolist()
    inset = inset._replace(bounds=(west, south, east, north), place=place, is_inset=True)
    return _with_scale_bar(inset, (left, bottom, max(0.4 * width, 0.07), _BAR_STRIP / aspect))


def _with_scale_bar(frame: Frame, room: Box) -> Frame:
    """The longest round distance that fits in a place on the page."""
    left, bottom, width, height = room
    margin = 0.008
    metres = float(_size(frame.bounds)[0] / frame.place[2])  # to the page's width
    longest = (width - margin) * metres
    unit = 10.0 ** int(np.floor(np.log10(longest)))
    length = max(step * unit for step in (1, 2, 5) if step == 1 or step * unit <= longest)
    return frame._replace(scale_bar=ScaleBar(left + margin, bottom + height / 4, length / metres, length))


# Room on the page. Lengths are in cells of the grid.


def _arrange(
    land: np.ndarray, bounds: Box, requests: Sequence[_Request], keeps_corner: bool
) -> tuple[float, list[Box]] | None:
    """Put each request on the edge of the page, which grows until all of them fit in the sea.

    ``land`` is the polygons within ``bounds``. ``keeps_corner`` leaves the lower right free.
    Returns the page's aspect, and the places of the land and of each request; None if they cannot fit.
    """
    cell = _page_width(bounds) / _CELLS
    covered = _covered(land, bounds, cell)
    for growth in range(0, 2 * _CELLS, 2):
        taken, corner = _grown(covered, growth)
        width, height = taken.shape
        if keeps_corner:
            taken[-int(FREE_CORNER * width) :, : int(FREE_CORNER * width)] = True
        if places := _placed(taken, requests):
            shares = np.array([[*corner, *_size(bounds) / cell], *places]) / [width, height, width, height]
            return height / width, [tuple(place) for place in shares.tolist()]
    return None


def _covered(land: np.ndarray, bounds: Box, cell: float) -> np.ndarray:
    """Which cells hold land or are close to it, by column and row."""
    shape = np.ceil(_size(bounds) / cell - 1e-9).astype(int)
    covered = np.zeros(shape, bool)
    # A cell that holds a vertex needs no test.
    places = ((shapely.get_coordinates(land) - bounds[:2]) // cell).astype(int)
    covered[tuple(places.clip(0, shape - 1).T)] = True
    others = np.argwhere(~covered)
    west, south = (others * cell + bounds[:2]).T
    cells = shapely.box(west, south, west + cell, south + cell)
    covered[tuple(others[shapely.STRtree(cells).query(land, predicate="intersects")[1]].T)] = True
    surroundings = sliding_window_view(np.pad(covered, _CLEARANCE), [2 * _CLEARANCE + 1] * 2)
    return surroundings.sum(axis=(2, 3)) > 0


def _grown(covered: np.ndarray, growth: int) -> tuple[np.ndarray, tuple[int, int]]:
    """The page and the mainland's corner on it. Room below costs a wide map nothing; a tall one gives way."""
    columns, rows = covered.shape
    if rows < columns:
        height = rows + growth
        width = max(_CELLS, int(np.ceil(height / TALLEST)))
        left = (width - columns) // 2
    else:
        width = max(_CELLS, columns + growth)
        left = max((width - columns) // 2, min(growth, width - columns))
        height = max(rows, growth)  # so that the tallest request fits in the end
    below = height - rows
    return np.pad(covered, [(left, width - columns - left), (below, 0)]), (left, below)


def _placed(taken: np.ndarray, requests: Sequence[_Request]) -> list[Box] | None:
    page = np.array(taken.shape)
    places: list[Box] = []
    for request in requests:
        size = np.array([request.width, request.height]) * page[0]
        wide, tall = np.ceil(size).astype(int)
        corners = _free_corners(taken, wide, tall)
        if not len(corners):
            return None
        direction = np.array(request.direction)
        aim = page / 2 + direction / max(np.abs(direction / (page / 2)).max(), 1e-9)
        left, bottom = corners[np.linalg.norm(corners + size / 2 - aim, axis=1).argmin()]
        taken[max(left - 1, 0) : left + wide + 1, max(bottom - 1, 0) : bottom + tall + 1] = True
        places.append((left, bottom, *size))
    return places


def _free_corners(taken: np.ndarray, wide: int, tall: int) -> np.ndarray:
    """The lower left corners of the empty boxes of a size that touch the edge of the page."""
    if wide > taken.shape[0] or tall > taken.shape[1]:
        return np.empty((0, 2), int)
    sums = np.pad(taken.cumsum(axis=0).cumsum(axis=1), [(1, 0), (1, 0)])
    is_free = sums[wide:, tall:] - sums[:-wide, tall:] - sums[wide:, :-tall] + sums[:-wide, :-tall] == 0
    is_free[1:-1, 1:-1] = False
    return np.argwhere(is_free)
