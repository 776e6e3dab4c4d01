"""Write one size's simulated input, in the forms that every contender can read. Usage: SIZE FOLDER."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from geofert.estimators import indirect_tfr
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.spatial import neighbours
from geofert.table.columns import REPRODUCTIVE_AGES


def write(size: int, folder: Path) -> None:
    towns = simulate(grid(size))
    women = [f"women_{age}" for age in REPRODUCTIVE_AGES]
    towns[["name", "region", "geometry"]].to_file(folder / "areas.gpkg")
    pd.DataFrame(towns[["year", "population", "births", *women]]).to_csv(folder / "table.csv")
    national_rates(2021).rename("rate").to_csv(folder / "standard.csv", index_label="age")
    values = {
        "births": towns["births"],
        "women": towns[women].sum(axis=1),
        "exposure": indirect_tfr(towns, national_rates(2021))["exposure"],
        "y": np.log(towns["true_tfr"]),
        "x": np.log(towns["male_share"]),
    }
    pd.DataFrame(values).to_csv(folder / "values.csv")
    focal, neighbor = neighbours(towns).graph.sparse.nonzero()
    pd.DataFrame({"focal": focal, "neighbor": neighbor}).to_csv(folder / "links.csv", index=False)


if __name__ == "__main__":
    write(int(sys.argv[1]), Path(sys.argv[2]))
