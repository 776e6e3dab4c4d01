"""English and Japanese wording."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from geofert.messages import require_choice, translate
from geofert.table.catalogue import find, layers

LANGUAGES = ("en", "ja")


@cache
def vocabulary() -> dict[str, dict[str, list[str]]]:
    """The sections of words.toml, with those of each output's own words_*.toml added."""
    words: dict[str, dict[str, list[str]]] = {}
    for file in sorted(files(__package__).iterdir(), key=lambda file: file.name):
        if file.name.startswith("words") and file.name.endswith(".toml"):
            for section, entries in tomllib.loads(file.read_text(encoding="utf-8")).items():
                words.setdefault(section, {}).update(entries)
    return words


@dataclass(frozen=True)
class Words:
    """Call it with a phrase's key and the values to put in."""

    lang: str = "en"
    simulated: bool = False
    level: int = 95  # of the intervals, in per cent

    def __post_init__(self) -> None:
        require_choice("language", self.lang, LANGUAGES)

    def find(self, section: str, key: str) -> str:
        """The wording of a key; an unknown key stands for itself."""
        layer = layers().get(key) if section == "layers" else None
        if layer:
            return (layer.japanese or layer.english) if self.lang == "ja" else layer.english
        wording = vocabulary()[section].get(key)
        return wording[LANGUAGES.index(self.lang)] if wording else key

    def __call__(self, key: str, *values: Any, **named: Any) -> str:
        return self.find("phrases", key).format(*values, **{"level": self.level, **named})

    def column(self, name: str) -> str:
        """A column's readable name. A user's own column keeps theirs."""
        found = find(name)
        if not found:
            return name
        label = found.column.label[LANGUAGES.index(self.lang)]
        if found.limit:
            return self.find("suffixes", found.limit).format(label, level=self.level)
        if "<age>" in found.column.name:
            first, last = found.parts["age"].split("_")
            return self("aged_open", label, first) if last == "plus" else self("aged", label, first, last)
        if found.parts.lastindex:
            return f"{label}: {' '.join(found.parts.groups()).upper()}"
        return label

    def with_reference(self, column: str, levels: Sequence[float], kind: str | None) -> str:
        """The name of ``prob_above`` or ``level``, which says what it is measured against."""
        if len(levels) == 0:
            return self.column(column)
        phrase = "against_level" if column == "level" else "above_level"
        if len(levels) > 1:
            return self(phrase, self("level_varies", min(levels), max(levels)))
        return self(phrase, self(f"level_{kind}" if kind else "level", levels[0]))

    def translated(self, text: str) -> str:
        """A stored warning, note, summary or data credit in this language."""
        return translate(text, self.lang)

    def heading(self, text: str, year: int | str | None = None) -> str:
        """A title with its year, which says so if the data are simulated."""
        text = self("in_year", text, year) if year else text
        return self("simulated", text) if self.simulated else text
