"""The four questions that come after the map. Arguments: tables of several years; without them, simulated."""

import sys

import geofert

tables = sys.argv[1:]
towns = geofert.read(*tables) if tables else geofert.simulation.simulate(years=(2015, 2021))
towns = towns.fertility.smooth()
print(towns.fertility.summary())
first, last = towns["year"].min(), towns["year"].max()

print("\n1. What is the TFR of our health district?")
district = {"Higashi-Harima": ["Akashi", "Kakogawa", "Takasago", "Inami", "Harima"]}
print(towns.fertility.aggregate(district)[["year", "tfr", "tfr_lo", "tfr_hi"]].round(2))

print("\n2. Are we really above the next town?")
print(towns.fertility.contrast("Akashi", "Kakogawa"))

print("\n3. Was our change unusual?")
akashi = towns.fertility.change(first, last).fertility.explain_change("Akashi")
print(akashi)
akashi.plot().savefig("akashi.png", dpi=200)

print("\n4. What goes with high fertility?")
print(towns[towns["year"] == last].fertility.regress("log(population)").summary())
