"""Polygons as points on the globe, where no meridian cuts them apart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

RADIUS = 6_371_000  # metres
_POINTS, _POINTS_PER_PART = 40_000, 8


def on_globe(degrees: np.ndarray) -> np.ndarray:
    """Longitudes and latitudes as metres from the centre of the earth."""
    longitude, latitude = np.radians(degrees).T
    from_axis = np.cos(latitude)
    return RADIUS * np.c_[from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)]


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
    part: np.ndarray  # of each point
    owner: np.ndarray  # of each part: the position of its area
    size: np.ndarray  # of each part, in square metres

    @classmethod
    def of(cls, geometry: gpd.GeoSeries) -> Land:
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
        return cls(degrees, part[kept], owner[is_drawn], _sizes(on_globe(degrees), part[kept]))

    @cached_property
    def points(self) -> np.ndarray:
        return on_globe(self.degrees)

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
    spokes = points - points[np.searchsorted(part, part)]
    # A ring's first spoke is zero, so the step from one ring to the next adds nothing.
    triangles = np.cross(spokes, np.roll(spokes, -1, axis=0)) / 2
    return np.linalg.norm([np.bincount(part, side) for side in triangles.T], axis=0)
