"""The atlas's map as SVG paths, on a page that has the insets of the printed maps."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries

from geofert.export.cartography.framing import Frame, Framing

_WIDTH = 200_000  # coordinates are whole numbers, so a step is about 10 m on a map of Japan
_MOST_POINTS = 250_000  # in the areas; with more, panning stutters
_TOLERANCES = (2, 4, 8, 16, 32, 64, 128)


def _box(frame: Frame, aspect: float) -> np.ndarray:
    """Left, top, width and height on the page, whose origin is at the top."""
    left, bottom, width, height = frame.place
    return _WIDTH * np.array([left, (1 - bottom - height) * aspect, width, height * aspect])


def _on_page(geometry: GeoSeries, framing: Framing) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every polygon that shows, with the positions of its shape and of its frame."""
    polygons, owners, frames = [], [], []
    for number, frame in enumerate(framing.frames):
        parts, owner = shapely.get_parts(frame.project(geometry), return_index=True)
        west, south, east, north = frame.bounds
        left, top, width, height = _box(frame, framing.aspect)
        stretch = [width / (east - west), -height / (north - south)]
        points = (shapely.get_coordinates(parts) - [west, north]) * stretch + [left, top]
        polygons.append(shapely.set_coordinates(parts, points))
        owners.append(owner)
        frames.append(np.full(len(owner), number))
    return np.concatenate(polygons), np.concatenate(owners), np.concatenate(frames)


def _simplified(polygons: np.ndarray) -> tuple[np.ndarray, float]:
    """The polygons with as much detail as the page can bear, and the tolerance that it took."""
    used = 0
    for tolerance in _TOLERANCES:
        if shapely.get_num_coordinates(polygons).sum() <= _MOST_POINTS:
            break
        polygons, used = _simplify(polygons, tolerance), tolerance
    return polygons, used


def _simplify(polygons: np.ndarray, tolerance: float) -> np.ndarray:
    if not tolerance:
        return polygons
    simple = shapely.simplify(polygons, tolerance, preserve_topology=False)  # many times faster
    is_lost = shapely.is_empty(simple)
    simple[is_lost] = shapely.simplify(polygons[is_lost], tolerance)
    return simple


def _paths(polygons: np.ndarray, owner: np.ndarray, count: int) -> list[str]:
    """A path for each shape, in steps from point to point, which compress well."""
    parts, polygon_of_part = shapely.get_parts(polygons, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    points = points.round().astype(int)
    steps = np.diff(points, axis=0, prepend=points[:1])
    starts = np.flatnonzero(np.diff(ring_of_point, prepend=-1))
    steps[starts] = points[starts]
    numbers = list(map(str, steps.ravel().tolist()))
    ends = np.append(starts, len(points))[1:]
    paths = [""] * count
    for shape, start, end in zip(owner[polygon_of_part[part_of_ring]], 2 * starts, 2 * ends, strict=True):
        paths[shape] += f"M{numbers[start]} {numbers[start + 1]}l{' '.join(numbers[start + 2 : end - 2])}z"
    return paths


def _places(polygons: np.ndarray, owner: np.ndarray, frame: np.ndarray, count: int) -> list[Any]:
    """Where each shape's name goes, the room for it, and the box to zoom to; None if it has no land."""
    sizes = shapely.area(polygons)
    by_size = np.lexsort([-sizes, owner])
    shapes, firsts = np.unique(owner[by_size], return_index=True)
    largest = by_size[firsts]
    leader = largest[np.searchsorted(shapes, owner)]
    # Far rocks and the parts in another frame would make the box mostly sea.
    is_boxed = (frame == frame[leader]) & (sizes >= sizes[leader] / 20)
    bounds = pd.DataFrame(shapely.bounds(polygons[is_boxed])).groupby(owner[is_boxed])
    boxes = bounds.agg({0: "min", 1: "min", 2: "max", 3: "max"}).to_numpy()
    points = shapely.bounds(shapely.point_on_surface(polygons[largest]))[:, :2]
    rows = np.column_stack([points, np.sqrt(sizes[largest]), boxes]).round()
    is_found = np.isfinite(rows).all(axis=1)
    found = dict(zip(shapes[is_found], rows[is_found].astype(int).tolist(), strict=True))
    return [found.get(shape) for shape in range(count)]


def _frame(frame: Frame, aspect: float) -> dict[str, Any]:
    box = _box(frame, aspect)
    described = {"box": box.round().tolist(), "label": frame.label, "metres": None, "bar": None}
    bar = frame.scale_bar
    if bar:
        length = _WIDTH * bar.length
        start = [round(_WIDTH * bar.left), round(_WIDTH * aspect * (1 - bar.bottom))]
        described |= {"metres": bar.metres / length, "bar": [*start, round(length), bar.text]}
    return described


def _areas(polygons: np.ndarray, owner: np.ndarray, frame: np.ndarray, count: int) -> dict[str, list[Any]]:
    return {"paths": _paths(polygons, owner, count), "places": _places(polygons, owner, frame, count)}


def map_shapes(
    areas: GeoDataFrame, zones: GeoDataFrame | None, regions: GeoDataFrame | None, framing: Framing
) -> dict[str, Any]:
    """The page's size and frames, the areas and zones in their order, and the regions' outlines."""
    polygons, owner, frame = _on_page(areas.geometry, framing)
    polygons, tolerance = _simplified(polygons)
    shapes = {
        "size": [_WIDTH, round(_WIDTH * framing.aspect)],
        "frames": [_frame(one, framing.aspect) for one in framing.frames],
        "areas": _areas(polygons, owner, frame, len(areas)),
        "zones": {"paths": [], "places": []},
        "regions": "",
    }
    if zones is not None:
        polygons, owner, frame = _on_page(zones.geometry, framing)
        shapes["zones"] = _areas(_simplify(polygons, tolerance), owner, frame, len(zones))
    if regions is not None:
        polygons, owner, _ = _on_page(regions.geometry, framing)
        shapes["regions"] = "".join(_paths(_simplify(polygons, tolerance), owner, len(regions)))
    return shapes
