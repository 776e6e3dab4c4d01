"""Did areas converge? The spread of their true rates in each period (σ-convergence).

Area i has the weight w_i, its share of the exposure of both periods, so that people who move between areas
do not change the spread. A period's spread is the coefficient of variation of its rates T_i:

    S² = Σ w_i (T_i − T̄)² / T̄²,    T̄ = Σ w_i T_i

Raw rates B_i / E_i spread more than true ones, by Σ w_i (1 − w_i) B_i / E_i² / T̄² on average. That is taken
off. The error of what remains is the variation of S² over the draws of the raw rates.

Draws of smoothed rates will not serve. Their prior has the same spread in both periods, so they show only
part of a real convergence, with an interval that misses it.
"""

import numpy as np
import pandas as pd

from geofert.change.periods import Panel, Periods
from geofert.table.results import TAILS


def weights_of(panel: Panel, periods: Periods) -> np.ndarray:
    exposure = panel.exposure @ (periods.before | periods.after)
    return exposure / exposure.sum()


def squared_spread(rates: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """S² of each column of rates."""
    return weights @ (rates / (weights @ rates) - 1) ** 2


def spreads(panel: Panel, periods: Periods, raw_draws: dict[str, np.ndarray]) -> pd.DataFrame:
    """``spread_before``, ``spread_after`` and ``spread_ratio``, with their ``lower`` and ``upper`` limits.

    The ratio is missing if the births cannot tell the spread before from none.
    """
    weights = weights_of(panel, periods)
    found = {}
    for name, period in zip(("before", "after"), periods, strict=True):
        exposure = panel.exposure @ period
        rates = (panel.births @ period) / exposure
        by_chance = (weights * (1 - weights)) @ (rates / exposure) / (weights @ rates) ** 2
        drawn = squared_spread(raw_draws[name], weights)
        errors = np.r_[0, drawn - drawn.mean()]  # so the estimate comes first, and then its draws
        found[f"spread_{name}"] = np.sqrt((squared_spread(rates, weights) - by_chance + errors).clip(min=0))
    before, after = found.values()
    is_known = np.quantile(before, TAILS[0]) > 0
    found["spread_ratio"] = after / before.clip(min=1e-12) if is_known else np.full(len(before), np.nan)
    rows = {name: [values[0], *np.quantile(values[1:], TAILS)] for name, values in found.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"])
