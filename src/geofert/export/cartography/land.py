"""Polygons as points on the globe, where no meridian cuts them apart, and the projections that suit them.

``degrees`` is always an array with a longitude and a latitude in each row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from pyproj.crs import ProjectedCRS
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geofert.messages import InputError

_RADIUS = 6_371_000  # of the earth, in metres
# For speed, outlines are thinned to about so many points in all, though each part keeps a few.
_POINTS, _POINTS_PER_PART = 40_000, 8
_WORLD_WIDE, _WORLD_TALL = 200, 130  # degrees of longitude and of latitude
# Europe, the contiguous US, Alaska, Australia, Canada, South America, Africa, and north and south Asia.
_CONTINENTAL = (
    *("EPSG:3035", "EPSG:5070", "EPSG:3338", "EPSG:3577"),
    *("ESRI:102001", "ESRI:102033", "ESRI:102022", "ESRI:102025", "ESRI:102028"),
)
# By central meridian.
_EQUAL_EARTH = {0: "EPSG:8857", -90: "EPSG:8858", 150: "EPSG:8859"}
# What a registered projection may do: degrees of turn from north and of shear, and a ratio of areas.
_MOST_TURNED, _MOST_SHEARED, _MOST_ENLARGED = 8, 8, 1.05


def _on_globe(degrees: np.ndarray) -> np.ndarray:
    """Longitudes and latitudes as metres from the centre of the earth."""
    longitude, latitude = np.radians(degrees).T
    from_axis = np.cos(latitude)
    return _RADIUS * np.c_[from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)]


def projected(degrees: np.ndarray, crs: Any) -> np.ndarray:
    """Longitudes and latitudes in a CRS."""
    return np.column_stack(_transformer(4326, crs).transform(*degrees.T))


@lru_cache(maxsize=16)
def _transformer(source: Any, target: Any) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


@dataclass(frozen=True)
class Land:
    """The parts of some areas, each with enough of its outline to frame it. A mask selects parts."""

    degrees: np.ndarray  # of each point
    points: np.ndarray  # the same, in metres from the centre of the earth
    part: np.ndarray  # of each point
    owner: np.ndarray  # of each part: the position of its area
    size: np.ndarray  # of each part, in square metres

    @classmethod
    def of(cls, geometry: gpd.GeoSeries) -> Self:
        """The land of polygons that have a CRS."""
        parts, owner = shapely.get_parts(geometry.to_numpy(), return_index=True)
        is_drawn = ~shapely.is_empty(parts) & (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON)
        rings = shapely.get_exterior_ring(parts[is_drawn])
        points, part = shapely.get_coordinates(rings, return_index=True)
        counts = np.bincount(part)
        strides = np.clip(counts // _POINTS_PER_PART, 1, len(points) // _POINTS + 1)
        place_in_ring = np.arange(len(points)) - (np.cumsum(counts) - counts)[part]
        kept = place_in_ring % strides[part] == 0
        degrees = np.column_stack(_transformer(geometry.crs, 4326).transform(*points[kept].T))
        points = _on_globe(degrees)
        return cls(degrees, points, part[kept], owner[is_drawn], _sizes(points, part[kept]))

    @property
    def everything(self) -> np.ndarray:
        """The mask of all the parts."""
        return np.ones(len(self.owner), bool)

    @cached_property
    def position(self) -> np.ndarray:
        """A longitude and latitude on each part."""
        return self.degrees[np.searchsorted(self.part, np.arange(len(self.owner)))]

    @cached_property
    def home(self) -> np.ndarray:
        """For each part, the largest part of its area."""
        by_size = np.lexsort((-self.size, self.owner))
        return by_size[np.searchsorted(self.owner[by_size], self.owner)]

    @cached_property
    def is_home(self) -> np.ndarray:
        return self.home == np.arange(len(self.owner))

    def outline(self, mask: np.ndarray) -> np.ndarray:
        """The longitudes and latitudes around some parts."""
        return self.degrees[mask[self.part]]

    def polygons(self, mask: np.ndarray, crs: Any) -> np.ndarray:
        """Some parts in a CRS, without their holes."""
        _, ring = np.unique(self.part[mask[self.part]], return_inverse=True)
        return shapely.polygons(shapely.linearrings(projected(self.outline(mask), crs), indices=ring))

    def gaps(self, mask: np.ndarray) -> np.ndarray:
        """Each part's distance in metres from some parts."""
        inside = mask[self.part]
        # Far from a dense coast a search visits most of it, so the coast is thinned.
        coast = self.points[inside]
        cell = max(np.ptp(coast, axis=0).max() / 200, 1)
        tree = KDTree(coast[_cells(coast, cell)[0]])
        gaps = np.where(mask, 0, np.inf)
        np.minimum.at(gaps, self.part[~inside], tree.query(self.points[~inside])[0])
        return gaps

    def groups(self, gap: float, mask: np.ndarray) -> np.ndarray:
        """A number for each part, shared by those of the mask that steps of about ``gap`` metres connect."""
        inside = mask[self.part]
        first, cell = _cells(self.points[inside], gap / 6)
        near = KDTree(self.points[inside][first]).query_pairs(gap, output_type="ndarray")
        parts = len(self.owner)
        links = np.r_[np.c_[self.part[inside], parts + cell], parts + near]
        graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(parts + len(first),) * 2)
        return connected_components(graph, directed=False)[1][:parts]


def _cells(points: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    """The first point in each cube of a grid, and each point's cube."""
    side = max(side, np.ptp(points, axis=0).max() / 1e6)  # so that the cubes can be numbered
    steps = ((points - points.min(axis=0)) // side).astype(np.int64)
    numbers = np.ravel_multi_index(tuple(steps.T), steps.max(axis=0) + 1)
    return np.unique(numbers, return_index=True, return_inverse=True)[1:]


def _sizes(points: np.ndarray, part: np.ndarray) -> np.ndarray:
    """The area within each ring: the length of half the sum of the cross products of its spokes."""
    spokes = points - points[np.searchsorted(part, part)]
    # A ring's first spoke is zero, so the step from one ring to the next adds nothing.
    triangles = np.cross(spokes, np.roll(spokes, -1, axis=0)) / 2
    return np.linalg.norm([np.bincount(part, side) for side in triangles.T], axis=0)


# Projections.


def _wrapped(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _span(degrees: np.ndarray) -> tuple[float, float, float, float]:
    """The middle longitude, the width, and the south and north ends. It may lie across 180°."""
    longitudes = np.sort(degrees[:, 0] % 360)
    empty = np.diff(longitudes, append=longitudes[0] + 360)
    width = 360 - empty.max()
    east = longitudes[empty.argmax()]
    return _wrapped(east - width / 2), width, degrees[:, 1].min(), degrees[:, 1].max()


def is_worldwide(degrees: np.ndarray) -> bool:
    """Whether only a map of the world can show these longitudes and latitudes."""
    _, width, south, north = _span(degrees)
    is_polar = south > 0 or north < 0
    return bool((width > _WORLD_WIDE and not is_polar) or north - south > _WORLD_TALL)


def equal_area(degrees: np.ndarray) -> pyproj.CRS:
    """Albers's projection for wide lands in middle latitudes, and Lambert's azimuthal for any other."""
    if is_worldwide(degrees):
        return pyproj.CRS(_EQUAL_EARTH[0])
    middle, width, south, north = _span(degrees)
    longitude, latitude = round(middle, 1), round((south + north) / 2, 1)
    if width > _WORLD_WIDE:
        longitude, latitude = 0, np.copysign(90, latitude)
    centre = {"lon_0": longitude, "lat_0": latitude, "datum": "WGS84"}
    is_wide = width > 30 and width * np.cos(np.radians(latitude)) > 1.5 * (north - south)
    if is_wide and 20 < abs(latitude) < 65:
        sixth = (north - south) / 6  # the standard parallels lie so far in from each end
        name = "Albers"
        crs = pyproj.CRS(proj="aea", lat_1=round(south + sixth, 1), lat_2=round(north - sixth, 1), **centre)
    else:
        name = "Lambert azimuthal"
        crs = pyproj.CRS(proj="laea", **centre)
    place = f"{abs(latitude):g}{'NS'[int(latitude < 0)]} {abs(longitude):g}{'EW'[int(longitude < 0)]}"
    title = f"WGS 84 / {name} equal-area at {place}"
    # On a base with a code, PROJ finds a transformation many times sooner.
    return ProjectedCRS(crs.coordinate_operation, name=title, geodetic_crs=pyproj.CRS(4326))


def registered(degrees: np.ndarray) -> pyproj.CRS:
    """A projection with a code, as QGIS calls any other unknown: equal-area if one fits, or else UTM."""
    middle, width, south, north = _span(degrees)
    latitude = (south + north) / 2
    if is_worldwide(degrees):
        return pyproj.CRS(_EQUAL_EARTH[0])
    sample = degrees[:: len(degrees) // 500 + 1].T
    for crs in map(pyproj.CRS, _CONTINENTAL):
        if not _serves(crs, middle, latitude):
            continue
        projection = pyproj.Proj(crs)
        turn = projection.get_factors(middle, latitude).meridian_convergence
        shear = np.max(projection.get_factors(*sample).angular_distortion)
        if abs(turn) < _MOST_TURNED and shear < _MOST_SHEARED:
            return crs
    zone = int((middle + 180) // 6) + 1
    utm = pyproj.CRS((32700 if latitude < 0 else 32600) + zone)
    if width < 60 and np.max(pyproj.Proj(utm).get_factors(*sample).areal_scale) < _MOST_ENLARGED:
        return utm
    return pyproj.CRS(_EQUAL_EARTH[min(_EQUAL_EARTH, key=lambda meridian: abs(_wrapped(meridian - middle)))])


def _serves(crs: pyproj.CRS, longitude: float, latitude: float) -> bool:
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (0, 0, 0, 0)
    return south < latitude < north and (longitude - west) % 360 < (east - west) % 360


def edge_of(extent: Sequence[float], geometry: gpd.GeoSeries) -> np.ndarray:
    """Longitudes and latitudes around an extent, which must show some of the shapes."""
    try:
        west, south, east, north = map(float, extent)
    except (TypeError, ValueError):
        west = south = east = north = np.nan
    width = east - west + (360 if east < west else 0)
    if not (-180 <= west <= 180 and -180 <= east <= 180 and width > 0 and -90 <= south < north <= 90):
        raise InputError(
            "The extent {extent} is not west, south, east and north in degrees. "
            "Write it like -125,24,-66,50.",
            extent=repr(extent),
        )
    if geometry.crs is None:
        raise InputError("The areas have no CRS, so an extent in degrees cannot be placed. Set their CRS.")
    box = shapely.box(west, south, west + width, north)
    in_degrees = geometry.to_crs(4326)
    copies = [shapely.box(west + turn, south, west + width + turn, north) for turn in (-360, 0, 360)]
    if not any(in_degrees.intersects(copy).any() for copy in copies):
        raise InputError(
            "No area lies in the extent {extent}. "
            "Give west, south, east and north in that order; the areas span {bounds}.",
            extent=f"{west:g},{south:g},{east:g},{north:g}",
            bounds=",".join(f"{limit:.4g}" for limit in in_degrees.total_bounds),
        )
    return shapely.get_coordinates(shapely.segmentize(box, max(width, north - south) / 100))
