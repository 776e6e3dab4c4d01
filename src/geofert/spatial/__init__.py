"""Neighbours, Moran's I and spatial regression, all on sparse matrices."""

from geofert.spatial.autocorrelation import Moran, moran, moran_rate, moran_residuals
from geofert.spatial.clusters import LocalMoran, local_moran
from geofert.spatial.contiguity import Neighbourhood, Neighbours, neighbours
from geofert.spatial.fit import SpatialFit
from geofert.spatial.regression import fit_durbin, fit_error, fit_lag, fit_lag_2sls, lagrange_tests

__all__ = [
    "LocalMoran",
    "Moran",
    "Neighbourhood",
    "Neighbours",
    "SpatialFit",
    "fit_durbin",
    "fit_error",
    "fit_lag",
    "fit_lag_2sls",
    "lagrange_tests",
    "local_moran",
    "moran",
    "moran_rate",
    "moran_residuals",
    "neighbours",
]
