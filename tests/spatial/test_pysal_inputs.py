"""What PySAL users hold works here, and what we return works in esda and spreg as it is."""

import esda
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import spreg
from libpysal.graph import Graph
from pandas.testing import assert_frame_equal

from geofert import GeofertWarning, InputError
from geofert.decomposition import decompose, decompose_spatially
from geofert.spatial import (
    fit_durbin,
    fit_error,
    fit_lag,
    fit_lag_2sls,
    lagrange_tests,
    local_moran,
    moran,
    moran_rate,
    moran_residuals,
    neighbours,
)

pytestmark = pytest.mark.filterwarnings("ignore:::spreg", "ignore:::libpysal", "ignore:::esda")

VALUE_FORMS = {
    "series": lambda values: values.sort_index(),
    "frame": lambda values: values.to_frame(),
    "dict": lambda values: values.sort_index().to_dict(),
    "array": lambda values: values.to_numpy(),
    "column": lambda values: values.to_numpy()[:, None],
    "list": lambda values: values.tolist(),
}


@pytest.fixture(scope="module")
def shuffled(_towns):
    """Towns that are not in the order of their codes, with a regressor and an outcome that follows it."""
    towns = _towns.sample(frac=1, random_state=0)
    x, noise = np.random.default_rng(0).normal(size=(2, len(towns)))
    weights = neighbours(towns).graph.sparse.toarray()
    y = np.linalg.solve(np.eye(len(towns)) - 0.5 * weights, x + noise)
    return towns.assign(x=x, y=y, tfr=towns["true_tfr"])


@pytest.fixture(scope="module")
def own(shuffled):
    """The graph that a user would build with libpysal."""
    return Graph.build_fuzzy_contiguity(shuffled, buffer=1e-6)


@pytest.fixture(params=["binary", "standardized", "w", "gal", "gal as text"])
def any_graph(request, own, tmp_path):
    if request.param.startswith("gal"):
        path = tmp_path / "towns.gal"
        own.to_gal(path)
        return path if request.param == "gal" else str(path)
    return {"binary": own, "standardized": own.transform("r"), "w": own.to_W()}[request.param]


def esda_moran(values, graph):
    return esda.Moran(np.asarray(values), graph, permutations=0)


def in_spreg(estimator, towns, graph, **options):
    return estimator(
        towns[["y"]].to_numpy(), towns[["x"]].to_numpy(), w=graph.transform("r").to_W(), **options
    )


def pairs(graph):
    return set(graph.adjacency[graph.adjacency > 0].index)


def test_our_graph_works_by_position_in_esda_and_spreg(shuffled, own):
    found = neighbours(shuffled)
    assert found.graph.unique_ids.tolist() == found.frame.index.tolist() == shuffled.index.tolist()
    assert found.graph.to_W().id_order == shuffled.index.tolist()
    assert np.allclose(found.graph.lag(shuffled["y"]), own.transform("r").lag(shuffled["y"]))
    ours = moran(shuffled["y"], found.graph).statistic
    assert ours == pytest.approx(esda_moran(shuffled["y"], found.graph).I)
    reference = in_spreg(spreg.ML_Lag, shuffled, found.graph)
    assert np.allclose(fit_lag(shuffled["y"], shuffled["x"], own).params, reference.betas.ravel(), atol=1e-4)


@pytest.mark.parametrize("form", VALUE_FORMS.values(), ids=VALUE_FORMS)
def test_moran_takes_values_in_any_form(shuffled, own, form):
    y = shuffled["y"]
    reference = esda_moran(y, own)
    test = moran(form(y), own, permutations=0)
    assert (test.statistic, test.z_score) == pytest.approx((reference.I, reference.z_rand))

    local = local_moran(form(y), own, permutations=9).frame
    local_reference = esda.Moran_Local(y.to_numpy(), own, permutations=0)
    assert np.allclose(local.loc[y.index, "local_i"], local_reference.Is)

    births, people = shuffled["births"], shuffled["population"]
    rate = moran_rate(form(births), form(people), own, permutations=0)
    rate_reference = esda.Moran_Rate(births.to_numpy(), people.to_numpy(), own, permutations=0)
    assert rate.statistic == pytest.approx(rate_reference.I)


@pytest.fixture(scope="module")
def spregs(shuffled, own):
    return {
        fit_lag: in_spreg(spreg.ML_Lag, shuffled, own),
        fit_durbin: in_spreg(spreg.ML_Lag, shuffled, own, slx_lags=1),
        fit_error: in_spreg(spreg.ML_Error, shuffled, own),
        fit_lag_2sls: in_spreg(spreg.GM_Lag, shuffled, own, w_lags=2),
    }


@pytest.mark.parametrize("form", VALUE_FORMS.values(), ids=VALUE_FORMS)
def test_regressions_take_values_in_any_form(shuffled, own, spregs, form):
    y, x = form(shuffled["y"]), form(shuffled["x"])
    for estimator, reference in spregs.items():
        assert np.allclose(estimator(y, x, own).params, reference.betas.ravel(), atol=1e-4)
    ols = in_spreg(spreg.OLS, shuffled, own, spat_diag=True, moran=True)
    assert np.allclose(lagrange_tests(y, x, own), [ols.lm_error, ols.lm_lag, ols.rlm_error, ols.rlm_lag])
    residuals = moran_residuals(y, x, own)
    assert np.allclose([residuals.statistic, residuals.z_score], ols.moran_res[:2])


def test_neighbours_in_any_form_give_the_same_numbers(shuffled, own, spregs, any_graph):
    y = shuffled["y"]
    assert moran(y.to_numpy(), any_graph).statistic == pytest.approx(esda_moran(y, own).I)
    assert np.allclose(fit_lag(y, shuffled["x"], any_graph).params, spregs[fit_lag].betas.ravel(), atol=1e-4)
    plain = decompose(shuffled)
    expected = decompose_spatially(plain, neighbours(shuffled).graph).frame
    assert_frame_equal(decompose_spatially(plain, any_graph).frame, expected)


def test_results_keep_the_callers_order(shuffled, own, spregs):
    y = shuffled["y"]
    fit = fit_lag(y, shuffled["x"], own)
    for result in (moran(y, own), local_moran(y, own, permutations=9), fit):
        assert result.frame.index.equals(y.index)
    assert np.allclose(fit.frame["residual"], spregs[fit_lag].u.ravel(), atol=1e-3)
    assert np.allclose(fit.multiplier.weights.toarray(), own.transform("r").sparse.toarray())


def test_the_decomposition_keeps_the_callers_order_and_its_numbers(shuffled, own):
    plain = decompose(shuffled)
    spatial = decompose_spatially(plain, own, model="lag", insist=True)
    in_order = decompose(shuffled.sort_index())
    spatial_in_order = decompose_spatially(in_order, own, model="lag", insist=True)
    for ours, expected in [
        (plain.frame, in_order.frame),
        (plain.variables, in_order.variables),
        (spatial.frame, spatial_in_order.frame),
        (spatial.fits["error"].frame, spatial_in_order.fits["error"].frame),
    ]:
        assert_frame_equal(ours, expected.loc[shuffled.index], check_exact=True)
    logs = plain.variables.rename(columns={"tfr": "y", "married": "x"})
    reference = in_spreg(spreg.ML_Lag, logs, own)
    assert np.allclose(spatial.fits["lag"].params, reference.betas.ravel(), atol=1e-4)
    assert np.allclose(spatial.fits["lag"].frame["residual"], reference.u.ravel(), atol=1e-4)


@pytest.mark.parametrize("form", VALUE_FORMS.values(), ids=VALUE_FORMS)
def test_the_decomposition_takes_values_in_any_form(shuffled, form):
    expected = decompose(shuffled)
    bare = shuffled.drop(columns=["tfr", "male_share"])
    result = decompose(bare, tfr=form(shuffled["tfr"]), instrument=form(shuffled["male_share"]))
    assert result.coefficients == expected.coefficients
    assert_frame_equal(result.frame, expected.frame)
    regions = shuffled["region"]
    medians = result.by_group(form(regions)).xs("median", level="statistic")["marital"].drop("all")
    assert medians.to_dict() == pytest.approx(expected.frame.groupby(regions)["marital"].median().to_dict())


@pytest.mark.parametrize("index", ["positions", "code and year", "year and code", "categories"])
def test_other_indexes_come_back_as_they_were(shuffled, own, index):
    dated = shuffled.assign(year=2021).set_index("year", append=True)
    towns = {
        "positions": shuffled.reset_index(),
        "code and year": dated,
        "year and code": dated.swaplevel(),
        "categories": shuffled.set_axis(shuffled.index.astype("category")),
    }[index]
    graph = Graph.build_fuzzy_contiguity(towns, buffer=1e-6) if index == "positions" else own
    test = moran(towns["y"], graph)
    assert test.statistic == pytest.approx(esda_moran(shuffled["y"], own).I)
    plain = decompose(towns)
    spatial = decompose_spatially(plain, graph)
    for frame in (test.frame, plain.frame, plain.variables, spatial.frame, spatial.fits["lag"].frame):
        assert frame.index.equals(towns.index)
    expected = decompose_spatially(decompose(shuffled), own)
    assert np.allclose(spatial.frame["marriage_own"], expected.frame["marriage_own"])
    assert len(plain.by_group(towns["region"].sort_index())) == 3 * (1 + towns["region"].nunique())


def test_ids_meet_whether_numbers_or_text(shuffled, own):
    numbers = pd.Index(shuffled.index.str[1:].astype(int) + 1100)
    as_text = shuffled.set_axis([f"{number:05d}" for number in numbers])
    graph = Graph.build_fuzzy_contiguity(shuffled.set_axis(numbers), buffer=1e-6)
    assert moran(as_text["y"], graph).statistic == pytest.approx(esda_moran(shuffled["y"], own).I)
    plain = decompose(as_text, tfr=dict(zip(numbers, shuffled["tfr"], strict=True)))
    expected = decompose_spatially(decompose(shuffled), own).frame.set_axis(as_text.index)
    assert_frame_equal(decompose_spatially(plain, graph).frame, expected)


def test_unusable_values_are_refused(shuffled, own):
    y = shuffled["y"]
    panel = pd.concat({2020: y, 2021: y}, names=["year"])
    for values, problem in [
        (y.to_numpy()[1:], "143 rows"),
        (shuffled[["x", "y"]], "one column"),
        (pd.Series(pd.Timestamp("2021"), y.index), "must hold numbers"),
        (y.astype(str), "must hold numbers"),
        (y.reset_index(drop=True), "lacks 0"),
        (pd.concat([y, y]), "more than once"),
        (panel, "Select one year"),
        (y.rename({"A000": 0}), "numbers and some text"),
        (y.rename({"A000": None}), "no code"),
    ]:
        with pytest.raises(InputError, match=problem):
            moran(values, own)
    with pytest.raises(InputError, match=r"neighbours\(areas\).graph"):
        moran(y, neighbours(shuffled))


def test_an_array_beside_a_series_in_another_order_is_warned_of(shuffled, own):
    with pytest.warns(GeofertWarning, match="graph's order"):
        fit_lag(shuffled["y"].sort_index(), shuffled["x"].to_numpy(), own)


def test_areas_that_are_left_out_are_reported(shuffled, own):
    y = shuffled["y"].mask(shuffled.index == "A007")
    assert "1 left out" in repr(moran(y, own))
    for function in (fit_lag, lagrange_tests, moran_residuals):
        with pytest.warns(GeofertWarning, match="Left out.*A007"):
            function(y, shuffled["x"], own)


@pytest.mark.parametrize("estimator", [fit_lag, fit_durbin, fit_error, fit_lag_2sls])
def test_only_regressors_have_impacts(shuffled, own, estimator):
    fit = estimator(shuffled["y"], shuffled["x"].rename("income"), own)
    for name in ("Income", "intercept", "rho", "lambda", "lag_income"):
        with pytest.raises(InputError, match="Choose one of: income"):
            fit.impacts(name)


def test_a_regressor_is_never_taken_for_a_term_of_the_model(shuffled, own):
    y, x = shuffled["y"], shuffled["x"]
    for estimator, name in [(fit_lag, "rho"), (fit_error, "lambda"), (fit_durbin, "intercept")]:
        with pytest.raises(InputError, match=f"its own {name}"):
            estimator(y, x.rename(name), own)
    named_alike = pd.DataFrame({"x": x, "lag_x": shuffled["male_share"]})
    unrelated = named_alike.rename(columns={"lag_x": "z"})
    assert_frame_equal(fit_lag(y, named_alike, own).impacts("x"), fit_lag(y, unrelated, own).impacts("x"))


@pytest.mark.parametrize("scale", [1e-15, 1, 1e15])
def test_unequal_weights_are_tested_but_not_fitted_at_any_scale(shuffled, own, scale):
    y = shuffled["y"]
    equal = Graph(own.adjacency * scale)
    assert moran(y, equal).statistic == pytest.approx(esda_moran(y, own).I)
    unequal = Graph(equal.adjacency * np.random.default_rng(0).uniform(1, 1.01, own.n_edges))
    for graph in (unequal, unequal.to_W()):
        assert moran(y, graph).statistic == pytest.approx(esda_moran(y, unequal).I, rel=1e-9)
        with pytest.raises(InputError, match="weights differ"):
            decompose_spatially(decompose(shuffled), graph)


def test_one_way_links_are_tested_as_in_esda_but_not_fitted(shuffled):
    graph = Graph.build_knn(shuffled.representative_point(), k=4)
    assert moran(shuffled["y"], graph).statistic == pytest.approx(esda_moran(shuffled["y"], graph).I)
    with pytest.raises(InputError, match="both ways"):
        fit_lag(shuffled["y"], shuffled["x"], graph)


def test_points_and_lines_need_the_nearest_rule(shuffled):
    shapes = shuffled.geometry.set_crs(None, allow_override=True)
    one_point = shapes.where(shapes.index != "A003", shapes.centroid)
    for areas in (shapes.centroid, shapes.boundary, one_point):
        with pytest.raises(InputError, match="nearest="):
            neighbours(areas)
    one_way = pairs(Graph.build_knn(shapes.centroid, k=3))
    assert pairs(neighbours(shapes.centroid, nearest=3).graph) == one_way | {pair[::-1] for pair in one_way}


def test_coincident_points_choose_no_more_neighbours_than_asked():
    points = gpd.GeoSeries([shapely.Point(0, 0)] * 8)
    assert len(pairs(neighbours(points, nearest=1).graph)) <= 2 * len(points)


def two_rows(wests):
    return gpd.GeoSeries([shapely.box(x, y, x + 1, y + 1) for x in wests for y in (-17, -16)], crs=4326)


@pytest.mark.parametrize("crs", [4326, 3857, 8857, 3832])
@pytest.mark.parametrize("rule", [{}, {"contiguity": "rook"}, {"tolerance": 10}])
def test_areas_meet_across_the_180th_meridian(crs, rule):
    expected = Graph.build_contiguity(two_rows([-2, -1, 0, 1]), rook="contiguity" in rule)
    areas = two_rows([178, 179, -180, -179]).to_crs(crs)
    assert pairs(neighbours(areas, **rule).graph) == pairs(expected)


@pytest.mark.parametrize("rule", [{}, {"nearest": 1}])
def test_nearness_crosses_the_180th_meridian(rule):
    wests = {"far": 170, "farther": 169, "island": 178.5, "near": -179.5, "beyond": -178.5}
    areas = gpd.GeoSeries({name: shapely.box(x, 0, x + 1, 1) for name, x in wests.items()}, crs=4326)
    assert neighbours(areas, **rule).graph.neighbors["island"] == ("near",)


def test_results_show_their_summaries(shuffled, own):
    y = shuffled["y"]
    plain = decompose(shuffled)
    for result, opening in [
        (neighbours(shuffled), "Neighbours (queen): 144 areas"),
        (moran(y, own), "Moran's I of y over 144 areas"),
        (local_moran(y, own, permutations=9), "Clusters of y"),
        (fit_lag(y, shuffled["x"], own), "Spatial model (lag) on 144 areas"),
        (plain, "Decomposition of 144 areas"),
        (decompose_spatially(plain, own), "Spatial decomposition of 144 areas"),
    ]:
        assert repr(result).startswith(opening)
