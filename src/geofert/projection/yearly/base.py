"""What a forecast starts from."""

from dataclasses import dataclass

import pandas as pd

STEP = 5  # the years in an age group


@dataclass(frozen=True)
class Base:
    """The base year of some areas. Frames have a column for each age group, named by its first age.

    ``births`` are smoothed, with the standard ``error`` of their log. ``pattern`` is each area's schedule for
    a TFR of 1. ``earlier`` are the women of ``span`` years before, missing where they do not compare.
    """

    births: pd.Series
    error: pd.Series
    regions: pd.Series
    women: pd.DataFrame
    pattern: pd.DataFrame
    earlier: pd.DataFrame | None = None
    span: float = 0.0

    def exposure(self, women: pd.DataFrame) -> pd.Series:
        """The births that a TFR of 1 would give these women."""
        return (self.pattern * women[self.pattern.columns]).sum(axis=1, skipna=False)
