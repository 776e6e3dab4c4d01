import numpy as np
import pandas as pd
import pytest
from scipy import stats

from geofert import InputError, ModelError
from geofert.estimators import fertility_index, fit_poisson_gamma


def sample(count, alpha=60, seed=0):
    random = np.random.default_rng(seed)
    women = pd.Series(random.lognormal(6.5, 1.3, count).round() + 1)
    return pd.Series(random.poisson(women * random.gamma(alpha, 0.03 / alpha, count))), women


@pytest.mark.parametrize("count", [8, 60])
def test_against_a_brute_force_grid(count):
    births, women = sample(count, alpha=15)
    log_alpha, log_mu = (
        axis.ravel() for axis in np.meshgrid(np.linspace(-4, 16, 200), np.linspace(-6, -1, 400))
    )
    alpha, rate = np.exp(log_alpha)[:, None], np.exp(log_alpha - log_mu)[:, None]
    likelihood = stats.nbinom.logpmf(births.to_numpy(), alpha, rate / (rate + women.to_numpy())).sum(axis=1)
    weight = np.exp(likelihood - likelihood.max()) * alpha[:, 0] / (alpha[:, 0] + 0.53) ** 2
    weight /= weight.sum()
    fit = fit_poisson_gamma(births, women)
    assert fit.hyperparameters["estimate"].tolist() == pytest.approx(
        [weight @ log_alpha, weight @ log_mu], abs=5e-3
    )
    assert np.allclose(
        fit.frame["mean"], weight @ ((births.to_numpy() + alpha) / (women.to_numpy() + rate)), rtol=1e-3
    )
    for bound, tail in (("lo", 0.025), ("hi", 0.975)):
        reached = weight @ stats.gamma.cdf(
            fit.frame[bound].to_numpy()[:8] * (women.to_numpy()[:8] + rate), births.to_numpy()[:8] + alpha
        )
        assert np.allclose(reached, tail, atol=1e-3)


def test_draws_agree_with_the_summary_and_the_seed():
    fit = fit_poisson_gamma(*sample(30))
    draws = fit.draws(40_000, seed=3)
    assert np.allclose(draws.mean(axis=1), fit.frame["mean"], rtol=0.01)
    assert np.allclose(draws.quantile(0.975, axis=1), fit.frame["hi"], rtol=0.02)
    assert fit.draws(5, seed=3).equals(fit.draws(5, seed=3))


def test_sizes_mean_what_they_say():
    births, women = sample(60_000)
    fit = fit_poisson_gamma(births, women)
    sizes, frame = fit.sizes(5 * women), fit.frame
    near = {name: frame[(5 * women / size).between(0.9, 1.1)] for name, size in sizes["estimate"].items()}
    assert near["half_shrinkage"]["shrinkage"].mean() == pytest.approx(0.5, abs=0.01)
    gaps = near["unreliable_below"]["crude"] - near["unreliable_below"]["mean"]
    assert np.sqrt((gaps**2).mean()) / 0.03 == pytest.approx(0.05, rel=0.1)
    assert (sizes["lower"] < sizes["estimate"]).all() and (sizes["estimate"] < sizes["upper"]).all()


def test_missing_areas_stay_missing(towns):
    towns["births"] = towns["births"].mask(towns.index == "A005")
    fit = fertility_index(towns)
    assert fit.frame["mean"].isna().tolist() == (towns.index == "A005").tolist()
    assert "143 areas" in fit.summary()


def test_refusals():
    with pytest.raises(ModelError, match="at least 3"):
        fit_poisson_gamma(pd.Series([0, 0, 4]), pd.Series([10, 10, 10]))
    with pytest.raises(InputError, match="without women"):
        fit_poisson_gamma(pd.Series([1, 2, 4]), pd.Series([0, 10, 10]))
