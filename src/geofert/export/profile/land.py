"""The shapes that a page's map can show: the file's areas and, in Japan, all the land around them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geofert.export.answers import names_of
from geofert.export.contents import Contents
from geofert.japan.boundaries import municipalities, northern_territories
from geofert.messages import journal

_HALF_THE_GLOBE = 12_000_000  # metres


@dataclass
class Land:
    """``shapes`` has a ``name``, a ``region`` and a ``code``, which plain land lacks.

    They are in degrees if the file has a CRS. The land is ``is_whole`` if all that is not drawn is sea.
    """

    shapes: gpd.GeoDataFrame
    is_whole: bool

    @property
    def has_plain_land(self) -> bool:
        return bool(self.shapes["code"].isna().any())

    @cached_property
    def places(self) -> dict[str, int]:
        """Each area's position in ``shapes``."""
        return {code: place for place, code in self.shapes["code"].dropna().items()}

    @cached_property
    def _boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the box around each island or other part, and whose part it is."""
        parts, owners = shapely.get_parts(self.shapes.geometry.to_numpy(), return_index=True)
        return shapely.bounds(parts)[:, [[0, 1], [0, 3], [2, 1], [2, 3]]], owners

    def around(self, code: str) -> "View":
        own = self.shapes.geometry[self.places[code]]
        centre = max(shapely.get_parts(own), key=lambda part: part.area).centroid
        local = (
            pyproj.Proj(proj="laea", lon_0=centre.x, lat_0=centre.y, ellps="WGS84")
            if self.shapes.crs
            else None
        )

        def project(points: np.ndarray) -> np.ndarray:
            return np.column_stack(local(*points.T)) if local else points

        corners, owners = self._boxes
        corners = project(corners.reshape(-1, 2)).reshape(corners.shape)
        is_near = np.abs(corners).max(axis=(1, 2)) < (_HALF_THE_GLOBE if local else np.inf)
        boxes = shapely.box(*corners[is_near].min(axis=1).T, *corners[is_near].max(axis=1).T)
        return View(self.shapes, project, boxes, owners[is_near])


@dataclass
class View:
    """The land in metres from one area, with north up. Only the shapes that are asked for are projected."""

    shapes: gpd.GeoDataFrame
    project: Callable[[np.ndarray], np.ndarray]
    boxes: np.ndarray
    owners: np.ndarray

    def at(self, places: np.ndarray | list[int]) -> pd.Series:
        return pd.Series(shapely.transform(self.shapes.geometry.to_numpy()[places], self.project), places)

    def nearest(self, shape: shapely.Geometry, count: int) -> pd.Series:
        """The shapes whose boxes are nearest."""
        order = np.argsort(shapely.distance(shape.envelope, self.boxes), kind="stable")
        return self.at(pd.unique(self.owners[order])[:count])

    def within(self, window: shapely.Geometry) -> pd.Series:
        return self.at(np.unique(self.owners[shapely.intersects(window, self.boxes)]))


def _described(areas: gpd.GeoDataFrame, lang: str) -> gpd.GeoDataFrame:
    areas = areas[~(shapely.is_missing(areas.geometry.array) | areas.is_empty)]
    columns = {"name": names_of(areas, lang), "region": areas.get("region"), "code": areas.index}
    return gpd.GeoDataFrame(columns, geometry=areas.geometry.to_crs(4326) if areas.crs else areas.geometry)


def land_of(file: Contents, areas: gpd.GeoDataFrame, lang: str) -> Land:
    """The plain land comes first, so that the file's areas are drawn over it."""
    own = _described(areas, lang)
    if not (file.japan and own.crs):
        return Land(own.reset_index(drop=True), is_whole=False)
    with journal.quietly():  # the page gives the credit
        plain = [municipalities().drop(own.index, errors="ignore")]
        if file.allows_northern_territories:
            plain.append(northern_territories())
    around = pd.concat([_described(part, lang) for part in plain]).assign(code=None)
    # Land under the file's own areas only fills the gaps between them, so it is not named.
    around["name"] = around["name"].mask(_is_covered(around, own))
    return Land(pd.concat([around, own], ignore_index=True), is_whole=True)


def _is_covered(land: gpd.GeoDataFrame, areas: gpd.GeoDataFrame) -> np.ndarray:
    covered, _ = areas.sindex.query(land.representative_point(), predicate="intersects")
    return np.isin(np.arange(len(land)), covered)
