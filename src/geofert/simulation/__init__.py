"""Seeded, simulated populations with a known truth, for the demo, tests and benchmarks.

In reading order:

- ``areas``: invented shapes, and smooth random surfaces over any shapes.
- ``towns``: yearly counts with births, marriage and a known TFR.
- ``censuses``: a run of censuses, with the births between them.

Their constants are invented, to look like Japan's municipalities. None is fitted.
"""

from geofert.simulation.areas import grid
from geofert.simulation.censuses import simulate_censuses
from geofert.simulation.towns import TRUE_QUANTUM, TRUE_TIMING, simulate

__all__ = ["TRUE_QUANTUM", "TRUE_TIMING", "grid", "simulate", "simulate_censuses"]
