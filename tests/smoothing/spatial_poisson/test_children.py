import numpy as np
import pandas as pd
import pytest

from geofert import GeofertWarning, InputError
from geofert.estimators import indirect_tfr
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.smoothing import Method, registry, smooth, validate
from geofert.smoothing.observed import observed
from geofert.smoothing.spatial_poisson import posterior
from geofert.smoothing.spatial_poisson.pyramid import CHILDREN, pyramid_terms

YOUNG = [f"{sex}_{age}" for sex in ("men", "women") for age in ("0_4", "5_9", "10_14")]


def counted(years=(2021,), seed=0, late=0.5, spread=0.15, areas=144):
    """Towns whose children are five years of their births, counted ``late`` years after each mid-year."""
    random = np.random.default_rng([seed, 1])  # not the stream that drew the sizes
    towns = simulate(grid(areas), years=years, seed=seed).drop(columns=YOUNG)
    towns = towns.assign(**indirect_tfr(towns, national_rates()))
    exposure = towns.pivot(columns="year", values="exposure").to_numpy()
    tfr = 1.3 * random.lognormal(0, spread, (areas, 1))
    births = random.poisson(tfr * np.c_[np.repeat(exposure[:, :1], 5, axis=1), exposure])
    at_ends = np.lib.stride_tricks.sliding_window_view(births, 5, axis=1).sum(axis=2)
    children = (0.5 + late) * at_ends[:, 1:] + (0.5 - late) * at_ends[:, :-1]
    return towns.assign(
        true_tfr=np.repeat(tfr, len(years)),
        births=births[:, 5:].ravel(),
        children_0_4=children.ravel(),
        date_of_births=towns["year"] + 0.5,
        date_of_women=towns["year"] + 0.5 + late,
    )


def error(table, result):
    return np.abs(np.log(result["tfr"] / table["true_tfr"])).mean()


@pytest.fixture(scope="module")
def panel():
    return counted((2019, 2020, 2021), late=0)


def test_it_is_the_default_where_children_are_counted(towns, panel):
    assert registry.default_method(towns) == registry.default_method(panel) == "children"
    assert registry.default_method(towns.drop(columns="men_0_4")) == "spatial-poisson"
    assert registry.default_method(panel.assign(children_0_4=np.nan)) == "space-time"


def test_it_says_what_it_needs(towns, graph):
    with pytest.raises(InputError, match="children_0_4"):
        smooth(towns.drop(columns="men_0_4"), graph, "children")


def test_children_sharpen_the_estimate_and_its_interval_holds(graph):
    tables = [counted(seed=seed, late=late) for seed, late in enumerate([0.5, 0, -0.5, 0.5, 0])]
    table = pd.concat(tables)
    result = pd.concat(smooth(one, graph) for one in tables)
    plain = pd.concat(smooth(one, graph, "spatial-poisson") for one in tables)
    assert error(table, result) < 0.75 * error(table, plain)
    assert 0.93 < table["true_tfr"].between(result["lo"], result["hi"]).mean() < 0.98


@pytest.mark.parametrize("late", [-0.5, 0, 0.5])
@pytest.mark.parametrize("years", [(2021,), (2020, 2021)])
def test_what_is_left_of_the_children_is_free_of_the_births_chance(years, late):
    rows = observed(counted(years, late=late, spread=0, areas=1600))
    expected = 1.3 * rows["exposure"]
    chance = (rows["births"] - expected) / np.sqrt(expected)
    is_first = rows["year"] == years[0]
    assert abs(np.corrcoef(pyramid_terms(rows)[CHILDREN][is_first], chance[is_first])[0, 1]) < 0.08


def test_one_late_count_has_all_the_panels_births_taken_out():
    rows = observed(counted((2019, 2020, 2021), spread=0, areas=900))
    rows["children_0_4"] = rows["children_0_4"].groupby(level=0).transform("last")
    dated = pyramid_terms(rows.assign(date_of_women=2022.0))[CHILDREN]
    assert np.allclose(pyramid_terms(rows.drop(columns="date_of_women"))[CHILDREN], dated)
    assert abs(np.corrcoef(dated, rows["births"] / rows["exposure"])[0, 1]) < 0.08


def test_children_that_say_nothing_do_no_harm(graph):
    towns = pd.concat(simulate(grid(144), seed=seed).assign(seed=seed) for seed in range(4))
    towns = towns.assign(**indirect_tfr(towns, national_rates()))
    errors = {
        method: np.mean([error(rows, smooth(rows, graph, method)) for _, rows in towns.groupby("seed")])
        for method in ("children", "spatial-poisson")
    }
    assert errors["children"] < 1.02 * errors["spatial-poisson"]


def test_an_area_without_a_usable_count_gets_the_plain_estimate(panel, graph):
    table = panel.copy()
    largest = table["births"].idxmax()
    table.loc["A003", "children_0_4"] = np.nan
    table.loc[largest, "children_0_4"] = 0
    table.loc["A005", "men_25_29"] = np.nan
    result = smooth(table, graph)
    plain = smooth(table, graph, "space-time")
    assert set(table.index[result["tfr"] == plain["tfr"]]) == {"A003", largest}
    assert result["reference"].equals(plain["reference"])
    assert result["change"].notna().equals(table["year"] > 2019)


def test_the_barest_table_with_covariates_and_a_reference(graph):
    full = counted()
    table = full[["births", "exposure", "children_0_4", "male_share"]].assign(
        women_15_49=35 * full["exposure"]
    )
    result = smooth(table, graph, covariates=["male_share"], reference=1.5)
    assert error(full, result) < 0.8 * error(full, smooth(table, graph, "spatial-poisson"))
    assert (result["prob_above"] > 0.975).equals(result["lo"] > 1.5)


def test_the_step_knows_that_it_read_the_children():
    towns = counted().drop(columns=list(indirect_tfr(counted(), national_rates())))
    smoothed = towns.fertility.indirect_tfr("japan").fertility.smooth()
    assert CHILDREN in set(smoothed.fertility.statistics()["term"])
    smoothed.loc["A003", "children_0_4"] += 20
    with pytest.warns(GeofertWarning, match="children_0_4 changed"):
        smoothed.fertility.clip()


def test_it_is_scored_on_later_births(panel, graph):
    scores = validate(panel[panel["year"] > 2019], graph, methods=["spatial-poisson", "children"]).scores
    assert scores.loc["children", "all"] < scores.loc["spatial-poisson", "all"]


def undated_and_repeated(panel):
    last = panel["children_0_4"].groupby(level=0).transform("last")
    return panel.drop(columns=["date_of_births", "date_of_women"]).assign(children_0_4=last)


LEAKS = {
    "the next year's births": (lambda panel: panel[panel["year"] == 2021], False),
    "earlier year's": (lambda panel: panel, False),
    "counted after": (lambda panel: panel.assign(date_of_women=2022.0), True),
    "end of the year": (undated_and_repeated, True),
    "interpolated": (lambda panel: panel.assign(population=panel["population"] + 0.25), True),
}


@pytest.mark.parametrize("reason", LEAKS)
def test_no_method_sees_children_that_hold_scored_births(panel, graph, reason, monkeypatch):
    change, forecast = LEAKS[reason]
    table = change(panel).assign(cwr=0.2, women_5_9=1)
    seen = []

    def looking(rows, graph):
        seen.extend(rows)
        return rows["births"] / rows["exposure"]

    plugins = {"looking": Method(looking), "needing": Method(lambda rows, graph: rows["children_0_4"])}
    find_method = registry.find_method
    monkeypatch.setattr(registry, "methods", lambda: ["children", *plugins])
    monkeypatch.setattr(registry, "find_method", lambda name: plugins.get(name) or find_method(name))
    result = validate(table, graph, forecast=forecast)
    assert reason in result.skipped["children"]
    assert reason in result.skipped["needing"]
    assert "women_15_19" in seen
    assert not {"children_0_4", "women_5_9", "cwr"} & set(seen)
    with pytest.raises(InputError, match=reason):
        validate(table, graph, methods=["children"], forecast=forecast)


@pytest.mark.parametrize(
    "editions", [("2104", "2103", "2204", "2203"), ("2004", "2104", "2103", "2204", "2203")]
)
@pytest.mark.slow
def test_the_score_from_one_year_of_the_register(register, cli, editions):
    cli("validate", *register(*editions), "--forecast", "--method", "children", "-o", "scores.csv")
    scores = pd.read_csv("scores.csv").iloc[0]
    assert scores["small"] <= 1.23
    assert scores["large"] <= 1.75


@pytest.mark.parametrize("years", [(2021,), (2019, 2020, 2021)])
@pytest.mark.parametrize("most_sampled", [0, 1500])
def test_many_births_outweigh_unusual_children(graph, years, most_sampled, monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_ROWS_SAMPLED", most_sampled)
    table = counted(years)
    usual = smooth(table, graph)
    is_moved = table.index.isin([(table["births"] - births).abs().idxmin() for births in (250, 900)])
    factors = np.where(table["births"][is_moved] < 500, 0.5, 2)
    table.loc[is_moved, "children_0_4"] *= factors
    result = smooth(table, graph)
    assert table["true_tfr"].between(result["lo"], result["hi"])[is_moved].all()
    assert np.log(result["tfr"] / usual["tfr"])[~is_moved].abs().mean() < 0.01
