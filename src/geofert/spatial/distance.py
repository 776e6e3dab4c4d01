"""Nearness on the globe, or on the plane for shapes without a CRS."""

import geopandas as gpd
import numpy as np
import shapely
from pyproj import Transformer
from scipy.spatial import KDTree

_EARTH_RADIUS = 6_371_008.8  # the mean radius, in metres


def in_degrees(geometry: gpd.GeoSeries) -> np.ndarray:
    """The shapes in longitude and latitude, in one piece across the date line."""
    shapes = geometry.to_crs(4326).to_numpy()
    west, _, east, _ = shapely.bounds(shapes).T
    if not ((west < -150).any() and (east > 150).any()):
        return shapes
    wrapped = shapely.transform(shapes, lambda points: np.c_[points[:, 0] % 360, points[:, 1]])
    # On a map of the world, wrapping would tear apart the shapes on the prime meridian.
    on_prime_meridian = (west < 0) & (east >= 0) & (east - west < 180)
    return np.where(on_prime_meridian, shapes, wrapped)


def spans_the_map(geometry: gpd.GeoSeries) -> bool:
    """Whether the CRS is cut at the 180° meridian, and the shapes are spread widely enough to reach it."""
    crs = geometry.crs
    if crs is None or not (crs.is_geographic or crs.is_projected):
        return False
    west, _, east, _ = geometry.total_bounds
    if crs.is_geographic:
        return bool(east - west > 359)
    to_map = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    latitudes = np.arange(-80.0, 81, 10)
    longitudes = np.full_like(latitudes, 180 - 1e-9)
    eastern_edge = to_map.transform(longitudes, latitudes)[0]
    western_edge = to_map.transform(-longitudes, latitudes)[0]
    on_map = np.isfinite(eastern_edge) & np.isfinite(western_edge)
    map_widths = np.abs(eastern_edge[on_map] - western_edge[on_map])
    return bool(((map_widths > 1) & (map_widths < 1.01 * (east - west))).any())


def _on_sphere(points: np.ndarray) -> np.ndarray:
    longitude, latitude = np.radians(points).T
    return np.c_[np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]


def _equidistant(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Metres on the azimuthal projection that is true from ``centre``."""
    longitude, latitude = centre
    east, north, up = _on_sphere(np.array([[longitude + 90, 0], [longitude, latitude + 90], centre]))
    vectors = _on_sphere(points)
    angle = np.arccos(np.clip(vectors @ up, -1, 1))
    return _EARTH_RADIUS * (vectors @ np.c_[east, north]) / np.sinc(angle / np.pi)[:, None]


def _around(shapes: np.ndarray, middle: np.ndarray) -> np.ndarray:
    centre = shapely.total_bounds(middle).reshape(2, 2).mean(axis=0)
    return shapely.transform(shapes, lambda points: _equidistant(points, centre))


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
        # A degree of longitude shrinks towards the poles.
        latitude = np.minimum(np.abs(middles[islands, 1]) + reach, 85)
        reach = 1.2 * reach / np.cos(np.radians(latitude))
    nearest = np.empty(len(islands), dtype=int)
    distance = np.empty(len(islands))
    for i, island in enumerate(islands):
        west, south, east, north = shapes[island].bounds
        box = shapely.box(west - reach[i], south - reach[i], east + reach[i], north + reach[i])
        candidates = np.r_[island, np.setdiff1d(tree.query(box), island)]
        local = _around(shapes[candidates], shapes[[island]]) if on_globe else shapes[candidates]
        best, gaps = shapely.STRtree(local[1:]).query_nearest(local[0], return_distance=True)
        nearest[i] = candidates[1 + best.min()]
        distance[i] = gaps[0]
    return nearest, distance


def centres(geometry: gpd.GeoSeries) -> np.ndarray:
    """The centroids, on the unit sphere if the shapes have a CRS."""
    shapes = in_degrees(geometry) if geometry.crs else geometry.to_numpy()
    points = shapely.get_coordinates(shapely.centroid(shapes))
    return _on_sphere(points) if geometry.crs else points


def chord_of(metres: float) -> float:
    """The straight line through the unit sphere between places this far apart."""
    return 2 * np.sin(min(metres / _EARTH_RADIUS, np.pi) / 2)


def arc_of(chords: np.ndarray) -> np.ndarray:
    """The metres along the globe that these chords of the unit sphere span."""
    return 2 * _EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))


def nearest_centres(geometry: gpd.GeoSeries, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of positions: each area with the ``count`` areas whose centroids are nearest to its own."""
    points = centres(geometry)
    others = KDTree(points).query(points, k=count + 1)[1]
    is_link = nearest_others(others, count)
    return is_link.nonzero()[0], others[is_link]


def nearest_others(found: np.ndarray, count: int) -> np.ndarray:
    """Which of the positions that a tree found for each point are the first ``count`` other than itself."""
    # Where centres coincide, an area need not be first among its own nearest, or there at all.
    is_other = found != np.arange(len(found))[:, None]
    return is_other & (is_other.cumsum(axis=1) <= count)
