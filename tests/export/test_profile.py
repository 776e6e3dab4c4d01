"""The profile of one area: what it says, and that it fits its page."""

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

from geofert.export.contents import Contents
from geofert.export.plotting.figures import house_style
from geofert.export.profile import sentences
from geofert.export.profile.area import Area, Estimate, benchmarks
from geofert.export.profile.page import draw_profile
from geofert.export.words import Words
from geofert.japan import municipalities
from geofert.messages import GeofertWarning, InputError, Message, Topic, listing
from geofert.messages.journal import Journal
from geofert.simulation import grid
from geofert.workflow.profile import area_in

FORMAT_1 = FIXTURES / "format_1.gpkg"
KYOTANGO, FUTABA = "26212", "07546"


def results(areas, years=(2021,), japan=False, **columns):
    """Invented results, in which every area has a TFR of 1.5 unless the columns say otherwise."""
    figures = {"births": 300.0, "exposure": 200.0, "tfr_smoothed": 1.5}
    figures |= {"tfr_smoothed_lo": 1.4, "tfr_smoothed_hi": 1.6, **columns}
    rows = pd.concat([areas.assign(year=year, **figures) for year in years])
    series = {"fertility": rows} if len(years) > 1 else {}
    return Contents({"fertility": rows[rows["year"] == years[-1]].copy()}, Journal(), series, japan)


def register(areas, years=(2021,)):
    official = {"tfr_comparable": 1.8, "tfr_comparable_lo": 1.7, "tfr_comparable_hi": 1.9}
    return results(areas, years, japan=True, basis_factor=1.1, basis_error=0.01, **official)


def future(areas, layer, years, **columns):
    rows = pd.concat([areas.assign(year=year, **columns) for year in years])
    return Contents({layer: rows[rows["year"] == years[-1]]}, Journal(), {layer: rows})


def compared(contents, code):
    return {one.name: round(one.rate.value, 2) for one in benchmarks(Area(code, [contents], Words()))}


def said(contents, code):
    area = Area(code, [contents], Words())
    return " ".join(sentences.findings(area, benchmarks(area)))


@pytest.fixture(scope="module")
def japan():
    return municipalities()


@pytest.fixture(scope="module")
def squares():
    return grid(16).assign(region=["North"] * 8 + ["South"] * 8)


def test_prefecture_and_nation_are_on_the_basis_of_the_headline(japan):
    contents = register(japan)
    assert compared(contents, KYOTANGO) == {"Kyoto Prefecture": 1.65, "Japan": 1.65}
    contents.layers["fertility"]["basis"] = "official"  # the exposure is then corrected already
    assert compared(contents, KYOTANGO) == {"Kyoto Prefecture": 1.5, "Japan": 1.5}


def test_part_of_japan_is_never_called_the_nation(japan):
    kyoto = japan[japan["region"] == "26"]
    assert compared(register(kyoto), KYOTANGO) == {"Kyoto Prefecture": 1.65, "Japan, as published": 1.3}
    assert list(compared(register(kyoto, [2030]), KYOTANGO)) == ["Kyoto Prefecture"]
    assert list(compared(results(kyoto, japan=True), KYOTANGO)) == ["Kyoto Prefecture"]
    assert list(compared(results(japan.drop("26100"), japan=True), KYOTANGO)) == [
        "the 25 areas analysed in Kyoto Prefecture",
        "the 1,740 areas analysed",
    ]
    only_kyoto_has_births = results(japan, japan=True, births=np.where(japan["region"] == "26", 300, np.nan))
    assert list(compared(only_kyoto_has_births, KYOTANGO)) == ["Kyoto Prefecture"]


def test_a_selection_is_set_against_the_areas_that_it_was_chosen_from(squares):
    contents = results(squares[:1], reference_tfr=1.33)
    contents.journal.tables["fit_statistics"] = {}
    contents.journal.options["reference"] = "pooled"
    assert compared(contents, squares.index[0]) == {"all areas in the model": 1.33}
    contents.journal.options["reference"] = "given"
    assert compared(contents, squares.index[0]) == {}


def test_a_year_that_lacks_some_areas_has_no_pooled_rate(squares):
    contents = results(squares, (2019, 2020, 2021))
    contents.series["fertility"].iloc[15, contents.series["fertility"].columns.get_loc("births")] = np.nan
    region, whole = benchmarks(Area(squares.index[0], [contents], Words()))
    assert [one.year for one in region.series] == [2019, 2020, 2021]
    assert [one.year for one in whole.series] == [2020, 2021]


@pytest.mark.parametrize(
    ("other", "verdict"),
    [
        ((1.3, 1.3, 1.3), "above"),
        ((1.7, 1.7, 1.7), "below"),
        ((1.45, 1.45, 1.45), "unclear"),
        ((1.398, 1.398, 1.398), "unclear"),  # printed as the limit itself
        ((1.3, 1.0, 1.6), "unclear"),
    ],
)
def test_a_difference_is_clear_only_beyond_both_errors(other, verdict):
    assert sentences.verdict_on(Estimate(1.5, 1.4, 1.6), Estimate(*other)) == verdict


def test_without_an_interval_no_difference_is_called_clear(squares):
    text = said(results(squares, tfr_smoothed=3, tfr_smoothed_lo=np.nan), squares.index[0])
    assert "no interval" in text
    assert "clearly" not in text


@pytest.mark.parametrize(
    ("columns", "first", "expected"),
    [
        ({}, 1.7, "It has fallen from 1.70 in 2020"),
        ({"tfr_change_hi": 0.05}, 1.7, "within the margin of error"),
        ({}, 1.49, "within the margin of error"),  # the fall is not in the series that is shown
        ({"births": 2}, 1.7, "too few to show a trend"),
    ],
)
def test_a_change_is_told_only_if_it_is_clear(squares, columns, first, expected):
    change = {"tfr_change": -0.2, "tfr_change_lo": -0.3, "tfr_change_hi": -0.1, "tfr_change_since": 2020}
    contents = results(squares, (2020, 2021), **change | columns)
    rows = contents.series["fertility"]
    rows.loc[rows["year"] == 2020, "tfr_smoothed"] = first
    assert expected in said(contents, squares.index[0])
    rows["source_of_women"] = np.where(rows["year"] == 2020, "Japanese residents", "all residents")
    assert "count different residents" in said(contents, squares.index[0])


def test_only_warnings_that_bear_on_the_area_are_shown(japan):
    contents = register(japan[japan["region"] == "26"])
    contents.journal.warnings = [
        "The births are of 2021 but the women of 2019.",
        "The TFR is above 15 in 26100 京都市.",
        "The TFR is above 15 in 26212 京丹後市.",
        "towns.shp has no CRS.",
    ]
    shown = sentences.warnings(Area(KYOTANGO, [contents], Words()))
    assert shown == [contents.journal.warnings[2], contents.journal.warnings[0]]


def test_warnings_are_chosen_by_topic_and_by_the_areas_in_their_holes(squares):
    def odd_in(*areas):
        return Message("It is odd in {areas}.", areas=listing(areas, 2))

    code, other, third, fourth = squares.index[:4]
    own, general = odd_in(f"{code} Dr. Arroyo"), Message("{file} is old.", file="Moran's I has no CRS.csv")
    perhaps = odd_in(other, third, fourth)
    of_map = Message("Beware: {text}", text=Message("The map is odd.", Topic.MAP))
    contents = results(squares)
    contents.journal.warnings = [general, of_map, odd_in(other, "Mo and 3 more"), perhaps, own]
    assert sentences.warnings(Area(code, [contents], Words())) == [own, general, perhaps]


@pytest.mark.parametrize(
    ("credit", "name"),
    [
        (Message("A source", Topic.EUROSTAT), "Italy"),
        ("Births and population: Eurostat", "Italy"),  # as releases stored it
        (Message("A source"), "IT"),
    ],
)
def test_eurostats_regions_are_named_as_countries(squares, credit, name):
    contents = results(squares.assign(region="IT"))
    contents.journal.credits = [credit]
    assert Area(squares.index[0], [contents], Words()).region_name == name


@pytest.mark.slow
def test_children_who_stand_in_for_births_are_not_called_births(squares):
    contents = results(squares, source_of_births="children aged 0 on 1 January 2023")
    assert Words()("profile_births_stand_in") in texts_that_fit(Area(squares.index[0], [contents], Words()))


def texts_that_fit(area):
    """The page's texts, none of which may touch another or the margin."""
    figure = draw_profile(area)
    figure.set_dpi(250)  # that of the PNG
    renderer = FigureCanvasAgg(figure).get_renderer()
    labels = [label for axes in figure.axes for label in axes.get_xticklabels() + axes.get_yticklabels()]
    texts = [text for text in figure.texts + labels if text.get_text()]
    with house_style():
        boxes = [(text.get_text(), text.get_window_extent(renderer)) for text in texts]
    page = figure.bbox.padded(-0.4 * figure.dpi)
    assert [text for text, box in boxes if not (page.contains(*box.min) and page.contains(*box.max))] == []
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.padded(-1).overlaps(other)] == []
    return " ".join(text for text, _ in boxes)


def crowded(squares, lang):
    """Long names, two births, every panel and more warnings than a page holds."""
    names = ["Llanfair$pwll$gwyngyll" * 6, "とても長い名前の村" * 12] * 8
    areas = squares.assign(name=names, region=squares["region"] * 30)
    contents = results(areas, (2019, 2020, 2021), births=2.0, reliable=False, population=90)
    contents.layers["decomposition"] = areas.assign(tfr=1.5, baseline=1.4, marriage=1.2, marital=0.9)
    contents.journal.warnings = [f"Check table {number}. " + "It is odd. " * 60 for number in range(30)]
    contents.journal.credits = ["A source with a long name " * 60]
    limits = {"births": 2.2, "births_lo": 0, "births_hi": 6, "base_births": 2, "births_change_since": 2021}
    forecast = future(areas, "forecast", range(2022, 2032), **limits)
    projection = future(areas, "projection", range(2020, 2075, 5), children_0_14=1_234_567)
    return Area(areas.index[5], [contents, forecast, projection], Words(lang, simulated=True))


@pytest.mark.slow
def test_a_crowded_page_fits(squares):
    text = texts_that_fit(crowded(squares, "en"))
    assert "Further warnings" in text
    assert "With so few births (2 in the year)" in text
    assert "about 2 (95% interval 0–6)" in text
    assert "simulated" in text


@pytest.mark.slow
def test_a_crowded_page_fits_in_japanese(squares):
    assert "件の注意があります" in texts_that_fit(crowded(squares, "ja"))


@pytest.mark.slow
def test_an_evacuated_town_without_a_rate_gets_no_number(japan):
    areas = japan[japan["region"] == "07"]
    contents = register(areas)
    contents.layers["fertility"].loc[FUTABA, ["tfr_comparable", "births"]] = np.nan
    projection = future(areas, "projection", (2020, 2025), children_0_14=777, births=777)
    text = texts_that_fit(Area(FUTABA, [contents, projection], Words("ja")))
    assert "避難指示" in text
    assert "求められません" in text
    assert "浪江町" in text
    assert "777" not in text


@pytest.mark.slow
@pytest.mark.parametrize("code", ["13421", "47382", "13104", "01100", "46304"])
def test_islands_and_cities_fit_and_are_named_on_their_maps(japan, code):
    area = Area(code, [register(japan)], Words("ja"))
    assert f"{area.name} 1.80" in texts_that_fit(area)


@pytest.mark.slow
def test_an_area_alone_or_without_a_shape_or_crs_has_a_page(squares):
    code = squares.index[0]
    alone = results(squares[:1].set_crs(None, allow_override=True))
    assert "For the neighbours" in texts_that_fit(Area(code, [alone], Words()))
    shapeless = results(squares.set_geometry(squares.geometry.mask(squares.index == code)))
    assert "boundaries that include" in texts_that_fit(Area(code, [shapeless], Words()))


@pytest.mark.slow
def test_a_file_of_format_1_gives_one_a4_page_of_real_text(cli):
    needs(shutil.which("pdftotext"), "poppler-utils")
    cli("profile", FORMAT_1, "--area", "Area 05", "--lang", "ja", "-o", "town.pdf")
    about = subprocess.check_output(["pdfinfo", "town.pdf"], text=True).split()
    assert about[about.index("Pages:") + 1] == "1"
    assert "(A4)" in about
    text = subprocess.check_output(["pdftotext", "town.pdf", "-"], encoding="utf-8")
    assert "合計特殊出生率は1.41と推定され" in text
    assert "模擬データ" in text
    assert "出生数の予測の結果" in text
    assert "exists" in cli("profile", FORMAT_1, "--area", "A05", "-o", "town.pdf", code=2).err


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
        return area_in([Path(f"{place}.gpkg") for place in range(len(files))], names, prefecture, "en")

    return choose


def test_the_area_must_be_one(opened, japan):
    files = [register(japan[japan["region"].isin(["13", "34"])])]
    assert opened(files, ["府中市"], "広島県").code == "34208"
    for names, message in [(["府中市"], "may be any of"), ([], "--area"), (["a", "b"], "of one area")]:
        with pytest.raises(InputError, match=message):
            opened(files, names)


def test_files_go_in_any_order_but_must_be_of_the_same_place(opened, squares):
    code = squares.index[0]
    run, forecast = results(squares), future(squares, "forecast", [2022], births=1)
    assert opened([forecast, run], [code]).files[0] is run
    with pytest.warns(GeofertWarning, match="has no area"):
        assert len(opened([run, future(squares[1:], "forecast", [2022])], [code]).files) == 1
    with pytest.raises(InputError, match="different places"):
        opened([run, future(squares[::-1].set_axis(squares.index), "forecast", [2022])], [code])
    with pytest.raises(InputError, match="one is simulated"):
        opened([run, replace(forecast, journal=Journal(simulated=True))], [code])
