"""An option is declared once, and gives a flag, a line of a docstring and a parameter in QGIS.

These are the options that several commands share. An analysis declares its own in its own file.
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from geofert.messages import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """An argument of an analysis that the command line and QGIS offer too.

    Attributes
    ----------
    name : str
        That of the function's argument, whose signature holds the default.
    help : str
        One or two sentences. The first is also its label in QGIS.
    typed : type or None
        ``str``, ``int``, ``float``, ``bool``, ``Path`` or a list of one; None if only Python can give it.
    flag : str, optional
        By default, the name with dashes. A flag with no leading dash is a positional argument.
    choices : tuple of str
        QGIS stores a choice by its place, so new ones go at the end.
    default, metavar : str
        What the help shows as the default, and in place of the value.
    parse : callable, optional
        Turns what was typed into the argument.
    in_python : str
        What else the argument may be.
    limits : tuple, optional
        The lowest and highest whole number.
    group : str
        Its heading in the help; by default the analysis's name.
    in_run : bool
        Whether ``run`` offers it too.
    required : bool
        Whether the command must be given it.
    suffixes : tuple of str
        For an output, the kinds of file that it may be.
    """

    name: str
    help: str
    typed: Any = str
    flag: str | None = None
    _: KW_ONLY
    choices: tuple[str, ...] = ()
    default: str = ""
    metavar: str | None = None
    parse: Callable[[Any], Any] | None = None
    in_python: str = ""
    limits: tuple[int, int | None] | None = None
    group: str = ""
    in_run: bool = True
    required: bool = False
    suffixes: tuple[str, ...] = ()


def group(name: str, *options: Option, **traits: Any) -> list[Option]:
    """Options under one heading, with these traits in common."""
    return [replace(one, group=name, **traits) for one in options]


def only(options: Sequence[Option], *names: str) -> list[Option]:
    return [one for one in options if one.name in names]


def flags_of(options: Iterable[Option]) -> dict[Option, str]:
    """The flag of each option that can be typed. If a plug-in's is taken, it gets its group's name first."""
    flags: dict[Option, str] = {}
    for one in dict.fromkeys(option for option in options if option.typed):
        flag = one.flag or f"--{one.name}"
        is_taken = flag.replace("_", "-") in [*flags.values(), "--help"]
        flags[one] = (f"--{one.group}-{flag.lstrip('-')}" if is_taken else flag).replace("_", "-")
    return flags


def output(help: str, *suffixes: str, default: str = "", required: bool = True) -> Option:
    """The file that a command writes."""
    return Option("output", help, Path, suffixes=suffixes, default=default, required=required and not default)


def parse_range(text: str) -> tuple[int, int]:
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


LEVEL = Option("level", "The intervals' level in per cent: 95 or 80.", int, default="95")
SMALL = Option("small", "Areas under this many people are small.", None)
SEED = Option("seed", "Seed of the random draws.", int, default="0", limits=(0, None), group="testing")
READING = group(
    "reading",
    Option("boundaries", "Your own boundaries, in place of Japan's bundled ones.", Path),
    Option("layer", "The layer of the boundary file."),
    Option(
        "wards",
        "Divide designated cities into wards, by MLIT's boundary file of their prefecture. "
        "For Kanagawa it is N03-20240101_14_GML.zip, from https://nlftp.mlit.go.jp/ksj/.",
        Path,
    ),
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
)
SELECTING = group(
    "selecting",
    Option("prefectures", "Keep only this prefecture.", list[str], "--prefecture"),
    Option("areas", "Keep only this area, by name or code.", list[str], "--area"),
    Option("fit_selected", "Fit on the areas kept, not on all those in the files.", bool),
)
STANDARDIZING = group(
    "standardizing",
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
        parse=parse_range,
        in_python="A pair such as (15, 44).",
    ),
    Option(
        "basis",
        "For Japan's register. By default, verdicts and changes follow tfr_comparable. With counted they "
        "are of the rates as counted, and with official every rate is on the basis of MHLW's TFR.",
        choices=("counted", "official", "comparable"),
        default="comparable",
    ),
)
NEIGHBOURS = group(
    "neighbours",
    Option(
        "graph",
        "Your own neighbours: a libpysal Graph or W, a GAL file, or a Neighbourhood. "
        "By default, queen contiguity.",
        None,
    ),
    Option(
        "islands",
        "Link islands to their nearest area, or not.",
        choices=("nearest", "drop"),
        default="nearest",
    ),
    Option("contiguity", "Neighbours share a point, or an edge.", choices=("queen", "rook"), default="queen"),
    Option("nearest", "Use the K nearest areas instead.", int, metavar="K"),
    Option("tolerance", "Gaps up to this size count as touching.", float, metavar="METRES"),
)
DRAWING = group(
    "drawing",
    Option(
        "column",
        "The column to map; by default the main result. Several get a panel each, on one scale.",
        list[str],
    ),
    Option("layer", "Its layer; by default the first that has it."),
    Option(
        "kind",
        "A map, or one of the plots.",
        choices=("map", "distribution", "reference", "funnel", "moran", "decomposition", "alpe", "ape"),
        default="map",
        metavar="KIND",
    ),
    Option(
        "year",
        "The year to show; by default the latest. Several, a range like 2015-2021, or all get a panel each.",
        list[str],
        metavar="YEAR",
    ),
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
    Option("ax", "Matplotlib axes to draw within, or one for each panel; by default a new figure.", None),
)
MAPPING = group(
    "mapping",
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
    Option("credit", "Your own line of credit, such as the office that made it.", metavar="TEXT"),
)
WRITING = group(
    "writing",
    Option("overwrite", "Replace the output if it exists.", bool),
    Option(
        "lang",
        "Language of messages and legends; by default English, or for legends that of the results.",
        choices=("en", "ja"),
    ),
)
TABLES = Option("tables", "Workbooks, CSV or Parquet files, in any order.", list[Path], "TABLE...")
# What every command has that reads tables, and every one that writes maps.
INPUT = [TABLES, *READING, *SELECTING]
OUTPUT = [
    output("The GeoPackage to write, or a .csv or .xlsx file.", ".gpkg", ".csv", ".xlsx"),
    *WRITING,
    *MAPPING,
]
TABLE_OUTPUT = [output("A .csv or .xlsx file to write as well.", ".csv", ".xlsx", required=False), *WRITING]


def documented(*options: Option) -> Callable[[Function], Function]:
    """Fill in ``{options}`` in a docstring with those of the function's arguments that are declared."""
    declared = {option.name: option for option in reversed(options)}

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
    choices = f"Choices: {', '.join(map(repr, option.choices))}." if option.choices else ""
    text = textwrap.fill(f"{option.help} {choices} {option.in_python}".replace("  ", " "), 90)
    return f"{option.name} : {kind}\n{textwrap.indent(text, '    ')}"
