"""From the declarations in :mod:`geofert.analyses.options` to the flags of a command."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, is_dataclass
from functools import wraps
from typing import Annotated, Any, get_args

import typer

from geofert.analyses.options import GROUPS, Option
from geofert.cli import terminal
from geofert.messages import Message, require_choice

Given = dict[str, Any]
_METAVARS: dict[Any, str] = {list[str]: "NAME", list[float]: "NUMBER"}


@dataclass(frozen=True)
class Group:
    """Marks a parameter that receives those options of a group that the user gave, by name."""

    name: str
    only: tuple[str, ...] = ()

    @property
    def options(self) -> list[Option]:
        typed = [one for one in GROUPS[self.name] if one.typed]
        return [one for one in typed if not self.only or one.name in self.only]


def option(text: str, *flags: str) -> Any:
    """A flag that only one command has."""
    return typer.Option(*flags, help=text)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options of each :class:`Group`, and the fields of each dataclass, as flags of the command.

    Every command has ``--lang``, if only for its messages.
    """

    writing = Group("writing", ("lang",))
    (language,) = writing.options
    lang_flag = _flag(writing, language)

    @wraps(command)
    def expanded(**values: Any) -> None:
        # First of all, since reading the other options may already refuse.
        lang = values[lang_flag.name] or "en"
        require_choice("language", lang, language.choices)
        terminal.speak(lang)
        _call(command, values)

    flat = list(_flattened(command))
    if lang_flag.name not in [one.name for one in flat]:
        flat.append(lang_flag)
    expanded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    expanded.__annotations__ = {one.name: one.annotation for one in flat}
    return expanded


def _group_of(parameter: inspect.Parameter) -> Group | None:
    return next((mark for mark in get_args(parameter.annotation) if isinstance(mark, Group)), None)


def _flattened(function: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    for parameter in inspect.signature(function).parameters.values():
        group = _group_of(parameter)
        if group:
            yield from (_flag(group, declared) for declared in group.options)
        elif is_dataclass(parameter.annotation):
            yield from _flattened(parameter.annotation)  # type: ignore[arg-type]
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _flag(group: Group, declared: Option) -> inspect.Parameter:
    lowest, highest = declared.limits or (None, None)
    choices = (
        " " + Message("Choices: {choices}.", choices=", ".join(declared.choices)) if declared.choices else ""
    )
    flag = typer.Option(
        declared.command_line_flag,
        help=declared.help + (choices if declared.metavar else ""),
        metavar=declared.metavar or "|".join(declared.choices) or _METAVARS.get(declared.typed),
        min=lowest,
        max=highest,
        show_default=declared.default or False,
        rich_help_panel=group.name.capitalize(),
    )
    is_switch = declared.typed is bool
    return inspect.Parameter(
        f"{group.name}__{declared.name}",
        inspect.Parameter.KEYWORD_ONLY,
        default=False if is_switch else None,
        annotation=Annotated[bool if is_switch else declared.typed | None, flag],
    )


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        group = _group_of(parameter)
        if group:
            arguments[name] = _given(group, values)
        elif is_dataclass(parameter.annotation):
            arguments[name] = _call(parameter.annotation, values)  # type: ignore[arg-type]
        else:
            arguments[name] = values[name]
    return function(**arguments)


def _given(group: Group, values: dict[str, Any]) -> Given:
    """Only what was typed, so that every default is that of the function which receives it."""
    given = {}
    for declared in group.options:
        value = values[f"{group.name}__{declared.name}"]
        if value is not None and value is not False and value != []:
            given[declared.name] = declared.parse(value) if declared.parse else value
    return given


Standardizing = Annotated[Given, Group("standardizing")]
StandardAndAges = Annotated[Given, Group("standardizing", ("standard", "ages"))]
StandardAndBasis = Annotated[Given, Group("standardizing", ("standard", "basis"))]
Adjacency = Annotated[Given, Group("neighbours")]
Decomposing = Annotated[Given, Group("decomposing")]
Seeding = Annotated[Given, Group("testing", ("seed",))]
MapChoices = Annotated[Given, Group("mapping")]
Writing = Annotated[Given, Group("writing")]
Overwriting = Annotated[Given, Group("writing", ("overwrite",))]
