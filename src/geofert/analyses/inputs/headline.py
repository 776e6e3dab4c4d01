"""The headline: the one TFR that is shown first, and that every verdict and comparison follows.

It is ``tfr_comparable`` where that exists, and else ``tfr_smoothed``. Only under ``basis="counted"`` are the
register's rates judged as counted.
"""

import pandas as pd

from geofert.analyses.inputs.basis import is_bridged, is_official
from geofert.japan.basis.model import bundled_models
from geofert.smoothing.factors import limits_with_error, times_factor
from geofert.smoothing.observed import has_data, row_years
from geofert.table.columns import counts
from geofert.tracking import computed, entries

READS = ["basis", "basis_factor", "basis_error"]


def basis_asked_for(frame: pd.DataFrame) -> str | None:
    raw = entries(frame).get("indirect_tfr")
    return raw.options.get("basis") if raw else None


def has_correction(frame: pd.DataFrame) -> bool:
    return {"basis_factor", "basis_error"} <= set(computed(frame))


def is_judged_officially(frame: pd.DataFrame) -> bool:
    """Whether verdicts are on the official basis. Frames of releases that judged as counted name no basis."""
    return has_correction(frame) and basis_asked_for(frame) in ("comparable", "official")


def judged_column(frame: pd.DataFrame) -> str:
    """The smoothed TFR that verdicts follow."""
    return "tfr_comparable" if is_judged_officially(frame) else "tfr_smoothed"


def shown_column(frame: pd.DataFrame) -> str:
    """The one TFR that a town is told, even where the other verdicts are as counted."""
    is_corrected = "tfr_comparable" in computed(frame) and frame["tfr_comparable"].notna().any()
    return "tfr_comparable" if is_corrected and has_correction(frame) else "tfr_smoothed"


def official_factor(frame: pd.DataFrame) -> pd.Series:
    """What puts a rate per ``exposure`` on the official basis."""
    return pd.Series(1.0, frame.index) if is_official(frame) else counts(frame, "basis_factor")


def exposure_of(frame: pd.DataFrame, column: str) -> pd.Series:
    """The exposure over which the births give a raw TFR on the basis of this smoothed one."""
    exposure = counts(frame, "exposure")
    return exposure / official_factor(frame) if column == "tfr_comparable" else exposure


def judged_exposure(frame: pd.DataFrame) -> pd.Series:
    """That on the basis of the verdicts."""
    return exposure_of(frame, judged_column(frame))


def pooled_tfr(frame: pd.DataFrame, column: str | None = None) -> pd.Series:
    """For each row, its year's births over its year's exposure, by default on the basis of the verdicts."""
    years = row_years(frame).to_numpy()
    exposure = exposure_of(frame, column or judged_column(frame)).where(has_data(frame))
    births = counts(frame, "births").where(exposure.notna())
    return births.groupby(years).transform("sum") / exposure.groupby(years).transform("sum")


def comparable(frame: pd.DataFrame, smoothed: pd.DataFrame) -> pd.DataFrame:
    """A smoother's ``tfr``, ``lo`` and ``hi`` on the official basis, with the correction's error added."""
    limits = limits_with_error(smoothed, frame["basis_error"]).mul(official_factor(frame).to_numpy(), axis=0)
    return limits.set_axis(["tfr_comparable", "tfr_comparable_lo", "tfr_comparable_hi"], axis=1)


def with_official_verdicts(
    frame: pd.DataFrame, smoothed: pd.DataFrame, *, pools_reference: bool
) -> pd.DataFrame:
    """A smoother's result whose probability and change are those of ``tfr_comparable``."""
    years = row_years(frame)
    if "reference" in smoothed and pools_reference:
        has_estimate = smoothed["tfr"].notna() & official_factor(frame).notna()
        smoothed = smoothed.assign(reference=pooled_tfr(frame).where(has_estimate))
    persistence = bundled_models()["japanese"].persistence
    factor, error = official_factor(frame), frame["basis_error"]
    official = times_factor(smoothed, years, factor, error, persistence, is_bridged=is_bridged(frame))
    return official.assign(**smoothed[["tfr", "lo", "hi"]])
