"""Every option, declared once. The command line, the docstrings and the QGIS plugin are made from these.

An option's ``name`` is that of the argument that receives it, whose signature holds the default.
Nothing heavy is imported here, so that ``--help`` answers at once.
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from geofert.messages import InputError, Message

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """``typed`` is its type on the command line, or None if only Python can give it.

    ``parse`` turns what was typed into the argument, and ``in_python`` says what else that may be.
    ``default`` is only for showing. The QGIS plugin stores a choice by its place,
    so the default comes first and new ``choices`` go at the end.
    """

    name: str
    help: str
    typed: Any = str
    flag: str | None = None
    choices: tuple[str, ...] = ()
    default: str = ""
    metavar: str | None = None
    parse: Callable[[Any], Any] | None = None
    in_python: str = ""
    limits: tuple[int, int | None] | None = None

    @property
    def command_line_flag(self) -> str:
        return self.flag or f"--{self.name.replace('_', '-')}"


def _range(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)\D(\d+)", text)
    if not match:
        raise InputError("{text!r} is not a range. Write it like 15-49 or 2018-2022.", text=text)
    return int(match[1]), int(match[2])


def _headings(texts: list[str]) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for text in texts:
        name, _, heading = text.partition("=")
        if not name or not heading:
            raise InputError(
                "--column {text} lacks a name or a heading. Write it like --column births=B2021.", text=text
            )
        columns.setdefault(name.strip(), []).append(heading)
    return columns


def _extent(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(limit) for limit in text.split(","))
    except ValueError:
        raise InputError(
            "--extent {text} is not four numbers. Write it like -125,24,-66,50.", text=text
        ) from None


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


SEED = Option("seed", "Seed of the random draws.", int, default="0", limits=(0, None))
_LEVEL = Option("level", "The intervals' level in per cent: 95 or 80.", int, default="95")
_SMALL = Option("small", "Areas under this many people are small.", None)
_GRAPH = Option(
    "graph",
    "Your own neighbours: a libpysal Graph or W, a GAL file, or a Neighbourhood. "
    "By default, queen contiguity.",
    None,
)
_SMOOTHERS = (
    "spatial-poisson",
    "poisson-gamma",
    "poisson-gamma-region",
    "local-eb",
    "window",
    "clip",
    "raw",
    "space-time",
    "pooled",
    "age-bayes",
    "children",
)

GROUPS: dict[str, list[Option]] = {
    "reading": [
        Option("boundaries", "Your own boundaries, in place of Japan's bundled ones.", Path),
        Option("layer", "The layer of the boundary file."),
        Option(
            "columns",
            "Your heading for one of the table's columns.",
            list[str],
            "--column",
            metavar="NAME=HEADING",
            parse=_headings,
            in_python="A dict from names to headings.",
        ),
        Option(
            "layout",
            "A file that describes tables in no layout that geofert knows.",
            Path,
            in_python="Also a dict with the same keys.",
        ),
        Option("year", "The year to use, or that of an undated table.", int),
        Option("crosswalk", "A table of old and new codes.", Path),
        Option(
            "residents",
            "Whom to read where the files have both; japanese refuses files without them.",
            choices=("all", "japanese"),
            default="all",
        ),
        Option("spread_unknown", "Share out unknown ages and marital status.", bool),
        Option("encoding", "Text encoding, if detection fails."),
        Option("decimal", "Decimal mark, if it is ambiguous.", choices=(".", ",")),
    ],
    "selecting": [
        Option("prefectures", "Keep only this prefecture.", list[str], "--prefecture"),
        Option("areas", "Keep only this area, by name or code.", list[str], "--area"),
        Option("fit_selected", "Fit on the areas kept, not on all those in the files.", bool),
    ],
    "standardizing": [
        Option(
            "standard",
            "The standard schedule: national, own (the table's births by age), a country's name or ISO code, "
            "countries (each area's), prefecture, a prefecture's name, or a file of rates. "
            "Outside Japan, national is own if possible, or else that of the table's countries.",
            default="national",
            in_python="Also a Series or dict by age, or a frame with a row for each region or year.",
        ),
        Option(
            "ages",
            "Ages of childbearing; by default those of the standard in use, or 15-49.",
            metavar="FIRST-LAST",
            parse=_range,
            in_python="A pair such as (15, 44).",
        ),
        Option(
            "basis",
            "Rates of Japan's register as counted, or all on the basis of MHLW's official TFR.",
            choices=("counted", "official"),
            default="counted",
        ),
    ],
    "anchoring": [
        Option(
            "source",
            "A census of women by age, or a published TFR, to sharpen the official basis.",
            Path,
            "--anchor",
            in_python="Also a DataFrame.",
        ),
        Option(
            "period",
            "The years of the anchor's TFR, if its table does not say.",
            flag="--anchor-period",
            metavar="FIRST-LAST",
            parse=_range,
            in_python="A pair such as (2018, 2022).",
        ),
    ],
    "clipping": [_SMALL, Option("deviations", "Clip at the mean ± this many standard deviations.", None)],
    "smoothing": [
        Option(
            "method",
            "The method behind tfr_smoothed, or a plug-in's. By default, the best that the data allow.",
            flag="--outliers",
            choices=_SMOOTHERS,
            metavar="METHOD",
        ),
        Option("covariates", "A column for the spatial Poisson model to use.", list[str], "--covariate"),
        Option("scale", "Make smoothed births add up to each region's.", bool),
        Option(
            "reference",
            "The TFR that prob_above refers to: a number, or national for Japan's published one. "
            "By default, the pooled TFR of the areas fitted.",
            metavar="TFR|national",
            parse=_number_or_word,
            in_python="Also a Series or dict by year.",
        ),
        _SMALL,
    ],
    "neighbours": [
        _GRAPH,
        Option(
            "islands",
            "Link islands to their nearest area, or not.",
            choices=("nearest", "drop"),
            default="nearest",
        ),
        Option(
            "contiguity", "Neighbours share a point, or an edge.", choices=("queen", "rook"), default="queen"
        ),
        Option("nearest", "Use the K nearest areas instead.", int, metavar="K"),
        Option("tolerance", "Gaps up to this size count as touching.", float, metavar="METRES"),
    ],
    "testing": [
        Option("column", "The column to test; by default the raw TFR.", flag="--variable"),
        Option(
            "year",
            "The one year to test. By default the raw TFR pools a panel's years, "
            "and levels and any named column are of the latest.",
            None,
        ),
        Option(
            "statistic",
            "Moran's I, or also Geary's C of the whole map or each area's Getis-Ord G*.",
            choices=("moran", "geary", "getis-ord"),
            default="moran",
        ),
        Option(
            "against",
            "The neighbours' column for bivariate Moran's I, such as proportion_married.",
            metavar="COLUMN",
        ),
        Option(
            "permutations",
            "Random draws for the tests. By default, local tests count every permutation where they can.",
            int,
            limits=(1, 999_999),
        ),
        Option("alpha", "The false-discovery rate.", float, default="0.05"),
        SEED,
    ],
    "weighting": [
        Option(
            "band", "Test with the areas whose centroids are within this distance.", float, metavar="METRES"
        ),
        Option(
            "kernel",
            "Weight by distance, within the band or else over the nearest areas (by default 8).",
            choices=("triangular", "parabolic", "bisquare", "gaussian"),
            metavar="KERNEL",
        ),
        Option("graph", "Your own weights, from a GAL or GWT file of the areas' codes.", Path, "--weights"),
    ],
    "validating": [
        Option("scored", "The codes of the areas to score; by default all. The fit is to all areas.", None),
        Option("methods", "A method to score; by default all that the data allow.", list[str], "--method"),
        Option("year", "The year to fit on; by default the last but one.", None),
        Option("forecast", "Fit on all years up to the chosen one, and predict the next.", bool),
        SEED,
    ],
    "decomposing": [
        Option(
            "tfr", "A TFR column for the paper's regression; by default the births are fitted, or else tfr."
        ),
        Option(
            "spatial",
            "The spatial model; by default auto, the one that the data support.",
            choices=("lag", "durbin", "lag-2sls", "none"),
        ),
        Option(
            "ages",
            "Ages of the proportion married; by default 20-39.",
            flag="--marriage-ages",
            metavar="FIRST-LAST",
            parse=_range,
        ),
        Option(
            "clip",
            "Clip regressors at this many SD; by default 3, and 0 for never.",
            float,
            in_python="None also means never.",
        ),
        Option("instrument", "The instrument's column; by default male_share."),
        Option(
            "errors",
            "Standard errors of the regression on a TFR; cluster is by region.",
            choices=("classic", "robust", "cluster"),
            default="classic",
        ),
        Option(
            "coefficients",
            "Apply the published 2015 coefficients without fitting.",
            bool,
            "--published",
            parse=lambda _: "published",
            in_python="Give 'published', or Coefficients of your own.",
        ),
        Option("insist", "Give quantum and timing even if not credible.", bool),
        Option("married_at_50", "The national proportion married at 50.", float),
        Option("completed_fertility", "The national completed marital fertility.", float),
    ],
    "projecting": [
        Option("births", "Births by area and year or period, as read_censuses gives them.", None),
        Option(
            "measure",
            "One of the paper's fertility measures; by default blend, geofert's own method.",
            choices=("sbr", "cwr", "gfr", "asbr", "blend"),
        ),
        Option("base_year", "The year to project from; by default the last.", None),
        Option("until", "The last year; by default 30 years on.", int),
        Option("national_tfr", "A table of year and tfr for fertility to follow.", Path),
        Option("national_population", "A table of year and population to scale the areas to.", Path),
        Option("smooth", "Smooth the base period's fertility.", bool),
        _LEVEL,
        Option("target_tfr", "A scenario: each area's TFR reaches this value by the target year.", float),
        Option("target_year", "The year by which the target TFR is reached.", int),
        Option("no_migration", "A scenario: nobody moves in or out, on balance.", bool),
    ],
    "forecasting": [
        Option("years", "How many years to forecast.", int, default="5", limits=(1, 10)),
        Option("national_tfr", "A table of year and tfr for fertility to follow.", Path),
        Option("national_births", "A table of year and births for the areas to add up to.", Path),
        _LEVEL,
    ],
    "backtesting": [
        Option("base_years", "The years to project from; by default all that the data allow.", None),
        Option("measures", "asbr, cwr, gfr, sbr or blend; by default all.", list[str], "--measure"),
        Option("horizon", "Years to project; by default 15, or as many as the counts allow.", int),
        Option("outside", "A table of someone else's projection, to score beside geofert's.", Path),
    ],
    "drawing": [
        Option("column", "The column to map; by default the main result."),
        Option("layer", "Its layer; by default the first that has it."),
        Option(
            "kind",
            "A map, or one of the plots.",
            choices=("map", "distribution", "reference", "funnel", "moran", "decomposition", "alpe", "ape"),
            default="map",
            metavar="KIND",
        ),
        Option("year", "The year to show; by default the latest.", int),
        Option("title", "Your own title."),
        Option("breaks", "A class break of your own.", list[float], "--break"),
        Option(
            "extent",
            "The part to show, in degrees and without insets; by default all the areas.",
            metavar="WEST,SOUTH,EAST,NORTH",
            parse=_extent,
            in_python="Four numbers: west, south, east and north.",
        ),
        Option(
            "names",
            "Leave out the areas' names, which a map has if they fit.",
            bool,
            "--no-names",
            parse=lambda _: False,
            in_python="False does so.",
        ),
        Option("ax", "Matplotlib axes to draw on; by default a new figure.", None),
    ],
    "mapping": [
        Option(
            "classes",
            "Classes of TFR: about seven from the data, or the paper's bands at 1.3, 1.5 and 1.8. "
            "By default data, or those of the results.",
            choices=("data", "paper"),
        ),
        Option(
            "northern_territories",
            "Leave out the Northern Territories, which maps of Japan and Hokkaido draw as no data.",
            bool,
            "--no-northern-territories",
            parse=lambda _: False,
            in_python="False does so.",
        ),
    ],
    "writing": [
        Option("overwrite", "Replace the output if it exists.", bool),
        Option(
            "lang",
            "Language of messages and legends; by default English, or for legends that of the results.",
            choices=("en", "ja"),
        ),
    ],
}


def documented(*groups: str) -> Callable[[Function], Function]:
    """Fill in ``{options}`` in a docstring with the function's arguments that these groups declare."""
    declared = {option.name: option for group in reversed(groups) for option in GROUPS[group]}

    def fill_in(function: Function) -> Function:
        parameters = inspect.signature(function).parameters.values()
        entries = [_numpydoc(declared[one.name], one) for one in parameters if one.name in declared]
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", "\n".join(entries))
        return function

    return fill_in


def _numpydoc(option: Option, parameter: inspect.Parameter) -> str:
    kind = str(parameter.annotation).removesuffix(" | None").replace(" | ", " or ")
    if parameter.default is None:
        kind += ", optional"
    elif parameter.default is not parameter.empty:
        kind += f", default {parameter.default!r}"
    choices = (
        Message("Choices: {choices}.", choices=", ".join(map(repr, option.choices))) if option.choices else ""
    )
    text = textwrap.fill(f"{option.help} {choices} {option.in_python}".replace("  ", " "), 90)
    return f"{option.name} : {kind}\n{textwrap.indent(text, '    ')}"
