"""Why fertility differs between areas: marriage against marital fertility."""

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
