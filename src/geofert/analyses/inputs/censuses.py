"""What projections and forecasts need: the areas of a run of counts, and a path to follow."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from geofert.analyses.inputs.neighbours import Neighbours, graph_for
from geofert.analyses.inputs.standards import in_japan, municipal_codes
from geofert.japan.codes import EVACUATED
from geofert.messages import InputError
from geofert.readers.standards import read_path
from geofert.table.alignment import has_shapes
from geofert.table.columns import LABELS, is_simulated

YearlyPath: TypeAlias = str | PathLike[str] | pd.Series | Mapping[int, float]

if TYPE_CHECKING:
    from libpysal.graph import Graph

_FEWEST_NEIGHBOURS = 3


def areas_of(population: pd.DataFrame, *, with_year: bool = False) -> pd.DataFrame:
    """One row per area, in the order given, with its latest labels and shape."""
    labels = [name for name in LABELS if with_year or name != "year"]
    kept = [name for name in population if name in labels or population[name].dtype == "geometry"]
    dated = population.sort_values("year", kind="stable") if "year" in population else population
    return dated.loc[~dated.index.duplicated(keep="last"), kept].loc[population.index.unique()]


def neighbours_of(areas: pd.DataFrame, graph: Neighbours | None) -> Graph | None:
    """Whom the default method borrows from; None where the areas are few or some have no shape."""
    is_mapped = has_shapes(areas) and not (areas.geometry.isna() | areas.geometry.is_empty).any()
    if graph is None and (not is_mapped or len(areas) < _FEWEST_NEIGHBOURS):
        return None
    return graph_for(areas, areas.index, graph)


def evacuated(population: pd.DataFrame) -> np.ndarray:
    """Whether each row is of an evacuated Fukushima town."""
    rows = municipal_codes(population).isin(EVACUATED)
    return rows & (rows.any() and not is_simulated(population) and in_japan(population))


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
