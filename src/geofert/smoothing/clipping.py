"""The papers' treatment of outliers."""

import pandas as pd

from geofert.estimators.inputs import Values, aligned, as_series
from geofert.table.columns import SMALL_POPULATION, clip_to_spread


def clip(
    tfr: Values, population: Values, *, small: float = SMALL_POPULATION, deviations: float = 2
) -> pd.DataFrame:
    """Among small areas, clip the TFR at their mean ± 2 SD (Iwasawa, Suga, Kamata and Yoda).

    Parameters
    ----------
    tfr : Series, dict or array
        Each area's TFR. On a (code, year) index, each year is clipped on its own.
    population : Series, dict or array
        Each area's people, matched by id, or by position for an array.
    small : float
        Areas under this many people are clipped.
    deviations : float
        The bounds' distance from the mean, in sample standard deviations.

    Returns
    -------
    DataFrame
        ``tfr_clipped``, and ``clipped`` for the areas that changed, on the index of ``tfr``.

    Examples
    --------
    >>> tfr = [1.2, 1.3, 1.4, 1.3, 1.2, 1.4, 1.3, 4.0]
    >>> clip(tfr, [500] * 8)["tfr_clipped"].round(2).tolist()[-2:]
    [1.3, 3.55]
    """
    rates = as_series(tfr, "tfr", population.index if isinstance(population, pd.Series) else None)
    is_small = aligned(population, rates.index, "population") < small
    of_small = rates.where(is_small)
    if isinstance(rates.index, pd.MultiIndex) and "year" in rates.index.names:
        bounded = of_small.groupby(level="year").transform(clip_to_spread, deviations)
    else:
        bounded = clip_to_spread(of_small, deviations)
    clipped = rates.mask(is_small, bounded)
    has_changed = (clipped != rates).astype("boolean").mask(rates.isna())
    return pd.DataFrame({"tfr_clipped": clipped, "clipped": has_changed})
