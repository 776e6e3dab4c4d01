"""Joint draws of the headline TFR, for questions that geofert has no analysis for."""

import pandas as pd

from geofert.analyses.declaration import analysis
from geofert.analyses.inputs.draws import headline_draws, smoothed
from geofert.analyses.options import SEED, Option
from geofert.table.columns import years_of


@analysis(options=[Option("n", "How many draws to make.", None), SEED])
def draws(frame: pd.DataFrame, n: int = 1000, *, seed: int = 0) -> pd.DataFrame:
    """Draw the headline TFR of all areas and years together.

    Each column is one map that the true TFR might be. Compute anything from each column, and the spread of
    the results is its uncertainty. The draws hold the correlations between areas and years, and the errors of
    the basis and the age schedule that neighbours share. Each row's quantiles are its published interval.

    Parameters
    ----------
    {options}

    Returns
    -------
    DataFrame
        A row for each of the frame's, indexed by code, or by (code, year) if there are several years.
        The columns are the draws, numbered from 0. A row without an estimate is empty.

    Examples
    --------
    >>> import geofert
    >>> tfr = geofert.example().fertility.draws(200)
    >>> areas_above = (tfr > 1.7).sum()
    >>> bool(areas_above.quantile(0.025) < areas_above.quantile(0.975))
    True
    """
    with smoothed(frame) as areas:
        values = headline_draws(areas, n, seed)
    rows = areas.index.rename("code")
    if len(years_of(areas)) > 1:
        rows = pd.MultiIndex.from_arrays([rows, areas["year"].astype(int)])
    return pd.DataFrame(values, rows, pd.RangeIndex(n, name="draw"), dtype=float)
