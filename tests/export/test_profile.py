"""The pages of areas: what they say, and that they fit."""

import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import FIXTURES, needs
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from geofert.export.contents import Contents
from geofert.export.plotting.figures import house_style
from geofert.export.profile.area import Area, Results
from geofert.export.profile.overview import columns_of, draw_overview
from geofert.export.profile.page import draw_profile
from geofert.export.profile.sentences import page_text, scenario_name
from geofert.export.words import Words
from geofert.japan import municipalities
from geofert.messages import GeofertWarning, InputError, Message, OutputError, Topic, journal, listing
from geofert.messages.journal import Journal
from geofert.projection.blend.childbearing import Scenario
from geofert.simulation import grid
from geofert.workflow.profile import areas_in, write_pages

FORMAT_1 = FIXTURES / "format_1.gpkg"
KYOTANGO, FUTABA = "26212", "07546"
AGES = ("20_24", "25_29", "30_34", "35_39")


def results(areas, years=(2021,), japan=False, **columns):
    """Invented results, in which every area has a TFR of 1.5 unless the columns say otherwise."""
    figures = {"births": 300.0, "tfr_indirect": 1.55, "tfr_smoothed": 1.5}
    figures |= {"tfr_smoothed_lo": 1.4, "tfr_smoothed_hi": 1.6, "nation_tfr": 1.3, "region_tfr": 1.45}
    figures |= {"against_nation": "Above", "against_region": "Unclear"}
    figures |= {"change_verdict": "Unclear"} if len(years) > 1 else {}
    rows = pd.concat([areas.assign(year=year, **figures | columns) for year in years])
    series = {"fertility": rows} if len(years) > 1 else {}
    return Contents({"fertility": rows[rows["year"] == years[-1]].copy()}, Journal(), series, japan)


def register(areas, years=(2021,), **columns):
    official = {"tfr_comparable": 1.8, "tfr_comparable_lo": 1.7, "tfr_comparable_hi": 1.9}
    return results(areas, years, japan=True, basis_factor=1.1, nation_kind="Japan", **official | columns)


def future(areas, layer, years, scenario=None, **columns):
    rows = pd.concat([areas.assign(year=year, **columns) for year in years])
    record = Journal(options={"scenario": str(scenario)} if scenario else {})
    return Contents({layer: rows[rows["year"] == years[-1]]}, record, {layer: rows})


def projection(areas, scenario=None, children=900):
    contents = future(areas, "projection", (2020, 2025, 2030), scenario, population=5000, births=150)
    rows = contents.series["projection"]
    rows["children_0_14"] = np.where(rows["year"] == 2020, 1000, children)
    return contents


def married(share):
    return {f"women_{age}": 100.0 for age in AGES} | {f"married_{age}": 100 * share for age in AGES}


def area_of(code, *files, lang="en", simulated=False):
    return Area(code, Results(list(files), Words(lang, simulated)))


@pytest.fixture(scope="module")
def japan():
    return municipalities()


@pytest.fixture(scope="module")
def squares():
    return grid(16).assign(region=["North"] * 8 + ["South"] * 8)


def test_the_four_answers_are_those_of_the_one_place(japan):
    forecast = future(japan, "forecast", [2026], births=213.0, births_lo=180, births_hi=250)
    area = area_of(KYOTANGO, register(japan, (2020, 2021)), forecast)
    answers, said = page_text(area).answers, area.answers.sentences(KYOTANGO)
    assert {key: answer.figures for key, answer in answers.items()} == {
        "rate": ["1.80"],
        "compared": ["Against Japan: Higher", "Against Kyoto Prefecture: No clear difference"],
        "changing": ["No clear change"],
        "births": ["About 210 in 2026"],
    }
    assert all(said[key] in answer.text for key, answer in answers.items())
    assert area.answers.meaning() in answers["rate"].text


def test_published_rates_stand_beside_ours_and_the_gap_is_explained(japan):
    anchor = {"anchor_tfr": 1.86, "anchor_from": 2018, "anchor_to": 2022}
    tables = page_text(area_of(KYOTANGO, register(japan, **anchor))).tables
    assert tables["published"].rows == [
        ["Kyotango City", "1.80", "1.86", "2018–2022"],
        ["Kyoto Prefecture", "1.45", "1.22", "2021"],
        ["Japan", "1.30", "1.30", "2021"],
    ]
    assert "MHLW" in tables["published"].note
    assert [value for _, value in tables["gap"].rows] == ["1.55", "1.50", "1.80", "1.86"]
    assert tables["gap"].ours == 2


def test_marriage_is_told_in_percentages_against_the_prefecture(japan):
    shares = np.select([japan.index == KYOTANGO, japan["region"] == "26"], [0.5, 0.4], 0.9)
    contents = register(japan, date_of_marriage=2020.75, **married(shares))
    contents.layers["decomposition"] = japan.assign(proportion_married=shares, marriage=shares / 0.5)
    caption = page_text(area_of(KYOTANGO, contents)).captions["marriage"]
    assert "50% of women were married in 2020, against 40% in Kyoto Prefecture" in caption
    assert "about 24% higher" in caption
    contents.layers["fertility"].loc["26100", "married_20_24"] = np.nan
    assert "the 25 areas analysed in Kyoto" in page_text(area_of(KYOTANGO, contents)).captions["marriage"]


def test_a_scenario_is_named_from_what_a_file_stores():
    stored = "".join(str(Scenario(2.07, 2040, no_migration=True)))
    assert scenario_name(stored, Words()) == "TFR 2.07 by 2040, no net migration"
    assert scenario_name(stored, Words("ja")) == "2040年に出生率2.07・転入と転出が均衡"


def test_the_reader_is_told_whom_the_figures_count(squares):
    code = squares.index[0]
    stand_in = results(squares, source_of_births="children aged 0 on 1 January 2023")
    assert "Children aged 0 in place of births 300" in page_text(area_of(code, stand_in)).subtitle
    japanese = results(squares, population=9, source_of_women="Japanese residents in the register")
    assert "Japanese residents only" in page_text(area_of(code, japanese)).subtitle
    apart = results(squares, date_of_births=2021.5, date_of_women=2019.0)
    assert "more than a year apart" in page_text(area_of(code, apart)).notes


def test_land_beyond_the_border_is_drawn_and_credited(japan):
    area = area_of(KYOTANGO, register(japan[japan["region"] == "26"]))
    shapes = area.results.land.shapes
    assert shapes.loc[shapes["name"] == "Toyooka City", "code"].isna().tolist() == [True]
    assert "Japan Meteorological Agency" in page_text(area).sources


def test_the_table_has_each_areas_answers_and_page(squares):
    shared = Results([results(squares, births=np.arange(16.0) + 29)], Words())
    areas = [Area(code, shared) for code in squares.index[:2]]
    first, second = zip(*(column.cells for column in columns_of(areas, 2, in_words=True)), strict=True)
    assert first == ("2", areas[0].name, "1.50", "*", "1.40–1.60", "Higher", "No clear difference", "29")
    assert second[:4] == ("3", areas[1].name, "1.50", "")


def texts_that_fit(figure):
    """The page's texts, none of which may touch another or the margin."""
    figure.set_dpi(250)  # that of the PNG
    renderer = FigureCanvasAgg(figure).get_renderer()
    with house_style():
        boxes = [(text.get_text(), text.get_window_extent(renderer)) for text in figure.findobj(Text)]
    page = figure.bbox.padded(-0.25 * figure.dpi)
    assert [text for text, box in boxes if not (page.contains(*box.min) and page.contains(*box.max))] == []
    left, low, right, high = np.array([box.padded(-1).extents for _, box in boxes]).T
    overlap = (
        (left[:, None] < right) & (left < right[:, None]) & (low[:, None] < high) & (low < high[:, None])
    )
    assert [(boxes[a][0], boxes[b][0]) for a, b in np.argwhere(np.triu(overlap, 1))] == []
    return " ".join(text for text, _ in boxes)


def page_of(*arguments, **options):
    return texts_that_fit(draw_profile(area_of(*arguments, **options)))


@pytest.mark.slow
@pytest.mark.parametrize("lang", ["en", "ja"])
def test_a_crowded_page_fits(squares, lang):
    """Long names, two births and every panel."""
    names = ["Llanfair$pwll$gwyngyll" * 6, "とても長い名前の村" * 12] * 8
    areas = squares.assign(name=names, region=squares["region"] * 30)
    few = {"births": 2.0, "reliable": False, "population": 90, "tfr": 1.2}
    contents = results(areas, (2019, 2020, 2021), **few, **married(0.4)).drawn_with(credit="An office " * 60)
    contents.journal.credits = ["A source with a long name " * 60]
    forecast = future(areas, "forecast", range(2022, 2032), births=2.2, births_lo=0, births_hi=6)
    scenarios = [projection(areas, Scenario(tfr, 2030, True), 1_234_567) for tfr in (1.6, 1.8, 2, 2.07)]
    text = page_of(
        areas.index[5], contents, forecast, projection(areas), *scenarios, lang=lang, simulated=True
    )
    assert "simulated" in text
    assert "An office" in text


@pytest.mark.slow
def test_a_page_has_only_the_panels_that_it_can_fill(squares):
    code = squares.index[0]
    parts = {
        "Expected births": future(squares, "forecast", [2022, 2023], births=280.0),
        "Children aged 0–14": projection(squares),
        "TFR 1.8 by 2030: about 1,200 in 2030": projection(squares, Scenario(1.8, 2030), 1200),
    }
    for chosen in [some for count in range(len(parts) + 1) for some in combinations(parts, count)]:
        text = page_of(code, results(squares), *(parts[label] for label in chosen))
        assert all(label in text for label in chosen)
        assert ("Expected births" in text) == ("Expected births" in chosen)
        assert not [
            hint for hint in ("To add", "--", "interval", "Is it changing", "married") if hint in text
        ]


@pytest.mark.slow
def test_an_evacuated_town_without_a_rate_gets_no_number(japan):
    areas = japan[japan["region"] == "07"]
    contents = register(areas)
    contents.layers["fertility"].loc[FUTABA, ["tfr_comparable", "births"]] = np.nan
    text = page_of(FUTABA, contents, projection(areas, children=777), lang="ja")
    assert "避難指示" in text
    assert "算出していません" in text.replace(" ", "")
    assert "浪江町" in text
    assert "780" not in text
    assert "0～14歳" not in text


@pytest.mark.slow
@pytest.mark.parametrize("code", ["13421", "47382", "13104", "01100", "46304"])
def test_islands_and_cities_fit_and_are_named_on_their_maps(japan, code):
    assert f"{japan.loc[code, 'name']} 1.80" in page_of(code, register(japan), lang="ja")


@pytest.mark.slow
def test_an_area_alone_or_without_a_shape_or_crs_has_a_page(squares):
    code = squares.index[0]
    assert "here and nearby" in page_of(code, results(squares[:1].set_crs(None, allow_override=True)))
    shapeless = results(squares.set_geometry(squares.geometry.mask(squares.index == code)))
    assert "here and nearby" not in page_of(code, shapeless)


@pytest.mark.slow
@pytest.mark.parametrize("lang", ["en", "ja"])
def test_hokkaidos_table_is_one_page_with_no_name_cut(japan, lang):
    towns = japan[japan["region"] == "01"]
    shared = Results([register(towns, (2020, 2021), births=12_029.0, reliable=False)], Words(lang))
    (page,) = draw_overview([Area(code, shared) for code in towns.index])
    text = texts_that_fit(page)
    assert text.count("1.80") == 179
    assert "…" not in text
    assert min(one.get_fontsize() for one in page.findobj(Text) if one.get_text() == "1.80") >= 6


def pdf_pages(name):
    needs(shutil.which("pdftotext"), "poppler-utils")
    assert "(A4)" in subprocess.check_output(["pdfinfo", name], text=True)
    return subprocess.check_output(["pdftotext", name, "-"], encoding="utf-8").split("\f")[:-1]


@pytest.mark.slow
def test_a_file_of_format_1_gives_one_a4_page_of_real_text(cli):
    told = cli(
        "profile", FORMAT_1, "--area", "Area 05", "--lang", "ja", "--credit", "企画課", "-o", "town.pdf"
    )
    (text,) = pdf_pages("town.pdf")
    assert "およそ1.41と推定され" in text
    assert "模擬データ" in text
    assert "企画課" in text
    assert "geofert forecast" in told.err
    assert "forecast" not in text
    assert "exists" in cli("profile", FORMAT_1, "--area", "A05", "-o", "town.pdf", code=2).err


@pytest.mark.slow
def test_several_areas_make_one_file_after_their_table(cli):
    cli("profile", FORMAT_1, "--area", "A07", "--area", "A05", "-o", "towns.pdf")
    table, first, second = pdf_pages("towns.pdf")
    assert "2 areas" in table
    assert "Code A07" in first
    assert "Code A05" in second


@pytest.mark.slow
@pytest.mark.parametrize("name", ["town.pdf", "town.svg"])
def test_a_new_process_writes_the_same_bytes(cli, name):
    arguments = ["profile", str(FORMAT_1), "--area", "A05", "-o"]
    cli(*arguments, name)
    subprocess.run([sys.executable, "-m", "geofert", *arguments, f"again_{name}"], check=True)
    assert Path(name).read_bytes() == Path(f"again_{name}").read_bytes()


@pytest.fixture
def opened(monkeypatch):
    """Choose an area among contents that stand for files."""

    def choose(files, names, prefecture=None):
        monkeypatch.setattr("geofert.workflow.profile.current_contents", lambda path: files[int(path.stem)])
        return areas_in([Path(f"{place}.gpkg") for place in range(len(files))], names, prefecture, "en")

    return choose


def codes_of(areas):
    return [area.code for area in areas]


def test_a_prefecture_gives_all_its_areas_or_tells_namesakes_apart(opened, japan, tmp_path):
    files = [register(japan[japan["region"].isin(["13", "34"])])]
    assert codes_of(opened(files, ["府中市"], "広島県")) == ["34208"]
    assert codes_of(opened([register(japan.loc[[KYOTANGO]])], [])) == [KYOTANGO]
    everyone = opened(files, [], "Hiroshima")
    assert len(everyone) == 23
    for names, message in [(["府中市"], "may be any of"), ([], "--area, or all of a prefecture")]:
        with pytest.raises(InputError, match=message):
            opened(files, names)
    with pytest.raises(OutputError, match="can hold one page"):
        write_pages(everyone, tmp_path / "towns.png", overwrite=False)


def test_abroad_a_prefecture_is_a_region(opened, squares):
    assert codes_of(opened([results(squares)], [], "south")) == list(squares.index[8:])
    with pytest.raises(InputError, match="one of North, South"):
        opened([results(squares)], [], "East")
    with pytest.raises(InputError, match="has no regions"):
        opened([results(squares.drop(columns="region"))], [], "East")


def test_files_go_in_any_order_but_must_be_of_the_same_place(opened, squares):
    code = squares.index[0]
    run, forecast = results(squares), future(squares, "forecast", [2022], births=1)
    assert opened([forecast, run], [code])[0].results.main.layers is run.layers
    with pytest.warns(GeofertWarning, match="has no area"):
        assert len(opened([run, future(squares[1:], "forecast", [2022])], [code])[0].results.files) == 1
    with pytest.raises(InputError, match="different places"):
        opened([run, future(squares[::-1].set_axis(squares.index), "forecast", [2022])], [code])
    with pytest.raises(InputError, match="one is simulated"):
        opened([run, replace(forecast, journal=Journal(simulated=True))], [code])


def test_scenarios_stand_beside_a_baseline_from_the_same_counts(opened, squares):
    code = squares.index[0]
    hoped, baseline = projection(squares, Scenario(1.8, 2030), 1200), projection(squares)
    (area,) = opened([hoped, results(squares), baseline], [code])
    assert [series[-1].value for series in area.projected("children_0_14").values()] == [900, 1200]
    assert "scenario" not in page_text(area).answers["births"].text
    with pytest.warns(GeofertWarning, match="only what another"):
        opened([baseline, hoped, hoped], [code])
    with pytest.raises(InputError, match="room for 4 scenarios"):
        opened([projection(squares, Scenario(tfr, 2030)) for tfr in range(1, 6)], [code])
    hoped.series["projection"]["population"] = 4000
    with pytest.raises(InputError, match="different years or counts"):
        opened([baseline, hoped], [code])


def test_warnings_that_bear_on_the_area_go_to_the_user_and_not_on_the_page(opened, squares):
    def odd_in(*areas):
        return Message("It is odd in {areas}.", areas=listing(areas, 2))

    code, other, third, fourth = squares.index[:4]
    own, general = odd_in(f"{code} Dr. Arroyo"), Message("{file} is old.", file="Moran's I has no CRS.csv")
    perhaps = odd_in(other, third, fourth)
    of_map = Message("Beware: {text}", text=Message("The map is odd.", Topic.MAP))
    contents = results(squares)
    contents.journal.warnings = [general, of_map, odd_in(other, "Mo and 3 more"), perhaps, own]
    with journal.recording(Journal()) as record:
        (area,) = opened([contents], [code])
    told = [note.partition("print: ")[2] for note in record.notes if "print: " in note]
    assert told == [general, perhaps, own]
    assert "odd" not in str(page_text(area))
    assert "queried" in page_text(area).caution
    assert not page_text(Area(squares.index[9], area.results)).caution
