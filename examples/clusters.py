"""Test for spatial pattern and map the clusters. Arguments: tables; without them, simulated counts."""

import sys

import geofert

towns = geofert.read(*sys.argv[1:]) if sys.argv[1:] else geofert.simulation.simulate()
towns = towns.fertility.indirect_tfr().fertility.clusters()
print(towns.fertility.summary())
print(towns.loc[towns["cluster"] == "High-High", ["name", "tfr_indirect", "q_value"]].head())
towns.fertility.plot("cluster").savefig("clusters.png", dpi=200)
