"""Global Moran's I, for values, for rates and for regression residuals.

With z the values of n areas at mean 0 and variance 1, and W the weights, whose rows sum to one:

    I = z'Wz / n,  E[I] = −1 / (n − 1)

The variance is that under randomization (Cliff and Ord 1981). It takes the kurtosis of z, and

    S₁ = ½ Σ_ij (w_ij + w_ji)²,  S₂ = Σ_i (Σ_j w_ij + Σ_j w_ji)²

Residuals from k coefficients, made by the projection M, have their own moments. With U = (W + W') / 2:

    E[I] = tr(MU) / (n − k),  E[I²] = (2 tr(MUMU) + tr(MU)²) / ((n − k)(n − k + 2))

All work is on rows sorted by id, so that the caller's order never changes a number.
"""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.special import ndtr

from geofert.messages import InputError, Message, ModelError, in_language, journal, listing
from geofert.spatial import links
from geofert.spatial.links import GraphLike
from geofert.table.alignment import aligned, area_ids, in_order_of
from geofert.table.results import Result, Summary, column_label, statistics_rows
from geofert.table.values import Values, as_floats, one_variable, several_variables, warn_of_two_orders

_FEWEST_AREAS = 4  # the variance divides by n − 3
_TIE = 1e-12  # statistics this close are equal but for rounding
_MOST_SIMULATIONS = 1_999
_THREADS = 2  # each holds a batch in memory
_SMALLEST_POOL = 100  # Poisson draws for each area
_BATCH_CELLS = 200_000  # permuted values that fit the processor's cache


@dataclass(frozen=True, repr=False)
class Moran(Result):
    """A test of spatial autocorrelation. All p-values are two-sided.

    Attributes
    ----------
    tested : str
        The name of the values.
    statistic : float
        Moran's I, or the other ``measure``.
    expected, std_error : float
        Its mean and standard deviation without autocorrelation.
    p_permutation : float
        NaN if there were no permutations.
    frame : pandas.DataFrame
        The standardized ``value`` and its ``lag`` for the areas that were tested, in the caller's order.
    p_simulated : float
        Against births simulated under equal rates; NaN unless a raw TFR was tested.
    measure : str
        Moran's I, Geary's C or Bivariate Moran's I.
    """

    tested: str
    statistic: float
    expected: float
    std_error: float
    p_permutation: float
    frame: pd.DataFrame
    _left_out: int = 0
    p_simulated: float = math.nan
    measure: str = Message("Moran's I")
    _simulated_error: float = math.nan
    _period: str = ""

    @property
    def z_score(self) -> float:
        """(I − expected) / standard error."""
        return (self.statistic - self.expected) / self.std_error

    @property
    def p_analytic(self) -> float:
        """The p-value of ``z_score`` under the normal distribution."""
        return float(2 * ndtr(-abs(self.z_score)))

    @property
    def p_value(self) -> float:
        """The first that there is of the simulated, the permutation and the analytic p-value."""
        if not math.isnan(self.p_simulated):
            return self.p_simulated
        return self.p_analytic if math.isnan(self.p_permutation) else self.p_permutation

    def statistics(self, model: str = "moran") -> pd.DataFrame:
        """The row for the ``statistics`` table.

        Parameters
        ----------
        model : str
            The row's entry in the column ``model``.

        Returns
        -------
        pandas.DataFrame
        """
        std_error = self.std_error if math.isnan(self.p_simulated) else self._simulated_error
        row = {"estimate": self.statistic, "std_error": std_error, "p_value": self.p_value}
        return statistics_rows(model, pd.DataFrame(row, [in_language(self.tested, "en")]))

    def summary(self) -> Summary:
        """The test in one line.

        Returns
        -------
        str
        """
        chance = f"p = {self.p_value:.2g}" if self.p_value >= 1e-4 else "p < 0.0001"
        if self.p_value > 0.99:
            chance = "p > 0.99"
        test = Message("expected {mean:.4f}, z = {z:.1f}, {p}", mean=self.expected, z=self.z_score, p=chance)
        if not math.isnan(self.p_simulated):
            test = Message("{p} against births simulated under equal rates", p=chance)
        about = {"measure": self.measure, "name": column_label(self.tested), "count": len(self.frame)}
        text = Message("{measure} of {name} over {count:,} areas", **about)
        if self._period:
            text = Message("{measure} of {name} over {count:,} areas in {years}", **about, years=self._period)
        text += Message(": {statistic:.4f} ({test})", statistic=self.statistic, test=test)
        if self._left_out:
            text += Message("; {count:,} left out for want of a value or a neighbour", count=self._left_out)
        return Summary(text)


def standardized(values: pd.Series) -> np.ndarray:
    """Mean 0 and variance 1. Too few or constant values are refused."""
    if len(values) < _FEWEST_AREAS:
        raise ModelError(
            "Moran's I needs {fewest} areas with a value and a neighbour; {name} has {count}.",
            fewest=_FEWEST_AREAS,
            name=values.name,
            count=len(values),
        )
    array = values.to_numpy()
    if array.std() <= 1e-12 * np.abs(array).max():
        raise ModelError("{name} is the same in every area, so Moran's I is undefined.", name=values.name)
    return (array - array.mean()) / array.std()


def scatterplot(scores: np.ndarray, lag: np.ndarray, ids: pd.Index, index: pd.Index) -> pd.DataFrame:
    """The points (z, Wz) of Moran's scatterplot for the areas ``ids``, in the order of the caller's index."""
    return in_order_of(pd.DataFrame({"value": scores, "lag": lag}, ids), index)


def two_sided(at_least: np.ndarray, at_most: np.ndarray, permutations: int) -> np.ndarray:
    """Twice the smaller tail, counting the observed arrangement among the draws."""
    return np.minimum(2 * (np.minimum(at_least, at_most) + 1) / (permutations + 1), 1)


def p_among(draws: np.ndarray, statistic: float) -> float:
    """The two-sided p-value of a statistic among its draws under the null hypothesis."""
    excess = draws - statistic
    return float(two_sided((excess >= -_TIE).sum(), (excess <= _TIE).sum(), len(draws)))


def _permuted(values: np.ndarray, weights: sparse.csr_array, permutations: int, seed: int) -> np.ndarray:
    """Moran's I under random permutations.

    Each is one shuffle followed by another. Crossing two short lists of shuffles gives uniform and pairwise
    independent permutations, and a whole batch of them costs one sparse product.
    """
    random = np.random.default_rng(seed)
    pairs = sparse.triu(weights + weights.T, format="csr")
    width = min(math.isqrt(permutations), max(_BATCH_CELLS // len(values), 16))
    batch = np.column_stack([random.permutation(values) for _ in range(width)])
    sums = []
    for _ in range(math.ceil(permutations / width)):
        shuffled = batch.take(random.permutation(len(values)), axis=0)
        sums.append(np.einsum("ij,ij->j", shuffled, pairs @ shuffled))
    return np.concatenate(sums)[:permutations] / len(values)


def _randomization_variance(values: np.ndarray, weights: sparse.csr_array) -> float:
    """Cliff and Ord's variance, for weights that sum to the number of areas."""
    n = len(values)
    kurtosis = np.mean(values**4)
    s1 = (weights + weights.T).power(2).sum() / 2
    s2 = np.sum((1 + weights.sum(axis=0)) ** 2)
    normal = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * n * n)
    tails = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * n * n)
    return (normal - tails) / ((n - 1.0) * (n - 2) * (n - 3) * n * n) - 1 / (n - 1) ** 2


def _std_error(variance: float) -> float:
    if variance < 1e-14:
        raise ModelError("Every area neighbours every other, so Moran's I says nothing. Use more areas.")
    return math.sqrt(variance)


def moran(values: Values, graph: GraphLike, *, permutations: int = 9_999, seed: int = 0) -> Moran:
    """Global Moran's I = z'Wz / z'z on row-standardized weights (Cliff and Ord 1981).

    Areas without a value are dropped, and then those without a neighbour. The summary counts them.

    Parameters
    ----------
    values : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. Any weights are scaled to sum to one in each row.
    permutations : int
        With 0 there is only the analytic test.
    seed : int
        Of the permutations.

    Returns
    -------
    Moran

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> moran(towns.bounds["minx"], graph).statistic > 0.9
    True
    """
    if permutations < 0:
        raise InputError("The number of permutations is negative. Give 0 for the analytic test alone.")
    graph = links.with_ids(graph)
    variable = one_variable(values, graph, "values")
    kept, raw_weights = links.connected_weights(variable.to_frame(), graph)
    scores = standardized(kept[variable.name])
    weights = links.row_standardized(raw_weights)
    lag = weights @ scores
    statistic = float(scores @ lag / len(scores))
    expected = -1 / (len(scores) - 1)
    p_value = p_among(_permuted(scores, weights, permutations, seed), statistic) if permutations else math.nan
    std_error = _std_error(_randomization_variance(scores, weights))
    frame = scatterplot(scores, lag, kept.index, variable.index)
    return Moran(variable.name, statistic, expected, std_error, p_value, frame, len(variable) - len(kept))


def _under_equal_rates(
    rate: float, exposure: np.ndarray, weights: sparse.csr_array, draws: int, seed: int
) -> np.ndarray:
    """Moran's I of raw rates whose events are Poisson around one rate.

    Poisson draws are slow, so each area has one pool of them, and a batch of maps starts at a random place
    in every pool. Each map is an exact draw, and two maps share at most one area in a hundred on average.
    """
    random = np.random.default_rng(seed)
    areas = len(exposure)
    size = exposure[:, None]
    width = min(max(_BATCH_CELLS // areas, _SMALLEST_POOL // 3), draws)
    pool_size = max(width, _SMALLEST_POOL)
    pools = random.poisson(rate * size, (areas, pool_size))
    pools = pools.astype(np.min_scalar_type(pools.max()))  # a large map's would fill the memory
    # Joined end to end, so that every draw is as likely to be used as any other.
    runs = sliding_window_view(np.c_[pools, pools[:, : width - 1]], width, axis=1)
    pairs = sparse.triu(weights + weights.T, format="csr")

    def batch(start: int, random: np.random.Generator) -> np.ndarray:
        rates = runs[np.arange(areas), random.integers(pool_size, size=areas), : draws - start] / size
        rates -= rates.mean(axis=0)
        squares = np.einsum("ij,ij->j", rates, rates)
        products = np.einsum("ij,ij->j", rates, pairs @ rates)
        varies = squares > 0  # with very few events, a draw may have none
        return products[varies] / squares[varies]

    starts = range(0, draws, width)
    with ThreadPoolExecutor(_THREADS) as threads:
        return np.concatenate(list(threads.map(batch, starts, random.spawn(len(starts)))))


def against_equal_rates(
    test: Moran, events: pd.Series, exposure: pd.Series, graph: GraphLike, draws: int, seed: int
) -> Moran:
    """A test of events / exposure, with the p-value of events simulated under equal rates.

    Permutation would put a village's noisy rate in a city's place, and so finds patterns in pure chance.
    """
    if not draws:
        return test
    counted = pd.DataFrame({"events": events, "exposure": exposure}).loc[test.frame.index]
    with journal.quietly():  # the test has warned of this graph
        kept, raw_weights = links.connected_weights(counted, graph)
    rate = kept["events"].sum() / kept["exposure"].sum()
    size = kept["exposure"].to_numpy()
    weights = links.row_standardized(raw_weights)
    simulated = _under_equal_rates(rate, size, weights, min(draws, _MOST_SIMULATIONS), seed)
    spread = float(simulated.std()) if len(simulated) else math.nan
    return replace(test, p_simulated=p_among(simulated, test.statistic), _simulated_error=spread)


def rate_scores(events: pd.Series, exposure: pd.Series) -> pd.Series:
    """Deviations from the pooled rate, each over its own standard error (Assunção and Reis 1999)."""
    events = as_floats(events, "events")
    exposure = aligned(as_floats(exposure, "exposure"), events.index, "exposure")
    is_negative = (events < 0) | (exposure < 0)
    if is_negative.any():
        areas = listing(events.index[is_negative])
        raise InputError(
            "The events or the exposure are negative for {areas}. Correct those cells.", areas=areas
        )
    both = links.present(pd.DataFrame({"events": events, "exposure": exposure.where(exposure > 0)}))
    if not both["events"].sum() > 0:
        raise ModelError("There are no births, so Moran's I is undefined.")
    size = both["exposure"]
    pooled_rate = both["events"].sum() / size.sum()
    deviation = both["events"] / size - pooled_rate
    between_areas = np.average(deviation**2, weights=size) - pooled_rate / size.mean()
    poisson_variance = pooled_rate / size
    variance = between_areas + poisson_variance
    scores = deviation / np.sqrt(variance.where(variance > 0, poisson_variance))
    return scores.reindex(area_ids(events.index)).set_axis(events.index)


def moran_rate(
    events: Values, exposure: Values, graph: GraphLike, *, permutations: int = 9_999, seed: int = 0
) -> Moran:
    """Moran's I of events / exposure, corrected for the greater noise of small areas.

    It tests (r − b) / √(a + b / exposure), where r is an area's rate, b the pooled rate and a the
    variance between areas (Assunção and Reis 1999).

    Parameters
    ----------
    events, exposure : Series, dict or array
        By id; an array or a list goes by position in the graph's order. Areas without exposure are dropped.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. Any weights are scaled to sum to one in each row.
    permutations : int
        With 0 there is only the analytic test.
    seed : int
        Of the permutations.

    Returns
    -------
    Moran

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> moran_rate(towns["births"], towns["population"], graph).tested
    'rate'
    """
    graph = links.with_ids(graph)
    scores = rate_scores(one_variable(events, graph, "events"), one_variable(exposure, graph, "exposure"))
    warn_of_two_orders([events, exposure], graph)
    return moran(scores.rename("rate"), graph, permutations=permutations, seed=seed)


def collinear(names: Iterable[object]) -> ModelError:
    """The refusal of regressors that are not of full rank."""
    return ModelError(
        "Among {x}, one is constant or follows from the others. Leave it out.", x=listing(names)
    )


def _residual_moments(basis: np.ndarray, weights: sparse.csr_array) -> tuple[float, float]:
    """The mean and variance of I for residuals from an orthonormal basis Q, where M = I − QQ'."""
    df_resid = basis.shape[0] - basis.shape[1]
    symmetric = (weights + weights.T) / 2
    uq = symmetric @ basis
    quq = basis.T @ uq
    trace_mu = -np.trace(quq)
    trace_mumu = symmetric.power(2).sum() - 2 * np.sum(uq**2) + np.sum(quq**2)
    expected = trace_mu / df_resid
    variance = (2 * trace_mumu + trace_mu**2) / (df_resid * (df_resid + 2)) - expected**2
    return float(expected), float(variance)


def moran_residuals(outcome: Values, regressors: Values, graph: GraphLike) -> Moran:
    """Moran's I of the residuals of least squares with an intercept, with the moments of residuals.

    E[I] = tr(MW) / (n − k), where M makes residuals from k coefficients (Cliff and Ord 1981).

    Parameters
    ----------
    outcome : Series, dict or array
        By id; an array or a list goes by position in the graph's order.
    regressors : DataFrame, Series, dict or array
        Likewise, without a constant. An array's columns are named x1, x2 and so on.
    graph : Graph, W or path
        libpysal neighbours, or a GAL or GWT file. Any weights are scaled to sum to one in each row.

    Returns
    -------
    Moran
        With the analytic p-value only.

    Examples
    --------
    >>> from geofert.simulation import grid, simulate
    >>> from geofert.spatial import neighbours
    >>> towns = simulate(grid(100))
    >>> graph = neighbours(towns).graph
    >>> len(moran_residuals(towns["true_tfr"], towns["male_share"], graph).frame)
    100
    """
    graph = links.with_ids(graph)
    y = one_variable(outcome, graph, "outcome")
    x = several_variables(regressors, graph, y.index, "regressors")
    warn_of_two_orders([outcome, regressors], graph)
    # The keys keep a regressor apart from an outcome of the same name.
    kept, raw_weights = links.connected_weights(pd.concat({"y": y, "x": x}, axis=1), graph)
    links.warn_of_left_out(y.index, kept.index)
    observed = kept["y"][y.name]
    design = np.c_[np.ones(len(kept)), kept.drop(columns="y", level=0)]
    basis = np.linalg.qr(design)[0]
    residuals = observed - basis @ (basis.T @ observed)
    scores = standardized(residuals.rename("residuals"))
    if np.linalg.matrix_rank(design, rtol=1e-14) < design.shape[1]:
        raise collinear(x)
    weights = links.row_standardized(raw_weights)
    lag = weights @ scores
    expected, variance = _residual_moments(basis, weights)
    statistic = float(scores @ lag / len(scores))
    frame = scatterplot(scores, lag, kept.index, y.index)
    return Moran("residuals", statistic, expected, _std_error(variance), math.nan, frame)
