from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from geofert import InputError, ModelError
from geofert.simulation import grid, simulate
from geofert.smoothing import fit_spatial_poisson
from geofert.smoothing.spatial_poisson import design, laplace, variances
from geofert.smoothing.spatial_poisson.variances import fit_at, mode_at, moved, starting_rates, variances_at
from geofert.spatial import neighbours
from geofert.spatial.links import links_among


def covered(frame, truth):
    return (frame["lo"] <= truth) & (truth <= frame["hi"])


THETA = {
    "sd_spatial": -1.6,
    "sd_region": -2.3,
    "sd_area": -2.3,
    "size_exponent": 0.8,
    "sd_area_year": -3.0,
    "sd_region_year": -3.5,
    "persistence": 0.8,
    "sd_area_trend": -2.5,
    "sd_slopes": -1.0,
}
EXACT = 1e-6


@pytest.fixture(params=[300, 4, 0], ids=["small regions", "some large", "all large"])
def model(request, monkeypatch):
    monkeypatch.setattr(design, "_LARGEST_REGION_SORTED", request.param)
    random = np.random.default_rng(0)
    areas = grid(12)
    exposure = random.uniform(1, 60, (12, 3))
    exposure[5, 1] = 0  # a year that this area lacks
    return laplace.LatentModel(
        births=random.poisson(1.3 * exposure),
        exposure=exposure,
        design=design.Design(
            links=links_among(neighbours(areas).graph, areas.index),
            regions=np.arange(12) % 5 % 3,
            covariates=random.normal(size=(12, 3, 2)),
        ),
        years=np.array([2018, 2019, 2021]),
        relative_size=exposure[:, 0] / 30,
        slope_scales=np.array([0.5]),
        extra_variance=random.uniform(0, 0.01, 12),
        tail_variance=np.zeros(12),
        has_tails=False,
    )


def dense_covariance(model, theta):
    """The prior covariance of all the log rates, written out as in docs/methods.md."""
    given = SimpleNamespace(**variances_at(theta))
    links = model.design.links.toarray()
    spatial = given.sd_spatial**2 * np.linalg.inv(np.diag(links.sum(axis=1) + 1 / 12) - links)
    autocorrelation = given.persistence ** np.abs(model.years[:, None] - model.years)
    time = (model.years - model.years.mean()) / 3
    of_region = given.sd_region**2 + given.sd_region_year**2 * autocorrelation
    of_area = given.sd_area**2 + given.sd_area_year**2 * autocorrelation
    of_area += given.sd_area_trend**2 * np.outer(time, time)
    covariates = model.design.covariates.reshape(36, 2)
    return (
        np.kron(spatial + np.diag(model.extra_variance), np.ones((3, 3)))
        + np.kron(model.design.regions[:, None] == model.design.regions, of_region)
        + np.kron(np.diag(model.relative_size ** (-2 * given.size_exponent)), of_area)
        + np.kron(np.ones((12, 12)), 100 * np.eye(3))
        + covariates @ np.diag([100, (0.5 * given.sd_slopes) ** 2]) @ covariates.T
    )


def test_the_sparse_laplace_approximation_is_the_dense_one(model):
    births = model.births.ravel()
    exposure = model.exposure.ravel()
    constants = []
    for theta in (THETA, {name: coordinate + 0.5 for name, coordinate in THETA.items()}):
        precision = np.linalg.inv(dense_covariance(model, theta))
        rates = np.zeros(36)
        for _ in range(20):
            mean = exposure * np.exp(rates)
            posterior = np.linalg.inv(precision + np.diag(mean))
            rates += posterior @ (births - mean - precision @ rates)
        fit = births @ rates - mean.sum() - rates @ precision @ rates / 2
        evidence = fit + np.linalg.slogdet(posterior @ precision).logabsdet / 2

        mode = mode_at(model, theta, starting_rates(model), EXACT)
        assert np.allclose(mode.log_rate.ravel(), rates, atol=1e-6)
        by_area = np.einsum("isit->ist", posterior.reshape(12, 3, 12, 3))
        assert np.allclose(mode.gaussian.covariance, by_area, atol=1e-6)
        constants.append(mode.log_marginal - evidence)
    assert constants[0] == pytest.approx(constants[1], abs=1e-5)


def test_the_derivatives_are_finite_differences(model):
    fit = fit_at(model, THETA, starting_rates(model), EXACT)
    for axis, step in enumerate(1e-3 * np.eye(len(THETA))):
        up = fit_at(model, moved(THETA, step), fit.mode.log_rate, EXACT)
        down = fit_at(model, moved(THETA, -step), fit.mode.log_rate, EXACT)
        assert fit.gradient[axis] == pytest.approx((up.log_posterior - down.log_posterior) / 2e-3, abs=1e-4)
        of_rates = (up.mode.log_rate - down.mode.log_rate) / 2e-3
        assert np.allclose(fit.derivatives.log_rate[..., axis], of_rates, atol=1e-5)
        of_slopes = (up.mode.field.slopes - down.mode.field.slopes) / 2e-3
        assert np.allclose(fit.derivatives.slopes[..., axis], of_slopes, atol=1e-5)


def test_a_hessian_from_beside_the_mode_serves_as_well(model):
    exact = mode_at(model, THETA, starting_rates(model), EXACT)
    near = mode_at(model, THETA, exact.log_rate + 0.9 * variances.TOLERANCE)
    assert np.allclose(near.gaussian.log_rate - exact.log_rate, 0.9 * variances.TOLERANCE)
    assert np.allclose(near.log_rate, exact.log_rate, atol=1e-5)
    assert near.log_marginal == pytest.approx(exact.log_marginal, abs=1e-3)
    by_rate = [laplace.diagonals(mode.gaussian.covariance) for mode in (near, exact)]
    assert np.allclose(*by_rate, rtol=variances.TOLERANCE)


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
    monkeypatch.setattr(variances, "_TUNING_AREAS", 1600)
    assert (fit_spatial_poisson(towns, graph).frame["tfr"] / whole - 1).abs().mean() < 0.005


def test_failure_is_said(towns, graph, monkeypatch):
    with pytest.raises(ModelError, match="some births"):
        fit_spatial_poisson(towns.assign(births=0), graph)
    monkeypatch.setattr(laplace, "_MOST_STEPS", 1)
    with pytest.raises(ModelError, match="did not converge"):
        fit_spatial_poisson(towns, graph)
