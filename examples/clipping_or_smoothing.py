"""Which predicts unseen births better?

Arguments: tables of one year or several.
Without them, real Italian towns, with children aged 0 in place of births.
"""

import sys

import geofert

towns = geofert.read(*sys.argv[1:]) if sys.argv[1:] else geofert.example()
towns = towns.fertility.indirect_tfr().fertility.clip().fertility.smooth()
print(towns.fertility.summary())
print(towns.fertility.validate(methods=["raw", "clip", "local-eb", "spatial-poisson"]).summary())
towns.fertility.plot(kind="distribution").savefig("distribution.png", dpi=200)
