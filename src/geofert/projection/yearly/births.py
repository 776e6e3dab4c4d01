"""The forecast: the births of all areas together in each year, shared out among the areas, with limits.

After h years the total is::

    B(h)        = B(0) · E(h) / E(0) · F(h) / F(0)
    E(h)        = the exposure of the base year's women, aged by h years, times exp(t / (t + 1) · M · h)
    ln F(h)     = ln F(0) + θ · slope · (φ + φ² + ... + φʰ)
    Var ln B(h) = (σ_W² + σ_M² / (t + 1)) · h²  +  (σ_F · h^κ)²

M is the yearly net migration rate that a record of t years shows, and σ_M is left out for a whole country.
F is the TFR, with a damped trend: its slope is the change in ln F over up to five years, divided by two
years more than that took. A path that the user gives takes the place of F or of B, and adds no variance.

An area's births are negative binomial: Poisson about a mean that is itself uncertain::

    mean        = B(h) · share(h)
    Var ln mean = Var ln B(h) + Σⱼ ωⱼ vⱼ(h)
    size        = 1 / (exp(Var ln mean) − 1)

The shares are those of ``shares``, and v the :func:`variance_terms`. The Greek letters are in ``constants``.

For ``sums`` that variance is also given in two parts. The error of the total has Var ln B(h), and the chance
1 / B(0) in the base year's total, which the first of the v holds too. The error of the share has the rest.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.projection.history import STEP
from geofert.projection.yearly.constants import Constants
from geofert.projection.yearly.shares import HALF_WEIGHT_YEARS, Base, Shares

TREND_YEARS = 5  # the longest record that the TFR's slope is taken from
_LEAST_VARIANCE = 1e-6  # so that the size is finite
ERRORS = ["share_of_total", "error_of_total", "error_of_share"]  # s, τ and σ in ``sums``


class Totals(NamedTuple):
    """B in each year ahead, the variance of their log, and the ``basis`` of both in words.

    ``chance`` is 1 / B(0), unless B is given. A B that is given may be made to fit only some ``areas``, or
    follow a larger whole, of which it is a ``part``.
    """

    births: np.ndarray
    variance: np.ndarray
    basis: str
    chance: float = 0.0
    areas: pd.Index | None = None
    part: float = 1.0


class Course(NamedTuple):
    """A quantity in each year ahead over that of the base year, and the variance of its log."""

    ratio: np.ndarray
    variance: np.ndarray


def _exposure_after(women: pd.Series, pattern: pd.Series, years: np.ndarray) -> np.ndarray:
    """The exposure if nobody moved, by a smooth curve through the number of women under each age."""
    from scipy.interpolate import PchipInterpolator

    # Groups that the table lacks are taken to be as large as the nearest that it has.
    edges = np.arange(-3 * STEP, max(pattern.index) + 3 * STEP, STEP)
    sizes = women.reindex(edges[:-1]).bfill().ffill()
    under = PchipInterpolator(edges, np.r_[0, sizes.cumsum()])
    first_ages = pattern.index.to_numpy() - years[:, None]
    return (under(first_ages + STEP) - under(first_ages)) @ pattern.to_numpy()


def _totals(women: pd.DataFrame, reference: int) -> pd.Series:
    """Women by age. An area that lacks an age is taken to have the others' proportion of it."""
    share_known = women.notna().mul(women[reference], axis=0).sum() / max(women[reference].sum(), 1)
    is_complete = women.notna().all()
    return (women.sum() / share_known.where(share_known > 0)).mask(is_complete, women.sum())


def women_path(base: Base, years: int, is_closed: bool, constants: Constants) -> Course:
    """E of all areas: aged, and with the net migration that their record shows.

    ``is_closed`` says that few cross their outer border, as in a whole country with little migration.
    """
    horizons = np.arange(1, years + 1)
    youngest = min(base.pattern.columns)
    exposure = base.exposure(base.women)
    pattern = base.pattern.mul(exposure, axis=0).sum() / exposure.sum()
    stayed = _exposure_after(_totals(base.women, youngest), pattern, np.arange(years + 1))
    migration = weight = 0.0
    if base.earlier is not None:
        is_known = base.exposure(base.earlier).notna()
        earlier = _totals(base.earlier[is_known], youngest)
        expected = _exposure_after(earlier, pattern, np.array([base.span]))[0]
        found = base.women.loc[is_known, pattern.index].sum() @ pattern
        migration = np.log(found / expected) / base.span
        weight = base.span / (base.span + HALF_WEIGHT_YEARS)
    unseen = 0.0 if is_closed else (1 - weight) * constants.unseen_migration**2
    variance = (constants.women_error**2 + unseen) * horizons**2
    return Course(stayed[1:] / stayed[0] * np.exp(weight * migration * horizons), variance)


def tfr_path(record: pd.Series, years: int, constants: Constants) -> Course:
    """F: the last TFR of a record by date, with a damped part of its recent trend."""
    horizons = np.arange(1, years + 1)
    recent = record[record.index >= record.index[-1] - TREND_YEARS - 0.5]
    span = recent.index[-1] - recent.index[0]
    slope = np.log(recent.iloc[-1] / recent.iloc[0]) / (span + 2 * HALF_WEIGHT_YEARS)
    change = constants.trend_weight * slope * np.cumsum(constants.trend_damping**horizons)
    error, power = constants.tfr_error_with_trend if span >= TREND_YEARS / 2 else constants.tfr_error
    return Course(np.exp(change), (error * horizons**power) ** 2)


def variance_terms(base: Base, inflow: pd.Series, horizon: int) -> pd.DataFrame:
    """v: the sources of error in the log of an area's expected share."""
    steps = horizon / STEP
    terms = {
        "base_error": base.error**2,
        "small_area": steps / np.sqrt(base.births + 1),
        "migration": (steps * inflow) ** 2,
        "short_record": steps**2 / (1 + base.span),
    }
    return pd.DataFrame(terms)


def limits(mean: np.ndarray, log_variance: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Whole births between which a negative binomial count falls in ``level`` per cent of cases.

    A count at a limit is counted half in the tail (mid-p). Exact limits would cover far more in a village.

    >>> [limit.tolist() for limit in limits(np.array([0.1, 100]), np.zeros(2), 95)]
    [[0.0, 81.0], [1.0, 120.0]]
    """
    from scipy.stats import nbinom

    size = 1 / np.expm1(np.maximum(log_variance, _LEAST_VARIANCE))
    births = nbinom(size, size / (size + mean))
    tail = (1 - level / 100) / 2
    lower = births.ppf(tail)
    lower += births.cdf(lower) - births.pmf(lower) / 2 < tail
    upper = births.isf(tail)
    upper -= births.sf(upper) + births.pmf(upper) / 2 < tail
    return np.clip(lower, 0, np.floor(mean)), np.maximum(upper, np.ceil(mean))


def births_by_area(
    base: Base, shares: Shares, totals: Totals, level: float, constants: Constants
) -> pd.DataFrame:
    """A row for each area and ``horizon``: the births, their limits, and the :data:`ERRORS`."""
    weights = pd.Series(constants.variance_weights)
    years = []
    for horizon, total, common in zip(shares.by_horizon.columns, totals.births, totals.variance, strict=True):
        mean = total * shares.by_horizon[horizon]
        own = variance_terms(base, shares.inflow, horizon) @ weights
        lower, upper = limits(mean.to_numpy(), own.to_numpy() + common, level)
        held = mean if totals.areas is None else mean.where(mean.index.isin(totals.areas))
        chance = own.clip(upper=totals.chance)
        columns = {
            "horizon": horizon,
            "births": mean,
            "births_lo": lower,
            "births_hi": upper,
            "share_of_total": totals.part * held / held.sum(),
            "error_of_total": np.sqrt(common + chance),
            "error_of_share": np.sqrt(own - chance),
        }
        years.append(pd.DataFrame(columns))
    return pd.concat(years)
