from itertools import combinations

import esda
import numpy as np
import pandas as pd
import pytest
import spreg

from geofert import ModelError
from geofert.simulation import grid
from geofert.spatial import local_moran, moran, moran_rate, moran_residuals, neighbours


def test_global_moran_is_esdas(towns, graph):
    ours, theirs = (
        moran(towns["tfr_indirect"], graph),
        esda.Moran(towns["tfr_indirect"], graph.to_W(), permutations=0),
    )
    assert (ours.statistic, ours.expected, ours.std_error, ours.p_analytic) == pytest.approx(
        (theirs.I, theirs.EI, theirs.seI_rand, theirs.p_rand)
    )


def test_the_rate_version_is_esdas(towns, graph):
    theirs = esda.Moran_Rate(towns["births"], towns["exposure"], graph.to_W(), permutations=0)
    assert moran_rate(towns["births"], towns["exposure"], graph).statistic == pytest.approx(theirs.I)


def test_the_residual_version_is_spregs(towns, graph):
    weights = graph.to_W()
    theirs = spreg.MoranRes(
        spreg.OLS(towns[["true_tfr"]].to_numpy(), towns[["male_share"]].to_numpy()), weights, z=True
    )
    ours = moran_residuals(towns["true_tfr"], towns[["male_share"]], graph)
    assert (ours.statistic, ours.expected, ours.z_score) == pytest.approx(
        (theirs.I, theirs.eI, np.ravel(theirs.zI)[0])
    )


def test_permutation_p_values_are_two_sided_and_near_the_analytic(towns, graph):
    random = np.random.default_rng(0)
    for _ in range(8):
        test = moran(pd.Series(random.normal(size=len(towns)), towns.index), graph)
        assert test.p_permutation == pytest.approx(test.p_analytic, abs=0.05)


def test_local_moran_is_esdas(towns, graph):
    ours = local_moran(towns["true_tfr"], graph).frame
    theirs = esda.Moran_Local(towns["true_tfr"], graph.to_W(), permutations=0)
    assert np.allclose(ours["local_i"], theirs.Is)
    found = (ours["cluster"] != "Not significant").to_numpy()
    assert found.any()
    assert (
        ours["cluster"][found].tolist()
        == np.array(["High-High", "Low-High", "Low-Low", "High-Low"])[theirs.q[found] - 1].tolist()
    )


def test_local_p_values_match_full_enumeration():
    areas = grid(9)
    graph, values = neighbours(areas).graph, pd.Series([0, 0, 1, 2, 3, 5, 8, 13, 40], areas.index)
    ours = local_moran(values, graph).frame["p_value"]
    for code, others in graph.neighbors.items():
        sums = (
            np.array([sum(chosen) for chosen in combinations(values.drop(code), len(others))])
            - values[list(others)].sum()
        )
        assert ours[code] == pytest.approx(min(1, 2 * (sums >= 0).mean(), 2 * (sums <= 0).mean()), abs=0.012)


def test_noise_gives_almost_no_clusters(towns, graph):
    random = np.random.default_rng(1)
    frames = [
        local_moran(pd.Series(random.normal(size=len(towns)), towns.index), graph, permutations=9_999).frame
        for _ in range(20)
    ]
    assert sum((frame["cluster"] != "Not significant").any() for frame in frames) <= 3
    assert (pd.concat(frames)["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.015)


def test_a_missing_value_and_an_island_get_their_own_labels(towns):
    towns.loc["A000", "geometry"] = towns.geometry.translate(-1e5)["A000"]
    values = towns["true_tfr"].mask(towns.index == "A050")
    frame = local_moran(values, neighbours(towns, islands="drop").graph).frame
    assert frame.loc[["A000", "A050"], "cluster"].tolist() == ["No neighbours", "No data"]
    assert frame["local_i"].count() == len(towns) - 2
    assert (frame["cluster"] == "Not significant").mean() > 0.5


def test_values_meet_the_graph_by_code_and_leave_it_alone(towns, graph):
    binary = graph.transform("b")
    before, values = binary.adjacency.copy(), towns["true_tfr"]
    shuffled = values.sample(frac=1, random_state=0)
    assert local_moran(shuffled, binary).frame.equals(local_moran(values, graph).frame.loc[shuffled.index])
    assert moran(shuffled, binary).summary() == moran(values, graph).summary()
    assert binary.adjacency.equals(before)


def test_constant_or_too_few_values_are_refused(towns, graph):
    with pytest.raises(ModelError, match="same in every area"):
        moran(towns["year"], graph)
    with pytest.raises(ModelError, match="needs 4 areas"):
        local_moran(towns["births"][:3], graph)
