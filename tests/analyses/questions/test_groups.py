"""Groups, contrasts and ranks."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan import municipalities
from geofert.simulation import grid, simulate
from geofert.table.columns import REPRODUCTIVE_AGES, by_age, names_by_age

TANGO = ["26205", "26212", "26463", "26465"]


@pytest.fixture(scope="module")
def table():
    """Kyoto, Hiroshima and Tokyo, the last two of which each have a Fuchu."""
    areas = municipalities()
    towns = simulate(areas[areas["region"].isin(["13", "26", "34"])], years=(2020, 2021))
    return towns.drop(columns=names_by_age(towns, "births"))


@pytest.fixture(scope="module")
def fit(table):
    return table.fertility.smooth()


def test_a_group_is_the_mean_of_its_areas_by_exposure(fit):
    groups = fit.fertility.aggregate("prefecture")
    keys = [fit["prefecture"], fit["year"]]
    mean = (fit["tfr_smoothed"] * fit["exposure"]).groupby(keys).sum() / fit["exposure"].groupby(keys).sum()
    by_year = groups.set_index("year", append=True)
    assert by_year["tfr"][mean.index].tolist() == pytest.approx(mean.tolist())
    assert by_year.loc[("nation", 2021), "births"] == fit.loc[fit["year"] == 2021, "births"].sum()
    assert groups["name_en"].unique().tolist() == ["Tokyo", "Kyoto", "Hiroshima", "All areas"]
    assert (groups["tfr_lo"] < groups["tfr"]).all() and (groups["tfr"] < groups["tfr_hi"]).all()
    kyoto = fit[(fit["region"] == "26") & (fit["year"] == 2021)]
    assert groups.loc["京都府"].geometry.iloc[0].area == pytest.approx(kyoto.union_all().area)
    assert groups.loc["nation"].geometry.isna().all()
    assert fit.fertility.aggregate("nation").geometry.notna().all()


def test_a_group_of_one_area_has_that_areas_figures(fit):
    group = fit.fertility.aggregate({"alone": ["26463"]}).loc["alone", ["tfr", "tfr_lo", "tfr_hi"]]
    assert np.allclose(group, fit.loc["26463"].filter(like="tfr_smoothed"))


def test_with_births_by_age_a_group_has_its_direct_tfr():
    """Students crowd the ages at which their towns have few births, so the mean of the towns is too high."""
    towns = simulate(grid(36), seed=1)
    students = towns.index[::2]
    towns.loc[students, ["women_15_19", "women_20_24"]] *= 3
    towns.loc[students, "women_25_29"] *= 2
    counts = {measure: by_age(towns, measure, REPRODUCTIVE_AGES).sum() for measure in ("births", "women")}
    direct = 5 * (counts["births"] / counts["women"]).sum()
    nation = towns.fertility.indirect_tfr("japan").fertility.aggregate("nation")
    assert nation["tfr"].item() == pytest.approx(direct, rel=0.005)
    assert (
        np.average(
            towns.fertility.smooth()["tfr_smoothed"],
            weights=by_age(towns, "women", REPRODUCTIVE_AGES).sum(axis=1),
        )
        > 1.01 * direct
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("code,group\n26205,丹後\n26212,丹後\n26463,丹後\n26465,丹後\n", "utf-8"),
        (
            "医療圏の一覧\n市町村名,二次医療圏\n宮津市,丹後\n"
            "京丹後市 ,丹後\n与謝郡伊根町,丹後\n京都府与謝野町,丹後\n,\n",
            "cp932",
        ),
        ("Group;Code\n丹後;262056\n丹後;262129\n丹後;264636\n丹後;264652\n丹後;264652\n", "utf-8-sig"),
        ("code,group\nMiyazu,丹後\nKyotango City,丹後\nine,丹後\n２６４６５,丹後\n", "utf-16"),
        (
            "保健所コード,保健所名,市町村名\n12,丹後,宮津\n12,丹後,京丹後\n12,丹後,伊根\n12,丹後,与謝野\n",
            "utf-8",
        ),
        ("code,region\n26205,丹後\n26212,丹後\n26463,丹後\n26465,丹後\n", "utf-8"),
    ],
)
def test_a_table_of_groups_is_read_as_a_planner_types_it(fit, tmp_path, text, encoding):
    (tmp_path / "groups.csv").write_text(text, encoding=encoding)
    groups = fit.fertility.aggregate(tmp_path / "groups.csv").loc["丹後"]
    assert groups["births"].tolist() == fit.loc[TANGO].groupby("year")["births"].sum().tolist()


def test_groups_may_be_given_in_any_form_in_python(fit):
    series = pd.Series("Tango", TANGO)
    forms = [
        series,
        series.to_dict(),
        {"Tango": TANGO},
        series.to_frame("group"),
        pd.DataFrame({"code": map(int, TANGO), "group": "Tango"}),
        fit.index.to_series().map(series),
        fit.index.map(series).to_numpy(),
    ]
    expected = fit.assign(district=series).fertility.aggregate("district")["tfr"].tolist()
    assert all(fit.fertility.aggregate(form)["tfr"].tolist() == expected for form in forms)


def test_a_namesake_is_told_by_its_group_and_a_list_of_prefectures_is_not_of_cities(fit):
    groups = fit.fertility.aggregate({"Bingo": ["府中市", "福山市"]})
    assert groups.loc["Bingo", "births"].sum() == fit.loc[["34207", "34208"], "births"].sum()
    blocks = fit.fertility.aggregate({"West": ["Kyoto", "Hiroshima"], "East": ["Tokyo"]})
    assert blocks.loc["West", "members"].tolist() == [49, 49]


def test_areas_in_no_group_or_in_two_are_named(fit):
    kyoto = fit.index[fit["region"] == "26"].unique().drop("26367")
    with pytest.warns(GeofertWarning) as caught:
        groups = fit.fertility.aggregate({"most": kyoto, "Tango": TANGO[2:], "Okinawa": ["47201"]})
    said = "\n".join(str(one.message) for one in caught)
    assert "in no group: 26367 南山城村." in said
    assert "count in each: 26463 伊根町, 26465 与謝野町." in said
    assert "groups Okinawa are left out" in said
    assert groups.index.unique().tolist() == ["most", "Tango", "nation"]


def test_an_area_without_an_estimate_is_named(table):
    towns = table.assign(births=table["births"].mask(table.index == "26463"))
    with pytest.warns(GeofertWarning, match="lack an estimate.*26463"):
        assert towns.fertility.aggregate({"Tango": TANGO}).loc["Tango", "members"].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("by", "refusal"),
    [
        ({"Tango": ["宮津市", "京単語市"]}, "京単語市, which are not among"),
        ({"one": ["府中市"]}, "may be any of 13206 府中市, 34208 府中市"),
        (pd.DataFrame({"code": ["26204"], "name": ["宮津市"], "group": "a"}), "that of 26204 宇治市"),
        (pd.DataFrame({"code": ["26204"], "one": "a", "other": "b"}), "no table of groups"),
        ("district", "neither a column nor a file.*prefecture"),
        ({"nation": TANGO}, "called nation"),
        (5, "Give the groups as"),
    ],
)
def test_groups_that_cannot_be_meant_are_refused(fit, by, refusal):
    with pytest.raises(InputError, match=refusal):
        fit.fertility.aggregate(by)


def test_intervals_of_groups_contrasts_and_ranks_hold_a_simulated_truth():
    held = []
    for seed in range(6):
        towns = simulate(grid(256), seed=seed).fertility.indirect_tfr("japan")
        births = np.random.default_rng(seed).poisson(towns["true_tfr"] * towns["exposure"])
        towns = towns.drop(columns=names_by_age(towns, "births")).assign(
            births=births, block=np.arange(256) // 4
        )
        fit = towns.fertility.smooth("spatial-poisson").fertility.ranks()
        truth, blocks = fit["true_tfr"], fit["block"].astype(str)
        groups = fit.fertility.aggregate("block").drop("nation")
        of_groups = (truth * fit["exposure"]).groupby(blocks).sum() / fit["exposure"].groupby(blocks).sum()
        lower, upper = fit.fertility.draws(1000).diff().quantile([0.025, 0.975], axis=1).to_numpy()
        held.append(
            [
                of_groups[groups.index].between(groups["tfr_lo"], groups["tfr_hi"]).mean(),
                truth.diff().between(lower, upper)[1:].mean(),
                truth.rank(ascending=False).between(fit["tfr_rank_lo"], fit["tfr_rank_hi"]).mean(),
            ]
        )
    assert np.mean(held, axis=0) == pytest.approx(0.95, abs=0.025)


def test_a_contrast_agrees_with_the_areas_the_groups_and_the_draws(fit):
    found = fit.fertility.contrast("Ine", "与謝野町", year=2020)
    first = fit[fit["year"] == 2020]
    assert found.difference == pytest.approx(first["tfr_smoothed"]["26463"] - first["tfr_smoothed"]["26465"])
    drawn = fit.fertility.draws(2000).xs(2020, level="year")
    difference = drawn.loc["26463"] - drawn.loc["26465"]
    assert [found.lo, found.hi] == pytest.approx(difference.quantile([0.025, 0.975]).tolist(), abs=1e-5)
    assert found.prob_higher == pytest.approx((difference > 0).mean(), abs=0.001)
    assert fit.fertility.contrast(26465, 26463, year=2020).prob_higher == pytest.approx(1 - found.prob_higher)

    tango = fit.fertility.aggregate({"Tango": TANGO}).loc["Tango"]
    for side in (TANGO, "+".join(TANGO), "tango"):
        against_all = fit.fertility.contrast(side, "all", by={"Tango": TANGO})
        assert against_all.year == 2021
        assert against_all.frame["tfr_a_lo"].tolist() == pytest.approx(tango["tfr_lo"].tolist())
        assert against_all.prob_higher == tango["prob_above_nation"].iloc[-1]


def test_a_contrast_says_what_it_takes_a_name_for_and_refuses_nonsense(fit):
    with pytest.warns(GeofertWarning, match="Kyoto is taken to be the whole of 京都府. For 26100 京都市"):
        assert fit.fertility.contrast("Kyoto", "Uji").a == "京都府"
    with pytest.warns(GeofertWarning, match="only 111 of Japan's areas"):
        assert "100%" not in fit.fertility.contrast("Uji", "nation").summary()
    for a, b, year, refusal in [
        ("Uji", "宇治市", None, "same areas"),
        ("Uji", "Atlantis", None, "No area"),
        ("Uji", "Ine", 1999, "not for 1999"),
    ]:
        with pytest.raises(InputError, match=refusal):
            fit.fertility.contrast(a, b, year=year)


def test_ranks_follow_the_headline_and_always_have_intervals(fit):
    ranked = fit.fertility.ranks()
    keys = {"tfr_rank": ["year"], "tfr_regional_rank": ["year", "region"]}
    for name, key in keys.items():
        among = ranked.groupby(key)["tfr_smoothed"]
        assert ranked[name].tolist() == among.rank(ascending=False).tolist()
        assert ranked[f"{name}_among"].tolist() == among.transform("size").tolist()
        assert ranked[name].between(ranked[f"{name}_lo"], ranked[f"{name}_hi"]).all()
    kyoto = ranked[ranked["region"] == "26"].fertility.fertility_index()
    assert kyoto["tfr_rank_among"].unique().tolist() == [111]


@pytest.fixture
def csv(table, tmp_path):
    pd.DataFrame(table.drop(columns="geometry")).assign(group=table["region"]).to_csv(tmp_path / "towns.csv")
    (tmp_path / "groups.csv").write_text("name,group\nMiyazu,Tango\nIne,Tango\nHiroshima City,West\n")
    return "towns.csv"


def test_run_writes_whole_groups_of_the_areas_asked_for(cli, csv):
    said = cli("run", csv, "--groups", "groups.csv", "--area", "Ine", "-o", "ine.gpkg")
    assert "with 95% intervals: Tango 1." in said.out
    stored = geofert.read_geopackage("ine.gpkg")
    groups = stored.layers["groups"]
    assert isinstance(groups, gpd.GeoDataFrame) and groups["members"].to_dict() == {"Tango": 2, "nation": 111}
    assert stored.tables["groups_by_year"]["year"].tolist() == [2020, 2021] * 2
    assert stored.frame.index.unique().tolist() == ["26463"]
    assert "no record" not in said.err
    cli("map", "ine.gpkg", "--layer", "groups", "-o", "groups.png")
    cli("report", "ine.gpkg", "-o", "atlas.html")


def test_a_csv_output_has_its_groups_beside_it_and_never_replaces_theirs(cli, csv):
    cli("run", csv, "--groups", "prefecture", "-o", "out.csv")
    assert pd.read_csv("out_groups.csv")["name_en"].nunique() == 4
    assert (
        "one of the inputs"
        in cli("aggregate", csv, "--groups", "groups.csv", "-o", "groups.csv", "--overwrite", code=2).err
    )


def test_forecast_births_add_up_to_groups(cli, csv):
    cli("forecast", csv, "--groups", "groups.csv", "--years", "2", "-o", "births.gpkg")
    assert set(pyogrio.list_layers("births.gpkg")[:, 0]) >= {"forecast", "groups", "groups_by_year"}
    stored = geofert.read_geopackage("births.gpkg")
    assert "projection" not in stored.layers
    towns, tango = stored.layers["forecast"].loc[["26205", "26463"]], stored.layers["groups"].loc["Tango"]
    assert tango["births"] == pytest.approx(towns["births"].sum())
    assert towns["births_lo"].sum() <= tango["births_lo"] < tango["births_hi"] <= towns["births_hi"].sum()


def test_the_commands_compare_and_rank(cli, csv):
    said = cli(
        "contrast", csv, "--first", "Tango", "--second", "京都府", "--groups", "groups.csv", "-o", "two.gpkg"
    )
    stored = geofert.read_geopackage("two.gpkg")
    difference = stored.layers["groups"]["tfr"]["Tango"] - stored.layers["groups"]["tfr"]["京都府"]
    assert stored.tables["contrast"]["difference"].iloc[-1] == pytest.approx(difference)
    assert f"The difference is {difference:+.2f}" in said.out
    assert "差は" in cli("contrast", csv, "--first", "Uji", "--second", "Ine", "--lang", "ja").out
    cli("ranks", csv, "-o", "ranks.csv")
    assert pd.read_csv("ranks.csv")["tfr_rank_hi"].max() == 111


@pytest.mark.slow
@pytest.mark.parametrize(("tables", "error"), [("78", 0.02), ("34", 0.022)])
def test_prefectures_are_close_to_their_published_tfr(data, tables, error):
    """The tables of all residents miss the aim of 0.02, since they do not show who is foreign."""
    published = pd.read_csv(data.parent / "figures/prefecture_tfr_2011_2022.csv").set_index(["name", "year"])[
        "tfr"
    ]
    editions = [path for year in (19, 20, 21, 22) for path in data.glob(f"register/{year}0[{tables}]*")]
    with warnings.catch_warnings(action="error", category=GeofertWarning):
        towns = geofert.read(*editions).fertility.smooth()
        groups = towns.fertility.aggregate("prefecture")
    assert "2018 (1.42)" in groups.fertility.summary(full=True)
    recent = groups[groups["year"] >= 2020].set_index("year", append=True)
    assert recent.loc["nation", "tfr"].tolist() == pytest.approx([1.33, 1.30], abs=0.01)
    prefectures = recent.drop("nation", level="code")
    official = published[prefectures.index]
    assert (prefectures["tfr"] - official).abs().mean() < error
    assert official.between(prefectures["tfr_lo"], prefectures["tfr_hi"]).groupby("year").mean().min() >= 0.9

    kyoto = towns[towns["region"] == "26"].fertility.aggregate("prefecture").loc["京都府"]
    assert kyoto["tfr"].tolist() == pytest.approx(groups.loc["京都府", "tfr"].tolist())
    widths = [(one["tfr_hi"] - one["tfr_lo"]).mean() for one in (kyoto, groups.loc["京都府"])]
    assert widths[0] == pytest.approx(widths[1], rel=0.25)
