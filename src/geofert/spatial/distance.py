"""Nearness on the globe, or on the plane for shapes without a CRS."""

from __future__ import annotations

from functools import partial

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

_EARTH_RADIUS = 6_371_008.8


def in_degrees(geometry: gpd.GeoSeries) -> np.ndarray:
    """The shapes in longitude and latitude, in one piece across the date line."""
    shapes = geometry.to_crs(4326).to_numpy()
    west, _, east, _ = shapely.total_bounds(shapes)
    if west < -150 and east > 150:
        return shapely.transform(shapes, lambda points: np.c_[points[:, 0] % 360, points[:, 1]])
    return shapes


def _on_sphere(points: np.ndarray) -> np.ndarray:
    longitude, latitude = np.radians(points).T
    return np.c_[np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]


def _equidistant(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Metres on the azimuthal projection that is true from ``centre``."""
    east, north, up = _on_sphere(np.array([[centre[0] + 90, 0], [centre[0], centre[1] + 90], centre]))
    vectors = _on_sphere(points)
    angle = np.arccos(np.clip(vectors @ up, -1, 1))
    return _EARTH_RADIUS * (vectors @ np.c_[east, north]) / np.sinc(angle / np.pi)[:, None]


def _around(shapes: np.ndarray, middle: np.ndarray) -> np.ndarray:
    centre = shapely.total_bounds(middle).reshape(2, 2).mean(axis=0)
    return shapely.transform(shapes, partial(_equidistant, centre=centre))


def in_metres(geometry: gpd.GeoSeries) -> np.ndarray:
    """The shapes on a plane of metres around their own centre."""
    if geometry.crs is None:
        return geometry.to_numpy()
    shapes = in_degrees(geometry)
    return _around(shapes, shapes)


def nearest_areas(geometry: gpd.GeoSeries, islands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of these positions, the nearest other area from shore to shore, and the distance."""
    on_globe = geometry.crs is not None
    shapes = in_degrees(geometry) if on_globe else geometry.to_numpy()
    tree = shapely.STRtree(shapes)
    middles = shapely.get_coordinates(shapely.point_on_surface(shapes))
    # No shore is farther than a point inside the area, which bounds the search.
    reach = KDTree(middles).query(middles[islands], k=2)[0][:, 1]
    if on_globe:
        reach = 1.2 * reach / np.cos(np.radians(np.minimum(np.abs(middles[islands, 1]) + reach, 85)))
    nearest, distance = np.empty(len(islands), dtype=int), np.empty(len(islands))
    for i, island in enumerate(islands):
        west, south, east, north = shapes[island].bounds
        box = shapely.box(west - reach[i], south - reach[i], east + reach[i], north + reach[i])
        candidates = np.r_[island, np.setdiff1d(tree.query(box), island)]
        local = _around(shapes[candidates], shapes[[island]]) if on_globe else shapes[candidates]
        best, gaps = shapely.STRtree(local[1:]).query_nearest(local[0], return_distance=True)
        nearest[i], distance[i] = candidates[1 + best.min()], gaps[0]
    return nearest, distance


def nearest_centres(geometry: gpd.GeoSeries, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of positions: each area with the ``count`` areas whose centroids are nearest to its own."""
    shapes = in_degrees(geometry) if geometry.crs else geometry.to_numpy()
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    centres = _on_sphere(centres) if geometry.crs else centres
    others = KDTree(centres).query(centres, k=count + 1)[1]
    own = np.broadcast_to(np.arange(len(centres))[:, None], others.shape)
    return own[own != others], others[own != others]
