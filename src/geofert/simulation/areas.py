"""Invented areas, and smooth random surfaces over any areas."""

import math

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geofert.messages import InputError

_WIDTH = 10_000  # metres
_EQUAL_AREA = 6933
_WAVES = 60


def grid(count: int, *, seed: int = 0) -> gpd.GeoDataFrame:
    """Irregular cells that tile a square of ocean, in up to 49 regions.

    Parameters
    ----------
    count : int
        How many cells, each about 10 km wide.
    seed : int
        For the cells' shapes.

    Returns
    -------
    GeoDataFrame
        ``name`` and ``region``, by code.

    Examples
    --------
    >>> grid(4).index.tolist()
    ['A0', 'A1', 'A2', 'A3']
    """
    if count < 1:
        raise InputError("A grid cannot have {count} cells. Give a count of 1 or more.", count=count)
    side = math.ceil(math.sqrt(count))
    cells = np.column_stack(np.divmod(np.arange(count), side))
    corner = np.array([-14_500_000, -2_500_000])
    offsets = np.random.default_rng(seed).uniform(0.05, 0.95, cells.shape)
    centres = corner + _WIDTH * (cells + offsets)
    frame = shapely.box(*corner, *(corner + _WIDTH * (cells.max(axis=0) + 1)))
    diagram = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=frame, ordered=True)
    shapes = shapely.get_parts(diagram)
    regions_per_side = min(max(side // 6, 1), 7)
    blocks = cells * regions_per_side // side
    codes = [f"A{number:0{len(str(count))}d}" for number in range(count)]
    columns = {
        "name": [f"Area {code[1:]}" for code in codes],
        "region": [f"R{row}{column}" for row, column in blocks],
    }
    geometry = shapely.clip_by_rect(shapes, *frame.bounds)
    return gpd.GeoDataFrame(columns, pd.Index(codes, name="code"), geometry=geometry, crs=_EQUAL_AREA)


def surface(areas: gpd.GeoDataFrame, random: np.random.Generator) -> np.ndarray:
    """A standardized sum of waves a few areas to dozens of areas long. No smoother assumes this shape."""
    shapes = areas.geometry.to_numpy()
    typical_width = np.median(np.sqrt(shapely.area(shapes)))
    centres = shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1) / typical_width
    frequencies = random.normal(size=(2, _WAVES)) * random.lognormal(-1.6, 0.8, _WAVES)
    phases = random.uniform(0, 2 * np.pi, _WAVES)
    values = np.cos(centres @ frequencies + phases).sum(axis=1)
    return (values - values.mean()) / (values.std() or 1)
