"""Cohort-component projections, and Yamauchi's (2014) back-test of their fertility measures.

In reading order:

- ``history``: the counts as arrays, and which of them can be compared.
- ``components``: one step of five years, the four fertility measures, and the national paths.
- ``plans``: what each step assumes, by one of the paper's measures or by the default method.
- ``forward``: :func:`project`, which follows a plan.
- ``blend``: the default method and its intervals.
- ``measure_errors``: :func:`backtest`, the paper's test of its measures.
- ``scoring``: the back-test of whole projections.
- ``yearly``: a model of its own, which forecasts births year by year.
"""

from geofert.projection.forward import Projection, project
from geofert.projection.measure_errors import Backtest, backtest

__all__ = ["Backtest", "Projection", "backtest", "project"]
