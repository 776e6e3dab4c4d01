"""Project 30 years. Arguments: two counts five years apart, and births; without them, simulated ones."""

import sys

import geofert

people, births = (
    geofert.read_censuses(*sys.argv[1:]) if sys.argv[1:] else geofert.simulation.simulate_censuses()
)
future = people.fertility.project(births)
print(future.fertility.summary())
future.fertility.to_geopackage("projection.gpkg")
