"""Options that several commands share, in groups."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from geofert.cli import terminal
from geofert.errors import InputError, OutputError, require_choice


def option(text: str, *flags: str, panel: str | None = None, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, metavar=metavar)


Tables = Annotated[
    list[Path] | None,
    typer.Argument(help="Workbooks, CSV or Parquet files, in any order.", metavar="TABLE..."),
]
Overwrite = Annotated[bool, option("Replace the output if it exists.", "--overwrite")]
Language = Annotated[str, option("Language of legends and aliases.", metavar="en|ja")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random draws.")]
StandardName = Annotated[str, option("national, prefecture, a prefecture's name, or a file of rates.")]
Ages = Annotated[
    str | None, option("Ages of childbearing; by default the standard's, or 15-49.", metavar="FIRST-LAST")
]


def age_range(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)\D(\d+)", text)):
        raise InputError(f"{text!r} is not a range of ages. Write it like 15-49.")
    return int(match[1]), int(match[2])


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Offer each field of a parameter that is a dataclass as an option of the command itself."""
    own = inspect.signature(command).parameters
    kinds: dict[str, Any] = {
        name: one.annotation for name, one in own.items() if is_dataclass(one.annotation)
    }
    groups = {name: inspect.signature(kind).parameters for name, kind in kinds.items()}

    @wraps(command)
    def expanded(**values: Any) -> None:
        built = {
            name: kinds[name](**{key: values.pop(key) for key in fields}) for name, fields in groups.items()
        }
        command(**built, **values)

    flat = [
        one.replace(kind=one.KEYWORD_ONLY)
        for name in own
        for one in groups.get(name, {name: own[name]}).values()
    ]
    expanded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    expanded.__annotations__ = {one.name: one.annotation for one in flat}
    return expanded


@dataclass
class Input:
    tables: Tables = None
    boundaries: Annotated[Path | None, option("Your own boundary file.", panel="Reading")] = None
    layer: Annotated[str | None, option("The layer of the boundary file.", panel="Reading")] = None
    column: Annotated[
        list[str] | None, option("Your heading for a column.", panel="Reading", metavar="NAME=HEADING")
    ] = None
    year: Annotated[int | None, option("The year to use, or that of an undated table.", panel="Reading")] = (
        None
    )
    prefecture: Annotated[list[str] | None, option("Keep only this prefecture.", panel="Reading")] = None
    crosswalk: Annotated[Path | None, option("A table of old and new codes.", panel="Reading")] = None
    residents: Annotated[
        str, option("Whom to read from a file with both.", panel="Reading", metavar="all|japanese")
    ] = "all"
    spread_unknown: Annotated[
        bool, option("Share out unknown ages and marital status.", "--spread-unknown", panel="Reading")
    ] = False
    encoding: Annotated[str | None, option("Text encoding, if detection fails.", panel="Reading")] = None
    decimal: Annotated[
        str | None, option("Decimal mark, if it is ambiguous.", panel="Reading", metavar=".|,")
    ] = None

    def read(self, reader: Callable[..., Any], **more: Any) -> Any:
        """Call one of geofert's readers."""
        columns: dict[str, list[str]] = {}
        for text in self.column or []:
            name, _, heading = text.partition("=")
            if not name or not heading:
                raise InputError(
                    f"--column {text} lacks a name or a heading. Write it like --column births=B2021."
                )
            columns.setdefault(name.strip(), []).append(heading)
        terminal.progress("Reading")
        names = (
            "boundaries",
            "layer",
            "year",
            "crosswalk",
            "residents",
            "spread_unknown",
            "encoding",
            "decimal",
        )
        options = {name: getattr(self, name) for name in names} | more
        return reader(*self.tables or [], columns=columns, prefectures=self.prefecture or (), **options)


@dataclass
class Adjacency:
    islands: Annotated[
        str, option("Link islands to their nearest area, or not.", panel="Neighbours", metavar="nearest|drop")
    ] = "nearest"
    contiguity: Annotated[
        str, option("A shared point, or a shared edge.", panel="Neighbours", metavar="queen|rook")
    ] = "queen"
    nearest: Annotated[
        int | None, option("Use the K nearest areas instead.", panel="Neighbours", metavar="K")
    ] = None
    tolerance: Annotated[
        float | None, option("Gaps up to this size count as touching.", panel="Neighbours", metavar="METRES")
    ] = None

    def of(self, frame: Any) -> Any:
        from geofert.spatial import Neighbourhood

        return Neighbourhood(
            frame[~frame.index.duplicated()], self.contiguity, self.nearest, self.tolerance, self.islands
        )


@dataclass
class Explaining:
    tfr: Annotated[
        str | None, option("The column to explain; by default tfr, or our estimate.", panel="Decomposition")
    ] = None
    spatial: Annotated[
        str | None, option("auto (the default), lag, durbin, lag-2sls or none.", panel="Decomposition")
    ] = None
    marriage_ages: Annotated[
        str | None, option("Ages of the proportion married; by default 20-39.", panel="Decomposition")
    ] = None
    clip: Annotated[
        float | None,
        option("Clip regressors at this many SD; by default 3, and 0 for never.", panel="Decomposition"),
    ] = None
    instrument: Annotated[
        str | None, option("The instrument's column; by default male_share.", panel="Decomposition")
    ] = None
    errors: Annotated[
        str | None, option("Standard errors: classic, robust, or cluster by region.", panel="Decomposition")
    ] = None
    published: Annotated[
        bool,
        option(
            "Apply the published 2015 coefficients without fitting.", "--published", panel="Decomposition"
        ),
    ] = False
    insist: Annotated[
        bool, option("Give quantum and timing even if not credible.", "--insist", panel="Decomposition")
    ] = False
    married_at_50: Annotated[
        float | None, option("The national proportion married at 50.", panel="Decomposition")
    ] = None
    completed_fertility: Annotated[
        float | None, option("The national completed marital fertility.", panel="Decomposition")
    ] = None

    def given(self) -> dict[str, Any]:
        from geofert.decomposition import PUBLISHED_2015

        options = vars(self) | {
            "ages": age_range(self.marriage_ages),
            "coefficients": self.published and PUBLISHED_2015,
        }
        del options["marriage_ages"], options["published"]
        options = {name: value for name, value in options.items() if value is not None and value is not False}
        return options | ({"clip": None} if self.clip == 0 else {})


@dataclass
class Output:
    output: Annotated[Path, option("The GeoPackage to write, or a CSV file.", "--output", "-o")]
    overwrite: Overwrite = False
    lang: Language = "en"

    def check(self, source: Input) -> None:
        """Refuse before the work rather than after it."""
        from geofert.export.geopackage import require_replaceable
        from geofert.export.words import LANGUAGES

        require_choice("language", self.lang, LANGUAGES)
        require_new(self.output, self.overwrite, source, ".gpkg", ".csv")
        if self.output.suffix.lower() == ".gpkg":
            require_replaceable(self.output, self.overwrite)

    def write(self, *frames: Any, tables: bool = False) -> None:
        from geofert.pipeline.writing import write

        terminal.progress("Writing")
        terminal.conclude(
            list(frames), write(list(frames), self.output, self.overwrite, self.lang), tables=tables
        )


def require_new(path: Path, overwrite: bool, source: Input, *suffixes: str) -> None:
    """Refuse an output that cannot be written, or is an input."""
    from geofert.export.files import require_writable

    inputs = filter(None, [*(source.tables or []), source.boundaries, source.crosswalk])
    if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
        raise OutputError(f"{path} is one of the inputs, which geofert never replaces. Choose another name.")
    require_writable(path, overwrite, *suffixes)
