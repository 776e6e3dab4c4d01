"""The forecast's fitted constants, with their symbols in ``shares``, ``births`` and ``sums``.

``tools/benchmarks/forecast_fit.py`` fits them to the editions of 2005-15 of Japan's Basic Resident Register,
and prints them to be copied here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

Slopes = Mapping[int, Sequence[float]]


@dataclass(frozen=True)
class Constants:
    """:data:`FITTED` explains each."""

    of_all_ages: Slopes
    of_mothers: Slopes
    own_weight: float
    reversion: float
    drift_with_inflow: float
    variance_weights: Mapping[str, float]
    correlations: tuple[float, float]
    women_error: float
    unseen_migration: float
    trend_weight: float
    trend_damping: float
    tfr_error: tuple[float, float]
    tfr_error_with_trend: tuple[float, float]


FITTED = Constants(
    # b, by the age that a cohort reaches: the slopes of its log cohort change ratio on the pyramid's step
    # there, and then on the contrasts `shares.OF_ALL_AGES`. Both sides are logs. By weighted least squares,
    # on every pair of editions five years apart.
    of_all_ages={
        10: (0.08, 0.04, 0.04, -0.03),
        15: (0.3, 0.13, 0.12, -0.08),
        20: (0.55, 0.22, 0.32, -0.16),
        25: (0.52, -0.06, 0.23, 0.19),
        30: (0.26, -0.14, 0.13, 0.26),
        35: (0.06, -0.04, 0.08, 0.05),
        40: (0.04, 0.03, 0.05, -0.01),
        45: (0.05, 0.03, 0.03, 0.0),
    },
    # The same on the contrasts `shares.OF_MOTHERS`, for a table that lacks some of the ages 0-69.
    of_mothers={
        10: (0.0, 0.26, 0.39),
        15: (0.0, 0.2, 0.16),
        20: (0.75, -0.01, 0.36),
        25: (0.6, 0.15, 0.05),
        30: (0.32, 0.06, 0.04),
        35: (0.08, 0.01, 0.07),
        40: (0.1, 0.01, 0.1),
        45: (0.04, 0.01, 0.05),
    },
    # The next three are fitted together, by weighted least squares of the later births on their forecast.
    own_weight=0.57,  # λ: the share of its own past migration that a large area with a long record keeps
    reversion=0.28,  # ρ: the share of its gap to the region's that ln TFR closes in five years
    drift_with_inflow=0.51,  # γ: the rise of ln TFR for each unit of log gain in women
    # ω: the variance of an area's log share for each unit of `births.variance_terms`. By maximum likelihood
    # of the negative binomial, given each year's true total.
    variance_weights={"base_error": 1.1, "small_area": 0.074, "migration": 0.1, "short_record": 0.0012},
    # r₀ and r_R: the correlation of the errors in any two areas' shares, and what is added to it within a
    # region. By maximum likelihood of the births of `forecast_record.groups`, given each year's true total.
    correlations=(0.012, 0.17),
    # The next two are root mean square errors of logs, for each year ahead.
    women_error=0.003,  # σ_W: in the nation's births, given its true TFR
    unseen_migration=0.008,  # σ_M: in a prefecture's women, if nobody is taken to move
    # The next two are the best of a grid at forecasting Japan's published TFR of 1980-2014.
    trend_weight=1.0,  # θ: the share of the recent trend that goes on
    trend_damping=0.9,  # φ: the share of that which is left a year later
    # σ_F and κ: the error in ln TFR after one year, and the power of the horizon that it grows with. They are
    # a log-log line through the root mean square errors for Japan in 1980-2023, without a trend and with one.
    tfr_error=(0.024, 0.7),
    tfr_error_with_trend=(0.021, 0.75),
)
