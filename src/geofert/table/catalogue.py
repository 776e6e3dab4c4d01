"""Every column and layer that geofert knows. Analyses declare their results, and catalogue.toml the input."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache, cached_property, lru_cache
from importlib.resources import files
from typing import NamedTuple

from geofert import plugins

_PLACEHOLDERS = {"<age>": r"(?P<age>\d+_(?:\d+|plus))", "<measure>": "([a-z]+)", "<year>": r"(\d+)"}


@dataclass(frozen=True)
class Column:
    """A column that an analysis writes, and its map.

    Attributes
    ----------
    name : str
        In it, ``<age>`` stands for any group like ``15_19``.
    english, japanese : str
        Its label in legends and tables. Without Japanese, the English serves.
    map : str, sequence or dict, optional
        Its style: ``"tfr"`` for the scale that all TFRs share, ``"quantiles"``, ``"ratio"`` for values
        around 1, up to six class breaks, or a colour like ``"#b2182b"`` for each category.
    diverging : bool
        Whether its class breaks lie on both sides of a centre.
    rank : int
        Maps are offered by rising rank, and a layer's first is its default.
    interval : bool
        Whether columns ending in ``_lo`` and ``_hi`` go with it.
    layers : sequence of str
        Where it goes in the GeoPackage; by default the analysis's first layer, or else ``fertility``.
    stored_as : str, optional
        Its name there, if that differs.
    also_input : bool
        Whether a table may give it instead.
    step : str, optional
        The analysis that writes it, which :func:`analysis` fills in.
    """

    name: str
    english: str
    japanese: str = ""
    _: KW_ONLY
    map: str | Sequence[float] | Mapping[str, str] | None = None
    diverging: bool = False
    rank: int = 10
    interval: bool = False
    layers: Sequence[str] = ()
    stored_as: str | None = None
    also_input: bool = False
    step: str | None = None

    @property
    def label(self) -> list[str]:
        """In English and in Japanese."""
        return [self.english, self.japanese or self.english]

    @property
    def is_only_computed(self) -> bool:
        """Whether no table can give it."""
        return self.step is not None and not self.also_input

    @cached_property
    def _pattern(self) -> str:
        name = re.sub("<[a-z]+>", lambda placeholder: _PLACEHOLDERS[placeholder[0]], self.name)
        return name + ("(?:_(?P<limit>lo|hi))?" if self.interval else "")


class Layer(NamedTuple):
    """A layer of the GeoPackage: its ``name``, its title in ``english`` and ``japanese``, and its ``rank``.

    Layers are written by rising rank.
    """

    name: str
    english: str
    japanese: str = ""
    rank: int = 100


MAIN = Layer("fertility", "Fertility", "出生力", rank=0)


class Found(NamedTuple):
    """A column's declaration, and the parts of its name that vary."""

    column: Column
    parts: re.Match[str]

    @property
    def limit(self) -> str | None:
        """lo or hi for the limit of an interval."""
        return self.parts.groupdict().get("limit")


@cache
def input_columns() -> list[Column]:
    declared = tomllib.loads(files(__package__).joinpath("catalogue.toml").read_text(encoding="utf-8"))
    return [
        Column(name, *fields.pop("label"), layers=[MAIN.name], **fields) for name, fields in declared.items()
    ]


def catalogue() -> list[Column]:
    """Every column, in the order in which maps are offered: a layer's own before any that it repeats."""
    results = [column for one in plugins.analyses().values() for column in one.columns]
    return sorted([*results, *input_columns()], key=lambda column: (MAIN.name in column.layers, column.rank))


def layers() -> dict[str, Layer]:
    """Every layer of results by name, in the order in which they are written."""
    declared = [MAIN, *(layer for one in plugins.analyses().values() for layer in one.layers)]
    return {layer.name: layer for layer in sorted(declared, key=lambda layer: layer.rank)}


def find_among(columns: Sequence[Column], name: object) -> Found | None:
    for column in columns:
        could_match = str(name).startswith(column.name.partition("<")[0])  # spares compiling most patterns
        if could_match and (parts := re.fullmatch(column._pattern, str(name))):
            return Found(column, parts)
    return None


@lru_cache(maxsize=4096)
def find(name: object) -> Found | None:
    """The declaration that goes by this name. It does not follow that geofert computed such a column."""
    return find_among(catalogue(), name)


def step_of(name: object) -> str | None:
    """The analysis that writes a column of this name."""
    found = find(name)
    return found.column.step if found else None
