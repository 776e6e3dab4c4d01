"""How to read the files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, Self

from geofert.messages import require_choice

FilePath = str | PathLike[str]


@dataclass(frozen=True)
class ReadOptions:
    """See :func:`geofert.read`. With a ``focus``, only those prefectures' rows must match a boundary."""

    columns: Mapping[str, str | Sequence[str]] | None = None
    year: int | None = None
    crosswalk: FilePath | None = None
    prefectures: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    residents: str = "all"
    spread_unknown: bool = False
    layer: str | None = None
    focus: Sequence[str] = ()
    layout: FilePath | Mapping[str, Any] | None = None
    wards: FilePath | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The options among a function's arguments."""
        return cls(**{one.name: arguments[one.name] for one in fields(cls) if one.name in arguments})

    def __post_init__(self) -> None:
        require_choice("residents", self.residents, ("all", "japanese"))
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, (".", ","))

    def names_by_heading(self) -> dict[str, str]:
        """The user's headings, each with the name that it stands for."""
        listed = {
            name: [given] if isinstance(given, str) else given for name, given in (self.columns or {}).items()
        }
        return {heading: name for name, headings in listed.items() for heading in headings}
