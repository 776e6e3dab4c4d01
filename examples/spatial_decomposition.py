"""Own and neighbours' marriage and marital fertility.

Arguments: tables of women, married women and a TFR; without them, simulated counts.
"""

import sys

import geofert

if sys.argv[1:]:
    towns = geofert.read(*sys.argv[1:])
else:
    towns = geofert.simulation.simulate().fertility.map_columns(tfr="true_tfr")
towns = towns.fertility.decompose(spatial="auto", errors="cluster")
print(towns.fertility.summary())
towns.fertility.plot("marital_neighbours").savefig("marital_neighbours.png", dpi=200)
