"""Why fertility differs between areas: marriage against marital fertility. In reading order:

``indices``
    Coale's indices and Yamauchi's, which need no regression.
``loglinear``
    :func:`decompose`, the paper's regression of a given TFR on the proportion married.
``variables``, ``instruments``, ``completed``
    Its variables; its one and two stages, which split marriage into quantum and timing; its further tables.
``spillover``, ``effects``
    :func:`decompose_spatially`, and the split of each effect into an area's own and its neighbours'.
``counts``
    :func:`decompose_counts`, the same models fitted to births. This is the default where there are births.
``poisson``, ``count_effects``
    Its Laplace approximation and choice of model; its effects, with their intervals.
``change``
    The same split of the change between two years.
"""

from geofert.decomposition.counts import CountDecomposition, decompose_counts
from geofert.decomposition.indices import child_woman_decomposition, coale_indices
from geofert.decomposition.loglinear import PUBLISHED_2015, Coefficients, Decomposition, decompose
from geofert.decomposition.spillover import SpatialDecomposition, decompose_spatially

__all__ = [
    "PUBLISHED_2015",
    "Coefficients",
    "CountDecomposition",
    "Decomposition",
    "SpatialDecomposition",
    "child_woman_decomposition",
    "coale_indices",
    "decompose",
    "decompose_counts",
    "decompose_spatially",
]
