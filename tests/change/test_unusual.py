"""The comparison with areas that were alike, on arrays of simulated counts."""

import numpy as np
import pytest
from scipy import stats

from geofert.change.convergence import spreads, squared_spread, weights_of
from geofert.change.ordinary import Ordinary, fit_ordinary
from geofert.change.periods import Panel, Periods, measures, raw_draws, raw_rates, with_limits
from geofert.change.unusual import against, compare

YEARS = np.arange(2012, 2018)
PERIODS = Periods(YEARS < 2015, YEARS >= 2015)


def simulated(seed, count=1500, drift=0.03, persistence=0.8):
    """Areas of very unequal size whose true rates drift and return toward the mean, and those rates."""
    random = np.random.default_rng(seed)
    exposure = np.repeat(random.lognormal(4.5, 1.5, (count, 1)), len(YEARS), axis=1)
    before = random.normal(0, 0.15, count)
    after = persistence * before + random.normal(0, drift, count)
    rates = 1.4 * np.exp(np.where(PERIODS.before, before[:, None], after[:, None] - 0.05))
    return Panel(random.poisson(rates * exposure).astype(float), exposure, YEARS), rates


def compared(panel):
    return compare(panel, PERIODS, np.arange(len(panel.births)) % 20)


def test_one_in_twenty_is_flagged_also_among_the_largest_and_the_lowest():
    shares = []
    for seed in range(6):
        panel, _ = simulated(seed)
        test = compared(panel).test
        is_flagged = test["p"] < 0.05
        before = (panel.births / panel.exposure) @ PERIODS.before
        is_low, is_large = before < np.quantile(before, 0.1), panel.exposure[:, 0] > 500
        rebounds = is_flagged & (test["ratio"] > 1)
        shares.append([is_flagged.mean(), is_flagged[is_large].mean(), 2 * rebounds[is_low].mean()])
    assert np.mean(shares, axis=0) == pytest.approx(0.05, abs=0.02)


def test_a_step_of_the_detectable_size_is_found_four_times_in_five_and_covered():
    found, covered = [], []
    for seed in range(6):
        panel, rates = simulated(seed)
        stepped = np.arange(len(rates)) < 30
        step = np.where(stepped, compared(panel).test["detectable"], 1)
        again = np.random.default_rng([seed, 1]).poisson(step[:, None] * rates * panel.exposure)
        births = np.where(stepped[:, None] & PERIODS.after, again, panel.births)
        test = compared(panel._replace(births=births)).test[stepped]
        found += list(test["p"] < 0.05)
        covered += list((test["lo"] <= step[stepped]) & (test["hi"] >= step[stepped]))
    assert np.mean(found) == pytest.approx(0.8, abs=0.09)
    assert np.mean(covered) > 0.9


def test_small_tables_are_calibrated_and_an_area_is_not_its_own_comparison():
    p = [compare(simulated(seed, 17)[0], PERIODS, np.zeros(17, int)).test["p"] for seed in range(25)]
    assert 0.01 < (np.concatenate(p) < 0.05).mean() < 0.08
    panel, _ = simulated(0, 17)
    largest = panel.exposure[:, 0].argmax()
    panel.births[largest, PERIODS.after] *= 2
    assert compare(panel, PERIODS, np.zeros(17, int)).test["ratio"][largest] == pytest.approx(2, rel=0.15)


def test_the_interval_the_p_value_and_the_yearly_comparison_agree():
    panel, _ = simulated(0)
    panel.births[:20] = 0
    test, rate, lower, upper = compared(panel)
    assert test.notna().all(axis=None)
    assert ((test["p"] < 0.05) == ((test["lo"] > 1) | (test["hi"] < 1))).all()
    expected = (rate * panel.exposure) @ PERIODS.after
    np.testing.assert_allclose(test["ratio"], panel.births @ PERIODS.after / expected)
    raw = panel.births / panel.exposure
    assert ((lower <= raw) & (raw <= upper))[20:, PERIODS.after].mean() == pytest.approx(0.95, abs=0.015)


def test_the_p_value_is_scipys_negative_binomial_mid_p():
    births, ordinary = np.array([30.0, 50, 75]), Ordinary(np.full(3, 50.0), np.full(3, 0.01))
    law = stats.nbinom(100, 100 / 150)
    below = law.cdf(births) - law.pmf(births) / 2
    np.testing.assert_allclose(against(births, ordinary)["p"], 2 * np.minimum(below, 1 - below), rtol=0.03)


def test_the_regression_agrees_with_statsmodels_and_shrugs_off_outliers():
    import statsmodels.api as sm

    random = np.random.default_rng(0)
    x = np.c_[np.ones(2000), random.normal(size=2000)]
    expected = np.full(2000, 400.0)
    births = random.poisson(expected * np.exp(0.1 * x[:, 1]) * random.gamma(100, 0.01, 2000)).astype(float)
    theirs = sm.NegativeBinomial(births, x, exposure=expected).fit(disp=False)
    births[:5] *= 10
    ours = fit_ordinary(births, expected, x, x[:, :1], np.zeros(2000, int))
    np.testing.assert_allclose(ours.mean, theirs.predict(), rtol=0.015)
    assert np.median(ours.dispersion) == pytest.approx(theirs.params[-1], rel=0.1)


def test_unsmoothed_changes_and_the_spread_cover_the_truth():
    held, spread_held = [], []
    for seed in range(20):
        panel, rates = simulated(seed, 200)

        def of(values, panel=panel):
            return measures(panel, PERIODS, values, np.ones(200, bool))

        truth, drawn = (
            of(rates[..., None]),
            of(raw_draws(panel, PERIODS, None, 400, np.random.default_rng(1))),
        )
        found = with_limits(of(raw_rates(panel)), drawn)
        held += [
            ((found[f"{name}_lo"] <= true[:, 0]) & (found[f"{name}_hi"] >= true[:, 0])).mean()
            for name, true in truth.items()
        ]
        before, after = (
            squared_spread(truth[name], weights_of(panel, PERIODS)) for name in ("before", "after")
        )
        _, lower, upper = spreads(panel, PERIODS, drawn).loc["spread_ratio"]
        spread_held.append(lower <= (after / before)[0] ** 0.5 <= upper < 1)
    assert np.mean(held) == pytest.approx(0.95, abs=0.015)
    assert sum(spread_held) >= 17
