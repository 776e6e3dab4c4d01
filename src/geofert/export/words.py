"""English and Japanese wording."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from geofert.errors import require_choice

LANGUAGES = ("en", "ja")


@cache
def vocabulary() -> dict[str, dict[str, list[str]]]:
    return tomllib.loads(files(__package__).joinpath("words.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Words:
    """Call it with a phrase's key and the values to put in."""

    lang: str = "en"
    simulated: bool = False

    def __post_init__(self) -> None:
        require_choice("language", self.lang, LANGUAGES)

    def find(self, section: str, key: str) -> str:
        """The wording of a key; an unknown key stands for itself."""
        return vocabulary()[section].get(key, [key, key])[LANGUAGES.index(self.lang)]

    def __call__(self, key: str, *values: Any, **named: Any) -> str:
        return self.find("phrases", key).format(*values, **named)

    def column(self, name: str) -> str:
        """A column's readable name. A user's own column keeps theirs."""
        known = vocabulary()["columns"]
        stem, _, suffix = name.rpartition("_")
        if name not in known and stem in known and suffix in vocabulary()["suffixes"]:
            return self.find("suffixes", suffix).format(self.column(stem))
        if (
            (by_age := re.fullmatch(r"(\w+?)_(\d+)_(\d+|plus)", name))
            and name not in known
            and by_age[1] in known
        ):
            return self("aged", self.column(by_age[1]), f"{by_age[2]}–{by_age[3]}".replace("–plus", "+"))
        if error := re.fullmatch(r"alpe_([a-z]+)_(\d+)", name):
            return f"{self.column('alpe')}: {error[1].upper()} {error[2]}"
        return self.find("columns", name)

    def credit(self, text: str) -> str:
        """A data credit in this language."""
        for key, (english, _) in vocabulary()["credits"].items():
            text = text.replace(english, self.find("credits", key))
        return text

    def warning(self, text: str) -> str:
        """A warning, in Japanese led by its gist."""
        gist = next((japanese for mark, japanese in vocabulary()["warnings"].values() if mark in text), None)
        return f"{gist}（{text}）" if gist and self.lang == "ja" else text

    def heading(self, text: str, year: int | str | None = None) -> str:
        """A title with its year, which says so if the data are simulated."""
        text = self("in_year", text, year) if year else text
        return self("simulated", text) if self.simulated else text
