"""Your own estimator as a plug-in. After `pip install` of this folder, `--outliers median` uses it.

Run as a script, it tries the function on the tables given, or on simulated counts.
"""

import sys

import pandas as pd
from libpysal.graph import Graph


def local_median(table: pd.DataFrame, graph: Graph) -> pd.Series:
    """The median raw TFR of each area and its neighbours."""
    raw = table["births"] / table["exposure"]
    return pd.Series({code: raw.reindex([code, *graph.neighbors[code]]).median() for code in table.index})


if __name__ == "__main__":
    import geofert

    towns = geofert.read(*sys.argv[1:]) if sys.argv[1:] else geofert.simulation.simulate()
    towns = towns.fertility.indirect_tfr()
    print(towns.fertility.summary())
    print(local_median(towns, geofert.spatial.neighbours(towns).graph).describe())
