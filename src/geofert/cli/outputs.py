"""The commands that show what was read or found."""

import sys
from pathlib import Path
from typing import Annotated

from geofert.cli import terminal
from geofert.cli.files import Results, TidyInput, require_new
from geofert.cli.options import Given, Group, MapChoices, Overwriting, Writing, option
from geofert.messages import Message


def tidy(
    source: TidyInput,
    writing: Writing,
    output: Annotated[
        Path | None, option("A .csv or .xlsx file; by default CSV on stdout.", "--output", "-o")
    ] = None,
) -> None:
    """Show what was read, as one tidy table."""
    from geofert.export.files import csv_text
    from geofert.tracking.findings import findings
    from geofert.workflow.writing import as_table, write_table

    if output:
        require_new(output, writing, source.paths, ".csv", ".xlsx")
    table = source.read(on_map=False)
    if output:
        terminal.conclude([table], write_table(as_table(table), table, output, **writing))
    else:
        terminal.show_notes(findings([table]))
        sys.stdout.write(csv_text(as_table(table)).replace("\r\n", "\n"))


def map(
    results: Results,
    output: Annotated[Path, option("A PNG, SVG or PDF file.", "--output", "-o")],
    drawing: Annotated[Given, Group("drawing")],
    mapping: MapChoices,
    writing: Writing,
) -> None:
    """Draw a map or a plot for print."""
    from geofert.export.plotting.figures import SUFFIXES, write_figure
    from geofert.export.plotting.pictures import picture
    from geofert.workflow.archive import current_contents

    require_new(output, writing, [results], *SUFFIXES)
    terminal.progress("Drawing")
    contents = current_contents(results).drawn_with(**mapping)
    figure = picture(contents, lang=writing.get("lang", contents.journal.options["lang"]), **drawing)
    write_figure(figure, output, writing.get("overwrite", False))
    terminal.say(Message("Wrote {output}.", output=output))


def report(
    results: Results,
    output: Annotated[Path, option("The HTML file.", "--output", "-o")],
    mapping: MapChoices,
    writing: Writing,
) -> None:
    """Write an atlas as one offline page: a map to explore, findings, diagnostics and a table."""
    from geofert.export.atlas.report import stored_regions, write_report
    from geofert.workflow.archive import current_contents

    require_new(output, writing, [results], ".html")
    terminal.progress("Drawing")
    contents = current_contents(results).drawn_with(**mapping)
    writing = {"lang": contents.journal.options["lang"], **writing}
    write_report(contents, output, regions=stored_regions(results), **writing)
    terminal.say(Message("Wrote {output}.", output=output))


def qgis_plugin(
    writing: Overwriting,
    output: Annotated[Path, option("The zip file.", "--output", "-o")] = Path("geofert.zip"),
) -> None:
    """Build the QGIS Processing plugin."""
    from geofert.export.plugin import write_plugin

    write_plugin(output, **writing)
    terminal.say(
        Message(
            "Wrote {output}. In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.", output=output
        )
    )
