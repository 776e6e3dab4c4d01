import numpy as np
import pandas as pd
import pytest

import geofert
from geofert import GeofertWarning, InputError
from geofert.simulation import grid, simulate
from geofert.table.columns import REPRODUCTIVE_AGES

WOMEN = [f"women_{age}" for age in REPRODUCTIVE_AGES]


def towns_of(years=(2021,), seed=0, *, bare=False):
    """Simulated towns, with children that follow their births or with only births and women."""
    towns = simulate(grid(64), years=years, seed=seed)
    kept = towns[["year", "births", *WOMEN, "geometry"]].astype(dict.fromkeys(["births", *WOMEN], float))
    children = np.random.default_rng(seed).poisson(5 * towns["births"] + 1).astype(float)
    return kept if bare else kept.assign(population=towns["population"], children_0_4=children)


def with_error(towns, place, columns, factor):
    wrong = towns.copy()
    wrong.iloc[place, wrong.columns.get_indexer(columns)] *= factor
    return wrong.assign(births=wrong["births"].round(0 if factor > 0.01 else 3))


def aside(towns, **options):
    raw = towns.fertility.indirect_tfr("japan", **options)
    return np.flatnonzero(raw.get("set_aside", [])).tolist()


def city_of(towns):
    return int(towns["births"].argmax())


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("years", [(2021,), (2020, 2021)])
def test_a_slipped_digit_is_found_and_nothing_else(years, bare):
    errors = [(["births"], 0), (["births"], 10), (["births"], 0.1), (WOMEN, 10), (WOMEN, 0.1)]
    errors.append((["women_30_34"], 10))
    for seed in range(2):
        towns = towns_of(years, seed, bare=bare)
        assert aside(towns) == []
        place = city_of(towns) if seed else int((towns["births"] - 100).abs().argmin())
        for columns, factor in errors:
            assert aside(with_error(towns, place, columns, factor)) == [place], (columns, factor)


def test_real_extremes_and_empty_hamlets_are_kept():
    towns = towns_of()
    for factor in (0.15, 0.3, 3.5):
        assert aside(with_error(towns, city_of(towns), ["births", "children_0_4"], factor)) == []
    assert aside(towns.assign(births=towns["births"].mask(towns["births"] < 6, 0))) == []
    bare = towns_of(bare=True)
    assert aside(with_error(bare, city_of(bare), ["women_15_19", "women_20_24"], 60)) == []  # a campus


def test_one_town_is_judged_by_its_own_counts_alone():
    panel = towns_of((2019, 2020, 2021), bare=True)
    town = with_error(panel.loc[[panel["births"].idxmax()]], 1, ["births"], 10)
    assert aside(town) == [1]
    with pytest.warns(GeofertWarning, match="times what the standard expects"):
        assert aside(town[1:2]) == []


def test_a_total_that_its_ages_deny():
    towns = towns_of(bare=True)
    towns = towns.assign(births_25_29=towns["births"] // 2, births_30_34=towns["births"] // 2)
    assert aside(with_error(towns, city_of(towns), ["births_25_29"], 10)) == [city_of(towns)]


def test_counts_in_thousands():
    towns = towns_of(bare=True)
    place = int((towns["births"] - 700).abs().argmin())
    assert aside(with_error(towns, place, ["births", *WOMEN], 0.001)) == [place]
    for scaled in (["births"], ["births", *WOMEN]):
        table = towns.assign(**(towns[scaled] / 1000).round(3))
        with pytest.warns(GeofertWarning) as said:
            assert aside(table) == []
        assert any("in thousands" in str(one.message) for one in said)


def test_a_whole_year_that_is_off_is_named():
    panel = towns_of((2019, 2020, 2021), bare=True)
    with pytest.warns(GeofertWarning, match="births of 2020 are far"):
        assert aside(panel.assign(births=panel["births"] * np.where(panel["year"] == 2020, 10, 1))) == []


def test_a_row_set_aside_counts_as_missing_in_all_that_pools():
    towns = towns_of()
    city = towns.index[city_of(towns)]

    def results(births):
        table = towns.assign(births=towns["births"].mask(towns.index == city, births))
        raw = table.fertility.indirect_tfr("japan").fertility.clip(small=1e9).fertility.fertility_index()
        return pd.DataFrame(raw.fertility.smooth().fertility.clusters())

    with pytest.warns(GeofertWarning, match=f"--trust {city}"):
        typed = results(0)
    missing = results(np.nan)
    pooled = ["tfr_clipped", "fertility_index", "tfr_smoothed", "reference_tfr", "level", "rate_score"]
    pd.testing.assert_frame_equal(typed[pooled], missing[pooled])
    assert typed.loc[city, pooled].isna().all()
    assert typed.loc[city, "tfr_indirect"] == 0


def test_the_user_may_insist():
    towns = towns_of()
    place = city_of(towns)
    city = towns.index[place]
    raw = with_error(towns, place, ["births"], 0.1).fertility.indirect_tfr("japan")
    trusted = raw.fertility.indirect_tfr("japan", trust=[city])
    assert "set_aside" not in trusted
    assert trusted.fertility.smooth().loc[city, "tfr_smoothed"] < 0.3
    with pytest.raises(InputError, match="no areas X1 to trust"):
        trusted.fertility.indirect_tfr("japan", trust="X1")

    others = trusted.drop(city)
    others.iloc[0, others.columns.get_loc("births")] += 1
    assert others.fertility.refresh()["tfr_indirect"].iloc[0] > others["tfr_indirect"].iloc[0]


def test_a_corrected_count_comes_back():
    towns = towns_of()
    raw = with_error(towns, city_of(towns), ["births"], 0).fertility.indirect_tfr("japan")
    corrected = raw.assign(births=towns["births"]).fertility.smooth()
    assert "set_aside" not in corrected
    assert corrected["tfr_smoothed"].notna().all()


def test_reliable_needs_births_of_the_areas_own():
    fit = towns_of((2020, 2021)).fertility.indirect_tfr("japan").fertility.smooth()
    is_narrow = fit["tfr_smoothed_hi"] - fit["tfr_smoothed_lo"] < 0.5 * fit["tfr_smoothed"]
    assert (is_narrow & (fit["births"] < 10)).any()
    assert not fit.loc[fit["births"] < 10, "reliable"].any()
    assert fit.loc[fit["births"] >= 100, "reliable"].all()


@pytest.mark.slow
def test_only_real_errors_are_set_aside(data, register):
    def codes(*paths, standard="national"):
        raw = geofert.read_table(*paths).fertility.indirect_tfr(standard)
        return raw.index[raw["set_aside"]].tolist() if "set_aside" in raw else []

    assert codes(*data.glob("register/060[34]*")) == ["23219"]  # Komaki: 108 births, between 1,425 and 1,541
    assert codes(*data.glob("register/120[34]*")) == []  # the year of the evacuation
    assert codes(*register("2104", "2203", "2204")) == []
    assert codes(data / "abroad/usa/us_counties_2019.csv", standard="US") == ["51685"]  # 14, and 778 children
    assert codes(data / "abroad/colombia/colombia_2017_2019.csv") == []


def test_a_row_set_aside_is_in_no_standard_decomposition_or_forecast():
    towns = simulate(grid(64)).astype({"births": float})
    city = towns.index[city_of(towns)]
    shares = dict(zip(REPRODUCTIVE_AGES, [0.01, 0.09, 0.3, 0.35, 0.2, 0.04, 0.01], strict=True))

    def results(factor):
        births = towns["births"] * np.where(towns.index == city, factor, 1)
        by_age = {f"births_{age}": (share * births).round() for age, share in shares.items()}
        raw = towns.assign(births=births, **by_age).fertility.indirect_tfr("own")
        explained = raw.fertility.decompose(spatial="none").fertility.estimate("tfr_age_bayes")
        return explained[["exposure", "marital", "tfr_age_bayes"]], raw.fertility.forecast(years=1)[
            ["births"]
        ]

    for typed, missing in zip(results(10), results(np.nan), strict=True):
        pd.testing.assert_frame_equal(typed, missing)


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run"], ["forecast"], ["estimate", "tfr_indirect"]])
def test_the_flag_that_the_warning_names(cli, command):
    towns = simulate(grid(64))
    city = towns.index[city_of(towns)]
    towns.assign(births=towns["births"].mask(towns.index == city, 7)).to_file("towns.gpkg")
    for flags, is_used in (([], False), (["--trust", city], True)):
        cli(*command, "towns.gpkg", "--standard", "japan", *flags, "-o", f"{is_used}.csv")
        result = pd.read_csv(f"{is_used}.csv", index_col="code")
        assert (result.loc[[city], "births"].notna().all() and "set_aside" not in result) == is_used
