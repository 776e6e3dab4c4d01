import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

from geofert import GeofertWarning, InputError
from geofert.estimators import (
    age_specific_bayes,
    compare_by_size,
    compare_standards,
    direct_measures,
    implied_rates,
    indirect_tfr,
    migration_sensitivity,
)
from geofert.japan import national_rates, prefecture_rates
from geofert.table.columns import REPRODUCTIVE_AGES

RATES = national_rates(2021)
# Yamauchi (2014), table 5: women and births by age, and the population.
VILLAGES = {
    "Aogashima": ([1, 3, 7, 3, 10, 8, 6], [0, 0, 1, 0, 0, 0, 0], 201),
    "Toshima": ([1, 2, 1, 17, 11, 8, 8], [0, 0, 0, 3, 0, 0, 0], 341),
    "Mikurajima": ([1, 10, 26, 18, 12, 9, 8], [0, 1, 4, 2, 0, 1, 0], 348),
    "Awashimaura": ([0, 5, 4, 4, 1, 3, 9], [0, 0, 0, 2, 0, 0, 0], 366),
    "Okawa": ([4, 6, 7, 8, 3, 12, 10], [0, 0, 1, 1, 0, 0, 0], 411),
}


@pytest.fixture
def villages():
    columns = [f"{measure}_{age}" for measure in ("women", "births") for age in REPRODUCTIVE_AGES]
    rows = [[*women, *births, sum(births), population] for women, births, population in VILLAGES.values()]
    return pd.DataFrame(rows, list(VILLAGES), [*columns, "births", "population"])


def test_an_area_with_the_standards_rates_has_its_tfr(towns):
    women = towns[[f"women_{age}" for age in REPRODUCTIVE_AGES]].to_numpy()
    result = indirect_tfr(towns.assign(births=women @ RATES), RATES)
    assert np.allclose(result["tfr_indirect"], 5 * RATES.sum())
    assert np.allclose(implied_rates(towns.assign(births=2 * women @ RATES), RATES), 2 * RATES)


@given(st.floats(0.1, 5))
def test_only_the_standards_shape_matters(towns, factor):
    assert np.allclose(
        indirect_tfr(towns, RATES * factor)["tfr_indirect"], indirect_tfr(towns, RATES)["tfr_indirect"]
    )


def test_intervals_are_exact(villages):
    villages.loc["Okawa", "births"] = 0
    result, births = indirect_tfr(villages, RATES), villages["births"]
    assert np.allclose(poisson.cdf(births, result["tfr_indirect_hi"] * result["exposure"]), 0.025)
    assert np.allclose(poisson.sf(births - 1, result["tfr_indirect_lo"] * result["exposure"])[:-1], 0.025)
    assert result.loc["Okawa", ["tfr_indirect", "tfr_indirect_lo"]].tolist() == [0, 0]


def test_each_region_takes_its_own_standard(villages):
    regional = indirect_tfr(villages.assign(region=["13", "13", "13", "15", "39"]), prefecture_rates())
    assert np.allclose(
        regional.loc["Okawa"], indirect_tfr(villages, prefecture_rates().loc["39"]).loc["Okawa"]
    )
    with pytest.raises(InputError, match="regions 99"):
        indirect_tfr(villages.assign(region="99"), prefecture_rates())


def test_prefecture_patterns_carry_to_other_years():
    assert np.allclose(prefecture_rates(2000) / national_rates(2000), prefecture_rates() / national_rates())


def test_missing_impossible_and_absent_women(villages):
    empty = villages.copy()
    empty.loc["Okawa", empty.filter(like="women").columns] = 0
    with pytest.raises(InputError, match=r"births but no women.*Okawa"):
        indirect_tfr(empty, RATES)
    with pytest.warns(GeofertWarning, match="Okawa"):
        assert np.isnan(indirect_tfr(empty.assign(births=0), RATES).loc["Okawa", "tfr_indirect"])
    with pytest.raises(InputError, match="women_30_34"):
        indirect_tfr(villages.drop(columns="women_30_34"), RATES)


def test_comparison_of_standards(villages):
    result = compare_standards(villages, {"nation": RATES, "tokyo": prefecture_rates().loc["13"]})
    assert np.allclose(result.frame["ratio_tokyo"], result.frame["tfr_tokyo"] / result.frame["tfr_nation"])
    assert result.table.loc["nation", "correlation"] == pytest.approx(1)


def test_comparison_by_size():
    estimate = pd.DataFrame({"ours": [1.2, 1.3, 1.6, 1.8, np.nan]})
    table = compare_by_size(
        estimate, pd.Series([1.1, 1.2, 1.5, 1.7, 1]), pd.Series([500, 9_999, 10_000, 50_000, 5])
    )
    assert table.loc[("all", "ours")].tolist() == pytest.approx(
        [4, 1.475, 1.2, 1.45, 1.8, 0.25, 0.25, 0.25, 0.25, 1]
    )
    assert table.loc[("under 10,000", "ours"), "max"] == 1.3


def test_yamauchis_five_villages(villages):
    result = direct_measures(villages)
    expected = [5 / 7, 5 * 3 / 17, 5 * (1 / 10 + 4 / 26 + 2 / 18 + 1 / 9), np.nan, 5 * (1 / 7 + 1 / 8)]
    np.testing.assert_allclose(result["tfr_direct"], expected)
    assert result.loc["Aogashima", ["cbr", "gfr", "mean_age"]].tolist() == pytest.approx(
        [1 / 201, 1 / 38, 27.5]
    )
    assert result.loc["Awashimaura", "asfr_30_34"] == 0.5
    assert "tfr_direct: an age group has no women" in result.loc["Awashimaura", "undefined"]
    assert result["undefined"].count() == 1


def test_a_missing_count_is_its_own_reason(villages):
    villages.loc["Okawa", "women_20_24"] = np.nan
    assert direct_measures(villages, ["gfr"]).loc["Okawa", "undefined"] == "gfr: a count is missing"


def test_tfr_from_a_pyramid():
    pyramid = pd.DataFrame([{f"women_{age}": 100 for age in REPRODUCTIVE_AGES} | {"children_0_4": 140}])
    assert direct_measures(pyramid).loc[0, ["cwr", "itfr", "xtfr"]].tolist() == pytest.approx(
        [0.2, 1.4, 0.2 * (10.65 - 12.55 * 2 / 7)]
    )


def test_age_specific_bayes_by_hand():
    table = pd.DataFrame(
        {"women_25_29": [100, 300, 0], "births_25_29": [20, 20, 0], "women_30_34": 50, "births_30_34": 5}
    )
    mean, variance = 0.1, (100 * 0.1**2 + 300 * (1 / 15 - 0.1) ** 2) / 400
    strength = mean * (1 - mean) / variance - 1
    result = age_specific_bayes(table, ages=["25_29", "30_34"])
    assert np.allclose(
        result["asfr_bayes_25_29"],
        (table["births_25_29"] + mean * strength) / (table["women_25_29"] + strength),
    )
    assert np.allclose(result["asfr_bayes_30_34"], 0.1)


def test_migrants_move_the_tfr_more_than_the_crude_rate():
    ages = [f"{age}_{age}" for age in range(20, 30)]
    town = pd.DataFrame([{f"women_{age}": 10 for age in ages} | {f"births_{age}": 1 for age in ages}])
    assert migration_sensitivity(town, ages[0], 9, ages=ages).loc[0, ["tfr_after", "gfr_after"]].round(
        2
    ).tolist() == [0.95, 0.09]
    assert np.isnan(migration_sensitivity(town, ages[0], -11, ages=ages).loc[0, "tfr_after"])
