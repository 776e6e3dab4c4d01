"""Whether an estimate is fit to quote."""

import numpy as np
import pandas as pd

from geofert.smoothing.observed import with_own_interval
from geofert.table.columns import children, counts

_WIDEST_RELIABLE = 0.5  # the 95% interval's width over the estimate
_FEWEST_CHILDREN = 20  # the usual least number of events for a published rate


def is_reliable(table: pd.DataFrame, result: pd.DataFrame, method: str) -> pd.Series:
    own = with_own_interval(table, result["tfr"])
    width = (result["hi"] - result["lo"]).fillna(own["hi"] - own["lo"])
    is_narrow = width <= _WIDEST_RELIABLE * result["tfr"]
    if method == "children":
        # Its interval is narrow even in a hamlet, where it says more about the model than about the place.
        is_narrow &= np.fmax(counts(table, "births"), children(table)) >= _FEWEST_CHILDREN
    return is_narrow.astype("boolean").mask(result["tfr"].isna())
