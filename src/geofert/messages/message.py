"""A message is English text that remembers its template and arguments, so that it can be translated.

The templates are the keys of the gettext catalogues in ``locale``. Arguments that are messages are
translated too. Any other argument, such as the name of a place or a file, is never looked into.
"""

from __future__ import annotations

import gettext
from collections.abc import Iterable, Iterator
from enum import StrEnum
from functools import cache
from importlib.resources import files
from typing import Any, Self


class Topic(StrEnum):
    """What a message is about, for outputs that show only some messages, such as a town's page."""

    MAP = "map"  # areas without shapes, and shapes without data
    MISSING_RATES = "missing rates"
    DECOMPOSITION = "decomposition"
    PATTERN = "pattern"  # the tests for spatial pattern
    CUT_LIST = "cut list"  # "a, b and 12 more"


class Message(str):
    """The English text of ``template``, whose named holes ``arguments`` fill as in ``str.format``.

    A :class:`Topic` lets a reader of the journal pick messages out without knowing their wording.
    An f-string or ``str.join`` gives plain text, which stays English: nest messages, or use :func:`joined`.

    Examples
    --------
    >>> message = Message("The table has no {name}.", name="Dr. Arroyo")
    >>> message
    'The table has no Dr. Arroyo.'
    >>> message.translated("ja")
    '表に Dr. Arroyo がありません。'
    """

    template: str
    topic: str
    arguments: dict[str, Any]

    def __new__(cls, template: str, topic: str = "", /, **arguments: Any) -> Message:
        if isinstance(template, Message) and not (topic or arguments):
            return template
        text = template.format(**arguments) if arguments else template
        return cls._of(text, template, topic, {name: _kept(value) for name, value in arguments.items()})

    @classmethod
    def _of(cls, text: str, template: str, topic: str, arguments: dict[str, Any]) -> Self:
        message = str.__new__(cls, text)
        message.template, message.topic, message.arguments = template, topic, arguments
        return message

    def translated(self, lang: str) -> str:
        """The text in this language. A template that the catalogue lacks stays English."""
        if lang == "en":
            return str.__str__(self)
        if "parts" in self.arguments and not self.template:
            return _translated_parts(lang, **self.arguments)
        template = _catalogue(lang).gettext(self.template) if self.template else ""
        arguments = {name: in_language(value, lang) for name, value in self.arguments.items()}
        return template.format(**arguments) if arguments else template

    def topics(self) -> set[str]:
        """Its own topic, and those of the messages within it."""
        return {self.topic}.union(*(inner.topics() for inner in self._inner())) - {""}

    def _inner(self) -> Iterator[Message]:
        for value in self.arguments.values():
            items = value if isinstance(value, list) else [value]
            yield from (item for item in items if isinstance(item, Message))

    def __str__(self) -> str:
        return self  # so that str(error) can still be translated

    def __add__(self, other: str) -> Message:
        return joined([self, other], "") if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> Message:
        return joined([other, self], "") if isinstance(other, str) else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (str.__str__(self), self.template, self.topic, self.arguments)


def _kept(value: Any) -> Any:
    """An argument as JSON can hold it."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    return value if isinstance(value, str | int | float | None) else str(value)


def in_language(value: Any, lang: str) -> Any:
    """A message translated, and anything else as it is."""
    return value.translated(lang) if isinstance(value, Message) else value


@cache
def _catalogue(lang: str) -> gettext.NullTranslations:
    return gettext.translation("geofert", str(files(__package__) / "locale"), [lang], fallback=True)


def term(word: str) -> Message:
    """A word that the code holds as a value, such as a role or a level. ``terms.txt`` lists them."""
    return Message(word)


def joined(items: Iterable[object], separator: str = " ") -> Message:
    """``separator.join(items)``, with each message among them still translatable."""
    parts = [str(item) for item in items]
    return Message._of(separator.join(parts), "", "", {"parts": parts, "separator": separator})


def _translated_parts(lang: str, parts: list[str], separator: str) -> str:
    if any(isinstance(part, Message) for part in parts):
        separator = _catalogue(lang).pgettext("separator", separator)
    text = ""
    for place, part in enumerate(parts):
        following = (separator if place else "") + in_language(part, lang)
        text += following.lstrip(" ") if text.endswith("。") else following
    return text


def listing(items: Iterable[object], limit: int = 8) -> Message:
    """The first few items, for a message."""
    every = list(items)
    first = joined(every[:limit], ", ")
    if len(every) <= limit:
        return first
    return Message("{first} and {rest:,} more", Topic.CUT_LIST, first=first, rest=len(every) - limit)


def to_data(value: Any) -> Any:
    """Lists and dicts in which each message is a dict of its parts, ready for JSON."""
    if isinstance(value, Message):
        return {"message": [str.__str__(value), value.template, value.topic, to_data(value.arguments)]}
    if isinstance(value, dict):
        return {key: to_data(item) for key, item in value.items()}
    return [to_data(item) for item in value] if isinstance(value, list) else value


def from_data(fields: dict[str, Any]) -> Any:
    """The ``object_hook`` with which ``json.loads`` undoes :func:`to_data`."""
    is_message = list(fields) == ["message"] and isinstance(fields["message"], list)
    return Message._of(*fields["message"]) if is_message else fields
