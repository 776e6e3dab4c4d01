"""The areas' names in QGIS: what they say, and from which scale they show."""

from __future__ import annotations

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geofert.export.inset_names import letters
from geofert.export.land import Land
from geofert.export.naming import JAPANESE_KINDS, MOST_NAMED, area_names, name_columns

# Metres on the screen or page: a narrow letter, and the side of the smallest map that names its few areas.
_LETTER, _MAP_SIDE = 0.0014, 0.02
_SHORTEST = 6  # letters


def labels(layer: gpd.GeoDataFrame, areas: gpd.GeoDataFrame, japan: bool, lang: str) -> dict[str, Any] | None:
    """An expression for a layer's names, and the smallest scale at which the areas have room for names."""
    columns = name_columns(layer, lang)
    sizes = _sizes(areas)
    if not columns or not len(sizes):
        return None
    quoted = ", ".join(f'"{name}"' for name in columns)
    expression = f"coalesce({quoted})"
    if japan and lang == "en":
        expression = f"regexp_replace({expression}, '{JAPANESE_KINDS}', '')"
    widths = area_names(areas, japan, lang)["short"].dropna().map(letters)
    typical = _LETTER * max(widths.median() if len(widths) else 0, _SHORTEST)
    scale = np.sqrt(np.median(sizes)) / typical
    if len(sizes) <= MOST_NAMED:
        scale = max(scale, np.sqrt(sizes.sum()) / _MAP_SIDE)
    return {"expression": expression, "scale": float(f"{scale:.2g}")}


def _sizes(areas: gpd.GeoDataFrame) -> np.ndarray:
    """In square metres, as QGIS takes unknown units to be."""
    if not (shapely.area(areas.geometry.to_numpy()) > 0).any():
        return np.empty(0)
    if areas.crs and areas.crs.is_geographic:
        land = Land.of(areas.geometry)
        sizes = np.bincount(land.owner, land.size)
    else:
        metres = areas.crs.axis_info[0].unit_conversion_factor if areas.crs else 1
        sizes = areas.area.to_numpy() * metres**2
    return sizes[sizes > 0]
