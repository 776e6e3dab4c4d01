"""Boundary files that hold several levels at once, such as countries, regions and districts."""

from collections.abc import Callable, Collection

import geopandas as gpd
import numpy as np
import shapely

from geofert.messages import journal, listing

_INSIDE = 0.5  # generalised borders of two levels need not coincide
_FILLED = 0.8  # less, and the inner shapes are enclaves rather than a level


def one_level(
    areas: gpd.GeoDataFrame, with_data: Callable[[], Collection[str]], source: str
) -> gpd.GeoDataFrame:
    """Of areas that lie within each other, the smallest that have data. ``with_data`` finds their codes."""
    outer, inner = _nested_pairs(areas)
    if not len(outer):
        return areas
    has_data = areas.index.isin(with_data())
    is_kept = has_data.copy()
    is_kept[outer[has_data[inner]]] = False
    # The rest of the map is filled with the smallest areas that overlap none of those.
    is_covered = np.zeros(len(areas), dtype=bool)
    is_covered[outer] = True
    is_covered[inner[is_kept[outer]]] = True
    is_kept |= ~has_data & ~is_covered
    journal.note(
        "{source} has areas within areas. Kept the smallest that have data ({n_is_kept:,}, such as "
        "{areas}), and left out the other levels ({n_value:,}: {other_areas}).",
        source=source,
        n_is_kept=is_kept.sum(),
        areas=listing(areas.index[is_kept][:2]),
        n_value=(~is_kept).sum(),
        other_areas=listing(areas.index[~is_kept], 4),
    )
    return areas[is_kept]


def _nested_pairs(areas: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each area that smaller ones fill, and of each of those."""
    shapes = areas.geometry.to_numpy()
    points = shapely.STRtree(shapely.point_on_surface(shapes))
    outer, inner = points.query(shapes, predicate="contains")
    is_other = outer != inner
    outer, inner = outer[is_other], inner[is_other]
    if not len(outer):
        return outer, inner
    size = shapely.area(shapes)
    # Of two with the same shape, the longer code is the lower level.
    length = areas.index.str.len().to_numpy()
    is_same_size = np.isclose(size[outer], size[inner], rtol=0.01)
    is_lower = np.where(length[outer] == length[inner], inner > outer, length[inner] > length[outer])
    is_smaller = np.where(is_same_size, is_lower, size[inner] < size[outer])
    outer, inner = outer[is_smaller], inner[is_smaller]
    shared = shapely.area(shapely.intersection(shapes[outer], shapes[inner]))
    is_inside = shared > _INSIDE * size[inner]
    outer, inner, shared = outer[is_inside], inner[is_inside], shared[is_inside]

    is_smallest = ~np.isin(inner, outer)
    filled = np.bincount(outer[is_smallest], shared[is_smallest], len(shapes))
    is_level = filled[outer] > _FILLED * size[outer]
    if not is_level.all():
        journal.warn(
            "The shapes of {areas} also cover those of other areas. "
            "All are kept; if the counts include those areas too, remove one or the other.",
            areas=listing(areas.index[np.unique(outer[~is_level])]),
        )
    return outer[is_level], inner[is_level]
