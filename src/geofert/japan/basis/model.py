"""The fitted coefficients of the correction, with their symbols in ``correction``.

``tools/basis/fit_basis.py`` fits them to Japan's municipalities, and writes ``data/official_basis.json``.
Its regressions are by weighted least squares, with more weight for a town with more births.
"""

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

    Attributes
    ----------
    gap, gap_variance
        G and σ_G²: the log of the register's exposure over the census's, and its residual variance. The
        slopes are fitted to the census of 2020, and there is an intercept for each census.
    weight, explained
        b and R²: the slope, held to 1 or less, and the fit of a regression of the factor's residuals on
        the gap's.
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
        F: the official TFR over the register's. The slopes are fitted to MHLW's unsmoothed TFR of 2018-22
        over the register's of 2018-21. Each year's intercept makes Japan as a whole follow the register's
        Japanese residents, at the level of the published TFR in the census years.
    growth, growth_error
        g and σ_g: the change in exposure in a year, and its residual SD. The slopes are fitted to 2019-21.
    variance, small_variance
        σ₀² and σ₁²: the intercept and the slope of the factor's squared residuals, less the part that chance
        in the births explains, on 1 / exposure.
    fitted, drift
        The first and last year that were fitted; and δ, the SD that each year beyond them adds. It is the
        rate at which the residuals of the census gap grow from 2020 back to 2005. For all residents it
        includes the yearly change in the share of foreign ones.
    persistence
        φ: the share of a town's residual that is left a year later. It is the tenth root of the slope of
        the census gap's residuals in 2020 on those in 2010.
    change
        τ: the SD of the yearly trend in a town's TFR against the nation's, in large towns from 2009-11 to
        2019-21.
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
