"""Standard errors of slopes that hold when the residuals have broader patterns than the model expects.

The model's field is rough, and it stops at a strait. Real fertility also has smooth gradients over hundreds
of kilometres, and they move with the years. Any smooth covariate lines up with those by chance, so the
model's own errors are too small for it (Clifford, Richardson and Hémon 1989).

So the log rates are allowed further random patterns f_c with variances τ_c: one for each scale in space and,
in a panel, each course in time. The slopes stay as they are. They are linear in the log rates, β̂ = A η, so

    Var β̂ = V + Σ_c τ_c E[A f_c f_c' A'],    A = the slopes' rows of H⁻¹ Z' MW,

with the model's own covariance V, and the symbols of :mod:`.laplace`.

**The variances** are estimated by moments (MINQUE, Rao 1971), and none may be negative. The residual births
r = B − μ have the covariance P = MW − MW Z H⁻¹ Z' MW under the model, and so

    E (f_c' r)² − E f_c' P f_c = Σ_d G_cd τ_d,    G_cd = E (f_c' P f_d)².

**Degrees of freedom.** A broad covariate is in effect seen in only a few independent places, so its test is
Student's. If u is the blend of patterns that most resembles it, ν = 1 / u'Gu (Satterthwaite 1946).

Every expectation is a mean over the same few draws of each pattern, so no matrix is of areas by areas.
``tools/benchmarks/regression.py`` measures how often a null slope is rejected, with and without all this.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geofert.smoothing.spatial_poisson.design import Design, product
from geofert.smoothing.spatial_poisson.laplace import Mode
from geofert.spatial.links import degrees

_DRAWS = 64  # of each pattern; a standard error then depends on them by a few per cent
_WAVES = 256  # in a smooth pattern
_RANGES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)  # of the smooth patterns, as shares of the map's radius
_ROUNDS = (6, 24)  # of averaging with the neighbours, for patterns that reach about two and four areas
_LEAST_EIGENVALUE = 0.01  # of G as a correlation matrix; neighbouring scales are hard to tell apart
_FEWEST_DEGREES = 3.0  # even the broadest pattern has about so many independent parts
_ABSORBED = 1.0  # a pattern of variance 1 with less information than this is taken up by the levels


class Pattern(NamedTuple):
    """Draws of a random pattern, each the product of one in space and one in time."""

    in_space: np.ndarray  # (areas, draws)
    in_time: np.ndarray  # (years, draws)

    def draws(self) -> np.ndarray:
        return self.in_space[:, None, :] * self.in_time


def _in_space(
    design: Design, centres: np.ndarray | None, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Patterns by region, among neighbours, and over distance."""
    yield random.standard_normal((design.region_count, _DRAWS))[design.regions]
    with_itself = design.links + sparse.diags_array(np.maximum(degrees(design.links), 1.0))
    averaging = sparse.diags_array(1 / with_itself.sum(axis=1)) @ with_itself
    for rounds in _ROUNDS:
        values = random.standard_normal((len(design.regions), _DRAWS))
        for _ in range(rounds):
            values = averaging @ values
        yield values / values.std()
    if centres is not None and (radius := np.sqrt(centres.var(axis=0).sum())) > 0:
        for share in _RANGES:
            # A sum of random waves has a Gaussian covariance (Rahimi and Recht 2007).
            frequencies = random.standard_normal((centres.shape[1], _WAVES)) / (share * radius)
            waves = np.cos(centres @ frequencies + random.uniform(0, 2 * np.pi, _WAVES))
            yield waves @ random.standard_normal((_WAVES, _DRAWS)) * np.sqrt(2 / _WAVES)


def _in_time(years: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Patterns that stay, that follow a straight line, and that wander about that line."""
    yield np.ones((len(years), _DRAWS))
    if len(years) > 1:
        line = (years - years.mean())[:, None] / years.std()
        yield np.repeat(line, _DRAWS, axis=1)
    if len(years) > 2:
        walk = np.cumsum(random.standard_normal((len(years), _DRAWS)), axis=0)
        wandering = walk - walk.mean(axis=0) - line * np.mean(line * walk, axis=0)
        yield wandering / wandering.std(axis=0)


def _nonnegative(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The solution of G τ = moments, or the nearest to it that has no negative part."""
    from scipy.optimize import nnls  # slow to import, and a default run does without it

    scale = np.sqrt(np.diag(gram))
    eigenvalues, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    root = np.sqrt(eigenvalues.clip(min=_LEAST_EIGENVALUE))
    return nnls(root[:, None] * vectors.T, vectors.T @ (moments / scale) / root)[0] / scale


class Sandwich(NamedTuple):
    """What the further patterns do to the slopes."""

    slopes: np.ndarray  # A f, of shape (patterns, slopes, draws)
    gram: np.ndarray  # G
    variances: np.ndarray  # τ

    @property
    def covariance(self) -> np.ndarray:
        """What is added to V."""
        return np.einsum("c,cjd,ckd->jk", self.variances, self.slopes, self.slopes) / _DRAWS

    def degrees_of_freedom(self, contrast: np.ndarray, variance: float) -> float:
        """ν for a weighted sum of the slopes, which has this variance under the model."""
        resemblance = np.mean((contrast @ self.slopes) ** 2, axis=1) / variance
        blend = _nonnegative(self.gram, resemblance)
        inverse = blend @ self.gram @ blend
        return max(1 / inverse, _FEWEST_DEGREES) if inverse > 0 else np.inf


def sandwich_at(mode: Mode, centres: np.ndarray | None) -> Sandwich:
    """The patterns that this fit's residuals show. ``centres`` has each area's coordinates, if known."""
    gaussian, model = mode.gaussian, mode.gaussian.model
    random = np.random.default_rng(0)
    courses = list(_in_time(model.years, random))
    patterns: list[Pattern] = []
    slopes, excess, rows_of_gram = [], [], []
    for pattern in (
        Pattern(one, course) for one in _in_space(model.design, centres, random) for course in courses
    ):
        f = pattern.draws()
        fitted = gaussian.solve(product(gaussian.weights, f))
        p_f = product(gaussian.weights, f - model.design.to_rates(fitted))
        information = np.vdot(f, p_f) / _DRAWS
        if information < _ABSORBED:
            continue
        patterns.append(pattern)
        slopes.append(fitted.slopes)
        excess.append(np.mean(np.tensordot(mode.residual, f, 2) ** 2) - information)
        # A draw is not independent of itself, nor of the same draw with another course in time.
        of_pairs = (np.tensordot(other.draws(), p_f, ((0, 1), (0, 1))) for other in patterns)
        rows_of_gram.append([np.mean(pairs[~np.eye(_DRAWS, dtype=bool)] ** 2) for pairs in of_pairs])
    if not patterns:  # a few areas leave nothing to see
        return Sandwich(np.zeros((1, len(mode.field.slopes), _DRAWS)), np.ones((1, 1)), np.zeros(1))
    gram = np.zeros((len(patterns), len(patterns)))
    for c, row in enumerate(rows_of_gram):
        gram[c, : c + 1] = gram[: c + 1, c] = row
    return Sandwich(np.stack(slopes), gram, _nonnegative(gram, np.array(excess)))
