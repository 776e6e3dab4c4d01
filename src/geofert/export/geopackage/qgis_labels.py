"""The areas' names in QGIS: what they say, and from which scale they show."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.export.cartography.inset_names import letters
from geofert.export.cartography.land import Land
from geofert.export.cartography.naming import JAPANESE_KINDS, MOST_NAMED, area_names, name_columns
from geofert.export.contents import SCENERY, ZONES, Contents

# Metres on the screen or page: a narrow letter, and the side of the smallest map that names its few areas.
_LETTER, _MAP_SIDE = 0.0014, 0.02
_SHORTEST = 6  # letters
_NAMES_MEASURED = 400  # enough to find the typical length


class Labels(NamedTuple):
    """An expression for a layer's names, and the smallest scale at which the areas have room for names."""

    expression: str
    scale: float


def labels_of(contents: Contents, lang: str) -> dict[str, Labels | None]:
    """Each layer's labels, if it has any."""
    main = next(iter(contents.layers.values()))
    main_sizes = _sizes(main)
    found: dict[str, Labels | None] = dict.fromkeys(contents.layers)
    for name, layer in contents.layers.items():
        if name in SCENERY:
            continue
        # Zones are few, but their long names need as much room as those of the areas.
        areas = main if name == ZONES else layer
        sizes = main_sizes if areas["code"].equals(main["code"]) else _sizes(areas)
        columns = name_columns(layer, lang)
        if columns and len(sizes):
            japan = contents.japan and name != ZONES
            sample = areas.iloc[:: len(areas) // _NAMES_MEASURED + 1]
            names = area_names(sample, japan, lang)["short"].dropna()
            found[name] = Labels(_expression(columns, japan and lang == "en"), _scale(names, sizes))
    return found


def _expression(columns: list[str], drops_kinds: bool) -> str:
    quoted = ", ".join(f'"{name}"' for name in columns)
    name = f"coalesce({quoted})"
    return f"regexp_replace({name}, '{JAPANESE_KINDS}', '')" if drops_kinds else name


def _scale(names: pd.Series, sizes: np.ndarray) -> float:
    typical = _LETTER * max(names.map(letters).median() if len(names) else 0, _SHORTEST)
    scale = np.sqrt(np.median(sizes)) / typical
    if len(sizes) <= MOST_NAMED:
        scale = max(scale, np.sqrt(sizes.sum()) / _MAP_SIDE)
    return float(f"{scale:.2g}")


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
