"""The report: what goes into the file, and using it in browsers. All counts but England's are simulated."""

import csv
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from atlases import cards_in, data_in, figure_in, table_in
from conftest import FIXTURES
from playwright.sync_api import expect, sync_playwright

import geofert
from geofert.analyses.questions.verdicts import with_verdicts
from geofert.export.answers import Answers
from geofert.export.atlas import shapes as atlas_shapes
from geofert.export.atlas.charts import drawn
from geofert.export.atlas.report import write_report
from geofert.export.cartography.framing import frame_map
from geofert.export.geopackage.file import read_geopackage
from geofert.export.plotting.diagnostics import Axis, Boxes, Chart, Marks
from geofert.japan import municipalities
from geofert.simulation import grid, simulate
from geofert.workflow.archive import current_contents
from geofert.workflow.layers import contents_of

FORMAT_1 = FIXTURES / "format_1.gpkg"
TOTTORI, YONAGO, DAISEN, EMPTY, ODD, FORMULA = "31201", "31202", "31386", "31204", "31203", "31302"
AWKWARD = '</script><img src=x onerror="document.title=1"> & "q" $& {}'
FLAGS = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def estimates():
    towns = simulate(municipalities().query("region == '31'"), years=[2019, 2020, 2021], seed=1)
    towns.loc[ODD, ["name", "name_en"]] = AWKWARD
    towns.loc[FORMULA, ["name", "name_en"]] = '=1+1,"x"'
    towns.loc[EMPTY, "births"] = np.nan
    return with_verdicts(towns.fertility.smooth())


@pytest.fixture(scope="module")
def contents(estimates):
    whole = contents_of(estimates)
    for rows in (whole.layers["fertility"], whole.series["fertility"]):
        rows.loc[rows.index == DAISEN, "reliable"] = False
    return whole


@pytest.fixture(scope="module")
def report(contents, tmp_path_factory):
    path = tmp_path_factory.mktemp("atlas") / "report.html"
    write_report(contents, path)
    return path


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


def test_cards_and_tables_are_the_answers(contents, report):
    data, answers = data_in(report), Answers([contents], contents.words("en"))
    for year in (2019, 2021):
        cards, table, short = cards_in(data, year), table_in(data, year), answers.short(year)
        assert list(table) == short.attrs["names"]
        assert table["tfr"].equals(cards["tfr"]) and cards.loc[EMPTY, "tfr"] == ""
        for code, card in cards.iterrows():
            said = card.drop(["tfr", "published", "gap"])
            assert said[said != ""].to_dict() == answers.sentences(code, year)
            assert card["gap"] == [(label, f"{value:.2f}") for label, value in answers.gap(code, year)]
        verdicts = figure_in(data, "fertility.against_nation")
        labels = [label for label, _ in verdicts["shades"]] + [""]
        classes = verdicts["classes"][verdicts["years"].index(year)]
        assert [labels[number] for number in classes] == table["against_nation"].tolist()
    assert answers.meaning() in report.read_text(encoding="utf-8")


def test_only_one_tfr_is_offered_before_the_details(report):
    plain = [one["id"] for one in data_in(report)["figures"] if one["isPlain"] and "values" in one]
    assert plain == ["fertility.tfr_smoothed"]
    assert "median" not in report.read_text(encoding="utf-8")


def test_a_half_is_rounded_on_the_map_as_in_the_sentences(tmp_path):
    write_report(contents_of(grid(4).assign(tfr=[1.445, 1.115, 2.675, 1.005])), tmp_path / "halves.html")
    data = data_in(tmp_path / "halves.html")
    mapped = [f"{value / 100:.2f}" for value in figure_in(data, "fertility.tfr")["values"][0]]
    assert mapped == cards_in(data)["tfr"].tolist()


def test_no_p_value_is_printed_as_zero(contents, tmp_path):
    tests = [{"model": "geary", "term": "tfr", "estimate": 0.5, "p_value": 0.0}]
    write_report(replace(contents, journal=replace(contents.journal, statistics=tests)), tmp_path / "p.html")
    assert (tmp_path / "p.html").read_text(encoding="utf-8").count("&lt;0.001") == 2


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
    assert "<th>Children aged 0 in place of births</th>" in (tmp_path / "real.html").read_text(
        encoding="utf-8"
    )


def test_each_layer_has_its_own_level_of_intervals(contents, tmp_path):
    forecast = contents.layers["fertility"][["name", "year", "births", "geometry"]].assign(interval_level=80)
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
    expect(page.locator("#tfr")).to_have_text(f"{row_of(contents, TOTTORI, 2021)['tfr_smoothed']:.2f}")
    expect(page.locator("#card .chart").first.locator("circle")).to_have_count(3)

    page.press("#year", "Home")
    page.check("#every")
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
    expect(page.locator("#card h2")).to_have_text(f"{AWKWARD} (simulated)")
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
        expect(page.locator("#card h2")).to_contain_text("Yonago City")
        page.click("#close")
    find(page, "nowhere")
    expect(page.locator("#matches")).to_have_text("No area matches.")
    page.fill("#find", "米子")
    page.dispatch_event("#find", "keydown", {"key": "Enter", "isComposing": True})
    expect(page.locator("#card")).to_be_hidden()

    page.fill("#search", "大山")
    expect(page.locator("#count")).to_have_text("1")
    page.click("#areas tbody tr:visible")
    expect(page.locator("#card h2")).to_contain_text("Daisen Town")


@pytest.mark.slow
def test_a_phone_taps_pinches_and_drags_in_japanese(visit, contents, tmp_path):
    write_report(contents, tmp_path / "ja.html", lang="ja")
    page = visit(tmp_path / "ja.html", PHONE)
    town = shape(page, contents, DAISEN)
    whole, (x, y) = width(town), middle(town)
    page.touchscreen.tap(x, y)
    expect(page.locator("#card h2")).to_contain_text("大山町")
    expect(page.locator("#tip")).to_contain_text(cards_in(data_in(tmp_path / "ja.html"))["compared"][DAISEN])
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
    expect(page.locator("#card h2")).to_contain_text("大山町")

    page.fill("#find", "米子")
    page.tap("#match-0")
    expect(page.locator("#card h2")).to_contain_text("米子市")
    for part in ("#tfr", "#answer-compared"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    page.tap("#close")
    expect(page.locator("#find")).to_be_in_viewport()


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
    expect(page.locator("#card h2")).to_contain_text("Naha City")
    page.check("#every")
    cards = page.eval_on_selector(
        "#indicator",
        """choice => [...choice.options].map(option => {
          choice.value = option.value;
          choice.dispatchEvent(new Event("change"));
          return document.getElementById("stage").innerHTML.replace(/ d="M[^"]*?z"/g, "");
        }).map(text => /NaN|undefined|null/.test(text))""",
    )
    assert len(cards) > 30 and not any(cards)
    page.select_option("#indicator", "fertility.prob_above")
    above = read_geopackage(demo).layers["fertility"]["prob_above"]
    for town, probability in {above.idxmax(): ">0.999", above.idxmin(): "<0.001"}.items():
        find(page, town)
        expect(page.locator("#value")).to_have_text(probability)
    page.click("#details > summary")
    page.click("#zones tbody tr")
    expect(page.locator("#legend b")).to_contain_text("Zones")
    expect(page.locator("#labels")).to_contain_text("Z1")


def test_the_address_holds_the_whole_view(visit, report, contents):
    def view():
        parts = [page.inner_text(part) for part in ("#side", "#legend", "#areas")]
        return parts, round(width(shape(page, contents, DAISEN)), -1), page.input_value("#search")

    page = visit(report)
    opening = view()
    find(page, "Yonago")
    page.press("#year", "Home")
    page.click("#figures > summary")
    page.click("#zoom_in")
    page.fill("#search", "town")
    page.click("[data-column=tfr]")
    yonago, address = view(), page.url

    find(page, "Daisen")
    daisen = view()
    page.go_back()
    expect(page.locator("#card h2")).to_contain_text("Yonago")
    assert view() == yonago
    page.go_forward()
    expect(page.locator("#card h2")).to_contain_text("Daisen")
    assert view() == daisen

    page.goto(f"{report.as_uri()}#")
    expect(page.locator("#card")).to_be_hidden()
    assert view() == opening
    page.goto(address)  # pasted into the same tab
    expect(page.locator("#card h2")).to_contain_text("Yonago")
    assert view() == yonago

    for link in page.locator("nav a").all():
        assert f"area={YONAGO}" in link.get_attribute("href")
        link.click()
    page.reload()
    expect(page.locator("#findings")).to_be_in_viewport()
    assert f"area={YONAGO}" in page.url and page.inner_text("#side") == yonago[0][0]

    page.goto(f"{report.as_uri()}#area=99999&year=x&indicator=y&map=1_z&sort=w&section=v")
    expect(page.locator("#unknown")).to_contain_text("99999")
    assert view()[1:] == opening[1:]


def test_the_table_follows_the_year_and_is_sorted_and_saved(visit, report):
    page = visit(report)
    page.press("#year", "Home")
    expect(page.locator("#table h2")).to_have_text("Areas, 2019 (simulated)")
    expect(page.locator("#areas .unreliable", has_text="Daisen Town *")).to_have_count(1)
    expect(page.locator("#marked")).to_be_visible()

    expected = table_in(data_in(report), 2019)
    for order in ("ascending", "descending"):
        page.press("[data-column=births] button", "Enter")
        expect(page.locator("[data-column=births]")).to_have_attribute("aria-sort", order)
        codes = page.locator("#areas td:first-child").all_inner_texts()
        births = [int(cell.replace(",", "")) for cell in expected["births"][codes[:-1]]]
        assert codes[-1] == EMPTY and births == sorted(births, reverse=order == "descending")

    with page.expect_download() as saving:
        page.click("#save")
    saved = saving.value.path().read_bytes()
    assert saved.startswith(b"\xef\xbb\xbf") and saving.value.suggested_filename.startswith("Areas_2019")
    _, *rows = csv.reader(saved.decode("utf-8-sig").splitlines())
    table = pd.DataFrame(rows, codes, expected.columns)
    assert table["code"].tolist() == list(codes)
    assert table.loc[[FORMULA, ODD], "name"].tolist() == ['\'=1+1,"x"', AWKWARD]
    assert table["tfr"].equals(expected["tfr"][codes]) and table["births"].iloc[0] == str(births[0])


def test_groups_and_forecasts_have_their_maps_cards_and_tables(visit, estimates, tmp_path):
    groups = estimates.fertility.aggregate({TOTTORI: "East", YONAGO: "West", DAISEN: "West"})
    write_report(contents_of(estimates, groups), tmp_path / "groups.html")
    page = visit(tmp_path / "groups.html")
    expect(page.locator("#shapes .group:visible")).to_have_count(0)
    find(page, "West")
    west, nation = (groups.query("year == 2021").loc[code, "tfr"] for code in ("West", "nation"))
    expect(page.locator("#tfr")).to_have_text(f"{west:.2f}")
    expect(page.locator("#answer-compared")).to_contain_text(f"{nation:.2f}")
    expect(page.locator("#card .chart path.dashed")).to_have_count(1)
    expect(page.locator("#shapes .group:visible")).to_have_count(2)
    expect(page.locator("#areas tbody tr")).to_have_count(3)
    page.reload()
    expect(page.locator("#card h2")).to_contain_text("West")
    find(page, "Yonago")
    expect(page.locator("#indicator")).to_have_value("fertility.tfr_smoothed")

    write_report(contents_of(estimates, estimates.drop(EMPTY).fertility.forecast()), tmp_path / "ahead.html")
    page = visit(tmp_path / "ahead.html")
    find(page, "Yonago")
    expect(page.locator("#answer-births")).to_contain_text("births are expected in 2026")
    page.select_option("#indicator", "forecast.births_change")
    expect(page.locator("#table h2")).to_contain_text("Forecast of births, 2026")


def test_a_file_of_changes_opens_on_them(visit, cli, tmp_path):
    counts = simulate(municipalities().query("region == '31'"), years=[2019, 2021], seed=1)
    counts.drop(columns="geometry").to_csv("towns.csv")
    cli("change", "towns.csv", "--before", "2019", "--after", "2021", "-o", "change.gpkg")
    cli("report", "change.gpkg", "-o", "change.html", "--credit", "Planning Division")
    page = visit(tmp_path / "change.html")
    expect(page.locator("#indicator")).to_have_value("change.change")
    find(page, "Yonago")
    expect(page.locator("#answer-changing")).to_contain_text("From 2019 to 2021 it")
    expect(page.locator("#atlas > .small")).to_contain_text("Planning Division")


def matches(page, text):
    page.fill("#find", text)
    return page.eval_on_selector_all(
        "#matches small", "all => all.map(one => one.textContent.split(' · ').at(-1))"
    )


def test_search_knows_japans_prefectures_wards_and_codes(visit, demo):
    page = visit(demo.with_suffix(".html"))
    kyoto = municipalities().query("region == '26'").index.tolist()
    for text in ("京都府", "Kyoto Prefecture", "kyoto-fu", "KYOTO"):
        assert matches(page, text) == kyoto
    meant = {
        "14100": ["横浜市青葉区", "神奈川県横浜市青葉区美しが丘1-2", "Aoba-ku, Yokohama", "14117", "141178"],
        "27100": ["大阪市 中央区", "大阪中央区", "Osaka Chuo Ward"],
        "01100": ["011002", "０１１００", "1100", "Sapporo-shi"],
        "13206": ["東京都府中市", "東京府中", "Fuchu, Tokyo"],
        "34208": ["広島県府中市", "Fuchu-shi Hiroshima-ken"],
        "26463": ["京都府与謝郡伊根町", "与謝郡伊根町"],
        "23214": ["蒲郡市"],
        "08208": ["竜ヶ崎"],
        "40100": ["Kita Kyushu"],
        "13102": ["中央区"],
    }
    for code, texts in meant.items():
        assert {text: matches(page, text)[:1] for text in texts} == {text: [code] for text in texts}
    assert matches(page, "青葉区") == ["04100", "14100"] and matches(page, "京都府府中市") == []
    page.fill("#search", "京都府")
    expect(page.locator("#count")).to_have_text(str(len(kyoto)))


def test_england_is_searched_and_explained_in_its_own_terms(visit, cli, data, tmp_path):
    folder = data / "abroad" / "england_wales"
    cli("run", *folder.glob("*.xlsx"), "--boundaries", folder / "uk_lad23.geojson", "-o", "england.gpkg")
    for lang, terms in {
        "ja": "都道府県|厚生労働省|住民基本台帳|全国",
        "en": "prefectur|MHLW|register|Japan",
    }.items():
        write_report(current_contents(Path("england.gpkg")), tmp_path / f"{lang}.html", lang=lang)
        page = visit(tmp_path / f"{lang}.html")
        for text in ("St. Albans", "St Albans", "Saint Albans", "st.albans"):
            assert matches(page, text) == ["E07000240"]
        page.press("#find", "Enter")
        page.check("#every")
        page.evaluate("document.querySelectorAll('details').forEach(one => (one.open = true))")
        assert re.findall(f".*(?:{terms}).*", page.inner_text("body"), re.I) == []
    assert matches(page, "Kings Lynn") == ["E07000146"] and matches(page, "Brighton & Hove") == ["E06000043"]


def test_firefox_finds_a_town_goes_back_and_saves_the_table(firefox, report):
    from marionette_driver import Wait, keys

    def element(selector):
        return firefox.find_element("css selector", selector)

    def wait_for(town):
        heading = "return document.querySelector('#card:not([hidden]) h2')?.textContent ?? ''"
        Wait(firefox, timeout=30).until(lambda _: firefox.execute_script(heading).startswith(town))

    firefox.set_window_rect(width=500, height=800)  # as narrow as its window can be
    firefox.navigate(f"{report.as_uri()}#area={TOTTORI}&year=2020")
    wait_for("Tottori")
    cards = cards_in(data_in(report), 2020)
    assert element("#tfr").text == cards["tfr"][TOTTORI]

    element("#find").send_keys("米子", keys.Keys.ENTER)
    wait_for("Yonago")
    assert element("#answer-compared p").text == cards["compared"][YONAGO]
    in_view = (
        "const box = arguments[0].getBoundingClientRect(); return box.top > 0 && box.bottom < innerHeight"
    )
    for part in map(element, ("#tfr", "#answer-compared")):
        Wait(firefox, timeout=30).until(lambda _, part=part: firefox.execute_script(in_view, [part]))
    address = firefox.get_url()
    firefox.go_back()
    wait_for("Tottori")
    firefox.navigate(address)
    wait_for("Yonago")

    element("nav a").click()
    element("[data-column=tfr] button").send_keys(keys.Keys.ENTER)
    assert element("[data-column=tfr]").get_attribute("aria-sort") == "ascending"
    assert f"area={YONAGO}" in firefox.get_url()
    element("#save").click()
    saved = firefox.downloads / "Areas_2020_simulated.csv"
    Wait(firefox, timeout=30).until(lambda _: saved.exists() and saved.stat().st_size)
    assert pd.read_csv(saved, encoding="utf-8-sig").iloc[:, 3].dropna().is_monotonic_increasing
    assert firefox.execute_script("return performance.getEntriesByType('resource').length") == 0
