"""Your own boundaries and standard.

Arguments: TABLE BOUNDARIES STANDARD, the table in geofert's names and the standard a country or a file.
Without them, real Italian towns, with children aged 0 in place of births.
"""

import sys

import geofert

if sys.argv[1:]:
    table, boundaries, standard = sys.argv[1:]
    districts = geofert.read(table, boundaries=boundaries)
else:
    districts = geofert.example()
    standard = "Italy"
districts = districts.fertility.indirect_tfr(standard).fertility.smooth()
print(districts.fertility.summary())
districts.fertility.to_geopackage("districts.gpkg")
