"""From a declared command to a function that Typer can offer, with a flag for each option."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from geofert import plugins
from geofert.analyses.declaration import Command
from geofert.analyses.options import WRITING, Option, flags_of, only
from geofert.cli import terminal
from geofert.messages import require_choice
from geofert.workflow.job import Job

_METAVARS: dict[Any, str] = {list[str]: "NAME", list[float]: "NUMBER"}
(_LANGUAGE,) = only(WRITING, "lang")


def callback_of(command: Command) -> Callable[..., None]:
    flags = flags_of([*command.options, _LANGUAGE])
    options = {f"option_{place}": option for place, option in enumerate(flags)}

    def callback(**values: Any) -> None:
        typed = {options[name]: value for name, value in values.items() if _was_typed(value)}
        # First of all, since parsing the other options may already refuse.
        require_choice("language", typed.get(_LANGUAGE, "en"), _LANGUAGE.choices)
        terminal.speak(typed.get(_LANGUAGE, "en"))
        plugins.warn_of_failures()
        parsed = {option: option.parse(value) if option.parse else value for option, value in typed.items()}
        job = Job(parsed, progress=terminal.progress, tell=terminal.tell_findings)
        job.check_output()
        command.do(job)

    parameters = [_parameter(name, option, flags[option]) for name, option in options.items()]
    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {one.name: one.annotation for one in parameters}
    return callback


def _was_typed(value: object) -> bool:
    return value is not None and value is not False and value != []


def _parameter(name: str, option: Option, flag: str) -> inspect.Parameter:
    lowest, highest = option.limits or (None, None)
    choices = f" Choices: {', '.join(option.choices)}." if option.choices and option.metavar else ""
    offered = typer.Argument(help=option.help, metavar=flag)
    if flag.startswith("-"):
        offered = typer.Option(
            *([flag, "-o"] if option.suffixes else [flag]),
            help=option.help + choices,
            metavar=option.metavar or "|".join(option.choices) or _METAVARS.get(option.typed),
            min=lowest,
            max=highest,
            show_default=option.default or False,
            rich_help_panel=option.group.replace("_", " ").capitalize() or None,
        )
    kind = bool if option.typed is bool else option.typed | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=_default(option), annotation=Annotated[kind, offered]
    )


def _default(option: Option) -> object:
    if option.required:
        return inspect.Parameter.empty
    if option.suffixes and option.default:
        return Path(option.default)
    return False if option.typed is bool else None
