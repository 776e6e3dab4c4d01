"""The chance of each area's neighbours, were the other areas' values shuffled among them."""

import math

import numpy as np
from scipy import fft, sparse
from scipy.special import comb

from geofert.spatial.autocorrelation import two_sided
from geofert.spatial.links import degrees, row_standardized, weighted_equally

UNADJUSTED = 0.05
_TIE = 1e-9
_STEPS = 2**13  # of the grid that the values are rounded to
_MOST_COUNTED = 24  # neighbours; the work grows with the cube
_SMALLEST_SHARE = 1e-12  # below this the Fourier transform's rounding shows
_FIRST_DRAWS, _MORE_DRAWS, _MOST_DRAWS = 9_999, 99_999, 999_999
_DOUBT = 3  # standard errors of a sampled p-value
_BATCH_CELLS = 2_000_000


def p_values(
    scores: np.ndarray, weights: sparse.csr_array, permutations: int | None, alpha: float, seed: int
) -> np.ndarray:
    """Two-sided p-values from this many permutations or, by default, from as many as the labels need."""
    degree = degrees(weights)
    is_equal = weighted_equally(weights)
    links = sparse.csr_array(weights > 0, dtype=float)
    random = np.random.default_rng(seed)
    if permutations and is_equal.all():
        return _shared_draws(scores, links @ scores, degree, permutations, seed)
    if permutations:
        return _own_draws(scores, weights, np.arange(len(scores)), permutations, random)

    found = np.ones(len(scores))
    is_counted = is_equal & (degree <= _MOST_COUNTED)
    if is_counted.any():
        found[is_counted] = _counted(scores, links, np.flatnonzero(is_counted))
    sampled = np.flatnonzero(~is_counted)
    found[sampled] = _own_draws(scores, weights, sampled, _FIRST_DRAWS, random)
    sampled = sampled[found[sampled] < 1.5 * max(alpha, UNADJUSTED)]
    found[sampled] = _own_draws(scores, weights, sampled, _MORE_DRAWS, random)
    sampled = sampled[_is_borderline(found, alpha)[sampled]]
    found[sampled] = _own_draws(scores, weights, sampled, _MOST_DRAWS, random)
    return found


def _is_borderline(p_value: np.ndarray, alpha: float) -> np.ndarray:
    """Whether other draws could put a p-value across the unadjusted or the false-discovery limit."""
    limits = alpha * np.arange(1, len(p_value) + 1) / len(p_value)
    adjusted = limits[np.sort(p_value) <= limits].max(initial=limits[0])
    margin = _DOUBT * np.sqrt(2 * p_value / _MORE_DRAWS)
    return (np.abs(p_value - adjusted) < margin) | (np.abs(p_value - UNADJUSTED) < margin)


def _subsets_below(steps: np.ndarray, largest: int) -> list[np.ndarray]:
    """For each size k, the number of sets of k areas whose steps sum to less than 0, 1, 2 and so on.

    Their generating function is an elementary symmetric polynomial, which Newton's identities give.
    """
    length = fft.next_fast_len(largest * _STEPS + 1, real=True)
    spectrum = fft.fft(np.bincount(steps), length)
    frequencies = np.arange(length // 2 + 1)
    signed_powers = [(-1) ** (j - 1) * spectrum[frequencies * j % length] for j in range(1, largest + 1)]
    polynomials = [np.ones(len(frequencies), complex)]
    for size in range(1, largest + 1):
        terms = (polynomials[-1 - j] * signed_powers[j] for j in range(size))
        polynomials.append(sum(terms, np.zeros(len(frequencies), complex)) / size)
    return [np.r_[0, fft.irfft(polynomial, length).cumsum()] for polynomial in polynomials]


def _counted(scores: np.ndarray, links: sparse.csr_array, areas: np.ndarray) -> np.ndarray:
    """P-values from every possible set of neighbours, with the values rounded to a fine grid."""
    steps = np.rint((scores - scores.min()) / np.ptp(scores) * _STEPS).astype(int)
    degree = degrees(links)[areas]
    sums = (links @ steps)[areas].astype(int)
    below = _subsets_below(steps, degree.max())
    found = np.empty(len(areas))
    for size in np.unique(degree):
        has_size = degree == size
        # Rounding can part equal sums by this much, and ties belong to both tails.
        slack = size - 1
        limits = sums[has_size] + np.array([[-slack], [slack + 1]])
        own = steps[areas[has_size]]
        # Inclusion and exclusion take out the sets that hold the area itself.
        terms = [(-1) ** j * below[size - j].take(limits - j * own, mode="clip") for j in range(size + 1)]
        less, at_most = np.sum(terms, axis=0) / comb(len(scores) - 1, size)
        found[has_size] = 2 * np.minimum(1 - less, at_most)
    return found.clip(_SMALLEST_SHARE, 1)


def _samples(size: int, length: int, count: int, seed: int) -> np.ndarray:
    """Columns of distinct positions, cut from shuffles of all positions."""
    per_shuffle = size // length
    shuffles = np.tile(np.arange(size, dtype=np.int32), (math.ceil(count / per_shuffle), 1))
    np.random.default_rng(seed).permuted(shuffles, axis=1, out=shuffles)
    samples = shuffles[:, : per_shuffle * length].reshape(-1, length)
    return np.ascontiguousarray(samples[:count].T)


def _shared_draws(
    scores: np.ndarray, sums: np.ndarray, degree: np.ndarray, permutations: int, seed: int
) -> np.ndarray:
    """Conditional permutation of each area's sum over its equally weighted neighbours.

    Areas with as many neighbours share one sorted table of sums. A draw that contains the area
    itself is mended, for that area alone, with a spare drawn at the same time.
    """
    size = len(scores)
    samples = _samples(size, degree.max() + 1, permutations, seed)
    at_least = np.zeros(size)
    at_most = np.zeros(size)
    drawn = np.zeros(permutations)
    for count in range(1, degree.max() + 1):
        drawn += scores[samples[count - 1]]
        has_count = degree == count
        if not has_count.any():
            continue
        table = np.sort(drawn)
        at_least[has_count] = permutations - np.searchsorted(table, sums[has_count] - _TIE)
        at_most[has_count] = np.searchsorted(table, sums[has_count] + _TIE)
        place, draw = np.divmod(np.flatnonzero(has_count.take(samples[:count])), permutations)
        area = samples[place, draw]
        wrong = drawn[draw] - sums[area]
        mended = wrong - scores[area] + scores[samples[count, draw]]
        at_least += np.bincount(area, 1.0 * (mended >= -_TIE) - (wrong >= -_TIE), size)
        at_most += np.bincount(area, 1.0 * (mended < _TIE) - (wrong < _TIE), size)
    return two_sided(at_least, at_most, permutations)


def _own_draws(
    scores: np.ndarray, weights: sparse.csr_array, areas: np.ndarray, draws: int, random: np.random.Generator
) -> np.ndarray:
    """Conditional permutation of these areas' weighted means.

    All share draws from every area but the last, which stands in wherever an area draws itself.
    """
    if not len(areas):
        return np.empty(0)
    rows = row_standardized(weights[areas])
    observed = (rows @ scores)[:, None]
    degree = degrees(rows)
    packed = np.zeros((len(areas), degree.max()))
    packed[np.arange(degree.max()) < degree[:, None]] = rows.data
    row_of = np.full(len(scores), -1)
    row_of[areas] = np.arange(len(areas))

    at_least = np.zeros(len(areas))
    at_most = np.zeros(len(areas))
    width = max(_BATCH_CELLS // max(packed.shape), 16)
    for start in range(0, draws, width):
        seed = int(random.integers(2**63))
        samples = _samples(len(scores) - 1, degree.max(), min(width, draws - start), seed)
        excess = packed @ scores[samples] - observed
        place, draw = np.nonzero((row_of >= 0)[samples])
        itself = samples[place, draw]
        excess[row_of[itself], draw] += packed[row_of[itself], place] * (scores[-1] - scores[itself])
        at_least += np.count_nonzero(excess >= -_TIE, axis=1)
        at_most += np.count_nonzero(excess <= _TIE, axis=1)
    return two_sided(at_least, at_most, draws)
