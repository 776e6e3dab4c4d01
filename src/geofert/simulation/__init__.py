"""Seeded, simulated populations with a known truth, for the demo, tests and benchmarks."""

from geofert.simulation.areas import grid
from geofert.simulation.censuses import simulate_censuses
from geofert.simulation.towns import TRUE_QUANTUM, TRUE_TIMING, simulate

__all__ = ["TRUE_QUANTUM", "TRUE_TIMING", "grid", "simulate", "simulate_censuses"]
