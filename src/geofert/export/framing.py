"""Where a map looks: an equal-area projection, and insets that let Japan fill the page."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geofert.spatial.distance import in_degrees

Box = tuple[float, float, float, float]

_NATIONAL_SPAN = 1_400_000  # metres


class Panel(NamedTuple):
    """``bounds`` in the map's CRS, shown at ``place``: left, bottom, width and height, from 0 to 1."""

    bounds: Box
    place: Box
    label: str | None = None


class Framing(NamedTuple):
    """The main panel comes first. ``aspect`` is height over width. ``national`` maps have a free corner."""

    crs: pyproj.CRS | None
    panels: list[Panel]
    aspect: float
    national: bool = False


def _padded(bounds: np.ndarray, share: float = 0.02) -> Box:
    west, south, east, north = np.r_[bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)]
    margin = share * max(east - west, north - south)
    return west - margin, south - margin, east + margin, north + margin


def _size(box: Box) -> np.ndarray:
    return np.array([box[2] - box[0], box[3] - box[1]])


def _single(crs: pyproj.CRS | None, bounds: np.ndarray) -> Framing:
    box = _padded(bounds)
    return Framing(crs, [Panel(box, (0, 0, 1, 1))], float(_size(box)[1] / _size(box)[0]))


def frame_map(geometry: gpd.GeoSeries, japan: bool) -> Framing:
    """Lambert's azimuthal equal-area projection around the areas."""
    geometry = geometry[~(shapely.is_missing(geometry.array) | geometry.is_empty)]
    if geometry.crs is None:
        return _single(None, geometry.bounds.to_numpy())
    parts = gpd.GeoSeries(shapely.envelope(shapely.get_parts(geometry.to_numpy())), crs=geometry.crs)
    longitude, latitude = shapely.bounds(in_degrees(parts)).reshape(-1, 2, 2).mean(axis=1).T
    is_remote = japan & (latitude < 30) & (latitude.max() > 30)
    centre = [
        round((values[~is_remote].min() + values[~is_remote].max()) / 2, 1)
        for values in (longitude, latitude)
    ]
    crs = pyproj.CRS(proj="laea", lon_0=(centre[0] + 180) % 360 - 180, lat_0=centre[1], datum="WGS84")
    bounds = parts.to_crs(crs).bounds.to_numpy()
    if not is_remote.any():
        return _single(crs, bounds)
    south_west = is_remote & (longitude < 132)
    ogasawara = is_remote & (longitude > 139) & (longitude < 143) & (latitude > 26)  # the inhabited islands
    main = _padded(bounds[~is_remote])
    if _size(main).min() > _NATIONAL_SPAN:
        panels = [Panel(main, (0, 0, 1, 1))]
        if south_west.any():
            box = _padded(bounds[south_west])
            width, height = 0.52 * _size(box) / (_size(box) / _size(main)).max() / _size(main)
            panels.append(Panel(box, (0.01, 0.99 - height, width, height), "south_west"))
        if ogasawara.any():
            panels.append(Panel(_padded(bounds[ogasawara], 0.2), (0.46, 0.01, 0.12, 0.12), "ogasawara"))
        return Framing(crs, panels, float(_size(main)[1] / _size(main)[0]), national=True)
    # One region: its islands go beside it, at their own scale.
    tokyo = ogasawara | ((longitude > 138.99) & (latitude < 34.85) & (latitude > 30) & (latitude.max() < 38))
    label, islands = ("south_west", south_west) if south_west.any() else ("tokyo_islands", tokyo)
    if not islands.any() or (islands | is_remote).all():
        return _single(crs, bounds)
    main = _padded(bounds[~islands & ~is_remote])
    panels = [Panel(main, (0, 0, 0.73, 1)), Panel(_padded(bounds[islands], 0.06), (0.75, 0, 0.25, 1), label)]
    return Framing(crs, panels, max(float(0.73 * _size(main)[1] / _size(main)[0]), 0.6))


def filling(box: Box, width: float, height: float) -> Box:
    """The box widened about its centre to the proportions of a frame."""
    frame = np.array([width, height])
    half = frame * (_size(box) / frame).max() / 2
    centre = np.array(box[:2]) + _size(box) / 2
    return (*(centre - half).tolist(), *(centre + half).tolist())


def region_outlines(areas: gpd.GeoDataFrame) -> gpd.GeoDataFrame | None:
    """Each region's outline, without the slivers between its areas; None if there are no regions."""
    if "region" not in areas:
        return None
    areas = areas[areas["region"].notna() & ~shapely.is_missing(areas.geometry.array)]
    if areas.empty:
        return None
    groups = areas.groupby(areas["region"].astype(str).rename("code"))
    with ThreadPoolExecutor() as threads:
        shapes = list(threads.map(_outline, [rows.geometry.to_numpy() for _, rows in groups]))
    names = groups["prefecture" if "prefecture" in areas else "region"].first().astype(str)
    return gpd.GeoDataFrame({"name": names}, geometry=shapes, crs=areas.crs)


def joined(shapes: np.ndarray) -> shapely.Geometry:
    """These shapes as one."""
    try:
        whole = shapely.coverage_union_all(shapes)  # many times faster, where the borders match exactly
    except shapely.errors.GEOSException:
        whole = None
    if whole is None or not whole.is_valid:
        whole = shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False))
    return whole


def _outline(shapes: np.ndarray) -> shapely.Geometry:
    parts = shapely.get_parts(joined(shapes))
    return shapely.multipolygons(shapely.polygons(shapely.get_exterior_ring(parts)))
