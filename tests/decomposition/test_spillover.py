import numpy as np
import pandas as pd
import pytest

from geofert import GeofertWarning
from geofert.decomposition import decompose, decompose_spatially
from geofert.decomposition.spillover import spillover_effects
from geofert.spatial import neighbours

PARTS = ["baseline", "marriage_own", "marriage_neighbours", "marital_own", "marital_neighbours"]


@pytest.fixture
def table(towns):
    return towns.assign(tfr=towns["true_tfr"])


@pytest.mark.parametrize("model", ["lag", "durbin", "lag-2sls"])
def test_spatial_parts_are_the_dense_formulas(table, graph, model):
    plain = decompose(table)
    result = decompose_spatially(plain, graph, model=model, insist=True)
    fit, weights, frame = result.fits[result.model], graph.sparse.toarray(), result.frame
    multiplier = np.linalg.inv(np.eye(graph.n) - fit.params["rho"] * weights)
    effects = multiplier @ (
        fit.params["married"] * np.eye(graph.n) + fit.params.get("lag_married", 0) * weights
    )
    assert np.allclose(
        np.log(frame["marriage_own"]), np.diag(effects) * plain.variables["married"], atol=1e-12
    )
    assert np.allclose(np.log(frame["marital_own"]), np.diag(multiplier) * fit.frame["residual"], atol=1e-12)
    assert np.allclose(frame[PARTS].prod(axis=1), table["tfr"], rtol=1e-10, atol=0)
    assert np.allclose(frame["quantum_neighbours"] * frame["timing_neighbours"], frame["marriage_neighbours"])


def test_rho_zero_gives_the_plain_decomposition(table, graph):
    plain = decompose(table, insist=True)
    baseline, beta, beta_iv, _ = plain.coefficients
    multiplier = decompose_spatially(plain, graph).fits["lag"].multiplier
    params = pd.Series({"rho": 0.0, "intercept": np.log(baseline), "married": beta})
    frame = spillover_effects(plain.variables, multiplier, params, pd.Series({"married": beta_iv}))
    for effect in ("marriage", "marital", "quantum", "timing"):
        assert np.allclose(frame[f"{effect}_own"], plain.frame[effect])
        assert np.allclose(frame[f"{effect}_neighbours"], 1)


def test_auto_takes_the_lower_aic_and_dropped_islands_are_named(table):
    table.loc["A000", "geometry"] = table.geometry.translate(-1e5)["A000"]
    with pytest.warns(GeofertWarning, match="no neighbour: A000"):
        result = decompose_spatially(decompose(table), neighbours(table, islands="drop").graph)
    assert result.fits[result.model].aic == min(result.fits["lag"].aic, result.fits["durbin"].aic)
    assert result.frame.loc["A000"].isna().all()
