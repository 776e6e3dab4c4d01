"""Neighbours, Moran's I and spatial regression, all on sparse matrices.

Who neighbours whom:

``links``
    Between libpysal's Graph and sparse matrices.
``contiguity``, ``kernels``, ``distance``
    Neighbours by shared borders or by distance, and the geometry of the globe that both need.

Patterns:

``autocorrelation``, ``clusters``
    Global and local Moran's I.
``association``
    Geary's C, bivariate Moran's I and Getis-Ord G*, by esda.
``levels``
    Areas above or below a reference, and the zones that they form.

Regression:

``regression``, ``fit``
    The lag, Durbin and error models, and their result.
``multiplier``, ``cholesky``
    (I − ρW)⁻¹ and its log-determinant, from a sparse factor that the smoother uses too.
``blocks``
    Blocks of nearby areas, for clustered standard errors.
"""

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
