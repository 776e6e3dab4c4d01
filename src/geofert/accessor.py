"""The ``fertility`` accessor. It has a method for each declared analysis, and keeps no state."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import pandas as pd

from geofert import plugins
from geofert.tracking import entries, refresh
from geofert.workflow.writing import plot, to_geopackage


def _method(function: Callable[..., Any], returns: str | None = None) -> Callable[..., Any]:
    """A function of a frame as a method, with its signature and docstring."""

    @wraps(function, updated=())
    def method(self: "FertilityAccessor", /, *args: Any, **kwargs: Any) -> Any:
        return function(self._frame, *args, **kwargs)

    if returns:
        method.__signature__ = inspect.signature(function).replace(return_annotation=returns)  # type: ignore[attr-defined]
    return method


class FertilityAccessor:
    """``frame.fertility``, on any GeoDataFrame with the table's columns; see :meth:`map_columns` for others.

    A method returns a new frame, so calls chain. Edit, filter or join it as you like: the next method
    computes anew what edited counts have outdated, and warns. A selection and edited results stay as they
    are, until you call :meth:`refresh`.

    Parameters
    ----------
    frame : GeoDataFrame
        Indexed by code or by (code, year), or with a column ``code``.

    Examples
    --------
    >>> from geofert.simulation import simulate
    >>> towns = simulate().fertility.indirect_tfr(standard="prefecture").fertility.smooth("local-eb")
    >>> towns.fertility
    <fertility accessor: 1,741 rows; steps taken: indirect_tfr, smooth>
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        _add_analyses()  # one may have been declared since, as in a notebook

    def __repr__(self) -> str:
        steps = ", ".join(entries(self._frame)) or "none"
        return f"<fertility accessor: {len(self._frame):,} rows; steps taken: {steps}>"

    refresh = _method(refresh)
    plot = _method(plot)
    to_geopackage = _method(to_geopackage)


_OWN_METHODS = set(dir(FertilityAccessor))


def _add_analyses() -> None:
    for name, analysis in plugins.analyses().items():
        is_new = getattr(vars(FertilityAccessor).get(name), "__wrapped__", None) is not analysis
        if analysis.method and is_new and name not in _OWN_METHODS:
            returns = None if analysis.reads is None else "pd.DataFrame"
            setattr(FertilityAccessor, name, _method(analysis, returns))


_add_analyses()
plugins.warn_of_failures()
