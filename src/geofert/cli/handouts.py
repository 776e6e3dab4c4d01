"""The commands that turn results into files for people without QGIS."""

from pathlib import Path
from typing import Annotated

import typer

from geofert.cli import terminal
from geofert.cli.files import Results, require_new
from geofert.cli.options import Writing, option
from geofert.messages import Message


def profile(
    results: Annotated[
        list[Path],
        typer.Argument(
            help="GeoPackages that geofert wrote: a run, and any forecast or projection.",
            metavar="RESULTS.gpkg...",
        ),
    ],
    output: Annotated[Path, option("A PDF, PNG or SVG file.", "--output", "-o")],
    writing: Writing,
    area: Annotated[
        list[str] | None,
        typer.Option("--area", help="The area, by name or code; needless if there is one.", metavar="NAME"),
    ] = None,
    prefecture: Annotated[
        str | None,
        typer.Option("--prefecture", help="Its prefecture, for a name in several.", metavar="NAME"),
    ] = None,
) -> None:
    """Write one A4 page on one area, for a meeting."""
    from geofert.export.plotting.figures import SUFFIXES, write_figure
    from geofert.workflow.profile import profile_of

    require_new(output, writing, results, *SUFFIXES)
    terminal.progress("Drawing")
    page = profile_of(results, area or [], prefecture, writing.get("lang"))
    write_figure(page, output, writing.get("overwrite", False))
    terminal.say(Message("Wrote {output}.", output=output))


def workbook(
    results: Results, output: Annotated[Path, option("The .xlsx file.", "--output", "-o")], writing: Writing
) -> None:
    """Write the layers, tables and notes of a GeoPackage as an Excel workbook."""
    from geofert.workflow.archive import current_contents
    from geofert.workflow.workbooks import write_contents

    require_new(output, writing, [results], ".xlsx")
    terminal.progress("Writing")
    contents = current_contents(results)
    lang = writing.get("lang", contents.journal.options["lang"])
    terminal.say(write_contents(contents, output, writing.get("overwrite", False), lang))
