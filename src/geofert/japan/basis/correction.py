"""Each row's exposure on the official basis, and the error of that correction."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from geofert.japan.basis.anchors import from_census, from_published
from geofert.japan.basis.model import Model
from geofert.japan.basis.pyramid import pyramids_of
from geofert.table.columns import numbers


def _of_one_register(table: pd.DataFrame, model: Model) -> pd.DataFrame:
    """The exposure, and the error variances that are the town's own and that come from elsewhere."""
    pyramids = pyramids_of(table)
    growth = model.growth.at(pyramids.terms, pyramids.women_date)
    years_carried = pyramids.births_date - pyramids.women_date
    log_factor = model.factor.at(pyramids.terms, pyramids.women_date)
    exposure = pyramids.exposure * np.exp(growth * years_carried - log_factor)

    year = numbers(table, "year")
    years_beyond = (year - year.clip(*model.fitted)).abs()
    of_town = model.variance + (model.drift * years_beyond) ** 2
    of_few_women = model.small_variance / exposure
    of_date = (model.growth_error * years_carried) ** 2
    if "anchor_exposure" in table:
        departure = from_census(table, pyramids, growth, model)
        exposure = exposure / np.exp(departure.log_factor)
        of_town = of_town * (1 - departure.explained)
        of_few_women = of_few_women * (1 - departure.explained)
    return pd.DataFrame({"exposure": exposure, "of_town": of_town, "other": of_few_women + of_date})


def official_exposure(table: pd.DataFrame, residents: pd.Series, models: Mapping[str, Model]) -> pd.DataFrame:
    """The ``exposure`` over which the register's births give the official TFR, and its relative ``error``.

    ``residents`` says whom each row counts; a row that it leaves empty gets no correction. The table's
    anchor columns, where it has them, tell how each town departs from the model.
    """
    parts = pd.DataFrame(np.nan, table.index, ["exposure", "of_town", "other"])
    for whom, model in models.items():
        rows = (residents == whom).to_numpy()
        if rows.any():
            parts.iloc[rows] = _of_one_register(table[rows], model).to_numpy()
    if "anchor_tfr" in table:
        departure = from_published(table, parts["exposure"], parts["of_town"], models["japanese"])
        parts["exposure"] /= np.exp(departure.log_factor)
        parts["of_town"] *= 1 - departure.explained
    return pd.DataFrame({"exposure": parts["exposure"], "error": np.sqrt(parts["of_town"] + parts["other"])})
