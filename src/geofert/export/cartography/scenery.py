"""What maps only draw, and no result has a row for: the Northern Territories, and the regions' outlines."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.japan.boundaries import northern_territories
from geofert.messages import journal

# Points inland in Nemuro, Wakkanai, Sapporo and Hakodate.
_HOKKAIDO = shapely.points([(145.45, 43.24), (141.85, 45.33), (141.35, 43.06), (140.85, 41.85)])


def islands_beside(areas: pd.DataFrame) -> gpd.GeoDataFrame | None:
    """The islands that a map of Japan or of Hokkaido lacks, in its CRS; None for any other map."""
    if not isinstance(areas, gpd.GeoDataFrame) or areas.crs is None:
        return None
    if not _are_covered(gpd.GeoSeries(_HOKKAIDO, crs=4326), areas).all():
        return None
    with journal.recording(journal.Journal()):  # whoever draws them gives the credit
        islands = northern_territories().to_crs(areas.crs)
    parts = islands.geometry.explode(ignore_index=True)
    is_covered = _are_covered(parts.representative_point(), areas)
    # Boundaries of the user's own may have them, with other islets than ours.
    if is_covered[parts.to_crs(6933).area.idxmax()]:
        return None
    return islands.set_geometry([shapely.multipolygons(parts[~is_covered].to_numpy())], crs=areas.crs)


def with_islands(areas: gpd.GeoDataFrame, islands: gpd.GeoDataFrame | None) -> gpd.GeoDataFrame:
    """All the land that a map must frame."""
    if islands is None:
        return areas
    shapes = gpd.GeoDataFrame({areas.geometry.name: islands.geometry}, geometry=areas.geometry.name)
    names = areas.columns.intersection(["name", "name_en", "region", "prefecture", areas.geometry.name])
    return pd.concat([areas[names], shapes], ignore_index=True)


def _are_covered(points: gpd.GeoSeries, areas: gpd.GeoDataFrame) -> pd.Series:
    found, _ = areas.sindex.query(points.to_crs(areas.crs), predicate="intersects")
    return pd.Series(points.index.isin(points.index[found]), points.index)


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
