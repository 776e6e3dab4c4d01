import numpy as np
import pandas as pd
import pytest
import spreg
from scipy.optimize import minimize_scalar
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from geofert import ModelError
from geofert.spatial import fit_durbin, fit_error, fit_lag, fit_lag_2sls, lagrange_tests


@pytest.fixture(scope="module")
def model(graph):
    random, weights = np.random.default_rng(0), graph.sparse.toarray()
    x = pd.DataFrame({"x": random.normal(size=graph.n)}, graph.unique_ids)
    y = np.linalg.solve(np.eye(graph.n) - 0.5 * weights, 1 + 2 * x["x"] + random.normal(size=graph.n))
    return pd.Series(y, x.index), x, graph


def in_spreg(estimator, model, **options):
    y, x, graph = model
    return estimator(y.to_numpy()[:, None], x.to_numpy(), w=graph.to_W(), **options)


@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        (fit_lag, spreg.ML_Lag, {}),
        (fit_durbin, spreg.ML_Lag, {"slx_lags": 1}),
        (fit_error, spreg.ML_Error, {}),
    ],
)
def test_maximum_likelihood_is_spregs(model, ours, theirs, options):
    fit, reference = ours(*model), in_spreg(theirs, model, **options)
    assert np.allclose(fit.params, reference.betas.ravel(), atol=1e-4)
    assert fit.log_likelihood == pytest.approx(float(np.ravel(reference.logll)[0]))
    # spreg uses the expected information, and geofert the observed.
    assert np.allclose(fit.bse, reference.std_err, rtol=0.25)


@pytest.mark.parametrize("estimator", [fit_lag, fit_error])
def test_standard_errors_are_the_likelihoods_curvature(model, estimator):
    (y, x, graph), fit = model, estimator(*model)

    def log_likelihood(params):
        filtering, mean = np.eye(graph.n) - params[2] * graph.sparse.toarray(), params[0] + params[1] * x["x"]
        errors = filtering @ y - mean if estimator is fit_lag else filtering @ (y - mean)
        return np.linalg.slogdet(filtering)[1] - graph.n / 2 * np.log(np.mean(errors**2))

    assert np.allclose(
        fit.covariance,
        np.linalg.inv(-approx_hess(fit.params.to_numpy(), log_likelihood)),
        rtol=1e-3,
        atol=1e-7,
    )


@pytest.mark.parametrize("rho", [-0.9, -0.3, 0, 0.01, 0.6, 0.95, 0.995])
def test_the_search_finds_the_exact_maximum(model, rho):
    _, x, graph = model
    weights, noise = graph.sparse.toarray(), np.random.default_rng(1).normal(size=graph.n)
    y = np.linalg.solve(np.eye(graph.n) - rho * weights, x["x"] + noise)
    roots = np.linalg.eigvals(weights).real

    def negative(rho):
        left = np.polyfit(x["x"], y - rho * weights @ y, 1, full=True)[1][0]
        return graph.n / 2 * (np.log(2 * np.pi * left / graph.n) + 1) - np.log(1 - rho * roots).sum()

    exact, fit = (
        minimize_scalar(negative, bounds=(-1, 1), options={"xatol": 1e-9}),
        fit_lag(pd.Series(y, x.index), x, graph),
    )
    assert (fit.params["rho"], fit.log_likelihood) == pytest.approx((exact.x, -exact.fun), abs=1e-6)


def test_two_stages_and_lm_tests_are_spregs(model):
    fit, reference = fit_lag_2sls(*model), in_spreg(spreg.GM_Lag, model, w_lags=2, sig2n_k=True)
    assert np.allclose(fit.params, reference.betas.ravel())
    assert np.allclose(fit.bse, reference.std_err)
    ols = in_spreg(spreg.OLS, model, spat_diag=True)
    assert np.allclose(lagrange_tests(*model), [ols.lm_error, ols.lm_lag, ols.rlm_error, ols.rlm_lag])


def test_impacts_against_the_dense_multiplier(model):
    fit, weights = fit_durbin(*model), model[2].sparse.toarray()

    def impacts(params):
        effects = np.linalg.solve(
            np.eye(len(weights)) - params[3] * weights, params[1] * np.eye(len(weights)) + params[2] * weights
        )
        return np.array([np.trace(effects), effects.sum() - np.trace(effects), effects.sum()]) / len(weights)

    slopes = approx_fprime(fit.params.to_numpy(), impacts, centered=True)
    assert np.allclose(fit.impacts("x")["estimate"], impacts(fit.params.to_numpy()))
    assert np.allclose(
        fit.impacts("x")["std_error"] ** 2, np.diag(slopes @ fit.covariance @ slopes.T), rtol=1e-4
    )
    assert (fit.conf_int()["lower"] < fit.params).all()


def test_explosive_constant_and_tiny_models_are_refused(model):
    y, x, graph = model
    explosive = pd.Series(np.linalg.solve(np.eye(graph.n) - 1.3 * graph.sparse.toarray(), x["x"]), y.index)
    with pytest.raises(ModelError, match=r"ρ = 1\.30"):
        fit_lag_2sls(explosive, x, graph)
    with pytest.raises(ModelError, match="constant"):
        fit_lag(y, x.assign(x=3.0), graph)
    with pytest.raises(ModelError, match="too few"):
        fit_lag(y[:5], x, graph)
