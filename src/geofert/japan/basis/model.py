"""The fitted coefficients of the correction. tools/basis/fit_basis.py makes them."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

PATH = Path(__file__).parents[1] / "data" / "official_basis.json"


@dataclass(frozen=True)
class Regression:
    """Slopes on the terms of an age pyramid, and an intercept for each of some dates."""

    slopes: dict[str, float]
    dates: list[float]
    levels: list[float]

    def at(self, terms: pd.DataFrame, dates: pd.Series | float) -> pd.Series:
        """Between its dates the intercept is interpolated, and beyond them it is held."""
        return terms @ pd.Series(self.slopes) + np.interp(dates, self.dates, self.levels)


@dataclass(frozen=True)
class CensusLink:
    """What a census says beyond the pyramid.

    ``gap`` predicts the log of register over census women. Its error, of variance ``gap_variance``, goes
    into the factor with this ``weight``, and explains a share ``explained`` of the factor's own error.
    """

    gap: Regression
    gap_variance: float
    weight: float
    explained: float


@dataclass(frozen=True)
class Model:
    """The correction for one kind of register: of Japanese residents, or of all. All is on the log scale.

    Attributes
    ----------
    factor
        The official TFR over the register's.
    growth, growth_error
        The yearly change in exposure and its error, for women who were not counted at mid-year.
    variance, small_variance
        The factor's error variance is the first, plus the second over the exposure.
    fitted, drift
        The first and last year that were fitted, and the SD that each year beyond them adds.
    persistence
        The share of a town's own departure from the factor that is left a year later.
    change
        The SD of the yearly trend in a town's TFR against the nation's.
    censuses
        By whom the census counts.
    """

    factor: Regression
    growth: Regression
    growth_error: float
    variance: float
    small_variance: float
    fitted: list[int]
    drift: float
    persistence: float
    change: float
    censuses: dict[str, CensusLink]

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Model:
        parts: dict[str, Any] = {name: Regression(**fields[name]) for name in ("factor", "growth")}
        parts["censuses"] = {
            residents: CensusLink(**link | {"gap": Regression(**link["gap"])})
            for residents, link in fields["censuses"].items()
        }
        return cls(**fields | parts)


@cache
def bundled_models() -> dict[str, Model]:
    """By whom the register counts: japanese or all."""
    stored = json.loads(PATH.read_text(encoding="utf-8"))
    return {residents: Model.from_json(fields) for residents, fields in stored.items()}
