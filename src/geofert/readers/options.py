"""How to read the files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike

from geofert.errors import require_choice

FilePath = str | PathLike[str]


@dataclass(frozen=True)
class ReadOptions:
    """See :func:`geofert.read`."""

    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    year: int | None = None
    crosswalk: FilePath | None = None
    prefectures: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    residents: str = "all"
    spread_unknown: bool = False
    layer: str | None = None

    def __post_init__(self) -> None:
        require_choice("residents", self.residents, ("all", "japanese"))
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, (".", ","))

    def names_by_heading(self) -> dict[str, str]:
        """The user's headings, each with the name that it stands for."""
        return {
            heading: name
            for name, headings in self.columns.items()
            for heading in ([headings] if isinstance(headings, str) else headings)
        }
