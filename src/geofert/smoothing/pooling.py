"""Adding counts up: over years, and to regional totals."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from geofert.estimators.indirect import poisson_interval
from geofert.smoothing.observed import has_data, row_years
from geofert.table.columns import counts, divide, regions_of
from geofert.table.results import NORMAL_QUANTILE
from geofert.table.rows import with_year_column


def pool_years(table: pd.DataFrame) -> pd.DataFrame:
    """Each area's ΣB / Σexposure over all its years.

    Parameters
    ----------
    table : DataFrame
        ``births`` and ``exposure`` for each area and year, indexed by code or by (code, year).

    Returns
    -------
    DataFrame
        ``tfr``, with the period's exact 95% interval ``lo`` to ``hi``, on each of the area's rows.

    Examples
    --------
    >>> table = pd.DataFrame({"year": [2020, 2021], "births": [1, 5], "exposure": [2, 2]}, ["A", "A"])
    >>> pool_years(table)["tfr"].tolist()
    [1.5, 1.5]
    """
    rows = with_year_column(table)
    usable = has_data(rows)

    def over_years(name: str) -> pd.Series:
        return counts(rows, name).where(usable).groupby(level=0).transform("sum").where(usable)

    births = over_years("births")
    exposure = over_years("exposure")
    lower, upper = poisson_interval(births, exposure)
    return pd.DataFrame({"tfr": divide(births, exposure), "lo": lower, "hi": upper}).set_axis(table.index)


def _factors(table: pd.DataFrame, tfr: pd.Series) -> pd.Series:
    """The factor for each row that makes smoothed births add up to those observed in its region and year."""
    groups = [regions_of(table), row_years(table).to_numpy()]
    usable = has_data(table) & tfr.notna()
    actual = counts(table, "births").where(usable).groupby(groups).transform("sum")
    smoothed = (tfr * table["exposure"]).where(usable).groupby(groups).transform("sum")
    return divide(actual, smoothed).fillna(1.0)


def scale_to_regions(table: pd.DataFrame, result: pd.DataFrame) -> pd.DataFrame:
    """A smoother's result scaled to the regions' totals, with everything that follows from the TFR."""
    factor = _factors(table, result["tfr"])
    scaled = result.assign(**{name: result[name] * factor for name in ("tfr", "lo", "hi")})
    if "prob_above" in result:
        spread = np.log(result["hi"] / result["lo"]) / (2 * NORMAL_QUANTILE)
        centre = np.sqrt(scaled["lo"] * scaled["hi"]).clip(lower=1e-300)
        scaled["prob_above"] = ndtr(np.log(centre / result["reference"]) / spread)
    else:
        # Scaling moves a city's estimate, but adds nothing against the interval that its own births gave.
        scaled["lo"] = np.minimum(scaled["lo"], result["lo"])
        scaled["hi"] = np.maximum(scaled["hi"], result["hi"])
    if "change" in result:
        moved = scaled["tfr"] - result["tfr"]
        is_first = table["year"] == table["year"].min()
        shift = moved - moved[is_first].reindex(table.index, fill_value=0.0)
        scaled = scaled.assign(
            **{name: result[name] + shift for name in ("change", "change_lo", "change_hi")}
        )
    return scaled
