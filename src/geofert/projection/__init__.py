"""Cohort-component projections, and Yamauchi's (2014) back-test of their fertility measures."""

from geofert.projection.forward import Projection, project
from geofert.projection.measure_errors import Backtest, backtest

__all__ = ["Backtest", "Projection", "backtest", "project"]
