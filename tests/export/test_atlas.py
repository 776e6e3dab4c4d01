"""The report: what goes into the file, and using it in Chromium. Every count here is simulated."""

import base64
import json
import re
import subprocess
import sys
import time
import zlib
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from conftest import FIXTURES
from playwright.sync_api import expect, sync_playwright

import geofert
from geofert.export.atlas import shapes as atlas_shapes
from geofert.export.atlas.charts import drawn
from geofert.export.atlas.report import write_report
from geofert.export.cartography.framing import frame_map
from geofert.export.geopackage.file import read_geopackage
from geofert.export.plotting.diagnostics import Axis, Boxes, Chart, Marks
from geofert.japan import municipalities
from geofert.simulation import grid, simulate
from geofert.workflow.layers import contents_of

FORMAT_1 = FIXTURES / "format_1.gpkg"
TOTTORI, YONAGO, DAISEN, EMPTY, ODD = "31201", "31202", "31386", "31204", "31203"
AWKWARD = '</script><img src=x onerror="document.title=1"> & "q" $& {}'
FLAGS = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def contents():
    towns = simulate(municipalities().query("region == '31'"), years=[2019, 2020, 2021], seed=1)
    towns.loc[ODD, ["name", "name_en"]] = AWKWARD
    towns.loc[EMPTY, "births"] = np.nan
    return contents_of(towns.fertility.smooth())


@pytest.fixture(scope="module")
def report(contents, tmp_path_factory):
    path = tmp_path_factory.mktemp("atlas") / "report.html"
    write_report(contents, path)
    return path


def data_in(path):
    text = re.search(r'<script id="data"[^>]*>([^<]*)', Path(path).read_text(encoding="utf-8"))[1]
    return json.loads(zlib.decompress(base64.b64decode(text)))


def figure_in(data, name):
    return next(figure for figure in data["figures"] if figure["id"] == name)


def row_of(contents, code, year):
    return contents.series["fertility"].query("year == @year").loc[code]


def test_every_year_has_the_values_and_classes_of_the_results(contents, report):
    data = data_in(report)
    figure = figure_in(data, "fertility.tfr_indirect")
    shades = contents.theme("fertility", "tfr_indirect", contents.words("en")).shades
    assert figure["years"] == [2019, 2020, 2021]
    for place, year in enumerate(figure["years"]):
        rows = row_of(contents, data["codes"], year)
        for key, suffix in {"values": "", "lower": "_lo", "upper": "_hi"}.items():
            shown = np.array(figure[key][place], float) / 100
            assert shown == pytest.approx(rows[f"tfr_indirect{suffix}"].to_numpy(), abs=0.005, nan_ok=True)
        for number, value in zip(figure["classes"][place], rows["tfr_indirect"], strict=True):
            assert np.isnan(value) if number < 0 else shades[number].low <= value < shades[number].high


def test_each_year_names_its_own_reference_and_span(contents, report):
    data = data_in(report)
    levels = [row_of(contents, TOTTORI, year)["reference_tfr"] for year in (2019, 2020, 2021)]
    for name, level in zip(figure_in(data, "fertility.prob_above")["names"], levels, strict=True):
        assert f"{level:.2f}" in name
    assert figure_in(data, "fertility.tfr_change")["periods"][-1] == "2019–2021"


def test_the_same_results_give_the_same_file(contents, report, tmp_path):
    write_report(contents, tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == report.read_bytes()


@pytest.mark.slow
def test_the_demos_report_is_offline_and_plain_spoken(demo):
    page = demo.with_suffix(".html").read_text(encoding="utf-8")
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    titles = re.findall("<figcaption>([^<]*)", page)
    assert len(titles) == 7 and all("(simulated)" in title for title in titles)
    assert "Neighbouring areas resemble each other" in page

    data = data_in(demo.with_suffix(".html"))
    assert {figure["layer"] for figure in data["figures"]} == set(read_geopackage(demo).layers)
    assert figure_in(data, "projection.base_population")["periods"] == ["2020"]
    assert figure_in(data, "projection.births")["name"] == "Births in the past five years"


def test_children_who_stand_in_for_births_are_called_so(tmp_path):
    write_report(contents_of(geofert.example()[:12].fertility.indirect_tfr()), tmp_path / "real.html")
    name = figure_in(data_in(tmp_path / "real.html"), "fertility.births")["name"]
    assert name == "Children aged 0, in place of births"
    assert f"<th>{name}</th>" in (tmp_path / "real.html").read_text(encoding="utf-8")


def test_each_layer_has_its_own_level_of_intervals(contents, tmp_path):
    forecast = contents.layers["fertility"][["name", "births", "geometry"]].assign(interval_level=80)
    write_report(replace(contents, layers=contents.layers | {"forecast": forecast}), tmp_path / "both.html")
    levels = [layer["interval"] for layer in data_in(tmp_path / "both.html")["layers"].values()]
    assert levels == ["95% interval", "80% interval"]


def test_detailed_boundaries_are_thinned_and_no_area_is_lost(monkeypatch):
    monkeypatch.setattr(atlas_shapes, "_MOST_POINTS", 1000)
    circles = shapely.buffer(shapely.points([0, 3, 6], 0), [1, 1, 0.0001], quad_segs=2000)
    areas = gpd.GeoDataFrame(geometry=[*circles, None])
    shapes = atlas_shapes.map_shapes(areas, None, None, frame_map(areas, False, "en"))["areas"]
    points = [len(re.findall(r"\d+", path)) // 2 for path in shapes["paths"]]
    assert sum(points) <= 1000 and min(points[:2]) > 100 and points[2] >= 3
    assert (shapes["paths"][3], shapes["places"][3]) == ("", None)


def test_marks_stand_at_their_ticks():
    dots = Marks([10, 1000, 100_000], [0, 2, 4], "red")
    boxes = Boxes([np.array([0, 1, 2, 3, 4.0])], np.array([1000]), 0, "blue", "Raw")
    chart = drawn(Chart(Axis(is_log=True), Axis(), [dots], boxes=[boxes]))
    x, y = ({text: place for place, text in chart[axis]["ticks"]} for axis in "xy")
    paths = {kind: path for kind, _, path in chart["paths"]}
    assert f"M{x['1,000']} {y['2']}h0" in paths["dots"]
    assert paths["box"].startswith(f"M{x['1,000']} {y['1']}H{x['1,000']}V{y['3']}")


@pytest.mark.slow
def test_a_fresh_process_opens_format_1_without_the_heavy_packages(tmp_path):
    arguments = ["report", FORMAT_1, "-o", tmp_path / "old.html"]
    command = [sys.executable, "-X", "importtime", "-m", "geofert", *arguments]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr[-500:]
    assert not re.search(r"\| +(matplotlib|libpysal|statsmodels)$", outcome.stderr, re.MULTILINE)
    data = data_in(tmp_path / "old.html")
    assert len(data["layers"]) == 4 and data["map"]["regions"].startswith("M")


@pytest.mark.slow
def test_fifty_years_of_japan_stay_under_10_mb(demo, tmp_path):
    whole = read_geopackage(demo)
    latest = whole.layers["fertility"]
    numeric = latest.select_dtypes(float).columns
    random = np.random.default_rng(0)
    years = [latest.assign(year=year) for year in range(1972, 2022)]
    for rows in years:  # or the years would compress to one
        rows[numeric] *= random.lognormal(0, 0.1, (len(rows), len(numeric)))
    write_report(
        replace(whole, series=whole.series | {"fertility": pd.concat(years)}), tmp_path / "long.html"
    )
    assert len(figure_in(data_in(tmp_path / "long.html"), "fertility.tfr_smoothed")["years"]) == 50
    assert (tmp_path / "long.html").stat().st_size < 10_000_000


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS.split())


@pytest.fixture
def visit(browser):
    """Open a file. An error in its script, or a request for anything else, fails the test."""
    pages, faults = [], []

    def open_page(path, device=DESKTOP, **options):
        page = browser.new_page(**device, **options)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on(
            "request", lambda request: request.url.startswith(path.as_uri()) or faults.append(request.url)
        )
        page.goto(path.as_uri())
        pages.append(page)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("#legend:not(:empty)")
        return page

    expect.set_options(timeout=20_000)
    yield open_page
    for page in pages:
        page.close()
    assert faults == []


def shape(page, contents, code):
    return page.locator(f"[data-area='{contents.layers['fertility'].index.get_loc(code)}']")


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def width(locator):
    return locator.bounding_box()["width"]


def find(page, text):
    page.fill("#find", text)
    page.press("#find", "Enter")


def test_clicking_a_town_shows_its_figures_in_the_year_and_indicator_chosen(visit, report, contents):
    def stated(column, year):
        value, low, high = row_of(contents, TOTTORI, year)[[column, f"{column}_lo", f"{column}_hi"]]
        return f"{value:.2f} 95% interval {low:.2f}–{high:.2f}"

    page = visit(report)
    town = shape(page, contents, TOTTORI)
    page.mouse.move(*middle(town))
    expect(page.locator("#tip")).to_contain_text("Tottori City")
    page.mouse.click(*middle(town))
    expect(page.locator("#value")).to_have_text(stated("tfr_smoothed", 2021))
    expect(page.locator("#card .chart").first.locator("circle")).to_have_count(3)

    page.press("#year", "Home")
    page.select_option("#indicator", "fertility.tfr_indirect")
    expect(page.locator("#value")).to_have_text(stated("tfr_indirect", 2019))
    expect(page.locator("#legend b")).to_have_text("Raw TFR (indirectly standardized), 2019 (simulated)")
    shades = contents.theme("fertility", "tfr_indirect", contents.words("en")).shades
    values = contents.series["fertility"].query("year == 2019")["tfr_indirect"].dropna()
    fills = page.eval_on_selector_all("#shapes path", "all => all.map(one => one.getAttribute('fill'))")
    fills = pd.Series(fills, contents.layers["fertility"].index)
    for shade in shades:
        assert (fills[values.index[shade.holds(values)]] == shade.colour).all()

    page.reload()
    expect(page.locator("#value")).to_have_text(stated("tfr_indirect", 2019))
    find(page, EMPTY)
    expect(page.locator("#value")).to_have_text("No data")
    expect(page.locator("#legend")).to_contain_text("No data")

    find(page, "onerror")
    page.mouse.move(*middle(page.locator("#map")))
    expect(page.locator("#card h2")).to_have_text(AWKWARD)
    expect(page.locator("#labels .chosen")).to_have_text(AWKWARD)
    assert page.locator("img").count() == 0 and page.title().startswith("Fertility")


@pytest.mark.slow
def test_mouse_buttons_and_keys_move_the_map(visit, report, contents):
    page = visit(report)
    town = shape(page, contents, DAISEN)
    whole, (x, y) = width(town), middle(town)
    page.mouse.move(x, y)
    page.mouse.wheel(0, -400)
    expect(page.locator("#map")).to_have_class("zoomed")
    assert width(town) > 1.8 * whole and middle(town) == pytest.approx((x, y), abs=2)
    page.mouse.down()
    page.mouse.move(x - 80, y + 30, steps=3)
    page.mouse.up()
    assert middle(town) == pytest.approx((x - 80, y + 30), abs=2)
    expect(page.locator("#card")).to_be_hidden()

    page.click("#whole")
    page.click("#zoom_in")
    assert width(town) == pytest.approx(2 * whole, rel=0.05)
    x, y = middle(town)
    page.press("#map", "ArrowRight")
    assert middle(town) == pytest.approx((x - 60, y), abs=1)
    page.press("#map", "0")
    assert width(town) == pytest.approx(whole)

    page.mouse.click(*middle(page.locator("#map")))
    central = page.inner_text("#card h2")
    page.press("#map", "Escape")
    expect(page.locator("#card")).to_be_hidden()
    page.press("#map", "Enter")
    expect(page.locator("#card h2")).to_be_visible()
    expect(page.locator("#card h2")).to_have_text(central)


@pytest.mark.slow
def test_search_takes_any_name_or_the_code(visit, report):
    page = visit(report)
    for text in ("米子", "鳥取県米子市", "ＹＯＮＡＧＯ city", "Yōnago", YONAGO):
        find(page, text)
        expect(page.locator("#card h2")).to_have_text("Yonago City")
        page.click("#close")
    find(page, "nowhere")
    expect(page.locator("#matches")).to_have_text("No area matches.")
    page.fill("#find", "米子")
    page.dispatch_event("#find", "keydown", {"key": "Enter", "isComposing": True})
    expect(page.locator("#card")).to_be_hidden()

    page.fill("#search", "大山")
    expect(page.locator("#count")).to_have_text("1")
    page.click("#areas tbody tr:visible")
    expect(page.locator("#card h2")).to_have_text("Daisen Town")


@pytest.mark.slow
def test_a_phone_taps_pinches_and_drags_in_japanese(visit, contents, tmp_path):
    write_report(contents, tmp_path / "ja.html", lang="ja")
    page = visit(tmp_path / "ja.html", PHONE)
    town = shape(page, contents, DAISEN)
    whole, (x, y) = width(town), middle(town)
    page.touchscreen.tap(x, y)
    expect(page.locator("#card h2")).to_have_text("大山町")
    expect(page.locator("#value")).to_contain_text("推定の幅（95％）")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]

    screen = page.context.new_cdp_session(page)

    def touch(first, *later):
        """A flick, however slow the machine: the browser takes its speed from the timestamps."""
        start = time.time()
        events = [("Start", first), *(("Move", one) for one in later), ("End", [])]
        for number, (kind, fingers) in enumerate(events):
            event = {"type": f"touch{kind}", "touchPoints": [{"x": across, "y": y} for across in fingers]}
            screen.send("Input.dispatchTouchEvent", event | {"timestamp": start + number / 100})

    touch([x - 20, x + 20], [x - 40, x + 40], [x - 60, x + 60])
    assert width(town) == pytest.approx(3 * whole, rel=0.1)
    before = middle(town)[0]
    touch([200], [170], [140])
    assert middle(town)[0] == pytest.approx(before - 60, abs=2)
    expect(page.locator("#card h2")).to_have_text("大山町")

    page.fill("#find", "米子")
    page.tap("#match-0")
    expect(page.locator("#card h2")).to_have_text("米子市")


@pytest.mark.slow
def test_land_without_data_is_named_but_not_listed(visit, contents, tmp_path, monkeypatch):
    island = gpd.GeoDataFrame({"name": ["Isle"]}, geometry=[shapely.box(133.7, 35.6, 133.9, 35.7)], crs=4326)
    monkeypatch.setattr(type(contents), "northern_territories", lambda _: island)
    write_report(contents, tmp_path / "isle.html")
    page = visit(tmp_path / "isle.html")
    page.mouse.click(*middle(page.locator("#shapes path").last))
    expect(page.locator("#tip")).to_have_text(re.compile("^Isle\\s*No data"))
    expect(page.locator("#card")).to_be_hidden()
    find(page, "Isle")
    expect(page.locator("#matches")).to_have_text("No area matches.")
    expect(page.locator("#areas tbody tr")).to_have_count(len(contents.layers["fertility"]))


@pytest.mark.slow
def test_a_page_without_script_or_indicator_says_so(visit, report, tmp_path):
    page = visit(report, java_script_enabled=False)
    expect(page.locator("#needs-script")).to_be_visible()
    expect(page.locator("#areas")).to_contain_text(AWKWARD)

    write_report(contents_of(grid(4).assign(population=5)), tmp_path / "bare.html")
    page = visit(tmp_path / "bare.html")
    expect(page.locator("#legend")).to_contain_text("no indicator")
    page.mouse.click(*middle(page.locator("#shapes path").first))
    expect(page.locator("#card table")).to_have_text("Population5")


@pytest.mark.slow
def test_every_indicator_of_every_analysis_shows_for_a_town_in_an_inset(visit, demo):
    page = visit(demo.with_suffix(".html"))
    find(page, "naha")
    expect(page.locator("#scale")).to_contain_text("Okinawa")
    page.click("#close")
    page.mouse.click(*middle(page.locator("#map")))
    expect(page.locator("#card h2")).to_have_text("Naha City")
    cards = page.eval_on_selector(
        "#indicator",
        """choice => [...choice.options].map(option => {
          choice.value = option.value;
          choice.dispatchEvent(new Event("change"));
          return document.getElementById("stage").innerHTML.replace(/ d="M[^"]*?z"/g, "");
        }).map(text => /NaN|undefined|null/.test(text))""",
    )
    assert len(cards) > 30 and not any(cards)
    page.click("#zones tbody tr")
    expect(page.locator("#legend b")).to_contain_text("Zones")
    expect(page.locator("#labels")).to_contain_text("Z1")
