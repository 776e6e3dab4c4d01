"""Which maps show the Northern Territories. They are only drawn: no result has a row for them."""

import geopandas as gpd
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
