import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import minimize

from geofert import InputError, ModelError
from geofert.simulation import grid, simulate
from geofert.smoothing import fit_spatial_poisson, laplace, latent
from geofert.spatial import neighbours
from geofert.spatial.links import links_among


def covered(frame, truth):
    return (frame["lo"] <= truth) & (truth <= frame["hi"])


VARIANCES = latent.Variances(0.2, 0.1, 0.1, 0.2, 0.05, 0.03, 0.7)


@pytest.fixture
def model():
    random, areas = np.random.default_rng(0), grid(12)
    exposure = random.uniform(1, 60, (12, 2))
    return latent.LatentModel(
        random.poisson(1.3 * exposure),
        exposure,
        random.normal(size=(12, 2, 1)),
        np.arange(12) % 3,
        np.array([2019, 2021]),
        links_among(neighbours(areas).graph, areas.index),
        exposure[:, 0] / 30,
    )


def test_the_sparse_laplace_approximation_is_the_dense_one(model):
    prior, exposure = model.prior(VARIANCES), model.exposure
    design, births = model.counts.design.toarray(), model.births.ravel()
    covariance = (
        design @ np.linalg.inv(prior.precision.toarray()) @ design.T
        + sparse.block_diag(prior.noise).toarray()
    )
    precision = np.linalg.inv(covariance)

    def negative(rates):
        mean = exposure.ravel() * np.exp(rates)
        return mean.sum() - births @ rates + rates @ precision @ rates / 2, mean - births + precision @ rates

    dense = minimize(negative, np.zeros(24), jac=True, tol=1e-10)
    posterior = np.linalg.inv(precision + np.diag(exposure.ravel() * np.exp(dense.x)))
    evidence = (
        births.sum() - dense.fun + (np.linalg.slogdet(posterior)[1] - np.linalg.slogdet(covariance)[1]) / 2
    )
    mode = laplace.find_mode(model.counts, prior, model.start())
    constant = (np.linalg.slogdet(prior.precision.toarray())[1] - prior.log_determinant) / 2
    assert np.allclose(mode.log_rate.ravel(), dense.x, atol=1e-6)
    assert np.allclose(
        laplace.covariances(model.counts, prior, mode),
        np.einsum("isit->ist", posterior.reshape(12, 2, 12, 2)),
        atol=1e-6,
    )
    assert mode.log_evidence + constant == pytest.approx(evidence, abs=1e-3)


def test_the_evidences_slopes_are_its_finite_differences(model):
    def prior_at(shift):
        return model.prior(latent.Variances(*(np.array(VARIANCES) + shift)))

    def evidence(shift):
        mode = laplace.find_mode(model.counts, prior_at(shift), model.start())
        return laplace.find_mode(model.counts, prior_at(shift), mode.log_rate)

    steps = 1e-5 * np.eye(len(VARIANCES))
    changes = [prior_at(step).slope_from(prior_at(-step), 2e-5) for step in steps]
    differences = [(evidence(step).log_evidence - evidence(-step).log_evidence) / 2e-5 for step in steps]
    assert np.allclose(
        laplace.evidence_slopes(model.counts, prior_at(0), evidence(0), changes), differences, atol=1e-3
    )


def test_intervals_cover_a_truth_that_is_not_the_models():
    results = []
    for seed in range(4):
        towns = simulate(seed=seed).fertility.indirect_tfr("prefecture")
        hits = covered(fit_spatial_poisson(towns, neighbours(towns).graph).frame, towns["true_tfr"])
        results.append(pd.DataFrame({"hit": hits, "small": towns["population"] < 10_000}))
    assert pd.concat(results).groupby("small")["hit"].mean().between(0.93, 0.97).all()


def test_smoothing_comes_closer_to_the_truth(towns, graph):
    frame = fit_spatial_poisson(towns, graph, reference=1.4).frame
    errors = [
        np.abs(estimate - towns["true_tfr"]).mean() for estimate in (frame["tfr"], towns["tfr_indirect"])
    ]
    assert errors[0] < 0.7 * errors[1]
    assert (frame["prob_above"] > 0.975).equals(frame["lo"] > 1.4)


CASES = {
    "ten areas": lambda towns: towns[:10],
    "three areas": lambda towns: towns[:3],
    "one region": lambda towns: towns.drop(columns="region"),
    "islands and components": lambda towns: towns.sample(45, random_state=0),
    "only islands": lambda towns: towns.set_geometry(towns.buffer(-500)),
    "mostly zero births": lambda towns: towns.assign(births=np.arange(144) % 5 == 0, exposure=0.15).astype(
        {"births": int}
    ),
    "an extreme area": lambda towns: towns.assign(
        births=towns["births"].mask(towns.index == "A009", 20 * towns["births"])
    ),
    "huge counts": lambda towns: towns.assign(births=towns["births"] * 1e4, exposure=towns["exposure"] * 1e4),
    "no noise": lambda towns: towns.assign(births=1.5 * towns["exposure"]),
}


@pytest.mark.parametrize("case", CASES)
def test_awkward_maps(towns, case):
    table = CASES[case](towns)
    frame = fit_spatial_poisson(table, neighbours(table, islands="drop").graph).frame
    assert ((frame["lo"] > 0) & (frame["lo"] < frame["tfr"]) & (frame["tfr"] < frame["hi"])).all()
    assert (frame["tfr"] * table["exposure"]).sum() == pytest.approx(table["births"].sum(), rel=0.02)


def test_no_pattern_is_invented(towns, graph):
    towns["births"] = np.random.default_rng(0).poisson(1.3 * towns["exposure"])
    frame = fit_spatial_poisson(towns, graph).frame
    assert frame["tfr"].between(1.25, 1.35).all()
    assert covered(frame, 1.3).mean() > 0.95


def test_a_covariates_effect_is_recovered(towns, graph):
    random = np.random.default_rng(0)
    towns["income"] = random.normal(300, 50, len(towns))
    towns["births"] = random.poisson(
        towns["exposure"] * towns["true_tfr"] * np.exp(-0.002 * (towns["income"] - 300))
    )
    effect = fit_spatial_poisson(towns, graph, covariates=["income"]).parameters.loc["income"]
    assert effect["lower"] < -0.002 < effect["upper"] < 0
    with pytest.raises(InputError, match="income is missing in A003"):
        fit_spatial_poisson(
            towns.assign(income=towns["income"].mask(towns.index == "A003")), graph, covariates=["income"]
        )


def test_a_panel_gives_the_change_with_an_interval():
    towns = simulate(grid(300), years=(2018, 2019, 2020, 2021, 2022)).fertility.indirect_tfr("japan")
    frame = fit_spatial_poisson(towns, neighbours(grid(300)).graph).frame[towns["year"] == 2022]
    truth = towns.pivot(columns="year", values="true_tfr")
    assert (truth[2022] - truth[2018]).between(frame["change_lo"], frame["change_hi"]).mean() > 0.85


def test_patches_settle_the_variances_of_a_large_map(monkeypatch):
    towns = simulate(grid(2500)).fertility.indirect_tfr("japan")
    graph = neighbours(towns).graph
    whole = fit_spatial_poisson(towns, graph).frame["tfr"]
    monkeypatch.setattr(latent, "_TUNING_AREAS", 1600)
    assert (fit_spatial_poisson(towns, graph).frame["tfr"] / whole - 1).abs().mean() < 0.005


def test_failure_is_said(towns, graph, monkeypatch):
    with pytest.raises(ModelError, match="some births"):
        fit_spatial_poisson(towns.assign(births=0), graph)
    monkeypatch.setattr(laplace, "_MOST_STEPS", 1)
    with pytest.raises(ModelError, match="did not converge"):
        fit_spatial_poisson(towns, graph)
