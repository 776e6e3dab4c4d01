"""Blocks of nearby areas, within which errors may be correlated."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

_MOST_BLOCKS = 32
_FEWEST_AREAS = 5  # in a block


def compact_blocks(geometry: gpd.GeoSeries) -> pd.Series:
    """Halve the areas again and again, across their longer side. Those without a shape form one block."""
    geometry = geometry.sort_index()
    bounds = shapely.bounds(np.asarray(geometry.array))
    centres = (bounds[:, :2] + bounds[:, 2:]) / 2
    blocks = [np.flatnonzero(np.isfinite(centres).all(axis=1))]
    while len(blocks) < _MOST_BLOCKS and len(blocks[-1]) >= 2 * _FEWEST_AREAS:
        halves = []
        for block in blocks:
            side = np.ptp(centres[block], axis=0).argmax()
            halves += np.array_split(block[np.argsort(centres[block, side], kind="stable")], 2)
        blocks = halves
    labels = np.full(len(geometry), -1)
    for number, block in enumerate(blocks):
        labels[block] = number
    return pd.Series(labels, geometry.index)
