"""The spatial Poisson model, which gives the headline TFR. In reading order:

``model``
    The likelihood and the priors; from a table to the fit, and back.
``pyramid``, ``children``
    Covariates from the age pyramid, and the method that adds them to the model.
``laplace``
    The posterior of the log rates at given variances, and its derivatives by them.
``tails``
    The chance that an area is an exception to the model, and its rate if so.
``variances``
    The variances' priors, and the search for their posterior mode.
``posterior``
    The integral over the variances, and the TFRs and intervals that follow.
``regression``, ``sandwich``
    The model as a regression on covariates, and standard errors that allow for broad patterns.
``deviations``
    Draws of all log rates together, around their means.
``design``
    The sparse algebra under ``laplace``. It holds no statistics.
"""

from geofert.smoothing.spatial_poisson.model import SpatialPoisson, fit_spatial_poisson

__all__ = ["SpatialPoisson", "fit_spatial_poisson"]
