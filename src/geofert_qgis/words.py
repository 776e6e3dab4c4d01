"""The plugin's texts in English or Japanese. They are written in words.toml, and packed as JSON."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path
from typing import Any

LANGUAGES = ["en", "ja"]
_spoken = {"language": "en"}


@cache
def packed(name: str) -> Any:
    """A JSON file that geofert put in the plugin's zip."""
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text(encoding="utf-8"))


def speak(locale: str) -> None:
    _spoken["language"] = "ja" if locale.lower().startswith("ja") else "en"


def language() -> str:
    return _spoken["language"]


def find(section: str, key: str, fallback: str = "") -> str:
    """A text is a pair of English and Japanese. Where one is empty or absent, the fallback is used."""
    pair = packed("words")[section].get(key)
    return (pair and pair[LANGUAGES.index(language())]) or fallback


def say(key: str, **values: object) -> str:
    return find("messages", key, key).format(**values)
