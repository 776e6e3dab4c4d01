"""Levels, counted and weighted permutations, simulated births, and the statistics that esda supplies."""

from itertools import combinations, permutations

import esda
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from scipy import stats

from geofert import InputError, ModelError
from geofert.simulation import grid
from geofert.spatial import local_moran, moran, neighbours
from geofert.spatial.association import bivariate_moran, geary, getis_ord
from geofert.spatial.autocorrelation import against_equal_rates
from geofert.spatial.kernels import by_distance
from geofert.spatial.levels import levels, zones


@pytest.fixture
def kernel(towns):
    points = towns.to_crs(towns.estimate_utm_crs()).centroid
    return Graph.build_kernel(points, kernel="gaussian", k=6)


def test_levels_hold_the_expected_wrong_signs_and_skip_toss_ups():
    chances = pd.Series([1.0] * 50 + [0.0] * 50 + [0.9, 0.2, 0.55, np.nan])
    assert levels(chances).iloc[-4:].fillna("").tolist() == ["Above", "Below", "Unclear", ""]
    assert (levels(pd.Series([0.9, 0.1, 0.96])) == "Unclear").all()
    for seed in range(5):
        chances = pd.Series(np.random.default_rng(seed).beta(0.3, 0.3, 500))
        level = levels(chances)
        assert 0.023 < np.minimum(chances, 1 - chances)[level != "Unclear"].mean() <= 0.025
        assert levels(chances[::-1]).sort_index().equals(level)


def test_only_sure_areas_are_marked_where_births_are_too_few_to_show_it_again():
    chances = pd.Series([1.0] * 20 + [0.98, 0.9])
    assert levels(chances, pd.Series(0.7, chances.index)).iloc[-2:].tolist() == ["Above", "Unclear"]


def test_zones_join_touching_areas_of_one_side():
    areas = grid(9)
    level = pd.Series(["Above", "Below", "Above"] * 2 + ["Unclear", "Below", None], areas.index)
    found = zones(level, areas.geometry)
    assert pd.factorize(found)[0].tolist() == [0, 1, 2, 0, 1, 2, -1, 1, -1]


def test_counted_p_values_are_those_of_full_enumeration():
    areas = grid(16)
    graph = neighbours(areas).graph
    values = pd.Series(np.random.default_rng(0).poisson(3, 16), areas.index)
    ours = local_moran(values, graph).frame["p_value"]
    for code, others in graph.neighbors.items():
        sums = np.sum(list(combinations(values.drop(code), len(others))), axis=1) - values[list(others)].sum()
        assert ours[code] == pytest.approx(min(1, 2 * (sums >= 0).mean(), 2 * (sums <= 0).mean()))


def test_labels_do_not_follow_the_seed_and_agree_with_draws(towns, graph):
    first, second = (local_moran(towns["true_tfr"], graph, seed=seed).frame for seed in (1, 2))
    assert first.equals(second)
    drawn = local_moran(towns["true_tfr"], graph, permutations=99_999).frame
    assert np.allclose(first["p_value"], drawn["p_value"], atol=0.015)
    is_lighter = first["cluster_tier"].str.endswith("(unadjusted)")
    assert is_lighter.equals((first["p_value"] < 0.05) & (first["cluster"] == "Not significant"))


def test_weighted_p_values_are_those_of_full_enumeration():
    areas = grid(9)
    rook = neighbours(areas, contiguity="rook").graph
    graph = Graph(rook.adjacency * np.random.default_rng(0).uniform(0.2, 3, rook.n_edges))
    values = pd.Series([0, 0, 1, 2, 3, 5, 8, 13, 40], areas.index)
    ours = local_moran(values, graph, permutations=99_999).frame["p_value"]
    for code, others in graph.neighbors.items():
        weights = np.array(graph.weights[code])
        sums = np.array(list(permutations(values.drop(code), len(others)))) @ weights
        excess = sums - values[list(others)] @ weights
        expected = min(1, 2 * (excess >= -1e-9).mean(), 2 * (excess <= 1e-9).mean())
        assert ours[code] == pytest.approx(expected, abs=0.012)


def test_unequal_weights_give_esdas_moran(towns, kernel):
    values = towns["true_tfr"]
    ours = moran(values[::-1], kernel, permutations=0)
    theirs = esda.Moran(values, kernel, permutations=0)
    assert (ours.statistic, ours.std_error) == pytest.approx((theirs.I, theirs.seI_rand))
    local = local_moran(values[::-1], kernel).frame[::-1]
    assert np.allclose(local["local_i"], esda.Moran_Local(values, kernel, permutations=0).Is)


def test_simulated_births_keep_the_size_where_permutation_does_not():
    areas = grid(100)
    graph = neighbours(areas).graph
    exposure = pd.Series(np.where(np.arange(100) < 20, 3.0, 3_000), areas.index)  # villages side by side
    rejected = []
    for seed in range(150):
        births = pd.Series(np.random.default_rng(1_000 + seed).poisson(1.3 * exposure), areas.index)
        test = moran(births / exposure, graph, permutations=199, seed=seed)
        test = against_equal_rates(test, births, exposure, graph, 199, seed)
        rejected.append([test.p_value <= 0.05, test.p_permutation <= 0.05])
    simulated, permuted = np.mean(rejected, axis=0)
    assert 0.01 < simulated < 0.1 and permuted > 0.2


@pytest.mark.parametrize("seed", range(3))
def test_maps_from_pools_of_draws_are_like_maps_drawn_afresh(seed):
    areas = grid(2_025)
    graph = neighbours(areas).graph
    random = np.random.default_rng(100 + seed)
    exposure = pd.Series(np.sort(random.lognormal(3, 2, len(areas))), areas.index)  # villages side by side
    births = pd.Series(random.poisson(1.3 * exposure), areas.index)
    test = against_equal_rates(
        moran(births / exposure, graph, permutations=0), births, exposure, graph, 1_999, seed
    )

    size = exposure.to_numpy()[:, None]
    rates = random.poisson(births.sum() / size.sum() * size, (len(areas), 1_999)) / size
    rates -= rates.mean(axis=0)
    afresh = (rates * (graph.sparse @ rates)).sum(axis=0) / (rates**2).sum(axis=0)
    share_above = (afresh > test.statistic).mean()
    assert test.p_value == pytest.approx(2 * min(share_above, 1 - share_above), abs=0.1)
    assert test.statistics()["std_error"].item() == pytest.approx(afresh.std(), rel=0.1)


def test_q_values_are_scipys(towns, graph):
    frame = local_moran(towns["tfr_indirect"], graph, permutations=99).frame  # few draws give ties
    assert frame["q_value"].tolist() == stats.false_discovery_control(frame["p_value"]).tolist()


def test_esdas_statistics_meet_values_by_code_and_leave_out_gaps(towns, graph, kernel):
    values = towns["true_tfr"].mask(towns.index == "A050")
    kept = values.dropna()
    shuffled = values.sample(frac=1, random_state=0)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for weights in (graph, kernel):
        among = weights.subgraph(kept.index).to_W()
        theirs = esda.Geary(kept, among, permutations=0)
        ours = geary(shuffled, weights, 99, 0)
        assert (ours.statistic, ours.z_score) == pytest.approx((theirs.C, theirs.z_rand))
        assert "1 left out" in ours.summary()
        both = bivariate_moran(shuffled, towns["male_share"], weights, 99, 0)
        assert both.statistic == pytest.approx(
            esda.Moran_BV(kept, towns["male_share"][kept.index], among, permutations=0).I
        )
        assert both.summary() == bivariate_moran(values, towns["male_share"][::-1], weights, 99, 0).summary()
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_g_star_is_esdas_and_its_z_score_suits_any_weights(towns, graph, kernel):
    values = towns["true_tfr"]
    ours = getis_ord(values[::-1], graph, 0.05)[::-1]
    binary = esda.G_Local(values, graph.transform("b").to_W(), transform="B", star=True, permutations=0)
    assert np.allclose(ours["g_star_z"], binary.Zs)
    assert np.allclose(ours["g_star"] * (graph.cardinalities + 1), binary.Gs)
    assert np.allclose(getis_ord(values - 9, graph, 0.05)["g_star_z"], binary.Zs)
    noise = (
        pd.Series(np.random.default_rng(seed).normal(size=144), towns.index, name="x") for seed in range(15)
    )
    assert pd.concat(getis_ord(one, kernel, 0.05)["g_star_z"] for one in noise).std() == pytest.approx(
        1, abs=0.08
    )


def test_g_star_names_gaps_and_islands_and_refuses_constants(towns, graph):
    towns.loc["A000", "geometry"] = towns.geometry.translate(-1e5)["A000"]
    values = towns["true_tfr"].mask(towns.index == "A050")
    found = getis_ord(values, neighbours(towns, islands="drop").graph, 0.05)
    assert found.loc[["A000", "A050"], "hot_spot"].tolist() == ["No neighbours", "No data"]
    with pytest.raises(ModelError, match="same in every area"):
        getis_ord(towns["year"].astype(float), graph, 0.05)


def test_weights_by_distance_are_libpysals():
    shapes = grid(36).geometry.set_crs(None, allow_override=True)
    band = 2.2 * shapes.area.iloc[0] ** 0.5
    options = {"band": band, "nearest": 8, "link_islands": True}
    for name in (None, "triangular", "bisquare"):
        theirs = Graph.build_distance_band(
            shapes.centroid, band, binary=not name, kernel=name, bandwidth=band
        )
        theirs = theirs.assign_self_weight(0).transform("r")
        assert np.allclose(
            by_distance(shapes, kernel=name, **options)[0].sparse.toarray(), theirs.sparse.toarray()
        )
    narrow, alone = by_distance(shapes, kernel=None, **options | {"band": band / 9})
    assert alone == 36 and (narrow.cardinalities == 1).all()
    with pytest.raises(InputError, match="above zero"):
        by_distance(shapes, kernel=None, **options | {"band": 0})
