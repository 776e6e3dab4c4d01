"""fertility.change, explain_change and the command, as users call them."""

import warnings

import numpy as np
import pandas as pd
import pytest

import geofert
from geofert import GeofertWarning, InputError
from geofert.analyses.inputs.periods import period_of
from geofert.simulation import grid, simulate
from geofert.table.columns import latest_year

PERIODS = ("2016-2017", "2020-2021")


@pytest.fixture(scope="module")
def counts():
    """Simulated towns. The births of one of middling size, the ``stepped``, rise by half in 2020."""
    towns = simulate(grid(64), years=(2016, 2017, 2018, 2020, 2021), seed=2)
    towns = towns.drop(columns=list(towns.filter(regex="^(births|married|men)_")))
    stepped = (latest_year(towns)["births"] - 400).abs().idxmin()
    is_raised = (towns.index == stepped) & (towns["year"] >= 2020)
    return towns.assign(births=np.rint(towns["births"] * np.where(is_raised, 1.5, 1))), stepped


@pytest.fixture(scope="module")
def smoothed(counts):
    return counts[0].fertility.indirect_tfr("japan").fertility.smooth()


@pytest.fixture(scope="module")
def changed(smoothed):
    return smoothed.fertility.change(*PERIODS)


@pytest.mark.parametrize(
    "given",
    [
        "2012-2014",
        "2012–14",
        "２０１２～２０１４",
        "2012年〜2014年",
        "2012 to 2014",
        (2012, 2014),
        range(2012, 2015),
    ],
)
def test_periods_as_they_are_typed(given):
    assert period_of(given) == (2012, 2014)


@pytest.mark.parametrize("given", ["2014-2012", "last year", "12", [2012, 2014, 2016], [], None, 2012.5])
def test_what_is_no_period_is_refused(given):
    with pytest.raises(InputError, match="is not a period"):
        period_of(given)


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (2021, 2016, "must end before"),
        ("2016-2018", 2018, "must end before"),
        (2016, "2019-2021", "not for 2019"),
    ],
)
def test_impossible_periods_are_refused(smoothed, before, after, words):
    with pytest.raises(InputError, match=words):
        smoothed.fertility.change(before, after)


def test_single_years_agree_with_the_headlines_own_change(smoothed):
    rows = latest_year(smoothed.fertility.change(2016, 2021))
    np.testing.assert_allclose(rows["change"], rows["tfr_change"], atol=1e-9)
    np.testing.assert_allclose(rows["tfr_after"], rows["tfr_smoothed"])
    ordinary = rows[rows["unusual"] == "Ordinary"]
    widths = [ordinary[f"{name}_hi"] - ordinary[f"{name}_lo"] for name in ("change", "tfr_change")]
    assert (widths[0] / widths[1]).median() == pytest.approx(1, abs=0.1)


def test_a_step_is_flagged_unblurred_and_within_the_intervals(counts, changed):
    row = latest_year(changed).loc[counts[1]]
    assert row["unusual"] == "Unusually high"
    assert row["comparison_ratio_lo"] < 1.5 < row["comparison_ratio_hi"]
    assert row["relative_change"] < row["raw_relative_change"] < row["relative_change_hi"]
    assert row["change_hi"] >= row["raw_change_hi"]


def test_a_named_reference_shifts_every_relative_change_alike(smoothed, changed):
    members = smoothed.index.unique()[:10]
    rows = latest_year(smoothed.fertility.change(*PERIODS, against="east", by={"east": list(members)}))
    shift = rows["relative_change"] - latest_year(changed)["relative_change"]
    assert shift.std() < 1e-9 < abs(shift.mean())
    assert set(rows["relative_to"]) == {"east"}


def test_neither_the_index_nor_the_order_of_rows_matters(smoothed, changed):
    shuffled = smoothed.sample(frac=1, random_state=0).set_index("year", append=True)
    result = shuffled.fertility.change((2016, 2017), [2020, 2021])
    assert result.index.equals(shuffled.index)
    names = ["change", "p_unusual", "raw_change_lo", "comparison_tfr"]
    expected = pd.DataFrame(changed.set_index("year", append=True)[names])
    pd.testing.assert_frame_equal(pd.DataFrame(result[names]).sort_index(), expected.sort_index())


def test_areas_and_years_that_lack_are_named(counts):
    towns = counts[0]
    code = towns.index[0]
    towns = towns[(towns.index != code) | (towns["year"] != 2016)].fertility.indirect_tfr("japan")
    with pytest.warns(GeofertWarning) as caught:
        result = towns.fertility.change(2016, "2018-2021")
    said = " ".join(str(one.message) for one in caught)
    assert f"no change for {code}" in said
    assert "only 2018, 2020, 2021" in said
    assert latest_year(result)["change"].isna().tolist() == [True] + [False] * 63
    with pytest.raises(InputError, match="has no change"):
        result.fertility.explain_change(code)


def test_a_few_areas_get_changes_but_no_test():
    towns = simulate(grid(6), years=(2016, 2021)).fertility.indirect_tfr("japan")
    with pytest.warns(GeofertWarning, match="p_unusual is empty"):
        result = towns.fertility.change(2016, 2021)
    assert latest_year(result)["change"].notna().all()
    account = result.fertility.explain_change(towns.index[0])
    assert "too few areas" in account.summary()
    assert account.plot().axes


def test_the_account_survives_a_geopackage_and_a_selection(counts, changed, tmp_path):
    code = counts[1]
    account = changed.fertility.explain_change(code)
    for words in ("simulated", "unusually high", "does not show the cause", "smallest rise"):
        assert words in account.summary()
    changed.fertility.to_geopackage(tmp_path / "change.gpkg")
    back = geofert.read_geopackage(tmp_path / "change.gpkg").frame
    assert back.loc[[code]].fertility.explain_change().summary() == account.summary()
    assert "spread_ratio" in set(back.fertility.statistics()["term"])
    assert "類似地域を上回りました" in back.fertility.explain_change(code, lang="ja").summary()
    (axes,) = account.plot().axes
    drawn = next(line for line in axes.lines if line.get_label() == account.name).get_ydata()
    np.testing.assert_allclose(drawn[~np.isnan(drawn)], changed.loc[code, "tfr_indirect"])
    assert np.isnan(drawn).sum() == 1  # no line is drawn through 2019


def test_an_account_needs_a_change_and_one_area(smoothed, changed):
    with pytest.raises(InputError, match="no change to explain"):
        smoothed.fertility.explain_change(smoothed.index[0])
    with pytest.raises(InputError, match="Give the name or code of one"):
        changed.fertility.explain_change()


@pytest.mark.slow
def test_the_command_on_the_register(cli, register, tmp_path):
    files = register(*(f"{edition}0{table}" for edition in (13, 14, 15, 20, 21, 22) for table in (3, 4)))
    periods = ["--before", "2012-2014", "--after", "2019–2021"]
    areas = ["--area", "Akashi", "--area", "双葉町", "--area", "青ヶ島村"]
    out = cli("change", *files, *periods, *areas, "-o", "out.gpkg").out
    for words in ("unusually high", "was evacuated", "no plausible effect"):
        assert words in out
    assert (tmp_path / "out_28203.png").exists()
    akashi = latest_year(geofert.read_geopackage("out.gpkg").frame).loc["28203"]
    assert akashi["relative_change"] == pytest.approx(0.13, abs=0.025)


@pytest.mark.slow
def test_p_unusual_is_calibrated_on_the_register(register):
    with warnings.catch_warnings(action="ignore"):
        table = geofert.read(*register(*(f"{year}0{table}" for year in (19, 20, 21, 22) for table in (3, 4))))
        rows = latest_year(table.fertility.change("2018-2019", "2020-2021"))
    is_flagged = rows["p_unusual"] < 0.05
    assert 0.03 < is_flagged.mean() < 0.07
    assert is_flagged.groupby(pd.qcut(rows["population"], 5), observed=True).mean().max() < 0.1
    before = rows["tfr_before"]
    assert is_flagged[before < before.quantile(0.1)].mean() < 0.1
