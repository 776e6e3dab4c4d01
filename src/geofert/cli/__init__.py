"""The command line: a thin front with no arithmetic. Heavy packages are imported inside the commands."""

import atexit
import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from geofert._version import __version__
from geofert.cli import analyses, checks, forecasts, handouts, outputs, projections, terminal
from geofert.cli.options import with_groups
from geofert.messages import GeofertError, GeofertWarning

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    analyses.demo,
    analyses.run,
    outputs.tidy,
    analyses.estimate,
    checks.compare,
    checks.validate,
    checks.moran,
    analyses.decompose,
    projections.project,
    projections.backtest,
    forecasts.forecast,
    outputs.map,
    outputs.report,
    handouts.profile,
    handouts.workbook,
    outputs.qgis_plugin,
):
    app.command()(with_groups(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"geofert {__version__}")
        raise typer.Exit


@app.callback()
def _geofert(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    progress: Annotated[
        bool, typer.Option("--progress", help="For other programs: print each step, in UTF-8.")
    ] = False,
) -> None:
    """Estimate, test, explain and map fertility in small areas."""
    terminal.start(progress)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """The libraries make a million objects that all stay, and searching them for garbage takes a second."""
    before = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A refusal prints its message and exits with 2."""
    with _collecting_seldom(), warnings.catch_warnings():
        warnings.simplefilter("always", GeofertWarning)
        warnings.showwarning = terminal.show_warning
        try:
            app(arguments, prog_name="geofert")
        except GeofertError as error:
            terminal.show_refusal(error)
            sys.exit(2)
        finally:
            terminal.stop()
