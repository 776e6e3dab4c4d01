"""The stored verdicts, and the words that every output makes of them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import FIXTURES

import geofert
from geofert.analyses.questions.verdicts import with_verdicts
from geofert.export.answers import Answers
from geofert.japan import municipalities
from geofert.simulation import simulate
from geofert.table.columns import names_by_age
from geofert.workflow.archive import current_contents
from geofert.workflow.layers import contents_of

VERDICTS = ["against_nation", "against_region", "change_verdict"]


@pytest.fixture(scope="module")
def fit():
    areas = municipalities()
    towns = simulate(areas[areas["region"].isin(["26", "27", "31"])], years=(2012, 2021))
    return towns.drop(columns=names_by_age(towns, "births")).fertility.smooth().fertility.clusters()


def answers_of(frame, lang="en"):
    contents = contents_of(with_verdicts(frame))
    return Answers([contents], contents.words(lang))


def test_the_verdicts_are_the_level_the_groups_and_the_change(fit):
    judged = with_verdicts(fit)
    last = judged[judged["year"] == 2021]
    assert last["against_nation"].tolist() == last["level"].tolist()
    groups = fit.fertility.aggregate("region").set_index("year", append=True)["tfr"]
    assert judged["region_tfr"].tolist() == pytest.approx(
        groups[list(zip(judged["region"], judged["year"], strict=True))].tolist()
    )
    assert last["nation_tfr"].tolist() == pytest.approx([groups["nation", 2021]] * len(last), abs=0.005)
    has_fallen = (last["tfr_change_hi"] < 0) & (last["births"] >= 30)
    assert has_fallen.any() and (last["change_verdict"] == "Fallen").tolist() == has_fallen.tolist()
    assert judged.loc[judged["year"] == 2012, "change_verdict"].isna().all()


def test_a_town_above_the_nation_is_above_a_region_that_is_lower(fit):
    judged = with_verdicts(fit)
    for side, is_further in (("Above", np.less), ("Below", np.greater)):
        rows = judged[
            (judged["against_nation"] == side) & is_further(judged["region_tfr"], judged["nation_tfr"])
        ]
        assert len(rows) and (rows["against_region"] == side).all()


def test_verdicts_against_a_region_are_seldom_on_the_wrong_side(fit):
    judged = with_verdicts(fit)
    keys = [judged["region"], judged["year"]]
    births = (judged["true_tfr"] * judged["exposure"]).groupby(keys).transform("sum")
    is_above = judged["true_tfr"] > births / judged["exposure"].groupby(keys).transform("sum")
    is_marked = judged["against_region"] != "Unclear"
    assert is_marked.sum() > 40
    assert ((judged["against_region"] == "Above") != is_above)[is_marked].mean() < 0.05


def test_a_reference_of_the_users_does_not_pass_for_the_nation(fit):
    judged = with_verdicts(fit.fertility.smooth(reference=2.1))
    assert judged["nation_tfr"].max() < 1.8 and (judged["against_nation"] == "Above").any()


def test_a_selection_is_set_against_the_whole_fit_and_only_a_whole_prefecture(fit):
    whole = with_verdicts(fit)
    is_kept = (fit["region"] == "31") | fit.index.isin(["26100", "26201"])
    part = with_verdicts(fit[is_kept])
    assert part["nation_tfr"].tolist() == whole["nation_tfr"][is_kept].tolist()
    assert part["region_tfr"].notna().tolist() == (part["region"] == "31").tolist()
    assert part["region_tfr"].dropna().tolist() == pytest.approx(
        whole.loc[whole["region"] == "31", "region_tfr"].tolist()
    )


def test_a_blanked_rate_is_not_given_away_by_its_verdicts(fit, tmp_path):
    blanked = fit.assign(tfr_smoothed=fit["tfr_smoothed"].mask(fit.index == "26463"))
    blanked.fertility.to_geopackage(tmp_path / "out.gpkg")
    assert geofert.read_geopackage(tmp_path / "out.gpkg").frame.loc["26463", VERDICTS].isna().all(axis=None)
    said = answers_of(blanked).sentences("26463")
    assert list(said) == ["rate"] and said["rate"].startswith("No rate")


@pytest.mark.parametrize("lang", ["en", "ja"])
def test_the_words_have_one_tfr_and_no_jargon(fit, lang):
    answers = answers_of(fit, lang)
    for code, row in answers.table[answers.table["year"] == 2021].iterrows():
        said = answers.sentences(code)
        assert all(f"{row[name]:.2f}" in said["rate"] for name in ("tfr", "tfr_lo", "tfr_hi"))
        assert (
            f"{row['nation_tfr']:.2f}" in said["compared"] and f"{row['region_tfr']:.2f}" in said["compared"]
        )
        assert not any(word in " ".join(said.values()) for word in ("interval", "区間", "nan", "{"))
        assert answers.published(code) == []  # the counts are simulated
    assert len(answers.short().columns) <= 12 and len(answers.short()) == 88


def test_a_rate_inside_the_printed_range_is_only_probably_passed(fit):
    answers = answers_of(fit)
    last = answers.table[(answers.table["year"] == 2021) & (answers.table["against_nation"] != "Unclear")]
    is_inside = last["nation_tfr"].round(2).between(last["tfr_lo"].round(2), last["tfr_hi"].round(2))
    assert is_inside.any() and not is_inside.all()
    for code, inside in is_inside.items():
        sentence = next(one for one in answers.sentences(code)["compared"].split(". ") if "all areas" in one)
        assert ("probably" in sentence) == inside


@pytest.mark.parametrize("name", ["format_1.gpkg", "67c2dd3.gpkg"])
def test_files_of_releases_get_their_verdicts_on_opening(name):
    rows = current_contents(FIXTURES / name).layers["fertility"]
    assert rows["against_nation"].isin(["Above", "Below", "Unclear"]).equals(rows["tfr_smoothed"].notna())


def test_a_users_credit_comes_first_and_stays_as_typed(fit, tmp_path):
    fit.fertility.to_geopackage(tmp_path / "out.gpkg", credit="Town of Ine,\n{planning}")
    contents = current_contents(tmp_path / "out.gpkg")
    assert contents.credits(contents.words("ja"))[0] == "Town of Ine, {planning}"


@pytest.mark.slow
def test_published_figures_stand_beside_ours(data, cli):
    editions = list(data.glob("register/220[78]*"))
    anchor = ["--anchor", data / "tables/marital_2020.csv", "--anchor-period", "2018-2022"]
    cli("run", *editions, *anchor, "--area", "26212", "-o", "town.gpkg")
    contents = current_contents(Path("town.gpkg"))
    answers = Answers([contents], contents.words("en"))
    published = [(one.name, one.value, one.period) for one in answers.published("26212")]
    assert published == [
        ("Kyotango City", 1.71, "2018–2022"),
        ("Kyoto Prefecture", 1.22, "2021"),
        ("Japan", 1.30, "2021"),
    ]
    row = contents.layers["fertility"].loc["26212"]
    assert [value for _, value in answers.gap("26212")] == [
        *row[["tfr_indirect", "tfr_smoothed", "tfr_comparable"]],
        1.71,
    ]
    assert answers.nation_name == "Japan" and row["region_tfr"] == pytest.approx(1.24, abs=0.02)


@pytest.mark.slow
def test_a_part_of_japan_is_set_against_the_published_nation(data):
    okinawa = geofert.read(*data.glob("register/220[78]*")).query("region == '47'")
    judged = with_verdicts(okinawa.fertility.smooth())
    assert set(judged["nation_kind"]) == {"Japan, as published"}
    assert pd.unique(judged["nation_tfr"].round(2)).tolist() == [1.30]
    assert (judged["against_nation"] == "Above").mean() > 0.8 > (judged["against_region"] == "Above").mean()
