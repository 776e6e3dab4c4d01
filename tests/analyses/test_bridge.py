"""The bridge between years of Japanese residents and years of all."""

import runpy
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from layouts import invented

import geofert
from geofert import GeofertWarning
from geofert.japan.basis.bridge import bundled_bridge

JAPANESE, ALL = "Japanese residents in the register", "all residents in the register"
YOUNG = [f"women_{start}_{start + 4}" for start in range(15, 45, 5)]
TOOLS = Path(__file__).parents[2] / "tools/basis"


def foreign_shares(seed=0):
    codes = invented("20").index
    return pd.Series(np.random.default_rng(seed).exponential(0.04, len(codes)), codes)


def series(kinds, seed=0):
    """Towns whose Japanese never change but by chance, and whose foreign women have few births."""
    random = np.random.default_rng(seed)
    towns, foreign = invented("20").select_dtypes("number"), foreign_shares(seed)
    years = []
    for year, source in kinds.items():
        share = foreign * (source == ALL)
        counts = towns.add(random.normal(0, 0.2 * np.sqrt(towns))).round()
        counts[YOUNG] = counts[YOUNG].mul(1 + share, axis=0).round()
        counts["births"] = random.poisson(towns["births"] * (1 + 0.3 * share))
        years.append(counts.assign(year=year, source_of_women=source, source_of_births=source))
    return geofert.read(pd.concat(years))


def of_year(towns, year):
    return towns[towns["year"] == year]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kinds",
    [{2011: JAPANESE, 2012: ALL}, {2013: ALL, 2014: JAPANESE}, {2012: ALL, 2013: JAPANESE, 2014: ALL}],
)
def test_a_towns_foreign_residents_leave_little_step(kinds, seed):
    towns, foreign = series(kinds, seed), foreign_shares(seed)
    japanese = next(year for year in kinds if kinds[year] == JAPANESE)

    def slopes(basis):
        raw = towns.fertility.indirect_tfr(basis=basis)
        per_birth = {year: of_year(raw, year).eval("basis_factor / exposure") for year in kinds}
        steps = [
            per_birth[year] * (1 + 0.3 * foreign) / per_birth[japanese] for year in kinds.keys() - {japanese}
        ]
        return np.array([np.polyfit(foreign, np.log(step), 1)[0] for step in steps])

    assert (slopes("counted") < -0.5).all()
    assert (np.abs(slopes("comparable")) < 0.2).all()


def test_only_rows_of_all_residents_in_areas_with_a_break_move():
    towns = series({2011: JAPANESE, 2012: ALL})
    unbroken = towns.index[0]
    towns.loc[unbroken, ["source_of_women", "source_of_births"]] = ALL
    bridged, counted = (towns.fertility.indirect_tfr(basis=basis) for basis in ("comparable", "counted"))
    stays = ((towns["year"] == 2011) | (towns.index == unbroken)).to_numpy()
    assert "break_factor" not in counted
    assert bridged["tfr_indirect"].equals(counted["tfr_indirect"])
    for name in ("basis_factor", "basis_error"):
        assert ((bridged[name] == counted[name]) == stays).all()
    assert ((bridged["break_factor"] == 1) == stays).all()


def test_a_table_of_one_kind_has_no_bridge():
    assert "break_factor" not in series({2013: ALL, 2014: ALL}).fertility.indirect_tfr()


def test_the_official_basis_is_bridged_once():
    towns = series({2011: JAPANESE, 2012: ALL})
    usual, official = (towns.fertility.indirect_tfr(basis=basis) for basis in ("comparable", "official"))
    assert np.allclose(official["tfr_indirect"], usual["tfr_indirect"] * usual["basis_factor"])
    assert (official["break_factor"] == 1).all()


def test_a_merger_at_the_break_is_not_taken_for_foreign_residents():
    towns = series({2011: JAPANESE, 2012: ALL})
    larger = towns.copy()
    women = larger.filter(regex="^women_").columns
    larger.loc[(larger["year"] == 2012).to_numpy(), women] *= 2
    ratio = larger.fertility.indirect_tfr()["break_factor"] / towns.fertility.indirect_tfr()["break_factor"]
    assert np.allclose(ratio, 1, atol=0.02)


def test_a_long_gap_has_a_wider_error_and_a_warning():
    with pytest.warns(GeofertWarning, match="weak in 2021"):
        far = series({2011: JAPANESE, 2021: ALL}).fertility.indirect_tfr()
    near = series({2020: JAPANESE, 2021: ALL}).fertility.indirect_tfr()
    assert of_year(far, 2021)["basis_error"].median() > of_year(near, 2021)["basis_error"].median()


def test_a_break_that_cannot_be_bridged_is_told():
    towns = series({2011: JAPANESE, 2012: ALL}).drop(columns="women_5_9")
    with pytest.warns(GeofertWarning, match="cannot be bridged"):
        assert "break_factor" not in towns.fertility.indirect_tfr()


def test_an_anchor_narrows_the_error_and_leaves_the_counted_step():
    towns = series({2019: JAPANESE, 2020: ALL})
    published = pd.DataFrame({"tfr": 1.4, "year_from": 2018, "year_to": 2022}, towns.index.unique())
    census = pd.DataFrame(of_year(towns, 2019).filter(regex="^women_")).assign(year=2020)
    plain = towns.fertility.indirect_tfr()
    for anchor in (published, census):
        anchored = towns.fertility.anchor(anchor).fertility.indirect_tfr()
        assert (anchored["basis_error"] <= plain["basis_error"]).all()
        assert anchored["break_factor"].equals(plain["break_factor"])


@pytest.mark.slow
def test_the_change_is_that_of_the_japanese_tables(data):
    def change(*tables):
        files = [next(data.glob(f"register/{table}*")) for table in ("1203", "1204", *tables)]
        towns = geofert.read(*files, crosswalk=data / "other/municipality_converter_jp.csv")
        return of_year(towns.fertility.smooth(), 2014)

    bridged, truth = change("1503", "1504"), change("1507", "1508")["tfr_change"].dropna()
    error = bridged["tfr_change"] - truth
    assert abs(error.mean()) < 0.004 and error.abs().mean() < 0.012  # unbridged, 0.013 and 0.019
    limits = bridged.loc[truth.index]
    assert truth.between(limits["tfr_change_lo"], limits["tfr_change_hi"]).mean() > 0.95


@pytest.mark.slow
def test_the_script_refits_the_bundled_coefficients(data, monkeypatch):
    monkeypatch.syspath_prepend(TOOLS)
    script = runpy.run_path(str(TOOLS / "fit_bridge.py"))
    tables = script["load"](data)
    refitted = asdict(script["fit_bridge"](tables, tables.official.index))
    for name, bundled in asdict(bundled_bridge()).items():
        assert refitted[name] == pytest.approx(bundled, rel=1e-2, abs=1e-5)
