"""The Laplace approximation for Poisson counts with a sparse Gaussian field and noise within each area.

The log rate of area i in its T years is Z_i z + e_i, with z ~ N(0, P⁻¹) and e_i ~ N(0, Σ_i). Each e_i is
integrated out by T × T algebra, so the sparse system never grows beyond the size of z.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geofert.errors import ModelError
from geofert.spatial.cholesky import Factor

_MOST_STEPS = 60
_LARGEST_STEP = 2.0  # in log rate; longer steps overshoot where counts are extreme


@dataclass(frozen=True)
class Counts:
    """Arrays of shape (areas, years), and the row of Z for each.

    A row has ones at its few ``nodes``, of shape (areas, years, entries). Its last elements are ``shared``
    by all areas, and given in full as (areas, years, elements); the first of these is ``first_shared``.
    """

    births: np.ndarray
    exposure: np.ndarray
    nodes: np.ndarray
    shared: np.ndarray
    first_shared: int

    @cached_property
    def design(self) -> sparse.csr_array:
        starts = np.arange(0, self.nodes.size + 1, self.nodes.shape[2])
        shape = (self.births.size, self.first_shared)
        own = sparse.csr_array((np.ones(self.nodes.size), self.nodes.ravel(), starts), shape)
        shared = sparse.csr_array(self.shared.reshape(self.births.size, -1))
        return sparse.csr_array(sparse.hstack([own, shared], format="csr"))

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.design.T)

    @cached_property
    def pairs(self) -> sparse.csr_array:
        """Which of the ``nodes`` meet in some area."""
        starts = np.arange(0, self.nodes.size + 1, self.nodes[0].size)
        shape = (len(self.nodes), self.design.shape[1])
        touched = sparse.csr_array((np.ones(self.nodes.size), self.nodes.ravel(), starts), shape)
        return sparse.csr_array(touched.T @ touched)


class Prior(NamedTuple):
    precision: sparse.csr_array
    log_determinant: float  # of the precision, up to a constant
    noise: np.ndarray  # Σ, of shape (areas, years, years)

    def slope_from(self, other: Prior, distance: float) -> Prior:
        """The derivative between two nearby priors."""
        return Prior(
            (self.precision - other.precision) / distance,
            (self.log_determinant - other.log_determinant) / distance,
            (self.noise - other.noise) / distance,
        )


@dataclass(frozen=True)
class Mode:
    """The posterior mode, the curvature there, and the log marginal likelihood."""

    field: np.ndarray
    log_rate: np.ndarray
    factor: Factor
    keep: np.ndarray  # (I + WΣ)⁻¹: the share of each area's evidence that reaches the field
    log_evidence: float


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ist,it->is", matrices, vectors)


def _block_diagonal(blocks: np.ndarray) -> sparse.csr_array:
    areas, years, _ = blocks.shape
    columns = np.broadcast_to(np.arange(areas * years).reshape(areas, 1, years), blocks.shape)
    return sparse.csr_array((blocks.ravel(), columns.ravel(), np.arange(0, blocks.size + 1, years)))


def find_mode(data: Counts, prior: Prior, start: np.ndarray, offset: np.ndarray | float = 0.0) -> Mode:
    """Newton's method from the log rates ``start``."""
    log_rate = start
    is_one_year = start.shape[1] == 1
    for _ in range(_MOST_STEPS):
        mean = data.exposure * np.exp(log_rate + offset)
        widened = np.eye(start.shape[1]) + mean[:, :, None] * prior.noise
        keep = 1 / widened if is_one_year else np.linalg.inv(widened)
        curvature = data.transposed @ (_block_diagonal(keep * mean[:, None, :]) @ data.design)
        factor = Factor.of((prior.precision + curvature).T)
        pull = mean * log_rate + data.births - mean
        field = factor.solve(data.transposed @ _apply(keep, pull).ravel())
        smooth = (data.design @ field).reshape(start.shape)
        tension = _apply(keep, pull - mean * smooth)
        noise = _apply(prior.noise, tension)
        step = smooth + noise - log_rate
        log_rate = log_rate + np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
        if np.abs(step).max() < 1e-5:
            fit = np.sum(data.births * log_rate - data.exposure * np.exp(log_rate + offset) + data.births)
            penalty = field @ (prior.precision @ field) + np.sum(tension * noise)
            local_volume = np.log(widened).sum() if is_one_year else np.linalg.slogdet(widened)[1].sum()
            volume = prior.log_determinant - factor.log_determinant - local_volume
            return Mode(field, log_rate, factor, keep, float(fit - penalty / 2 + volume / 2))
        del factor  # on a large map, SuperLU reserves gigabytes for each
    raise ModelError(
        "The spatial Poisson model did not converge. Check for extreme counts, or use --outliers local-eb."
    )


def _inverse_on(pattern: sparse.csr_array, mode: Mode) -> sparse.csr_array:
    """The field's posterior covariance wherever the pattern has an entry."""
    pattern = pattern.sorted_indices()
    entries = pattern.tocoo()
    return sparse.csr_array(
        (mode.factor.inverse_at(entries.row, entries.col), pattern.indices, pattern.indptr)
    )


def shared_covariance(data: Counts, mode: Mode) -> np.ndarray:
    """The posterior covariance of every element of the field with each shared one."""
    return mode.factor.solve(np.eye(len(mode.field), data.shared.shape[2], -data.first_shared))


def _field_covariances(data: Counts, mode: Mode, inverse: sparse.csr_array) -> np.ndarray:
    """Z_i Cov(z) Z_i' for each area."""
    with_shared = shared_covariance(data, mode)
    own_with_shared = with_shared[data.nodes].sum(axis=2)
    half = (own_with_shared + data.shared @ with_shared[data.first_shared :] / 2) @ data.shared.mT
    blocks = half + half.mT

    # Indexing the matrix would scan the long rows of regions for every area.
    entries = inverse.tocoo()
    size = np.int64(inverse.shape[1])
    keys = entries.row * size + entries.col
    width = data.nodes.shape[2]
    for first, second in np.ndindex(width, width):
        wanted = data.nodes[:, :, None, first] * size + data.nodes[:, None, :, second]
        blocks += entries.data[np.searchsorted(keys, wanted)]
    return blocks


def covariances(data: Counts, prior: Prior, mode: Mode) -> np.ndarray:
    """The posterior covariance of each area's log rates, of shape (areas, years, years)."""
    of_field = _field_covariances(data, mode, _inverse_on(data.pairs, mode))
    return mode.keep.mT @ (of_field @ mode.keep + prior.noise)


class Responses(NamedTuple):
    """The derivatives of the mode along each change of the prior, and the information about those changes."""

    field: np.ndarray
    log_rate: np.ndarray
    information: np.ndarray


def responses(data: Counts, prior: Prior, mode: Mode, changes: list[Prior]) -> Responses:
    """How the mode follows these derivatives of the prior.

    The information is the mean of the observed and the expected one, which needs no trace and is never
    negative: the "average information" of mixed models.
    """
    mean = data.exposure * np.exp(mode.log_rate)
    residual = data.births - mean
    of_prior = Factor.of(prior.precision.T)
    pushes = []
    fields = []
    log_rates = []
    for change in changes:
        on_noise = _apply(change.noise, residual)
        on_field = -(change.precision @ mode.field)
        # The push is how the log rates would move if the births did not hold them back.
        pushes.append(on_noise + (data.design @ of_prior.solve(on_field)).reshape(mean.shape))
        field = mode.factor.solve(on_field - data.transposed @ _apply(mode.keep, mean * on_noise).ravel())
        fields.append(field)
        log_rates.append(_apply(mode.keep.mT, (data.design @ field).reshape(mean.shape) + on_noise))
    information = np.tensordot(np.array(pushes) * mean, np.array(log_rates), ((1, 2), (1, 2))) / 2
    return Responses(np.array(fields), np.array(log_rates), (information + information.T) / 2)


def evidence_slopes(data: Counts, prior: Prior, mode: Mode, changes: list[Prior]) -> np.ndarray:
    """The derivative of the log evidence along each of these derivatives of the prior.

    Part of it comes from the mode's own movement (Rasmussen and Williams 2006, section 5.5.1).
    """
    inverse = _inverse_on(data.pairs + abs(prior.precision), mode)
    of_field = _field_covariances(data, mode, inverse)
    mean = data.exposure * np.exp(mode.log_rate)
    weight = mode.keep * mean[:, None, :]
    residual = data.births - mean
    covariance = mode.keep.mT @ (of_field @ mode.keep + prior.noise)
    skew = -np.einsum("itt->it", covariance) * mean / 2

    moved = mode.factor.solve(data.transposed @ _apply(mode.keep, skew).ravel())
    moved_smooth = (data.design @ moved).reshape(mean.shape)
    moved_noise = _apply(mode.keep, skew - mean * moved_smooth)
    fit_by_noise = (residual / 2 + moved_noise)[:, :, None] * residual[:, None, :]
    volume_by_noise = (weight - weight @ of_field @ weight) / 2
    by_noise = fit_by_noise - volume_by_noise

    slopes = []
    for change in changes:
        noise = np.sum(by_noise * change.noise)
        penalty = (mode.field / 2 + moved) @ (change.precision @ mode.field)
        volume = (change.log_determinant - inverse.multiply(change.precision).sum()) / 2
        slopes.append(noise - penalty + volume)
    return np.array(slopes)
