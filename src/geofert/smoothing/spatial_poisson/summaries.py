"""What is reported of the spatial Poisson model's posterior: TFRs, their changes, and slopes."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from geofert.smoothing.spatial_poisson.laplace import diagonals
from geofert.smoothing.spatial_poisson.uncertainty import Posterior
from geofert.table.results import TAILS

_PRECISION = 1e-7  # of a quantile


class Mixture(NamedTuple):
    """Weighted normals, one for each place along the first axis."""

    weights: np.ndarray
    means: np.ndarray
    spreads: np.ndarray

    def average(self, values: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, values, 1)

    def mean(self) -> np.ndarray:
        return self.average(self.means)

    def spread(self) -> np.ndarray:
        return np.sqrt(self.average(self.spreads**2 + (self.means - self.mean()) ** 2))

    def above(self, limit: np.ndarray) -> np.ndarray:
        """The chance of a higher value."""
        return self.average(ndtr((self.means - limit) / self.spreads)).clip(max=1)

    def quantile(self, share: float) -> np.ndarray:
        """Found by halving the range of the parts' own quantiles."""
        of_parts = self.means + ndtri(share) * self.spreads
        low = of_parts.min(axis=0)
        high = of_parts.max(axis=0)
        while (high - low > _PRECISION * (1 + np.abs(high))).any():
            middle = (low + high) / 2
            is_too_low = self.above(middle) > 1 - share
            low = np.where(is_too_low, middle, low)
            high = np.where(is_too_low, high, middle)
        return (low + high) / 2


def _change(fit: Posterior) -> Mixture:
    """Each later year's TFR less the first year's, from the moments of the two lognormals."""
    log_rate, covariance = fit.log_rate
    variance = diagonals(covariance)
    mean = np.exp(log_rate + variance / 2)
    own_variance = mean**2 * np.expm1(variance)
    covariance_with_first = mean[..., :1] * mean * np.expm1(covariance[..., 0, :])
    of_change = own_variance + own_variance[..., :1] - 2 * covariance_with_first
    spread = np.sqrt(of_change[..., 1:].clip(min=_PRECISION**2))
    return Mixture(fit.weights, mean[..., 1:] - mean[..., :1], spread)


def tfr_columns(fit: Posterior, reference: np.ndarray) -> dict[str, np.ndarray]:
    """The TFR's summaries, each of shape (areas, years)."""
    lower_tail, upper_tail = TAILS
    log_rate = Mixture(fit.weights, fit.log_rate.mean, np.sqrt(diagonals(fit.log_rate.covariance)))
    # As of one lognormal: in an area of very few women, the widest part alone would decide the mean.
    tfr = np.exp(log_rate.mean() + log_rate.spread() ** 2 / 2)
    lowest = np.exp(log_rate.quantile(lower_tail))
    highest = np.exp(log_rate.quantile(upper_tail))
    columns = {
        "tfr": tfr,
        "lo": lowest,
        "hi": highest,
        "prob_above": log_rate.above(np.log(reference)),
        "reference": np.broadcast_to(reference, log_rate.means.shape[1:]),
    }
    if len(reference) == 1:
        return columns
    change = _change(fit)
    in_later_years = {
        "change": tfr[:, 1:] - tfr[:, :1],
        # Moments overstate the spread of a very skewed change, which the two years' own ends bound.
        "change_lo": np.maximum(change.quantile(lower_tail), lowest[:, 1:] - highest[:, :1]),
        "change_hi": np.minimum(change.quantile(upper_tail), highest[:, 1:] - lowest[:, :1]),
    }
    return columns | {name: np.insert(values, 0, np.nan, axis=1) for name, values in in_later_years.items()}


def slopes_of(fit: Posterior) -> Mixture:
    """The posterior of the standardized covariates' slopes."""
    return Mixture(fit.weights, fit.slopes.mean[:, 0], np.sqrt(diagonals(fit.slopes.covariance)[:, 0]))
