"""The spatial Poisson model. :mod:`.model` states it; the other modules fit it."""

from geofert.smoothing.spatial_poisson.model import SpatialPoisson, fit_spatial_poisson

__all__ = ["SpatialPoisson", "fit_spatial_poisson"]
