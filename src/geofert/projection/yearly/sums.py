"""The births of a group of areas in one year, which are more certain than their limits added up.

Area i has the expected births μᵢ and the share sᵢ of the total. The log of μᵢ has two errors: that of the
total, with the SD τᵢ, and that of the share, with the SD σᵢ. In a group let wᵢ = μᵢ / Σ μ. Its births are
negative binomial like an area's, with::

    Var ln Σ μ = (Σ wᵢ τᵢ)²  +  f · Σᵢ Σⱼ wᵢ σᵢ · rᵢⱼ · wⱼ σⱼ
    rᵢⱼ        = 1 if i = j;   r₀ + r_R within a region;   r₀ otherwise
    f          = (1 − Σ sᵢ) / (1 − Σ wᵢ sᵢ)

The total's error is common to all areas. Neighbours' shares err together too, and r_R holds that: fitted to
Japan's record, a further term for areas that touch came out as 0, and so did any growth with the horizon.

Shares add up to 1, so what one area gains the others lose. f allows for that as the finite population
correction of a survey does: with n of N equal areas it is (N − n) / (N − 1). It is 1 for one area, which
so keeps its own limits, and 0 for all of them, which have the error of the total alone.

r₀ and r_R are in ``constants``.
"""

from typing import NamedTuple

import numpy as np

from geofert.projection.yearly.constants import Constants


class Members(NamedTuple):
    """μ, s, τ and σ of a group's areas, and their ``regions`` as numbers from 0.

    A ``share`` is missing in an area that the total does not hold.
    """

    births: np.ndarray
    share: np.ndarray
    error_of_total: np.ndarray
    error_of_share: np.ndarray
    regions: np.ndarray


def log_variance(group: Members, constants: Constants) -> float:
    """Var ln Σ μ."""
    w = group.births / group.births.sum()
    errors = w * group.error_of_share
    # Sums of wᵢ σᵢ wⱼ σⱼ: of each area with itself, and over each kind of pair.
    own = errors @ errors
    any_two = errors.sum() ** 2 - own
    of_region = np.square(np.bincount(group.regions, errors)).sum() - own
    shared = np.dot(constants.correlations, [any_two, of_region])
    return float((w @ group.error_of_total) ** 2 + _uncancelled(w, group.share) * (own + shared))


def _uncancelled(w: np.ndarray, share: np.ndarray) -> float:
    """f."""
    if len(w) == 1 or np.isnan(share).any():
        return 1.0
    return max(1 - share.sum(), 0) / (1 - w @ share)
