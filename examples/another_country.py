"""Your own boundaries, headings and standard.

Arguments: TABLE BOUNDARIES STANDARD, the table in geofert's names; without them, a simulated country.
"""

import sys

import pandas as pd

import geofert

if sys.argv[1:]:
    table, boundaries, standard = sys.argv[1:]
    districts = geofert.read(table, boundaries=boundaries)
else:
    own = geofert.simulation.simulate(geofert.simulation.grid(200)).rename(columns={"births": "naissances"})
    districts = own.fertility.map_columns(births="naissances")
    standard = pd.Series(
        [0.01, 0.04, 0.08, 0.09, 0.05, 0.01], ["15-19", "20-24", "25-29", "30-34", "35-39", "40-44"]
    )
districts = districts.fertility.indirect_tfr(standard).fertility.smooth()
print(districts.fertility.summary())
districts.fertility.to_geopackage("districts.gpkg")
