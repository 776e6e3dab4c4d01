"""Local Moran's I (Anselin 1995), with two-sided p-values and false-discovery control.

With z the values of n areas at mean 0 and variance 1, and W the weights, whose rows sum to one:

    I_i = z_i (Wz)_i (n − 1) / n

The test is by conditional permutation: z_i stays, and the other areas' values are shuffled among its
neighbours. Where an area weights a few neighbours equally, all such sets of neighbours are counted, so no
seed enters. Otherwise they are drawn. The q-values are Benjamini and Hochberg's (1995).
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft, sparse
from scipy.special import comb

from geofert.messages import InputError, Message, joined, term
from geofert.spatial import links
from geofert.spatial.autocorrelation import standardized, two_sided
from geofert.spatial.links import GraphLike
from geofert.table.alignment import area_ids
from geofert.table.results import Result, Summary, column_label
from geofert.table.values import Values, one_variable

UNADJUSTED = 0.05  # the p-value under which an area gets the lighter tier
_TIE = 1e-9  # sums this close are equal but for rounding
_STEPS = 2**13  # of the grid that the values are rounded to
_MOST_COUNTED = 24  # neighbours; the work grows with the cube
_SMALLEST_SHARE = 1e-12  # below this the Fourier transform's rounding shows
_FIRST_DRAWS, _MORE_DRAWS, _MOST_DRAWS = 9_999, 99_999, 999_999
_BORDERLINE = 3  # standard errors: a sampled p-value this near a limit gets the most draws
_BATCH_CELLS = 2_000_000  # permuted values held in memory at once
_QUADRANTS = np.array(["Low-Low", "Low-High", "High-Low", "High-High"])


@dataclass(frozen=True, repr=False)
class LocalMoran(Result):
    """Each area's local Moran's I and cluster.

    Attributes
    ----------
    tested : str
        The name of the values.
    alpha : float
        The false-discovery rate.
    frame : pandas.DataFrame
        ``local_i``, ``p_value``, ``q_value``, ``cluster``, ``cluster_tier``, and the standardized ``value``
        and its ``lag``, for every area given and in the caller's order.
    """

    tested: str
    alpha: float
    frame: pd.DataFrame

    def summary(self) -> Summary:
        """The number of areas in each kind of cluster.

        Returns
        -------
        str
        """
        counts = self.frame["cluster"].value_counts()
        sizes = [Message("{size:,} {label}", size=size, label=term(name)) for name, size in counts.items()]
        text = Message(
            "Clusters of {name} at a false-discovery rate of {alpha:.0%}: ",
            name=column_label(self.tested),
            alpha=self.alpha,
        )
        text += joined(sizes, ", ")
        if "cluster_tier" in self.frame:
            lighter = self.frame["cluster_tier"].ne(self.frame["cluster"]).sum()
            text += Message("; {count:,} more at an unadjusted p < {limit}", count=lighter, limit=UNADJUSTED)
        return Summary(Message("{text}. Not significant does not mean average", text=text))


def local_moran(
    values: Values, graph: GraphLike, *, permutations: int | None = None, alpha: float = 0.05, seed: int = 0
) -> LocalMoran:
    """Anselin's (1995) local I = z (Wz) (n − 1) / n, scaled as in esda, and each area's cluster.

    An area is in a cluster if its two-sided p-value passes Benjamini and Hochberg's control of the
    false-discovery rate. The others are Not significant, No neighbours or No data. ``cluster_tier``
    also names those that pass only an unadjusted p < 0.05, as "High-High (unadjusted)" and so on.

    Parameters
    ----------
    values : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. Any weights are scaled to sum to one in each row.
    permutations : int, optional
        Conditional permutations for each area. By default all possible ones are counted. Where an area's
        weights differ or it has over 24 neighbours, up to 999,999 are drawn, as its label needs.
    alpha : float
        The false-discovery rate.
    seed : int
        Of the permutations that are drawn.

    Returns
    -------
    LocalMoran

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> local_moran(towns.bounds["minx"], graph).frame.loc["A095", "cluster"]
    'High-High'
    """
    if (permutations is not None and permutations < 1) or not 0 < alpha < 1:
        raise InputError("Give at least one permutation, and an alpha between 0 and 1.")
    graph = links.with_ids(graph)
    variable = one_variable(values, graph, "values")
    kept, weights = links.connected_weights(variable.to_frame(), graph)
    scores = standardized(kept[variable.name])
    lag = links.row_standardized(weights) @ scores
    p_value = _p_values(scores, weights, permutations, alpha, seed)
    q_value = q_values(p_value)
    quadrant = _QUADRANTS[2 * (scores > 0) + (lag > 0)]
    lighter = np.where(p_value < UNADJUSTED, np.char.add(quadrant, " (unadjusted)"), "Not significant")
    columns = {
        "local_i": scores * lag * (len(scores) - 1) / len(scores),
        "p_value": p_value,
        "q_value": q_value,
        "cluster": np.where(q_value <= alpha, quadrant, "Not significant"),
        "cluster_tier": np.where(q_value <= alpha, quadrant, lighter),
        "value": scores,
        "lag": lag,
    }
    frame = for_every_area(pd.DataFrame(columns, kept.index), variable, "cluster", "cluster_tier")
    return LocalMoran(variable.name, alpha, frame)


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's (1995) adjusted p-values. scipy.stats has them too, but is slow to import."""
    order = np.argsort(p_values)
    scaled = p_values[order] * (len(order) / np.arange(1, len(order) + 1))
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def for_every_area(tested: pd.DataFrame, variable: pd.Series, *labels: str) -> pd.DataFrame:
    """Results on the caller's rows. The ``labels`` say why an area was not tested."""
    frame = tested.reindex(area_ids(variable.index)).set_axis(variable.index)
    for name in labels:
        frame[name] = frame[name].fillna("No neighbours").mask(variable.isna(), "No data")
    return frame


# Conditional permutation


def _p_values(
    scores: np.ndarray, weights: sparse.csr_array, permutations: int | None, alpha: float, seed: int
) -> np.ndarray:
    """Two-sided p-values from this many permutations or, by default, from as many as the labels need."""
    degree = links.degrees(weights)
    is_equal = links.weighted_equally(weights)
    adjacency = sparse.csr_array(weights > 0, dtype=float)
    random = np.random.default_rng(seed)
    if permutations and is_equal.all():
        return _shared_draws(scores, adjacency @ scores, degree, permutations, seed)
    if permutations:
        return _own_draws(scores, weights, np.arange(len(scores)), permutations, random)

    found = np.ones(len(scores))
    is_counted = is_equal & (degree <= _MOST_COUNTED)
    if is_counted.any():
        found[is_counted] = _counted(scores, adjacency, np.flatnonzero(is_counted))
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
    margin = _BORDERLINE * np.sqrt(2 * p_value / _MORE_DRAWS)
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


def _counted(scores: np.ndarray, adjacency: sparse.csr_array, areas: np.ndarray) -> np.ndarray:
    """P-values from every possible set of neighbours, with the values rounded to a fine grid."""
    steps = np.rint((scores - scores.min()) / np.ptp(scores) * _STEPS).astype(int)
    degree = links.degrees(adjacency)[areas]
    sums = (adjacency @ steps)[areas].astype(int)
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
    itself is corrected, for that area alone, with a spare drawn at the same time.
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
        excess = drawn[draw] - sums[area]
        corrected = excess - scores[area] + scores[samples[count, draw]]
        at_least += np.bincount(area, 1.0 * (corrected >= -_TIE) - (excess >= -_TIE), size)
        at_most += np.bincount(area, 1.0 * (corrected < _TIE) - (excess < _TIE), size)
    return two_sided(at_least, at_most, permutations)


def _own_draws(
    scores: np.ndarray, weights: sparse.csr_array, areas: np.ndarray, draws: int, random: np.random.Generator
) -> np.ndarray:
    """Conditional permutation of these areas' weighted means.

    All share draws from every area but the last, which stands in wherever an area draws itself.
    """
    if not len(areas):
        return np.empty(0)
    rows = links.row_standardized(weights[areas])
    observed = (rows @ scores)[:, None]
    degree = links.degrees(rows)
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
