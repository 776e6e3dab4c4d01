"""A result times an uncertain factor, against draws from the same distributions."""

import numpy as np
import pandas as pd
import pytest

from geofert.smoothing.factors import chance_above, times_factor

DRAWS = 400_000


def summaries(first, later, reference):
    limits = np.quantile([first, later], [0.025, 0.975], axis=1)
    change = later - first
    rows = {"tfr": [first.mean(), later.mean()], "lo": limits[0], "hi": limits[1], "reference": reference}
    rows["prob_above"] = [(first > reference).mean(), (later > reference).mean()]
    rows["change"] = [np.nan, change.mean()]
    rows["change_lo"], rows["change_hi"] = ([np.nan, limit] for limit in np.quantile(change, [0.025, 0.975]))
    return pd.DataFrame(rows, ["a", "a"])


def correlated(random, sds, correlation):
    first, other = random.standard_normal((2, DRAWS))
    return np.exp(sds[0] * first), np.exp(
        sds[1] * (correlation * first + (1 - correlation**2) ** 0.5 * other)
    )


@pytest.mark.parametrize(("factors", "errors"), [((1.1, 1.1), (0.03, 0.03)), ((0.9, 1.15), (0.05, 0.02))])
def test_the_interval_the_chance_and_the_change_carry_the_factors_error(factors, errors):
    random = np.random.default_rng(0)
    first, later = correlated(random, (0.06, 0.07), 0.8) * np.array([[1.4], [1.25]])
    first_factor, later_factor = correlated(random, errors, 0.9**3) * np.array(factors)[:, None]
    by_row = (pd.Series(values, ["a", "a"]) for values in ((2018, 2021), factors, errors))
    found = times_factor(summaries(first, later, 1.35), *by_row, persistence=0.9)
    expected = summaries(first * first_factor, later * later_factor, 1.35)
    assert np.allclose(found, expected, atol=0.008, equal_nan=True)


def test_an_area_without_a_first_year_keeps_its_change():
    rows = summaries(*correlated(np.random.default_rng(0), (0.06, 0.06), 0.8), 1.0).set_axis(["a", "b"])
    by_row = (pd.Series(values, ["a", "b"]) for values in ((2018, 2021), (1.0, 2.0), (0.0, 0.0)))
    changes = ["change", "change_lo", "change_hi"]
    assert np.allclose(times_factor(rows, *by_row).loc["b", changes], 2 * rows.loc["b", changes])


def test_one_long_arm_does_not_decide_the_side_of_a_village():
    """The second village is probably ordinary, but may be an exception with a far lower TFR."""
    lognormal = np.exp(np.array([0.01 / 2, -0.196, 0.196]))
    villages = pd.DataFrame([lognormal, [1.37, 0.42, 1.79]], columns=["tfr", "lo", "hi"])
    chances = chance_above(villages, pd.Series([np.exp(0.1), 1.30]))
    assert chances[0] == pytest.approx(0.1587, abs=0.001)
    assert 0.5 < chances[1] < 0.7
