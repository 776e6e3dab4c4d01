"""Estimate, smooth and export. Arguments: tables of women and births; without them, simulated counts."""

import sys

import geofert

towns = geofert.read(*sys.argv[1:]) if sys.argv[1:] else geofert.simulation.simulate()
towns = towns.fertility.indirect_tfr(standard="prefecture").fertility.clip().fertility.smooth()
print(towns.fertility.summary())
towns.fertility.to_geopackage("fertility.gpkg")
towns.fertility.plot().savefig("fertility.png", dpi=200)
