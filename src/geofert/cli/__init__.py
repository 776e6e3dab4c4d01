"""The command line: a thin front, made from the declared commands."""

import ast
import atexit
import gc
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from geofert import plugins
from geofert._version import __version__
from geofert.cli import terminal
from geofert.messages import GeofertError, GeofertWarning

_PACKAGE = Path(__file__).parents[1]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"geofert {__version__}")
        raise typer.Exit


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


def _app_of(commands: list[tuple[str, str, Callable[..., None]]]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_geofert)
    for name, text, callback in commands:
        app.command(name, help=text)(callback)
    return app


@cache
def _whole_app() -> typer.Typer:
    from geofert.cli.flags import callback_of
    from geofert.workflow.commands import commands

    return _app_of([(one.name, one.help, callback_of(one)) for one in commands()])


def _app_for_help() -> typer.Typer:
    """geofert's own commands by name, read from their source: importing them would take seconds."""
    listed = []
    for file in [_PACKAGE / "workflow" / "commands.py", *sorted(_PACKAGE.glob("analyses/*/*.py"))]:
        for node in ast.walk(ast.parse(file.read_bytes())):
            match node:
                case ast.Call(ast.Name("Command"), [ast.Constant(str(name)), ast.Constant(str(text)), *_]):
                    listed.append((name, text, lambda: None))
    return _app_of(listed)


def __getattr__(name: str) -> typer.Typer:
    if name != "app":
        raise AttributeError(f"module 'geofert.cli' has no attribute {name!r}")
    return _whole_app()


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
        typed = sys.argv[1:] if arguments is None else arguments
        names_no_command = set(typed) <= {"--help", "--version", "--progress"}
        app = _app_for_help() if names_no_command and not plugins.outside() else _whole_app()
        try:
            app(arguments, prog_name="geofert")
        except GeofertError as error:
            terminal.show_refusal(error)
            sys.exit(2)
        finally:
            terminal.stop()
