"""The slope of fertility on marriage, in one and two stages: the paper's tables 1 to 3."""

import numpy as np
import pandas as pd

from geofert.decomposition.completed import weighted_mean
from geofert.decomposition.instruments import Regressions, coefficient_table, doubt
from geofert.decomposition.variables import clipped
from geofert.messages import InputError, Message, ModelError, journal, listing

FIRST_STAGE_ROWS = ["intercept", "f", "f_spatial"]
_FEWEST_AREAS = 10


def log_instrument(values: pd.Series, women: pd.Series, clip: float | None) -> pd.Series:
    """The log of the clipped values over their mean, weighted by women where their numbers are known."""
    if values.isna().all():
        return values
    if values.isna().any():
        journal.warn(
            "The instrument is missing, so the two stages leave out {areas}.",
            areas=listing(values.index[values.isna()]),
        )
    kept = clipped(values, clip)
    if (kept <= 0).any():
        journal.note("The instrument is not positive everywhere, so it is used without logarithms.")
        return kept
    # The centre moves only the first stage's intercept, so any mean will do.
    centre = weighted_mean(values, women)
    return np.log(kept / (centre if centre > 0 else kept.mean()))


def _table(fit: object, **further_rows: dict[str, float]) -> pd.DataFrame:
    return pd.concat([coefficient_table(fit), pd.DataFrame(further_rows).T]).rename_axis("term")


def require_variation(logs: pd.DataFrame) -> None:
    if len(logs) < _FEWEST_AREAS:
        raise ModelError(
            "Only {count} areas can be decomposed ({areas}), and a fit needs {fewest_areas}. "
            "Add areas, or apply the published 2015 coefficients (--published).",
            count=len(logs),
            areas=listing(logs.index),
            fewest_areas=_FEWEST_AREAS,
        )
    if logs["married"].std() < 1e-9:
        raise ModelError(
            "The proportion married is the same in every area ({areas}), so it can explain nothing.",
            areas=listing(logs.index),
        )


def fit_slopes(
    logs: pd.DataFrame, fits: Regressions, clustered: Regressions, instrument: str
) -> tuple[dict[str, pd.DataFrame], str | None]:
    """The tables that can be fitted, and why the instrument is not credible if it is not.

    Whatever errors the tables have, it is judged by the ``clustered`` ones.
    """
    if instrument in FIRST_STAGE_ROWS:
        raise InputError(
            "The first stage has its own row {instrument!r}. Rename the instrument.", instrument=instrument
        )
    require_variation(logs)
    ols = fits.ols(logs["tfr"], logs[["married"]])
    tables = {"ols": _table(ols, adjusted_r2={"estimate": ols.rsquared_adj}, n={"estimate": len(logs)})}

    known = logs.dropna()
    if len(known) < _FEWEST_AREAS or known["instrument"].std() < 1e-9:
        return tables, Message(
            "they need an instrument, and {instrument} is missing or the same in every area",
            instrument=instrument,
        )
    y = known["tfr"]
    x = known["married"]
    z = known["instrument"].rename(instrument)

    first = fits.ols(x, z.to_frame())
    if first.rsquared > 1 - 1e-9:
        return tables, Message("{instrument} only repeats the proportion married", instrument=instrument)
    judged = clustered.ols(x, z.to_frame())
    first_stage_f = float(judged.tvalues[instrument] ** 2)
    tables["first_stage"] = _table(
        first,
        f={"estimate": first.tvalues[instrument] ** 2, "p_value": first.pvalues[instrument]},
        f_spatial={"estimate": first_stage_f, "p_value": judged.pvalues[instrument]},
    )

    second = fits.two_stage(y, x.to_frame(), z.to_frame())
    tables["iv"] = _table(
        second, anderson_rubin=fits.anderson_rubin(y, x, z), wu_hausman=fits.wu_hausman(y, x, z)
    )
    return tables, doubt(ols.params["married"], second.params["married"], first_stage_f, instrument)
