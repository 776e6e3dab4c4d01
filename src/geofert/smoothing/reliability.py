"""Whether an estimate is fit to quote: its interval is narrow, and the area's own births have a say in it.

A model's interval is narrow even in a hamlet, where it says more about the model than about the place.
"""

import pandas as pd

from geofert.smoothing.observed import has_data, with_own_interval
from geofert.smoothing.registry import find_method
from geofert.table.columns import counts

_WIDEST_RELIABLE = 0.5  # the 95% interval's width over the estimate
_FEWEST_BIRTHS = 20  # the usual least number of events for a published rate
_FEWEST_IN_YEAR = 10  # so that other years can make up no more than half of them


def is_reliable(table: pd.DataFrame, result: pd.DataFrame, method: str) -> pd.Series:
    own = with_own_interval(table, result["tfr"])
    width = (result["hi"] - result["lo"]).fillna(own["hi"] - own["lo"])
    is_narrow = width <= _WIDEST_RELIABLE * result["tfr"]
    births = counts(table, "births").where(has_data(table))
    is_pooled = find_method(method).across_years
    fitted = births.groupby(pd.factorize(table.index)[0]).transform("sum") if is_pooled else births
    is_own = (births >= _FEWEST_IN_YEAR) & (fitted >= _FEWEST_BIRTHS)
    return (is_narrow & is_own).astype("boolean").mask(result["tfr"].isna())
