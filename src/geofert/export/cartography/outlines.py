"""The outlines of groups of areas."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import shapely


def region_outlines(areas: gpd.GeoDataFrame) -> gpd.GeoDataFrame | None:
    """Each region's outline, without the slivers between its areas; None if there are no regions."""
    if "region" not in areas:
        return None
    areas = areas[areas["region"].notna() & ~shapely.is_missing(areas.geometry.array)]
    if areas.empty:
        return None
    groups = areas.groupby(areas["region"].astype(str).rename("code"))
    wholes = each_joined([areas.geometry.to_numpy()[groups.indices[code]] for code in groups.groups])
    shells = [shapely.get_exterior_ring(shapely.get_parts(whole)) for whole in wholes]
    shapes = [shapely.multipolygons(shapely.polygons(rings)) for rings in shells]
    names = groups["prefecture" if "prefecture" in areas else "region"].first().astype(str)
    return gpd.GeoDataFrame({"name": names}, geometry=shapes, crs=areas.crs)


def each_joined(groups: Sequence[np.ndarray]) -> list[shapely.Geometry]:
    """Each group of shapes as one."""
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        return list(threads.map(_joined, groups))


def _joined(shapes: np.ndarray) -> shapely.Geometry:
    try:
        whole = shapely.coverage_union_all(shapes)  # many times faster, where the borders match exactly
        if whole.is_valid:
            return whole
    except shapely.errors.GEOSException:
        pass
    is_valid = shapely.is_valid(shapes)
    mended = shapely.make_valid(shapes[~is_valid], method="structure", keep_collapsed=False)
    return shapely.union_all([*shapes[is_valid], *mended])
