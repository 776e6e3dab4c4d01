"""The forecast's fitted constants. ``tools/benchmarks/forecast_fit.py`` fits them, and prints ``FITTED``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

Slopes = Mapping[int, Sequence[float]]


@dataclass(frozen=True)
class Constants:
    """Drifts are of ln TFR in five years, and errors are standard deviations of logs."""

    # By the age that a cohort reaches: slopes on the pyramid's step there, and then on its contrasts.
    of_all_ages: Slopes
    of_mothers: Slopes
    own_weight: float  # of a long record in a large area
    reversion: float
    drift_with_inflow: float
    variance_weights: Mapping[str, float]
    # Of all areas together.
    women_error: float  # a year
    unseen_migration: float  # a year
    trend_weight: float
    trend_damping: float
    tfr_error: tuple[float, float]  # after one year, and the power of the horizon that it grows with
    tfr_error_with_trend: tuple[float, float]


FITTED = Constants(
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
    own_weight=0.57,
    reversion=0.28,
    drift_with_inflow=0.51,
    variance_weights={"estimate": 1.1, "smallness": 0.074, "mobility": 0.1, "short_record": 0.0012},
    women_error=0.003,
    unseen_migration=0.008,
    trend_weight=1.0,
    trend_damping=0.9,
    tfr_error=(0.024, 0.7),
    tfr_error_with_trend=(0.021, 0.75),
)
