"""The national schedules and paths that a projection takes, by year."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geofert.estimators.indirect import Standard, StandardLike, as_standard
from geofert.estimators.inputs import as_series, on_year_index
from geofert.messages import InputError, Message, listing

ByYear: TypeAlias = pd.Series | Mapping[Any, float]

_FARTHEST = 200  # years from the base year; an index beyond that holds row numbers or codes


def _dated(data: Any, name: str, base_year: int) -> Any:
    dated = on_year_index(data, name)
    if not (np.abs(dated.index - base_year) <= _FARTHEST).any():
        raise InputError(
            "{name} is indexed by {areas}. Index it by years, such as 2020.",
            name=name,
            areas=listing(data.index, 3),
        )
    return dated


def national_path(path: ByYear | None, name: str, base_year: int) -> pd.Series | None:
    """Positive values in order of their years. Years without one are left to interpolation."""
    if path is None:
        return None
    if not isinstance(path, pd.Series | Mapping):
        raise InputError("Give {name} as a Series or a dict by year.", name=name)
    values = as_series(path, name).dropna()
    if values.empty or not ((values > 0) & np.isfinite(values)).all():
        raise InputError("The national path {name} needs values above 0.", name=name)
    return _dated(values, name, base_year)


def national_standard(standard: StandardLike | None, base_year: int) -> Standard | None:
    """One schedule by age, or a frame of them in order of their years."""
    if standard is None:
        return None
    schedule = as_standard(standard)
    if isinstance(schedule, pd.Series):
        return schedule
    return _dated(schedule, Message("The national standard"), base_year)
