"""Invented areas, and smooth random surfaces over any areas."""

import math

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

_WIDTH = 10_000  # metres
_EQUAL_AREA = 6933
_WAVES = 60


def grid(count: int, *, seed: int = 0) -> gpd.GeoDataFrame:
    """``count`` irregular cells that tile a square of ocean, in up to 49 regions.

    >>> grid(4).index.tolist()
    ['A0', 'A1', 'A2', 'A3']
    """
    side = math.ceil(math.sqrt(count))
    cells = np.column_stack(np.divmod(np.arange(count), side))
    corner = np.array([-14_500_000, -2_500_000])
    centres = corner + _WIDTH * (cells + np.random.default_rng(seed).uniform(0.05, 0.95, cells.shape))
    frame = shapely.box(*corner, *(corner + _WIDTH * (cells.max(axis=0) + 1)))
    shapes = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=frame, ordered=True)
    )
    blocks = cells * min(max(side // 6, 1), 7) // side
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
    centres = shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1) / np.median(np.sqrt(shapely.area(shapes)))
    frequencies = random.normal(size=(2, _WAVES)) * random.lognormal(-1.6, 0.8, _WAVES)
    values = np.cos(centres @ frequencies + random.uniform(0, 2 * np.pi, _WAVES)).sum(axis=1)
    return (values - values.mean()) / (values.std() or 1)
