"""The commands that show what was read or found."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import geofert
from geofert.cli import terminal
from geofert.cli.options import Input, Overwrite, option, require_new

Results = Annotated[Path, typer.Argument(help="A GeoPackage that geofert wrote.", metavar="RESULTS.gpkg")]
LanguageOfRun = Annotated[str | None, option("Language; by default the GeoPackage's.", metavar="en|ja")]


def tidy(
    source: Input,
    output: Annotated[Path | None, option("The CSV file; by default stdout.", "--output", "-o")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Show what was read, as one tidy table."""
    from geofert.export.files import csv_text
    from geofert.pipeline.writing import write_table

    if output:
        require_new(output, overwrite, source, ".csv")
    table = source.read(geofert.read_table)
    if output:
        terminal.conclude([table], write_table(table, table, output, overwrite))
    else:
        terminal.show_notes(table)
        sys.stdout.write(csv_text(table).replace("\r\n", "\n"))


def map(
    results: Results,
    output: Annotated[Path, option("A PNG, SVG or PDF file.", "--output", "-o")],
    column: Annotated[str | None, option("The column to map; by default the main result.")] = None,
    layer: Annotated[str | None, option("Its layer; by default the first that has it.")] = None,
    kind: Annotated[
        str, option("map, or a plot: distribution, reference, funnel, moran, decomposition, alpe or ape.")
    ] = "map",
    title: Annotated[str | None, option("Your own title.")] = None,
    breaks: Annotated[list[float] | None, option("A class break of your own.", "--break")] = None,
    lang: LanguageOfRun = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a map or a plot for print."""
    from geofert.export.figures import SUFFIXES, write_figure
    from geofert.export.geopackage import read_geopackage
    from geofert.export.pictures import picture

    require_new(output, overwrite, Input([results]), *SUFFIXES)
    terminal.progress("Drawing")
    contents = read_geopackage(results)
    figure = picture(
        contents,
        column,
        kind=kind,
        layer=layer,
        title=title,
        breaks=breaks or (),
        lang=lang or contents.journal.options["lang"],
    )
    write_figure(figure, output, overwrite)
    terminal.say(f"Wrote {output}.")


def report(
    results: Results,
    output: Annotated[Path, option("The HTML file.", "--output", "-o")],
    lang: LanguageOfRun = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one offline page with the maps, diagnostics and a table of areas."""
    from geofert.export.geopackage import read_geopackage
    from geofert.export.report import write_report

    terminal.progress("Drawing")
    contents = read_geopackage(results)
    write_report(contents, output, overwrite=overwrite, lang=lang or contents.journal.options["lang"])
    terminal.say(f"Wrote {output}.")


def qgis_plugin(
    output: Annotated[Path, option("The zip file.", "--output", "-o")] = Path("geofert.zip"),
    overwrite: Overwrite = False,
) -> None:
    """Build the QGIS Processing plugin."""
    from geofert.export.plugin import write_plugin

    write_plugin(output, overwrite)
    terminal.say(f"Wrote {output}. In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.")
