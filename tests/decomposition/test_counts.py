"""The decomposition of births, on simulated counts with a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import geofert
from geofert import GeofertWarning
from geofert.decomposition import decompose, decompose_counts
from geofert.estimators import indirect_tfr
from geofert.japan import national_rates
from geofert.simulation import TRUE_QUANTUM, grid, simulate
from geofert.spatial import fit_durbin, fit_error, fit_lag, neighbours
from geofert.spatial.blocks import compact_blocks

SPATIAL = ["baseline_spatial", "marriage_own", "marriage_neighbours", "marital_own", "marital_neighbours"]


@pytest.fixture(scope="module")
def world():
    towns = simulate(grid(400), seed=3)
    towns = towns.join(indirect_tfr(towns, national_rates()))
    married = decompose(towns, tfr="true_tfr").variables["married"]
    return towns.loc[married.index], married, neighbours(towns.loc[married.index]).graph


def drawn(world, rho, seed, theta=0.0, size=1.0):
    """Births under a marriage slope of 1, the true log TFR, and the true own effect of marital fertility."""
    towns, married, graph = world
    random = np.random.default_rng(seed)
    weights = graph.transform("r").sparse.toarray()
    multiplier = np.linalg.inv(np.eye(len(towns)) - rho * weights)
    noise = random.normal(0, 0.06, len(towns))
    log_tfr = 0.3 + multiplier @ (married + theta * weights @ married + noise)
    exposure = size * towns["exposure"]
    table = towns.assign(exposure=exposure, births=random.poisson(exposure * np.exp(log_tfr)))
    return table, pd.Series(log_tfr, towns.index), np.exp(np.diag(multiplier) * noise)


@pytest.mark.parametrize("rho", [0, 0.6])
def test_it_finds_the_truth_and_its_intervals_hold(world, rho):
    rows = []
    for seed in range(4):
        table, _, marital_own = drawn(world, rho, seed)
        result = decompose_counts(table, world[2])
        held = (result.frame["marital_own_lo"] < marital_own) & (marital_own < result.frame["marital_own_hi"])
        rows.append([result.params["beta"], result.params["rho"], held.mean()])
        assert result.model == ("lag" if rho else "plain")
        assert rho or (result.frame.filter(regex="(marriage|marital)_neighbours") == 1).all(axis=None)
    beta, found_rho, coverage = np.mean(rows, axis=0)
    assert abs(beta - 1) < 0.08 and abs(found_rho - rho) < 0.1 and 0.9 < coverage < 0.98


def test_shared_marital_fertility_is_not_taken_for_a_spillover_of_marriage(world):
    result = decompose_counts(drawn(world, 0.7, 0, theta=-0.7)[0], world[2])
    assert result.model == "error" and (result.frame["marriage_neighbours"] == 1).all()


@pytest.mark.parametrize(("name", "fit"), [("lag", fit_lag), ("durbin", fit_durbin), ("error", fit_error)])
def test_with_countless_births_it_is_maximum_likelihood_on_the_true_tfr(world, name, fit):
    table, log_tfr, _ = drawn(world, 0.5, 1, size=1e5)
    ours = decompose_counts(table, world[2]).statistics().set_index(["model", "term"]).loc[name]
    theirs = fit(log_tfr, world[1].to_frame(), world[2])
    assert np.allclose(ours.loc[theirs.params.index, "estimate"], theirs.params, atol=0.02)
    assert np.allclose(ours.loc[theirs.params.index, "std_error"], theirs.bse, rtol=0.15)


def test_without_variation_between_areas_it_is_poisson_regression(world):
    towns, married, _ = world
    births = np.random.default_rng(0).poisson(towns["exposure"] * np.exp(0.3 + married))
    theirs = sm.GLM(births, sm.add_constant(married), sm.families.Poisson(), exposure=towns["exposure"]).fit()
    ours = decompose_counts(towns.assign(births=births)).params["beta"]
    assert abs(ours - theirs.params["married"]) < theirs.bse["married"]


def test_factors_multiply_to_the_tfr_in_any_row_order(world):
    table = drawn(world, 0.6, 0)[0]
    frame = decompose_counts(table, world[2]).frame
    assert np.allclose(frame[["baseline", "marriage", "marital"]].prod(axis=1), frame["tfr"])
    assert np.allclose(frame[SPATIAL].prod(axis=1), frame["tfr"])
    assert frame["class_probability"].between(0.15, 1).all()
    shuffled = table.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(decompose_counts(shuffled, world[2]).frame, frame.loc[shuffled.index])


def test_a_valid_instrument_gives_quantum_within_its_interval(world):
    towns, married, graph = world
    frame = decompose_counts(towns, graph, groups=compact_blocks(towns.geometry)).frame
    assert np.exp(TRUE_QUANTUM * married).between(frame["quantum_lo"], frame["quantum_hi"]).mean() > 0.9
    assert np.allclose(frame["quantum"] * frame["timing"], frame["marriage"])


def test_an_instrument_that_only_shares_a_regions_luck_is_weak(world):
    towns = world[0]
    blocks = compact_blocks(towns.geometry) // 4
    random = np.random.default_rng(4)
    of_block = pd.DataFrame(random.normal(size=(8, 2))).loc[blocks].set_axis(blocks.index)
    luck = np.exp(0.1 * (of_block[0] + 0.5 * of_block[1]))
    married = {name: towns[name] * luck / luck.max() for name in towns.filter(regex="^married_")}
    table = towns.assign(**married, jobs=np.exp(of_block[1]))
    result = decompose(table, tfr="true_tfr", instrument="jobs", groups=blocks)
    first_stage = result.regressions["first_stage"]["estimate"]
    assert first_stage["f_spatial"] < 10 < first_stage["f"] and "spatial correlation" in result.doubt


def test_the_accessor_fits_births_unless_a_tfr_is_named(world):
    towns = world[0][:150].drop(columns=["exposure", "tfr_indirect"]).assign(tfr=world[0]["true_tfr"])
    towns = towns.fertility.indirect_tfr("japan")
    of_births = towns.fertility.decompose()
    assert np.allclose(of_births[SPATIAL].prod(axis=1), of_births["tfr_explained"])
    assert {"marriage_lo", "marital_neighbours_hi", "class_spatial_probability"} <= set(of_births)
    with pytest.warns(GeofertWarning, match="shrinks the marriage slope"):
        assert towns.fertility.decompose("tfr")["tfr_explained"].equals(towns["tfr"])


@pytest.mark.parametrize("editions", [("2104", "2103"), ("2004", "2104", "2103"), ()])
@pytest.mark.slow
def test_real_births_run_with_the_census_and_evacuated_towns_are_set_aside(data, register, editions):
    births = register(*editions) or [data / "tables/births_2022.csv"]
    towns = geofert.read(*births, data / "tables/marital_2020.csv").fertility.decompose()
    used = towns.fertility.statistics().query("model == 'decomposition'").set_index("term")["estimate"]
    assert 1.0 < used["beta"] < 1.3 and used["credible"] == 0
    assert towns["marriage"].count() == 1734 and np.isnan(towns.loc["07546", "marriage"])
