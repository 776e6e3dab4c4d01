"""One Python contender at one stage. Usage: TOOL STAGE FOLDER.

Each function loads its input and returns the work to time, which returns figures to compare.
Every repeat prints a line of JSON, so that those before a time-out count.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph

Work = Callable[[], list[float]]
PERMUTATIONS = 9_999
REPEATS, SECONDS = 7, 15


def _inputs(folder: Path) -> tuple[pd.DataFrame, Graph]:
    links = pd.read_csv(folder / "links.csv").assign(weight=1.0)
    return pd.read_csv(folder / "values.csv"), Graph.from_adjacency(links).transform("r")


def _local_answer(local_i: Any, one_sided_p: Any) -> list[float]:
    return [np.mean(local_i), np.mean(one_sided_p)]


def _counts(folder: Path) -> tuple[gpd.GeoDataFrame, pd.Series]:
    towns = gpd.read_file(folder / "areas.gpkg").merge(pd.read_csv(folder / "table.csv"), on="code")
    rates = pd.read_csv(folder / "standard.csv", index_col="age")["rate"]
    return towns, towns["women_" + rates.index] @ rates.to_numpy() / (5 * rates.sum())


def geofert(stage: str, folder: Path) -> Work:
    from geofert import estimators, read, smoothing, spatial
    from geofert.cli import main

    if stage == "neighbours":
        areas = gpd.read_file(folder / "areas.gpkg")
        return lambda: [spatial.neighbours(areas).graph.nonzero]
    if stage in ("read", "read and check shapes"):
        return lambda: [read(folder / "table.csv", boundaries=folder / "areas.gpkg")["births"].sum()]
    if stage == "whole job":
        files = {"--boundaries": "areas.gpkg", "--standard": "standard.csv", "-o": "geofert.gpkg"}
        options = [part for flag, name in files.items() for part in (flag, str(folder / name))]

        def job() -> list[float]:
            with suppress(SystemExit):
                main(["run", str(folder / "table.csv"), *options])
            statistics = gpd.read_file(folder / "geofert.gpkg", layer="statistics").set_index("term")
            return [statistics.loc["tfr_indirect", "estimate"]]

        return job
    table, graph = _inputs(folder)

    def local() -> list[float]:
        frame = spatial.local_moran(table["y"], graph, permutations=PERMUTATIONS).frame
        return _local_answer(frame["local_i"], frame["p_value"] / 2)

    def index() -> list[float]:
        fit = estimators.fit_poisson_gamma(table["births"], table["women"])
        return [*fit.hyperparameters["estimate"], fit.frame["mean"].mean()]

    return {
        "global Moran": lambda: [spatial.moran(table["y"], graph, permutations=PERMUTATIONS).statistic],
        "local Moran": local,
        "local EB": lambda: [smoothing.local_empirical_bayes(table, graph)["tfr"].mean()],
        "spatial lag": lambda: spatial.fit_lag(table["y"], table[["x"]], graph).params.tolist(),
        "Poisson-gamma": index,
        "spatial Poisson": lambda: [smoothing.fit_spatial_poisson(table, graph).frame["tfr"].mean()],
    }[stage]


def _checked_read(folder: Path) -> list[float]:
    """The plain read, with geofert's two checks of shapes: that they are valid, and none lies in another."""
    towns, _ = _counts(folder)
    outer, inner = towns.representative_point().sindex.query(towns.geometry, predicate="contains")
    is_sound = towns.is_valid.all() and (outer == inner).all()
    return [towns["births"].sum() if is_sound else np.nan]


def _pysal_job(folder: Path) -> list[float]:
    """Less than geofert does: no intervals, Bayesian models, styles or project."""
    import esda

    towns, exposure = _counts(folder)
    weights, tfr = Graph.build_contiguity(towns, rook=False).to_W(), towns["births"] / exposure
    weights.id_order = list(towns.index)
    smoothed = esda.smoothing.Spatial_Empirical_Bayes(
        towns["births"].to_numpy(), exposure.to_numpy(), weights
    ).r
    local = esda.Moran_Local(tfr, weights, permutations=PERMUTATIONS, keep_simulations=False, n_jobs=-1)
    towns.assign(tfr=tfr, smoothed=smoothed.ravel(), p=local.p_sim).to_file(folder / "pysal.gpkg")
    return [esda.Moran(tfr, weights, permutations=PERMUTATIONS).I]


def pysal(stage: str, folder: Path) -> Work:
    import esda
    import spreg

    if stage == "neighbours":
        areas = gpd.read_file(folder / "areas.gpkg")
        return lambda: [Graph.build_contiguity(areas, rook=False).nonzero]
    if stage == "read":
        return lambda: [_counts(folder)[0]["births"].sum()]
    if stage == "read and check shapes":
        return lambda: _checked_read(folder)
    if stage == "whole job":
        return lambda: _pysal_job(folder)
    table, graph = _inputs(folder)
    weights, y = graph.to_W(), table["y"].to_numpy()
    weights.id_order = list(table.index)

    def local() -> list[float]:
        result = esda.Moran_Local(y, weights, permutations=PERMUTATIONS, keep_simulations=False)
        return _local_answer(result.Is, result.p_sim)

    counts = table["births"].to_numpy(), table["exposure"].to_numpy()
    return {
        "global Moran": lambda: [esda.Moran(y, weights, permutations=PERMUTATIONS).I],
        "local Moran": local,
        "local EB": lambda: [esda.smoothing.Spatial_Empirical_Bayes(*counts, weights).r.mean()],
        "spatial lag": lambda: (
            spreg.ML_Lag(y[:, None], table[["x"]].to_numpy(), weights, method="LU").betas.ravel().tolist()
        ),
    }[stage]


def pygeoda(stage: str, folder: Path) -> Work:
    import pygeoda

    areas = pygeoda.open(gpd.read_file(folder / "areas.gpkg"))
    if stage == "neighbours":
        return lambda: [round(pygeoda.queen_weights(areas).mean_neighbors() * areas.num_obs)]
    weights, y = pygeoda.queen_weights(areas), pd.read_csv(folder / "values.csv")["y"].tolist()

    def local() -> list[float]:
        # The lookup table is pygeoda's faster method.
        result = pygeoda.local_moran(weights, y, permutations=PERMUTATIONS, permutation_method="lookup-table")
        return _local_answer(result.lisa_values(), result.lisa_pvalues())

    return local


def measure(tool: str, stage: str, folder: Path) -> None:
    warnings.simplefilter("ignore")
    work = {"geofert": geofert, "PySAL": pysal, "pygeoda": pygeoda}[tool](stage, folder)
    spent = 0.0
    for repeat in range(REPEATS):
        (folder / f"{tool.lower()}.gpkg").unlink(missing_ok=True)  # every job writes a new file
        start = time.perf_counter()
        with redirect_stdout(sys.stderr):
            answer = work()
        seconds = time.perf_counter() - start
        print(json.dumps({"seconds": seconds, "answer": [float(value) for value in answer]}), flush=True)
        spent += seconds if repeat else 0  # the first may have been compiling
        if spent > SECONDS:
            break


if __name__ == "__main__":
    measure(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
