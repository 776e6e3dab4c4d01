"""The town page, the atlas, the workbook and the GeoPackage that QGIS reads tell every town the same."""

import re
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
from atlases import cards_in, data_in, table_in

from geofert.export.profile.area import Area
from geofert.export.profile.sentences import four_answers
from geofert.export.words import Words
from geofert.simulation import grid, simulate
from geofert.workflow.profile import areas_in

VERDICTS = {"against_nation": "side", "against_region": "side", "change_verdict": "change"}


def numbers_in(text):
    return re.findall(r"\d\.\d\d", text)


def assert_all_agree(cli, lang, headline, region):
    files = [Path("run.gpkg"), Path("forecast.gpkg")]
    cli("report", *files, "--lang", lang, "-o", "atlas.html")
    cli("workbook", files[0], "--lang", lang, "-o", "book.xlsx")
    stored, levels, forecast = (
        pyogrio.read_dataframe(path, layer=layer, read_geometry=False).set_index("code")
        for path, layer in [(files[0], "fertility"), (files[0], "clusters"), (files[1], "forecast")]
    )
    assert stored["against_nation"].equals(levels["level"])
    rates = stored[[headline, f"{headline}_lo", f"{headline}_hi", "nation_tfr", "region_tfr"]].map(
        "{:.2f}".format
    )
    words = Words(lang)
    verdicts = pd.DataFrame(
        {
            name: [words.find("verdicts", f"{kind}_{one}") for one in stored[name]]
            for name, kind in VERDICTS.items()
        },
        stored.index,
    )

    atlas = data_in("atlas.html")
    table, cards = table_in(atlas).loc[stored.index], cards_in(atlas).loc[stored.index]
    assert table[["tfr", "tfr_lo", "tfr_hi"]].to_numpy().tolist() == rates.iloc[:, :3].to_numpy().tolist()
    assert table[list(VERDICTS)].to_numpy().tolist() == verdicts.to_numpy().tolist()

    sheet = pd.read_excel("book.xlsx", header=1, dtype=object, engine="calamine")
    sheet = sheet.set_index(sheet.columns[0]).loc[stored.index]
    assert len(sheet.columns) < 12
    assert sheet.iloc[:, 2].tolist() == pytest.approx(stored[headline].tolist())
    assert sheet.iloc[:, 5:8].to_numpy().tolist() == verdicts.to_numpy().tolist()

    results = areas_in(files, prefecture=region, lang=lang)[0].results
    for code in stored.index:
        page = four_answers(Area(code, results))
        assert page["rate"].figures == [rates.loc[code].iloc[0]] == [cards.at[code, "tfr"]]
        assert numbers_in(page["rate"].text) == rates.loc[code].iloc[:3].tolist()
        assert sorted(numbers_in(page["compared"].text)) == sorted(rates.loc[code].iloc[3:])
        shown = [*page["compared"].figures, *page["changing"].figures]
        assert all(text.endswith(verdict) for text, verdict in zip(shown, verdicts.loc[code], strict=True))
        for key in ("rate", "compared", "changing", "births"):
            assert cards.at[code, key] and page[key].text.startswith(cards.at[code, key])
        figure = page["births"].figures[0].replace("2026", "").replace(",", "")
        births = float(re.search(r"\d+", figure)[0])
        assert births == pytest.approx(forecast.at[code, "births"], rel=0.05, abs=0.5)
    return stored


def test_simulated_towns_are_told_one_thing(cli):
    simulate(grid(40), years=(2020, 2021)).to_file("towns.gpkg")
    cli("run", "towns.gpkg", "--standard", "japan", "-o", "run.gpkg")
    cli("forecast", "towns.gpkg", "--standard", "japan", "-o", "forecast.gpkg")
    assert len(assert_all_agree(cli, "en", "tfr_smoothed", "R00")) == 40
    assert "only what another" in cli("report", "run.gpkg", "run.gpkg", "-o", "twice.html").err


@pytest.mark.slow
def test_all_1741_towns_are_told_one_thing(cli, data):
    editions = list(data.glob("register/2[12]0[78]*"))
    cli("run", *editions, "-o", "run.gpkg")
    cli("forecast", *editions, "-o", "forecast.gpkg")
    assert len(assert_all_agree(cli, "ja", "tfr_comparable", "Tottori")) == 1741
