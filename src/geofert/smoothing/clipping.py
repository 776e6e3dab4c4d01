"""The papers' treatment of outliers."""

import pandas as pd

from geofert.columns import SMALL_POPULATION, clip_to_spread


def clip(
    tfr: pd.Series, population: pd.Series, *, small: float = SMALL_POPULATION, deviations: float = 2
) -> pd.DataFrame:
    """Among areas under ``small`` people, clip the TFR at their mean ± 2 SD (Iwasawa, Suga, Kamata and Yoda).

    Returns ``tfr_clipped``, and ``clipped`` for the areas that changed.

    >>> tfr = pd.Series([1.2, 1.3, 1.4, 1.3, 1.2, 1.4, 1.3, 4.0])
    >>> clip(tfr, pd.Series(500, tfr.index))["tfr_clipped"].round(2).tolist()[-2:]
    [1.3, 3.55]
    """
    is_small = population.reindex(tfr.index) < small
    clipped = tfr.mask(is_small, clip_to_spread(tfr.where(is_small), deviations))
    return pd.DataFrame(
        {"tfr_clipped": clipped, "clipped": (clipped != tfr).astype("boolean").mask(tfr.isna())}
    )
