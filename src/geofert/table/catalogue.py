"""The declarations of catalogue.toml: each column's labels, step, layer and map."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib.resources import files
from typing import NamedTuple

_PLACEHOLDERS = {"<age>": r"(?P<age>\d+_(?:\d+|plus))", "<measure>": "([a-z]+)", "<year>": r"(\d+)"}


@dataclass(frozen=True)
class Column:
    """One declaration. The head of catalogue.toml explains the fields."""

    name: str
    rank: int
    label: Sequence[str]
    step: str | None = None
    layers: Sequence[str] = ("fertility",)
    stored_as: str | None = None
    map: str | None = None
    interval: bool = False
    about: str = ""
    also_input: bool = False

    @property
    def is_only_computed(self) -> bool:
        return self.step is not None and not self.also_input

    @cached_property
    def pattern(self) -> str:
        name = re.sub("<[a-z]+>", lambda placeholder: _PLACEHOLDERS[placeholder[0]], self.name)
        return name + ("(?:_(?P<limit>lo|hi))?" if self.interval else "")


class Found(NamedTuple):
    """A column's declaration, and the parts of its name that vary."""

    column: Column
    parts: re.Match[str]

    @property
    def limit(self) -> str | None:
        """lo or hi for the limit of an interval."""
        return self.parts.groupdict().get("limit")


@cache
def catalogue() -> list[Column]:
    """Every declaration, in the order in which maps are offered."""
    declared = tomllib.loads(files(__package__).joinpath("catalogue.toml").read_text(encoding="utf-8"))
    return [Column(name, rank, **fields) for rank, (name, fields) in enumerate(declared.items())]


@lru_cache(maxsize=4096)
def find(name: object) -> Found | None:
    """The declaration that goes by this name. It does not follow that geofert computed such a column."""
    for column in catalogue():
        could_match = str(name).startswith(column.name.partition("<")[0])  # spares compiling most patterns
        parts = could_match and re.fullmatch(column.pattern, str(name))
        if parts:
            return Found(column, parts)
    return None


def step_of(name: object) -> str | None:
    """The step that writes a column of this name."""
    found = find(name)
    return found.column.step if found else None
