"""Small multiples, and pictures that stay within the caller's axes."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from geofert import GeofertWarning, InputError
from geofert.export.plotting.panels import chosen_years
from geofert.export.plotting.pictures import picture
from geofert.simulation import grid, simulate
from geofert.workflow.layers import contents_of

YEARS = [2019, 2020, 2021]
TFRS = ["tfr_indirect", "tfr_smoothed"]


@pytest.fixture(scope="module")
def panel():
    towns = simulate(grid(16), years=YEARS).fertility.indirect_tfr("japan").fertility.smooth()
    return towns.assign(
        rent=towns["year"] * 100.0 + np.arange(len(towns)), share=np.linspace(0, 1, len(towns))
    )


@pytest.fixture(scope="module")
def contents(panel):
    return contents_of(panel)


def draw(contents, *columns, **options):
    return picture(contents, *columns, names=False, **options)


def titles(figure):
    return [" ".join(axes.get_title("left").split()) for axes in figure.axes]


def colours(axes):
    return axes.collections[0].get_facecolors()


def test_years_are_read_as_they_are_typed():
    for typed in (
        "all",
        "2019-2021",
        "2021–2019",
        "２０１９～２０２１年",
        "2019, 2020,2021",
        np.array(YEARS) * 1.0,
    ):
        assert chosen_years(typed, YEARS) == YEARS
    assert chosen_years([2021, "2019", 2021], YEARS) == [2021, 2019]
    for typed in ("last", 2020.5):
        with pytest.raises(InputError, match="is not a year"):
            chosen_years(typed, YEARS)


def test_each_panel_has_the_colours_of_its_single_map_under_one_legend(contents):
    figure = draw(contents, TFRS, year=[2019, 2021])
    assert len(figure.findobj(Legend)) == 1 and "simulated" in figure.texts[0].get_text()
    assert titles(figure)[1:3] == ["Raw TFR (indirectly standardized), 2021", "Smoothed TFR, 2019"]
    for axes, (column, year) in zip(figure.axes[1:3], zip(TFRS, (2021, 2019), strict=True), strict=True):
        assert np.array_equal(colours(axes), colours(draw(contents, column, year=year).axes[0]))
    assert titles(draw(contents, year="all", lang="ja")) == ["2019年", "2020年", "2021年"]


def test_quantiles_are_of_all_the_panels(contents):
    first, _, last = draw(contents, "rent", year="all").axes
    assert not set(map(tuple, colours(first))) & set(map(tuple, colours(last)))


def test_a_reference_is_that_of_the_year_shown(panel, contents):
    levels = [f"{level:.2f}" for level in panel.groupby("year")["reference_tfr"].first()]
    assert levels[0] != levels[-1]
    assert levels[0] in draw(contents, "prob_above", year=2019).axes[0].get_legend().get_title().get_text()
    assert all(map(str.__contains__, titles(draw(contents, "prob_above", year="all")), levels))


def test_what_cannot_share_a_scale_or_a_figure_is_refused(contents):
    for columns in (["tfr_smoothed", "prob_above"], ["births", "population"], ["rent", "share"]):
        with pytest.raises(InputError, match="cannot share one scale"):
            draw(contents, columns)
    assert len(draw(contents, ["tfr_smoothed", "share"], breaks=[0.5, 1]).axes) == 2
    for options, message in [
        ({"year": [2019, 1999]}, "not for 1999"),
        ({"year": "1990-1995"}, "not for 1990"),
        ({"year": []}, "is empty"),
        ({"year": "all", "kind": "funnel"}, "shows one year"),
        ({"year": "all", "ax": Figure().subplots(2, 2)}, "3 panels to draw, and 4"),
        ({"ax": Figure()}, "must be matplotlib axes"),
    ]:
        with pytest.raises(InputError, match=message):
            draw(contents, **options)


def test_a_year_without_values_is_named_and_one_with_other_areas_is_drawn(panel):
    rows = panel.assign(rent=panel["rent"].where(panel["year"] != 2020)).sort_values("year", kind="stable")
    holed = contents_of(rows.iloc[3:])
    with pytest.warns(GeofertWarning, match="no map of 2020"):
        figure = draw(holed, "rent", year="all")
    assert [len(colours(axes)) for axes in figure.axes] == [13, 16]
    with pytest.raises(InputError, match="no values in 2020"):
        draw(holed, "rent", year=YEARS)


def assert_within(axes):
    """Every text, legend and panel lies in the place that the figure gave the axes."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each missing glyph
        FigureCanvasAgg(axes.figure).draw()
    place = axes.get_position(original=True).transformed(axes.figure.transFigure)
    texts = [text for text in axes.findobj(Text) if text.get_text() and not axes.axison and text.axes]
    boxes = [part.get_window_extent() for part in [*texts, *axes.findobj(Legend), *axes.child_axes]]
    for box in [*boxes, axes.get_tightbbox()]:
        assert place.contains(*box.p0) and place.contains(*box.p1)
    parts = [*axes.findobj(Legend), *axes.texts[-1:], *axes.child_axes]
    assert not any(
        one.overlaps(other) for one, other in combinations([p.get_window_extent() for p in parts], 2)
    )


@pytest.mark.parametrize(
    ("lang", "layout"), [("en", None), pytest.param("ja", "constrained", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    "options", [{"column": "prob_above"}, {"year": "all"}, {"kind": "funnel"}, {"kind": "distribution"}]
)
def test_nothing_leaves_a_small_subplot(contents, options, lang, layout):
    figure = Figure(layout=layout)
    axes = figure.subplots(2, 2)[1, 0]
    before = [one.get_position(original=True).bounds for one in figure.axes]
    assert draw(contents, ax=axes, lang=lang, **options) is figure
    assert [one.get_position(original=True).bounds for one in figure.axes] == before
    assert not (figure.texts or figure.legends) and tuple(figure.get_size_inches()) == (6.4, 4.8)
    assert_within(axes)


@pytest.mark.parametrize("share", [False, True])
def test_axes_for_each_panel_have_maps_of_one_size_and_one_legend(panel, contents, share):
    figure = Figure()
    every = figure.subplots(1, 3, sharex=share, sharey=share)
    draw(contents, year="all", ax=every)
    figure.tight_layout()
    assert len(figure.findobj(Legend)) == 1 and "2020" in titles(figure)[1]
    sizes = [np.diff(axes.transData.transform(panel.total_bounds.reshape(2, 2)), axis=0) for axes in every]
    assert np.allclose(sizes, sizes[0])
    assert_within(every[-1])


@pytest.mark.slow
def test_the_command_takes_several_years_and_columns(panel, cli, tmp_path):
    panel.fertility.to_geopackage("out.gpkg")
    columns = ["--column", TFRS[0], "--column", TFRS[1]]
    cli("map", "out.gpkg", *columns, "--year", "2019", "--year", "2020-2021", "-o", "six.svg")
    assert (tmp_path / "six.svg").read_text().count('id="axes_') == 6
    cli("map", "out.gpkg", "--year", "2019", "--kind", "funnel", "-o", "one.png")
    assert "is not a year" in cli("map", "out.gpkg", "--year", "x", "-o", "bad.png", code=2).err
