"""The papers' treatment of outliers."""

import pandas as pd

from geofert.columns import SMALL_POPULATION


def clip_to_spread(values: pd.Series, deviations: float) -> pd.Series:
    """Replace values beyond mean ± ``deviations`` sample SD by the bound."""
    margin = deviations * values.std()
    return values.clip(values.mean() - margin, values.mean() + margin) if values.count() > 1 else values


def clip(
    tfr: pd.Series, population: pd.Series, *, small: float = SMALL_POPULATION, deviations: float = 2
) -> pd.DataFrame:
    """Among areas under ``small`` people, clip the TFR at their mean ± 2 SD (Iwasawa, Suga, Kamata and Yoda).

    Returns ``tfr_clipped``, and ``clipped`` for the areas that changed.

    >>> tfr = pd.Series([1.2, 1.3, 1.4, 1.3, 1.2, 1.4, 1.3, 4.0])
    >>> clip(tfr, pd.Series(500, tfr.index)).iloc[-1].tolist()[1]
    np.True_
    """
    is_small = population.reindex(tfr.index) < small
    clipped = tfr.mask(is_small, clip_to_spread(tfr.where(is_small), deviations))
    return pd.DataFrame(
        {"tfr_clipped": clipped, "clipped": (clipped != tfr).astype("boolean").mask(tfr.isna())}
    )
