"""Smoothing a table that has no shapes, or some empty ones."""

import numpy as np
import pandas as pd
import pytest
from shapely import Polygon

from geofert.simulation import grid, simulate

STANDARD = pd.Series([0.005, 0.03, 0.08, 0.09, 0.05, 0.01, 0.001], [f"{a}_{a + 4}" for a in range(15, 50, 5)])


def smoothed(frame, method):
    return frame.fertility.indirect_tfr(STANDARD).fertility.smooth(method)["tfr_smoothed"]


@pytest.mark.parametrize("method", ["poisson-gamma", "raw", "clip"])
def test_a_smoother_without_neighbours_needs_no_shapes(method):
    towns = simulate(grid(36))
    assert np.allclose(
        smoothed(pd.DataFrame(towns.drop(columns="geometry")), method), smoothed(towns, method)
    )


@pytest.mark.filterwarnings("error:GeoSeries.notna")
def test_empty_shapes_are_missing_ones():
    missing, empty = simulate(grid(36)), simulate(grid(36))
    missing.loc[missing.index[:3], "geometry"] = None
    empty.loc[empty.index[:3], "geometry"] = Polygon()
    assert np.allclose(smoothed(empty, "local-eb"), smoothed(missing, "local-eb"))
