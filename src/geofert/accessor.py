"""The ``fertility`` accessor. Its methods are the pipeline's own functions, and it keeps no state."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import pandas as pd

from geofert.analyses.future import backtest as backtesting
from geofert.analyses.future import forecast as forecasting
from geofert.analyses.future import projection as projecting
from geofert.analyses.inputs import frames
from geofert.analyses.patterns import clusters as diagnosing
from geofert.analyses.patterns import decomposition as explaining
from geofert.analyses.rates import anchor as anchoring
from geofert.analyses.rates import comparisons as comparing
from geofert.analyses.rates import indirect_tfr as estimating
from geofert.analyses.rates import smoothing as stabilising
from geofert.messages import Message
from geofert.tracking import findings as accounts
from geofert.tracking.record import entries
from geofert.tracking.steps import refresh
from geofert.workflow import writing

Options = ParamSpec("Options")
Returned = TypeVar("Returned")


def _method(
    function: Callable[Concatenate[pd.DataFrame, Options], Returned],
) -> Callable[Concatenate[FertilityAccessor, Options], Returned]:
    """A function of a frame as a method, with its signature and docstring."""

    @wraps(function)
    def method(self: FertilityAccessor, /, *args: Options.args, **kwargs: Options.kwargs) -> Returned:
        return function(self._frame, *args, **kwargs)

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

    def __repr__(self) -> str:
        steps = ", ".join(entries(self._frame)) or "none"
        return Message(
            "<fertility accessor: {count:,} rows; steps taken: {steps}>", count=len(self._frame), steps=steps
        )

    map_columns = _method(frames.map_columns)
    anchor = _method(anchoring.anchor)
    indirect_tfr = _method(estimating.indirect_tfr)
    clip = _method(stabilising.clip)
    smooth = _method(stabilising.smooth)
    fertility_index = _method(estimating.fertility_index)
    direct_measures = _method(estimating.direct_measures)
    estimate = _method(estimating.estimate)
    compare_standards = _method(comparing.compare_standards)
    compare_by_size = _method(comparing.compare_by_size)
    validate = _method(comparing.validate)
    moran = _method(diagnosing.moran)
    clusters = _method(diagnosing.clusters)
    decompose = _method(explaining.decompose)
    project = _method(projecting.project)
    forecast = _method(forecasting.forecast)
    backtest = _method(backtesting.backtest)
    refresh = _method(refresh)
    statistics = _method(accounts.statistics)
    summary = _method(accounts.summary)
    plot = _method(writing.plot)
    to_geopackage = _method(writing.to_geopackage)
