"""Ways to steady the TFR of small areas, and to choose among them.

Each takes a table with ``births`` and the ``exposure`` of :func:`geofert.estimators.indirect_tfr`.
In reading order:

``registry``
    :func:`smooth`, which runs any method by name, including those of other packages.
``observed``
    The rows that have data, in the order in which they are fitted.
``screening``
    The rows whose counts cannot be right, and are set aside.
``simple``
    Clipping, windows, local empirical Bayes, pooled years, and scaling to regional totals.
``spatial_poisson``
    The default model, with or without children as evidence.
``schedules``
    Each area's own age schedule, which gives a better exposure than the standard's.
``factors``, ``shared_errors``, ``joint``
    The errors of the exposure, how neighbours share them, and joint draws of all areas and years.
``validation``
    Each method's score on births that it has not seen.
"""

from geofert.smoothing.registry import Method, methods, smooth
from geofert.smoothing.simple import clip, local_empirical_bayes, pool_years, window
from geofert.smoothing.spatial_poisson.model import SpatialPoisson, fit_spatial_poisson
from geofert.smoothing.validation import Validation, validate

__all__ = [
    "Method",
    "SpatialPoisson",
    "Validation",
    "clip",
    "fit_spatial_poisson",
    "local_empirical_bayes",
    "methods",
    "pool_years",
    "smooth",
    "validate",
    "window",
]
