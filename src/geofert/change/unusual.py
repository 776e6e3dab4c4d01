"""Was an area's change unusual? Its births after, against those of areas that were alike before.

Area i had B_i0 births before and B_i1 after. At the rate of all areas in each year, it would have had X_i0
and X_i1. Its size s_i is ln X_i0, standardized. Only counts enter, and nothing is smoothed over time.

**The level before.** A low count is partly bad luck, which will not last. :mod:`.ordinary` gives the mean
m_i and the dispersion a_i of B_i0 among areas of that size and region. The area's true level is then gamma
(Clayton and Kaldor 1987), and its logarithm has about this mean and variance:

    ℓ_i = ln[(m_i / X_i0) (1 / a_i + B_i0) / (1 / a_i + m_i)],    v_i = 1 / (1 / a_i + B_i0)

**The comparison** is what areas of that level, size and region went on to do, again by :mod:`.ordinary`:

    ln μ_i = ln X_i1 + ℓ_i + β₀ + β₁ ℓ_i + β₂ s_i + β₃ ℓ_i s_i + β₄ s_i² + u_g
    a_i    = v_i + τ₀ + τ₁ / √X_i0 + τ₂ min(ℓ_i, 0)² + τ₃ max(ℓ_i, 0)²

Here ℓ is centred on its mean. β₁ < 0 is the regression to the mean of the true rates. τ is the drift, by
which areas part from each other for no known reason. It may be larger in small areas, and at either extreme,
from which some areas return and others do not. All is conditional on B_i0, so the test holds for areas that
were picked for a bad year.

**The test.** With n = 1 / a, the negative binomial's lower tail at a mean of R μ is the beta integral

    F(R) = I(n / (n + R μ); n, B + ½),

where the ½ counts about half of the chance of B itself, as a mid-p does. The p-value is twice the smaller
tail at R = 1. The ratio B / μ has the limits R at which a tail is 2.5%, so they exclude 1 just if p < 0.05.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc, betaincinv

from geofert.change.ordinary import Ordinary, fit_ordinary
from geofert.change.periods import Panel, Periods
from geofert.table.results import TAILS

SIGNIFICANCE = 0.05
FEWEST_AREAS = 10  # fewer say too little of how far areas drift
POWER = 0.8
_AREAS_PER_TERM = 15  # a small table gets only the first terms of x and z


class Before(NamedTuple):
    """What areas are alike in."""

    expected: np.ndarray  # X_0
    level: np.ndarray  # ℓ
    variance: np.ndarray  # v
    regions: np.ndarray

    def of_areas(self, is_kept: np.ndarray) -> "Before":
        return Before(*(values[is_kept] for values in self))


def _size(expected: np.ndarray) -> np.ndarray:
    log_size = np.log(expected)
    return (log_size - log_size.mean()) / max(log_size.std(), 1)


def _terms(*terms: np.ndarray, least: int = 1) -> np.ndarray:
    """A constant and as many of these as the number of areas can bear."""
    count = len(terms[0])
    return np.column_stack([np.ones(count), *terms])[:, : max(count // _AREAS_PER_TERM, least)]


def level_before(births: np.ndarray, expected: np.ndarray, regions: np.ndarray) -> Before:
    """Each area's true level in the earlier period, as far as its births show it."""
    size = _size(expected)
    prior = fit_ordinary(births, expected, _terms(size, size**2), _terms(expected**-0.5), regions)
    shape = 1 / prior.dispersion
    level = np.log(prior.mean / expected * (shape + births) / (shape + prior.mean))
    return Before(expected, level, 1 / (shape + births), regions)


def comparison(before: Before, births: np.ndarray, expected: np.ndarray) -> Ordinary:
    """The births of another period in areas that were alike ``before``."""
    level, size = before.level - before.level.mean(), _size(before.expected)
    x = _terms(level, size, level * size, size**2, least=2)
    z = _terms(before.expected**-0.5, level.clip(max=0) ** 2, level.clip(min=0) ** 2)
    return fit_ordinary(births, expected * np.exp(level), x, z, before.regions, before.variance)


def _ratio_at(tail: float, count: np.ndarray, ordinary: Ordinary) -> np.ndarray:
    """The R at which I(n / (n + R μ); n, count) is ``tail``."""
    shape = 1 / ordinary.dispersion
    odds = betaincinv(count, shape, 1 - tail)
    return shape * odds / (1 - odds) / ordinary.mean


def _lower_tail(count: np.ndarray, ordinary: Ordinary) -> np.ndarray:
    shape = 1 / ordinary.dispersion
    return betainc(shape, count, shape / (shape + ordinary.mean))


def _upper_tail(count: np.ndarray, ordinary: Ordinary) -> np.ndarray:
    shape = 1 / ordinary.dispersion
    return betainc(count, shape, ordinary.mean / (shape + ordinary.mean))


def _fewest_with(tail: float, ordinary: Ordinary) -> np.ndarray:
    """The fewest births whose F(1) is at least ``tail``, by bisection."""
    too_few = np.full(len(ordinary.mean), -1.0)
    # By Markov's inequality, no tail can reach further than this.
    enough = np.ceil(ordinary.mean / (1 - tail)) + 1
    while (enough - too_few > 1).any():
        middle = np.ceil((too_few + enough) / 2)
        is_enough = _lower_tail(middle + 0.5, ordinary) >= tail
        too_few, enough = np.where(is_enough, too_few, middle), np.where(is_enough, middle, enough)
    return enough


def _ordinary_range(ordinary: Ordinary) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most births that are not unusual."""
    lower_tail, upper_tail = TAILS
    return _fewest_with(lower_tail, ordinary), np.maximum(_fewest_with(upper_tail, ordinary) - 1, 0)


def against(births: np.ndarray, ordinary: Ordinary) -> pd.DataFrame:
    """The ``ratio`` B / μ from ``lo`` to ``hi``, its ``p``, and the least rise that is ``detectable``."""
    lower_tail, upper_tail = TAILS
    count = births + 0.5
    above = np.where(births > 0, _upper_tail(count, ordinary), 1)  # no births are never too many
    fewest_unusual = _ordinary_range(ordinary)[1] + 1
    return pd.DataFrame(
        {
            "ratio": births / ordinary.mean,
            "lo": np.where(births > 0, _ratio_at(upper_tail, count, ordinary), 0),
            "hi": _ratio_at(lower_tail, count, ordinary),
            "p": np.minimum(2 * np.minimum(_lower_tail(count, ordinary), above), 1),
            "detectable": _ratio_at(1 - POWER, fewest_unusual, ordinary),
        }
    )


class Comparison(NamedTuple):
    """``test`` is :func:`against` for each area. The rates have the shape (areas, years)."""

    test: pd.DataFrame
    rate: np.ndarray
    lower: np.ndarray  # the limits of an ordinary area's own raw rate, outside the period before
    upper: np.ndarray


def compare(panel: Panel, periods: Periods, regions: np.ndarray) -> Comparison:
    """Test each area, and follow its comparison through the years, each by its own births.

    Every area needs data in all the years of both periods.
    """
    births, exposure, expected = panel.births, panel.exposure, panel.expected
    before = level_before(births @ periods.before, expected @ periods.before, regions)
    after = comparison(before, births @ periods.after, expected @ periods.after)

    mean, dispersion = np.full((2, *births.shape), np.nan)
    for year in np.flatnonzero(~periods.before):
        is_there = exposure[:, year] > 0
        if is_there.sum() >= FEWEST_AREAS and births[:, year].any():
            of_year = comparison(before.of_areas(is_there), births[is_there, year], expected[is_there, year])
            mean[is_there, year], dispersion[is_there, year] = of_year
    # Before, areas that are alike had the area's own rate. After, the years must add up to what is tested.
    own_level = (births @ periods.before) / before.expected
    mean[:, periods.before] = own_level[:, None] * expected[:, periods.before]
    mean[:, periods.after] *= (after.mean / mean[:, periods.after].sum(axis=1))[:, None]

    lower, upper = np.full((2, *births.shape), np.nan)
    is_fitted = np.isfinite(mean + dispersion)
    lower[is_fitted], upper[is_fitted] = _ordinary_range(Ordinary(mean[is_fitted], dispersion[is_fitted]))
    exposure = np.where(exposure > 0, exposure, np.nan)
    test = against(births @ periods.after, after)
    return Comparison(test, mean / exposure, lower / exposure, upper / exposure)
