import string
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from layouts import invented
from matplotlib import font_manager
from matplotlib.image import imread

import geofert
from geofert import InputError
from geofert.export.cartography import fonts
from geofert.export.cartography.themes import theme
from geofert.export.geopackage.file import read_geopackage
from geofert.export.plotting.diagnostics import PLOTS
from geofert.export.plotting.pictures import picture
from geofert.export.words import Words, vocabulary


@pytest.fixture(scope="module")
def contents(demo):
    return read_geopackage(demo)


def test_both_languages_take_the_same_values():
    def fields(text):
        return sorted(name for _, name, _, _ in string.Formatter().parse(text) if name is not None)

    assert all(
        fields(english) == fields(japanese)
        for section in vocabulary().values()
        for english, japanese in section.values()
    )


def test_every_column_that_we_write_has_an_alias(contents):
    columns = {name for frame in contents.layers.values() for name in frame if name != "geometry"}
    assert [name for name in columns if Words("ja").column(name) == name] == []


def test_every_value_falls_in_exactly_one_class(contents):
    for layer, frame in contents.layers.items():
        for look in contents.themes(layer, Words()):
            assert (
                sum(shade.holds(frame[look.column]) for shade in look.shades).tolist()
                == frame[look.column].notna().tolist()
            )


def test_the_papers_bands_and_a_scale_centred_on_one():
    frame = pd.DataFrame({"tfr_clipped": [1.29, 1.3, 1.5, 1.8], "marital": 1.0})
    assert [
        shade.holds(frame["tfr_clipped"]).idxmax()
        for shade in theme(frame, "tfr_clipped", Words(), True, classes="paper").shades
    ] == [0, 1, 2, 3]
    limits = [shade.high for shade in theme(frame, "marital", Words(), True).shades[:-1]]
    assert np.allclose(np.multiply(limits, limits[::-1]), 1, atol=0.011)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["map", *PLOTS])
def test_every_picture_says_simulated_and_has_its_japanese_letters(contents, kind, tmp_path):
    figure = picture(contents, kind=kind, lang="ja")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each missing glyph
        figure.savefig(tmp_path / "picture.png", dpi=50)
    assert any("模擬データ" in text.get_text() for text in figure.findobj(matplotlib.text.Text))
    assert imread(tmp_path / "picture.png").std() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_map_files_are_reproducible(cli, suffix, start):
    geofert.read(invented()).fertility.smooth().fertility.to_geopackage("out.gpkg", lang="ja")
    for name in "ab":
        cli("map", "out.gpkg", "-o", f"{name}.{suffix}", "--title", "$5 の地図")
    assert Path(f"a.{suffix}").read_bytes().startswith(start)
    assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes()


def test_the_accessor_draws_the_right_colours_and_keeps_matplotlibs_settings():
    towns, before = geofert.read(invented()[1:]).fertility.indirect_tfr(), dict(matplotlib.rcParams)
    colours = [
        matplotlib.colors.to_hex(colour)
        for colour in towns.fertility.plot(classes="paper").axes[0].collections[0].get_facecolors()
    ]
    bands = pd.cut(
        towns["tfr_indirect"],
        [0, 1.3, 1.5, 1.8, 9],
        right=False,
        labels=["#ffffcc", "#a1dab4", "#41b6c4", "#225ea8"],
    )
    assert colours == bands.astype(object).fillna("#b3b3b3").tolist()
    assert dict(matplotlib.rcParams) == before
    legend = towns.fertility.plot(breaks=[1, 1.4]).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == [
        "Under 1",
        "1 to under 1.4",
        "1.4 or more",
        "No data",
    ]
    with pytest.raises(InputError, match="Choose among: tfr_indirect"):
        towns.fertility.plot("absent")
    with pytest.raises(InputError, match="decomposition results"):
        towns.fertility.plot(kind="decomposition")


@pytest.mark.slow
def test_letters_come_from_any_installed_font(cli, tmp_path, monkeypatch):
    """Unicode leaves U+0378 unassigned, so only the font that is made here has it."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((0, 700))
    pen.lineTo((700, 0))
    pen.closePath()
    glyph, names = pen.glyph(), [".notdef", "wedge"]
    font = FontBuilder(1000)
    font.setupGlyphOrder(names)
    font.setupCharacterMap({0x378: "wedge"})
    font.setupGlyf(dict.fromkeys(names, glyph))
    font.setupHorizontalMetrics(dict.fromkeys(names, (800, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Wedge", "styleName": "Regular", "psName": "Wedge"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "wedge.ttf")
    (tmp_path / "broken.ttf").write_text("not a font")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.glob("*.ttf"))))
    monkeypatch.setattr(fonts, "_installed", fonts._installed.__wrapped__)

    towns = geofert.read(invented()).fertility.smooth()
    for kind in ("map", "funnel"):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            figure = towns.fertility.plot(kind=kind, title="A \u0378 地図")
            figure.png()
        (title,) = [text for text in figure.findobj(matplotlib.text.Text) if "地図" in text.get_text()]
        assert title.get_fontfamily()[-1] == "Wedge"

    towns.fertility.to_geopackage("out.gpkg")
    said = cli("map", "out.gpkg", "-o", "out.png", "--title", "\u0379\u0380\u0379").err
    assert said.count("Warning") == 1
    assert "No installed font has" in said and "U+0379" in said and "U+0380" in said
