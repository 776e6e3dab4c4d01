"""Heavy tails: the chance that an area is an exception to what its children and its neighbours suggest.

Under a normal prior, an area far from its prediction is pulled toward it by a fixed share of the gap, however
plainly its births deny it. So in the method ``children`` the log rates of area i get a further term

    o_i ~ N(0, w_i),    w_i = w_k with the chance π_k,    w_0 = 0.

Such a scale mixture gives way to data that conflict with it (O'Hagan 1979, West 1984).

**One area, given the others.** Let B and M be its births and expected births over all years, and ℓ the mean
of its log rates, weighted by μ. A fit in which w_i = w̄ gives ℓ a variance v. Without the area's births,
ℓ − ℓ̂ would be N(−s² (B − M), s²), where s² = v / (1 − Mv). With w_k in place of w̄, the variance is
s_k² = s² − w̄ + w_k, and Laplace's method gives the shift d_k of ℓ, its variance v_k and the chance p_k:

    B − M_k = (d_k + s² (B − M)) / s_k²,    M_k = M exp(d_k),    v_k = s_k² / (1 + s_k² M_k),
    p_k ∝ π_k exp(B d_k − M_k − s_k² (B − M_k)² / 2) / √(1 + s_k² M_k).

**The others, given the area.** They are fitted with the one variance w̄ under which the area pulls on the
field as hard as under the mixture:

    1 / (s_0² + 1/M + w̄) = Σ_k p_k / (s_0² + 1/M + w_k).

The area's own estimate and interval are those of the mixture, so they hold the doubt whether it is an
exception.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax, wrightomega

from geofert.smoothing.spatial_poisson.laplace import Mode

# w and π. Each trebling of the SD is a fifth as likely, as in the tail of a Student t with 1.5 degrees of
# freedom. Chosen, and scored by ``tools/benchmarks/exceptions.py`` on Japan, England and the United States.
VARIANCES = np.array([0.0, 0.12, 0.36, 1.08]) ** 2
CHANCES = np.array([0.9752, 0.02, 0.004, 0.0008])


class Level(NamedTuple):
    """The posterior of each area's ℓ under each w_k, in arrays of shape (k, areas)."""

    chance: np.ndarray  # p
    shift: np.ndarray  # d
    added_variance: np.ndarray  # v_k − v
    loading: np.ndarray  # the slope of each year's log rate on ℓ, of shape (areas, years)
    tail_variance: np.ndarray  # the next w̄, by area
    reweighting: np.ndarray  # how far that would change the area's pull, as a share of an ordinary one

    def moved(
        self, log_rate: np.ndarray, covariance: np.ndarray, is_exception: bool
    ) -> tuple[np.ndarray, ...]:
        """The chance that each area is ordinary, or an exception, and the moments of its log rates if so."""
        parts = slice(1, None) if is_exception else slice(1)
        chance = self.chance[parts].clip(min=1e-300)
        shift = np.average(self.shift[parts], 0, chance)
        added = np.average(self.added_variance[parts] + (self.shift[parts] - shift) ** 2, 0, chance)
        spread = added[:, None, None] * self.loading[:, :, None] * self.loading[:, None, :]
        return chance.sum(axis=0), log_rate + shift[:, None] * self.loading, covariance + spread


def level_at(mode: Mode) -> Level:
    """Each area's level under each of the variances, with all other areas as they were fitted."""
    gaussian, model = mode.gaussian, mode.gaussian.model
    births, residual = model.births.sum(axis=1), mode.residual.sum(axis=1)
    expected = gaussian.expected.sum(axis=1)
    shares = gaussian.expected / expected[:, None]
    with_level = np.einsum("ist,it->is", gaussian.covariance, shares)
    variance = np.einsum("it,it->i", with_level, shares)  # v
    cavity = variance / (1 - expected * variance)  # s²
    ordinary = np.maximum(cavity - model.tail_variance, 1e-10)
    prior = ordinary + VARIANCES[:, None]  # s_k²

    # The equation for M_k has the form x + ln x = y, which Wright's omega function solves.
    fitted = np.maximum(births - residual, 1e-300)  # M, at the mode itself
    tilted = wrightomega(np.log(prior * fitted) + prior * births - cavity * residual) / prior
    shift = np.log(tilted / fitted)
    log_likelihood = births * shift - tilted - (prior * (births - tilted) ** 2 + np.log1p(prior * tilted)) / 2
    chance = softmax(np.log(CHANCES)[:, None] + log_likelihood, axis=0)

    # The Hessian was taken near the mode, so M moves from there, and v_k is v where w_k is w̄.
    added_variance = prior / (1 + prior * expected * np.exp(shift)) - variance
    pull = (chance / (prior + 1 / expected)).sum(axis=0)
    tail_variance = (1 / pull - ordinary - 1 / expected).clip(min=0)
    reweighting = np.abs(pull - 1 / (cavity + 1 / expected)) * (ordinary + 1 / expected)
    return Level(chance, shift, added_variance, with_level / variance[:, None], tail_variance, reweighting)
