"""A smoother's result times a factor that is itself uncertain, such as that to the official basis.

Let T be a row's smoothed TFR, and f its factor, whose logarithm has the error e. The result is H = f T, and
each arm a of its interval, on the log scale, becomes √(a² + (1.96 e)²).

The change since the first year is H_t − H_0. Errors that lie y years apart have the correlation φʸ, so

    Var(H_t − H_0) = f_t f_0 Var(T_t − T_0) + (f_t − f_0)(f_t Var T_t − f_0 Var T_0)
                     + (H_t e_t)² + (H_0 e_0)² − 2 φʸ H_t e_t H_0 e_0.

Across a bridge, what one error has beyond the other is the bridge's, which the years do not share. The last
term then has min(e_t, e_0)² for e_t e_0.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from geofert.table.results import NORMAL_QUANTILE


def times_factor(
    result: pd.DataFrame,
    years: pd.Series,
    factor: pd.Series,
    error: pd.Series,
    persistence: float = 1.0,
    *,
    is_bridged: bool = False,
) -> pd.DataFrame:
    """The result with ``tfr``, its limits, and any change and ``prob_above`` moved by the factor.

    All are on the same rows, indexed by code. ``persistence`` is φ. The ``reference`` must already be on
    the new scale.
    """
    scaled = result.assign(**limits_with_error(result, error).mul(factor.to_numpy(), axis=0))
    if "prob_above" in result:
        scaled["prob_above"] = chance_above(scaled, result["reference"])
    if "change" in result:
        rows = result.assign(year=years.to_numpy(), factor=factor.to_numpy(), error=error.to_numpy())
        scaled = scaled.assign(**_change(rows, persistence, is_bridged))
    return scaled


def limits_with_error(result: pd.DataFrame, error: pd.Series) -> pd.DataFrame:
    """``tfr``, ``lo`` and ``hi``, with a relative error added to the interval."""
    tfr = result["tfr"].where(result["tfr"] > 0)
    margin = NORMAL_QUANTILE * error.to_numpy()
    with np.errstate(divide="ignore"):  # a lower limit may be zero
        below = np.hypot(np.log(result["lo"] / tfr), margin)
    above = np.hypot(np.log(result["hi"] / tfr), margin)
    lower = (tfr * np.exp(-below)).where(tfr.notna(), result["lo"])
    upper = (tfr * np.exp(above)).where(tfr.notna(), result["hi"] * np.exp(margin))
    return pd.DataFrame({"tfr": result["tfr"], "lo": lower, "hi": upper})


def chance_above(result: pd.DataFrame, reference: pd.Series) -> pd.Series:
    """The chance of a TFR above the reference, under a lognormal with these limits ``lo`` and ``hi``.

    Its median is midway between them. But a village that may be an exception has one very long arm, and its
    median stays near its estimate, as the shorter arm s implies: from tfr · exp(−s²) up to tfr.
    """
    tfr, lower, upper = (np.log(result[name].clip(lower=1e-300)) for name in ("tfr", "lo", "hi"))
    shorter = np.minimum(tfr - lower, upper - tfr) / NORMAL_QUANTILE
    median = ((lower + upper) / 2).clip(tfr - shorter**2, tfr)
    gap = median - np.log(reference)
    arm = (median - lower).where(gap > 0, upper - median)
    return ndtr(NORMAL_QUANTILE * gap / arm)


def _change(rows: pd.DataFrame, persistence: float, is_bridged: bool) -> dict[str, pd.Series]:
    now = rows.assign(variance=((rows["hi"] - rows["lo"]) / (2 * NORMAL_QUANTILE)) ** 2)
    first_year = now.loc[now["tfr"].notna(), "year"].min()
    of_first_year = now[(now["year"] == first_year) & now["tfr"].notna()]
    # The model also gives a first year's TFR to an area without data then. It gets the row's own factor.
    has_first = now.index.isin(of_first_year.index)
    first = of_first_year.reindex(now.index).where(pd.Series(has_first, now.index), now, axis=0)

    headline = now["factor"] * now["tfr"]
    first_headline = first["factor"] * (now["tfr"] - now["change"])
    error, first_error = headline * now["error"], first_headline * first["error"]
    correlation = persistence ** (now["year"] - first_year)
    if is_bridged:
        correlation *= np.minimum(now["error"] / first["error"], first["error"] / now["error"])
    added = (now["factor"] - first["factor"]) * (
        now["factor"] * now["variance"] - first["factor"] * first["variance"]
    )
    added += error**2 + first_error**2 - 2 * correlation * error * first_error

    def arm(limit: str) -> pd.Series:
        own = now["factor"] * first["factor"] * (now[limit] - now["change"]) ** 2
        return np.sqrt((own + NORMAL_QUANTILE**2 * added).clip(lower=0))

    change = headline - first_headline
    return {"change": change, "change_lo": change - arm("change_lo"), "change_hi": change + arm("change_hi")}
