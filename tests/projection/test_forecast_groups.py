"""A forecast's births added up to groups."""

import numpy as np
import pandas as pd
import pytest

import geofert
from geofert import GeofertWarning, InputError
from geofert.analyses.future.forecast_groups import READS, births_of_groups
from geofert.analyses.future.forecast_totals import BirthsOfSelection
from geofert.projection.yearly.births import ERRORS, limits
from geofert.projection.yearly.constants import FITTED
from geofert.simulation import grid, simulate

BIRTHS = ["births", "births_lo", "births_hi"]


@pytest.fixture(scope="module")
def towns():
    return simulate(grid(36), years=[2021]).assign(region=np.repeat(list("abc"), 12))


@pytest.fixture(scope="module")
def rows(towns):
    return towns.fertility.forecast(3, standard="japan")


def width(sums):
    return (sums["births_hi"] - sums["births_lo"]).to_numpy()


@pytest.mark.parametrize("level", [80, 95])
def test_a_group_of_one_area_is_that_area(towns, level):
    rows = towns.fertility.forecast(3, standard="japan", level=level)
    sums = births_of_groups(rows, {code: pd.Index([code, code]) for code in towns.index})
    assert len(sums.columns) == 10
    pd.testing.assert_frame_equal(
        sums, pd.DataFrame(rows[sums.columns]), check_dtype=False, check_names=False, check_exact=True
    )


def test_all_areas_have_the_error_of_the_total_alone(rows, towns):
    sums = births_of_groups(rows, {"all": towns.index})
    by_year = rows.groupby("year")
    assert np.allclose(sums["births"], by_year["births"].sum())
    expected = limits(sums["births"].to_numpy(), by_year["error_of_total"].max().to_numpy() ** 2, 95)
    assert np.array_equal(sums[BIRTHS[1:]].T, expected)
    assert (width(sums) < width(by_year[BIRTHS].sum())).all()
    assert "interval is {:,.0f} to {:,.0f}.".format(*sums[BIRTHS[1:]].iloc[-1]) in rows.fertility.summary()


def test_a_given_total_is_certain_only_in_the_areas_that_add_up_to_it(towns):
    kept = towns.index[:12]
    own = towns["births"][kept].sum()

    def spread(path):
        rows = towns.fertility.forecast(1, standard="japan", national_births=path)
        sums = births_of_groups(rows, {"kept": kept, "all": towns.index})
        return width(sums) / (2 * 1.96 * np.sqrt(sums["births"].to_numpy()))

    of_kept, of_all = spread(BirthsOfSelection({2022: own}, kept))
    assert of_kept == pytest.approx(1, abs=0.02) and of_all > 1.2
    with pytest.warns(GeofertWarning, match="in proportion"):
        assert (spread({2021: 1000 * own, 2022: 990 * own}) > 1.2).all()


def test_the_limits_cover_shares_that_err_together_and_add_up():
    count, error_of_total = 400, 0.01
    regions = np.arange(count) // 20
    members = {"three": [0, 1, 2], "region": range(20), "scattered": range(0, count, 20), "half": range(200)}
    covered = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        births = random.lognormal(6, 0.8, count)
        sd = 0.3 * births**-0.25
        stated = {"year": 2022, "births_change_since": 2021, "interval_level": 95, "region": regions}
        rows = pd.DataFrame({"births": births, "base_births": births, **stated})
        rows[ERRORS] = np.c_[births / births.sum(), np.full(count, error_of_total), sd]
        shared = FITTED.correlations[1]
        errors = np.sqrt(shared) * random.normal(size=(300, 20))[:, regions]
        errors += np.sqrt(1 - shared) * random.normal(size=(300, count))
        shares = births * np.exp(sd * errors - sd**2 / 2)
        total = births.sum() * random.lognormal(0, error_of_total, (300, 1))
        born = random.poisson(total * shares / shares.sum(axis=1, keepdims=True))
        sums = births_of_groups(rows, {key: pd.Index(codes) for key, codes in members.items()})
        counts = np.transpose([born[:, codes].sum(axis=1) for codes in members.values()])
        covered.append((sums["births_lo"].to_numpy() <= counts) & (counts <= sums["births_hi"].to_numpy()))
    assert np.concatenate(covered).mean(axis=0) == pytest.approx(0.95, abs=0.02)


def test_a_selection_and_a_file_give_the_same(rows, towns, tmp_path):
    members = {"west": towns.index[6:15]}
    expected = births_of_groups(rows, members)
    rows.fertility.to_geopackage(tmp_path / "out.gpkg")
    stored = geofert.read_geopackage(tmp_path / "out.gpkg").frame
    for other in (rows.loc[towns.index[3:20]], pd.DataFrame(rows[READS]).iloc[::-1], stored):
        pd.testing.assert_frame_equal(births_of_groups(other, members), expected)


def test_members_without_a_forecast_are_named(rows, towns):
    first, second = towns.index[:2]
    holed = rows.assign(births=rows["births"].mask(rows.index == first))
    members = {"some": pd.Index([first, second, "nowhere"]), "none": pd.Index([first])}
    with pytest.warns(GeofertWarning, match=f"{first}.*nowhere.*some, none"):
        sums = births_of_groups(holed, members)
    assert np.array_equal(
        sums.loc["some", [*BIRTHS, "base_births"]], rows.loc[second, [*BIRTHS, "base_births"]]
    )
    assert sums.loc["none", BIRTHS].isna().all(axis=None)


def test_rows_that_cannot_be_added_are_refused(rows, towns):
    members = {"all": towns.index}
    with pytest.raises(InputError, match="Earlier releases"):
        births_of_groups(rows.drop(columns=ERRORS), members)
    assert "interval is" not in rows.drop(columns=ERRORS).fertility.summary()
    for mixed in (pd.concat([rows, rows]), pd.concat([rows, rows.rename(index="x{}".format)])):
        with pytest.raises(InputError, match="more than one forecast"):
            births_of_groups(mixed, members)
    with pytest.raises(InputError, match="empty cells"):
        births_of_groups(rows.assign(error_of_share=np.nan), members)
