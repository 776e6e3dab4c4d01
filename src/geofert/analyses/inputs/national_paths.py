"""A figure for each year, such as the national TFR, that a forecast or a projection is to follow."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from geofert.messages import InputError
from geofert.readers.standards import read_path

YearlyPath: TypeAlias = str | PathLike[str] | pd.Series | Mapping[int, float]


def along_years(path: YearlyPath | None, column: str) -> pd.Series | Mapping[int, float] | None:
    """The path's values by year, read from its file if it is one."""
    if not isinstance(path, str | PathLike):
        return path
    table = read_path(Path(path))
    if column not in table:
        raise InputError(
            "{name} has no column {column}. Give it the columns year and {column}.",
            name=Path(path).name,
            column=column,
        )
    return table[column]
