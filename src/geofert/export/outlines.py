"""The outlines of groups of areas."""

from __future__ import annotations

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
