import geopandas as gpd
import numpy as np
import pytest
import shapely
from libpysal.graph import Graph
from scipy import sparse

from geofert import InputError
from geofert.simulation import grid
from geofert.spatial import Neighbourhood, neighbours
from geofert.spatial.cholesky import Factor, sparse_order
from geofert.spatial.links import links_among


def squares(side=4):
    boxes = {
        f"r{row}c{column}": shapely.box(column, row, column + 1, row + 1)
        for row in range(side)
        for column in range(side)
    }
    return gpd.GeoSeries(boxes).scale(1000, 1000, origin=(0, 0)).set_crs(6933)


def pairs(graph):
    return set(graph.adjacency[graph.adjacency > 0].index)


@pytest.mark.parametrize("contiguity", ["queen", "rook"])
def test_contiguity_is_libpysals_even_across_slivers(contiguity):
    areas = squares().sample(frac=1, random_state=0)
    expected = pairs(Graph.build_contiguity(areas, rook=contiguity == "rook"))
    assert pairs(neighbours(areas, contiguity=contiguity).graph) == expected
    assert pairs(neighbours(areas.buffer(-0.2), contiguity=contiguity, islands="drop").graph) == expected


def test_a_tolerance_in_metres_bridges_gaps():
    apart = squares().buffer(-20).to_crs(4326)
    assert not pairs(neighbours(apart, islands="drop").graph)
    assert pairs(neighbours(apart, islands="drop", tolerance=70).graph) == pairs(neighbours(squares()).graph)


def test_nearest_areas_are_linked_both_ways():
    areas = grid(50).set_crs(None, allow_override=True)
    one_way = pairs(Graph.build_knn(areas.centroid, k=3))
    assert pairs(neighbours(areas, nearest=3).graph) == one_way | {pair[::-1] for pair in one_way}


def test_islands_go_by_true_distance_not_degrees():
    corners = {
        "island": (0, 70),
        "north": (0, 70.8),
        "north2": (0.1, 70.8),
        "east": (1.5, 70),
        "east2": (1.6, 70),
    }
    areas = gpd.GeoSeries(
        {code: shapely.box(x, y, x + 0.1, y + 0.1) for code, (x, y) in corners.items()}, crs=4326
    )
    found = neighbours(areas)
    assert found.graph.neighbors["island"] == ("east",)
    assert "island" in found.graph.neighbors["east"]
    assert found.frame.loc["island", "link_km"] == pytest.approx(53, abs=0.5)
    assert "island–east" in found.summary()
    assert neighbours(areas, islands="drop").graph.isolates.tolist() == ["island"]


def test_islands_are_found_after_areas_are_dropped():
    areas = squares(3)
    found = Neighbourhood(areas).among(areas.index.difference(["r0c1", "r1c0", "r1c1"]))
    assert found.frame["linked_to"].dropna().index.tolist() == ["r0c0"]
    assert np.allclose(found.graph.sparse.sum(axis=1), 1)


def test_unusable_graphs_are_refused():
    areas = grid(30)
    with pytest.raises(InputError, match="equally"):
        links_among(Graph.build_kernel(areas.centroid, k=4), areas.index)
    with pytest.raises(InputError, match="lacks A29"):
        links_among(neighbours(areas[:-1]).graph, areas.index)


def test_the_sparse_inverse_is_exact():
    areas = grid(700).sample(450, random_state=0)
    links = links_among(neighbours(areas, islands="drop").graph, areas.index)
    order = sparse_order(links)
    matrix = sparse.csr_array(sparse.diags_array(links.sum(axis=1) + 0.05) - links)[order][:, order]
    rows, columns = np.c_[matrix.nonzero(), np.random.default_rng(0).integers(450, size=(2, 50))]
    factor = Factor.of(matrix)
    assert np.allclose(
        factor.inverse_at(rows, columns), np.linalg.inv(matrix.toarray())[rows, columns], atol=1e-12
    )
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])


def test_a_changed_rule_forgets_its_old_links():
    areas = squares()
    rule = Neighbourhood(areas)
    queen = rule.among(areas.index).graph.n_edges
    rule.contiguity = "rook"
    assert rule.among(areas.index).graph.n_edges == neighbours(areas, contiguity="rook").graph.n_edges < queen
