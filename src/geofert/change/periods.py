"""Each area's change between two periods, and its trend.

Area i has the rate T_it and the exposure E_it in year t. A period P pools its years, T_iP = Σ E_it T_it / Σ
E_it, and the reference R is pooled in the same way. From period 0 to period 1,

    change          = T_i1 − T_i0
    relative change = ln(T_i1 / T_i0) − ln(R_1 / R_0)
    trend           = the least-squares slope of T_it on t

Each is computed of the estimates and of each joint draw, and has the draws' quantiles as its limits.

**Without smoothing**, T_it = B_it / E_it. Its draws are Gamma(B_it + ½ / years) / E_it, which gives a period
Jeffreys's interval, times the exposure's own lognormal error.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.table.results import TAILS


class Panel(NamedTuple):
    """Counts of shape (areas, years). Both are 0 where an area has no data."""

    births: np.ndarray
    exposure: np.ndarray
    years: np.ndarray

    @property
    def expected(self) -> np.ndarray:
        """The births at the rate of all areas in each year."""
        in_all = self.exposure.sum(axis=0)
        return self.exposure * self.births.sum(axis=0) / np.where(in_all > 0, in_all, np.inf)


class Periods(NamedTuple):
    """Which of the panel's years belong to each period."""

    before: np.ndarray
    after: np.ndarray

    @property
    def spanned(self) -> np.ndarray:
        """The two periods, and the years between them."""
        return np.logical_or.accumulate(self.before) & np.logical_or.accumulate(self.after[::-1])[::-1]


def _combined(weights: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Each area's weighted sum over the years, of shape (areas, draws)."""
    return np.einsum("it,itn->in", weights.astype(rates.dtype), rates).astype(float)


def _shares(exposure: np.ndarray) -> np.ndarray:
    return exposure / exposure.sum(axis=1, keepdims=True)


def _slope_weights(years: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    mean_year = (is_used * years).sum(axis=1, keepdims=True) / is_used.sum(axis=1, keepdims=True)
    centred = is_used * (years - mean_year)
    return centred / (centred**2).sum(axis=1, keepdims=True)


def measures(
    panel: Panel, periods: Periods, rates: np.ndarray, reference: np.ndarray
) -> dict[str, np.ndarray]:
    """``before``, ``after``, ``change``, ``relative_change`` and ``trend``, each of shape (areas, draws).

    ``rates`` has the shape (areas, years, draws), and ``reference`` marks the areas of the reference.
    """
    pooled, of_reference = [], []
    for period in periods:
        exposure = panel.exposure * period
        pooled.append(_combined(_shares(exposure), rates))
        of_reference.append(np.average(pooled[-1], axis=0, weights=exposure.sum(axis=1) * reference))
    before, after = pooled
    with np.errstate(divide="ignore", invalid="ignore"):  # a raw rate may be 0
        relative = np.log(after / before) - np.log(of_reference[1] / of_reference[0])
    slope = _slope_weights(panel.years, (panel.exposure > 0) & periods.spanned)
    return {
        "before": before,
        "after": after,
        "change": after - before,
        "relative_change": np.where(np.isfinite(relative), relative, np.nan),
        "trend": _combined(slope, rates),
    }


def with_limits(estimates: dict[str, np.ndarray], draws: dict[str, np.ndarray]) -> pd.DataFrame:
    """Each measure, and its limits ending in ``_lo`` and ``_hi``."""
    columns: dict[str, np.ndarray] = {}
    for name, estimate in estimates.items():
        lower, upper = np.quantile(draws[name], TAILS, axis=1)
        columns |= {name: estimate[:, 0], f"{name}_lo": lower, f"{name}_hi": upper}
    return pd.DataFrame(columns)


def raw_rates(panel: Panel) -> np.ndarray:
    """B / E, as a single draw."""
    return (panel.births / np.where(panel.exposure > 0, panel.exposure, np.inf))[..., None]


def raw_draws(
    panel: Panel, periods: Periods, error_covariance: np.ndarray | None, n: int, random: np.random.Generator
) -> np.ndarray:
    """Draws of the rates in which no year or area borrows from another.

    ``error_covariance`` is that of ln E, of shape (areas, years, years).
    """
    prior = 0.5 / np.where(periods.before, periods.before.sum(), periods.after.sum())
    shape = (*panel.births.shape, n)
    rates = random.standard_gamma((panel.births + prior)[..., None], shape, dtype=np.float32)
    rates /= np.where(panel.exposure > 0, panel.exposure, np.inf)[..., None]
    if error_covariance is not None:
        variances, axes = np.linalg.eigh(error_covariance)  # unlike Cholesky's root, it bears zeros
        root = (axes * np.sqrt(variances.clip(min=0))[:, None, :]).astype(np.float32)
        rates *= np.exp(root @ random.standard_normal(shape, dtype=np.float32))
    return rates


def stretched(smoothed: pd.DataFrame, raw: pd.DataFrame, name: str, is_exception: np.ndarray) -> pd.DataFrame:
    """A measure's limits, which in an exception reach as far as the unsmoothed ones do on their side.

    A smoother takes every area to be ordinary, and so takes most of a real step for chance.
    """
    is_lower = is_exception & ~(raw[name] > smoothed[name])
    is_higher = is_exception & ~(raw[name] < smoothed[name])
    lower, upper = f"{name}_lo", f"{name}_hi"
    limits = {
        lower: smoothed[lower].mask(is_lower, np.fmin(smoothed[lower], raw[lower])),
        upper: smoothed[upper].mask(is_higher, np.fmax(smoothed[upper], raw[upper])),
    }
    return pd.DataFrame(limits)
