"""Each area's age schedule: the standard, bent by a few smooth terms.

**The schedule.** A row has W_x women in the age group x, which is n_x years wide, and the standard f°_x.
P_1, P_2 and so on are polynomials of rising degree in the groups' mid-ages, orthonormal under the standard's
shares: a tilt, a bend, and finer turns. The row's own schedule, scaled so that Σ n_x f_x = 1, is

    f_x ∝ f°_x exp(Σ_k θ_k P_k(x)).

**Likelihood.** Given their total, the row's births are multinomial over the ages, with p_x ∝ W_x f_x. So the
ages say nothing of the level, and the total nothing of the shape: the two are fitted one after the other.

**Priors.** Each θ_k is a :mod:`.field` of its own. A term that is finer than the births' age groups has
θ_k ~ N(0, τ_k²) instead.

**The fit** is expectation propagation with Laplace's approximation. Each field gives each row a prior from
all the other rows. The row's own births turn those priors into a mode θ with the covariance V, and what they
added goes back to the fields, until nothing moves.

**The TFR.** The exposure E = Σ W_x f_x takes the place of the standard's, so that B / E tends to the direct
TFR as births grow. Its logarithm has the variance

    g' V g,    g_k = ∂ ln E / ∂ θ_k = Σ_x (p_x − n_x f_x) P_k(x).

g is zero where all ages have equally many women, and large in a town of students.

**With total births only** the standard stays, and ln E has the variance

    (c U)² + s_0²,    U = the variance of ln(W_x / n_x) over the ages, weighted by n_x f_x.

An uneven pyramid makes E answer more to the schedule, and it also comes with an unusual schedule: students
both crowd one age and have few children at it. So the error grows as U, and not as its root.

``tools/calibration/fit_schedules.py`` fits τ, c and s_0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geofert.smoothing.schedules.field import Field, Places
from geofert.smoothing.schedules.mothers import Mothers
from geofert.table.columns import AgeGroup, age_widths

SPREADS = np.array([0.23, 0.09, 0.07, 0.05])  # τ: the SDs of θ among the large counties of the United States
UNEVENNESS_SLOPE = 1.25  # c: about the same in those counties and in Colombia's municipalities
LEAST_ERROR = 0.017  # s_0, which no pyramid shows: that of the districts of England and Wales
# A field's s over τ. At 0.4, the ages of one state gave intervals too narrow for the other states' counties.
_GUESS = 0.7
_PRIOR_WOMEN = 20  # added to each age group, so that a hamlet's pyramid says little
_MOST_SWEEPS = 40
_SETTLED = 0.05  # the largest move of any θ in a sweep, in its own SDs
_MOST_STEPS = 50
_LEVEL_SWEEPS = 3  # a bend hardly moves the areas' levels against each other


@dataclass(frozen=True)
class Schedules:
    """Each row's schedule f as ``rates``, the θ that made it, and their ``covariance`` V."""

    ages: Sequence[str]
    women: np.ndarray
    rates: np.ndarray
    terms: np.ndarray  # P, of shape (ages, terms)
    theta: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of_standard(cls, ages: Sequence[str], women: np.ndarray, standard: np.ndarray) -> Schedules:
        """Schedules of which nothing is known but the standard."""
        rates = standard / (standard @ age_widths(ages))[:, None]
        terms = _polynomials(_middles(ages), rates.mean(axis=0) * age_widths(ages))
        theta = np.zeros((len(women), terms.shape[1]))
        covariance = np.tile(np.diag(SPREADS[: terms.shape[1]] ** 2), (len(women), 1, 1))
        return cls(ages, women, rates, terms, theta, covariance)

    def bent(self, theta: np.ndarray, covariance: np.ndarray) -> Schedules:
        rates = self.rates * np.exp(theta @ self.terms.T)
        rates /= (rates @ age_widths(self.ages))[:, None]
        return replace(self, rates=rates, theta=self.theta + theta, covariance=covariance)

    @property
    def shares(self) -> np.ndarray:
        """n f: each age group's share of the TFR."""
        return self.rates * age_widths(self.ages)

    @property
    def exposure(self) -> np.ndarray:
        return (self.women * self.rates).sum(axis=1)

    @property
    def gradient(self) -> np.ndarray:
        """g."""
        return (self.women * self.rates / self.exposure[:, None] - self.shares) @ self.terms

    @property
    def error(self) -> np.ndarray:
        """The SD of ln E that V implies."""
        return self._sd(self.gradient)

    @property
    def unevenness(self) -> np.ndarray:
        """U."""
        widths = age_widths(self.ages)
        density = np.log(self.women / widths + _PRIOR_WOMEN / widths.mean())
        centred = density - (self.shares * density).sum(axis=1, keepdims=True)
        return (self.shares * centred**2).sum(axis=1)

    @property
    def error_without_ages(self) -> np.ndarray:
        """The SD of ln E if no area's own births are given by age."""
        return np.hypot(UNEVENNESS_SLOPE * self.unevenness, LEAST_ERROR)

    def mean_age(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean age at childbearing, and its SD."""
        middles = _middles(self.ages)
        mean = self.shares @ middles
        return mean, self._sd(self.shares * (middles - mean[:, None]) @ self.terms)

    def _sd(self, gradient: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("rk,rkl,rl->r", gradient, self.covariance, gradient))


def _middles(ages: Sequence[str]) -> np.ndarray:
    return np.array([AgeGroup.parse(age).first for age in ages]) + age_widths(ages) / 2


def _polynomials(middles: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """P, with positive leading terms."""
    degree = min(len(SPREADS), int(np.count_nonzero(shares)) - 1)
    powers = np.vander((middles - shares @ middles) / 10, degree + 1, increasing=True)
    triangle = np.linalg.qr(np.sqrt(shares)[:, None] * powers, mode="r")
    return (powers @ np.linalg.inv(triangle) * np.sign(np.diag(triangle)))[:, 1:]


def _pyramid(women: np.ndarray, year: np.ndarray) -> np.ndarray:
    """x: the log of each age's women over what the year's pyramid expects, and of all women; standardized."""
    year = np.unique(year, return_inverse=True)[1]
    of_year = np.transpose([np.bincount(year, of_age) for of_age in women.T])
    total = women.sum(axis=1, keepdims=True)
    expected = total * (of_year / of_year.sum(axis=1, keepdims=True))[year]
    x = np.log(np.c_[(women + _PRIOR_WOMEN) / (expected + _PRIOR_WOMEN), total])
    return (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 0.01)


def _modes(
    expected: np.ndarray,
    polynomials: np.ndarray,
    mothers: Mothers,
    theta: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's θ and V under normal priors, by Fisher's scoring. ``expected`` is W f at θ = 0."""
    is_known = np.isfinite(mothers.births) & (expected @ mothers.holds.T > 0)
    births = np.where(is_known, mothers.births, 0)
    total = births.sum(axis=1, keepdims=True)
    for _ in range(_MOST_STEPS):
        by_age = expected * np.exp(theta @ polynomials.T)
        by_cell = np.maximum(by_age @ mothers.holds.T, 1e-300)
        p = by_cell * is_known / np.maximum((by_cell * is_known).sum(axis=1, keepdims=True), 1e-300)
        terms = mothers.holds @ (by_age[:, :, None] * polynomials) / by_cell[:, :, None]  # each cell's mean P
        terms -= p[:, None, :] @ terms
        information = terms.mT @ ((total * p)[:, :, None] * terms)
        covariance = np.linalg.inv(information + np.eye(theta.shape[1]) / variance[:, None, :])
        score = np.einsum("rc,rck->rk", births, terms) - (theta - mean) / variance
        step = np.einsum("rkl,rl->rk", covariance, score)
        longest = np.abs(step @ polynomials.T).max(axis=1, keepdims=True)  # of the moves of any log rate
        theta = theta + step / np.maximum(longest, 1)
        if longest.max() < 1e-3:
            break
    return theta, covariance


def fit_schedules(start: Schedules, mothers: Mothers, places: Places) -> Schedules:
    """The schedules that these births by age make of those to ``start`` from."""
    spreads = SPREADS[: start.terms.shape[1]]
    told = min(len(spreads), np.isfinite(mothers.births).any(axis=0).sum() - 1)  # so many terms get a field
    field = Field.of(places, _pyramid(start.women, places.year))
    variances = np.outer((_GUESS * spreads) ** 2, np.ones(field.effect.max() + 1))
    expected = start.women * start.rates
    mean = np.zeros((len(start.women), len(spreads)))
    variance = mean + spreads**2
    theta, covariance = _modes(expected, start.terms, mothers, mean, mean, variance)
    for _ in range(_MOST_SWEEPS):
        own = np.einsum("rkk->rk", covariance)
        h, b = np.maximum(1 / own - 1 / variance, 0), theta / own - mean / variance
        for k in range(told):
            centre, spread, variances[k] = field.update(h[:, k], b[:, k], variances[k], _GUESS * spreads[k])
            # Without the row's own births, that is its prior.
            variance[:, k] = 1 / (1 / spread - h[:, k])
            mean[:, k] = variance[:, k] * (centre / spread - b[:, k])
        before = theta
        theta, covariance = _modes(expected, start.terms, mothers, theta, mean, variance)
        if (np.abs(theta - before) < _SETTLED * np.sqrt(own)).all():
            break
    return start.bent(theta, covariance)


def fit_regions(start: Schedules, mothers: Mothers, region: np.ndarray, births: np.ndarray) -> Schedules:
    """The schedules bent by the ages of each row's region, with the covariance of that bend alone.

    ``region`` numbers each region and year from 0, and ``mothers`` has a row for each. Rows with −1 stay as
    they are. The region's births are the sum of its areas', each at the level of its own ``births``.
    """
    rows = np.flatnonzero(region >= 0)
    members = sparse.csr_array((np.ones(len(rows)), (region[rows], rows)), (len(mothers.births), len(region)))
    zeros = np.zeros((len(mothers.births), start.terms.shape[1]))
    theta, variance = zeros, zeros + SPREADS[: start.terms.shape[1]] ** 2
    for _ in range(_LEVEL_SWEEPS):
        by_row = members.T @ theta
        levels = births / start.bent(by_row, start.covariance).exposure
        expected = members @ (levels[:, None] * start.women * start.rates)
        theta, covariance = _modes(expected, start.terms, mothers, theta, zeros, variance)
    return start.bent(members.T @ theta, covariance[region] * (region >= 0)[:, None, None])
