"""A message is English text that remembers its template and arguments, so that it can be translated.

The templates are the keys of the gettext catalogues in ``locale``. Arguments that are messages are
translated too. Any other argument, such as the name of a place or a file, is never looked into.

A stored message is its English text, so that any program can show it. The templates and arguments are
stored beside the texts by :func:`dump_templates`, and :func:`restorer` puts the two together again.
"""

from __future__ import annotations

import gettext
import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from enum import StrEnum
from functools import cache
from importlib.resources import files
from typing import Any, Self

from geofert.messages import released, typesetting

# A file may come from anyone. In a template like "{a.__class__}" or "{a:999999999}", str.format would read
# attributes or fill the memory, so a stored template may have only plain holes, and nothing may be huge.
_PLAIN_TEMPLATE = re.compile(r"(?:[^{]|\{\{|\{\w+(?:![rs])?(?::[<>^+]?z?\d?\d?,?(?:\.\d\d?)?[a-z%]?)?\})*+")
_MOST = 50  # holes in a template, letters in a separator, and messages one within another
_RELEASED = "{released}"  # stands for the template of a text that was stored without one
_LABEL = "{label}"  # stands for the template of a word that the catalogue has after "label: "
_TABLE = "{table}"  # stands for the template of a table, whose cells are beside its English text


class Topic(StrEnum):
    """What a message is about, for outputs that show only some messages, such as a town's page."""

    MAP = "map"  # areas without shapes, and shapes without data
    MISSING_RATES = "missing rates"
    DECOMPOSITION = "decomposition"
    PATTERN = "pattern"  # the tests for spatial pattern
    CUT_LIST = "cut list"  # "a, b and 12 more"
    EUROSTAT = "eurostat"  # the credit of Eurostat's tables, whose regions are countries


class Message(str):
    """The English text of ``template``, whose named holes ``arguments`` fill as in ``str.format``.

    A :class:`Topic` lets a reader of the journal pick messages out without knowing their wording.
    An f-string or ``str.join`` gives plain text, which stays English: nest messages, or use :func:`joined`.

    Examples
    --------
    >>> message = Message("{first} and {rest:,} more", first="Dr. Arroyo", rest=1200)
    >>> message
    'Dr. Arroyo and 1,200 more'
    >>> message.translated("ja")
    'Dr. Arroyoほか1,200件'
    """

    template: str  # empty if the arguments are the parts and the separator of `joined`
    topic: str
    arguments: dict[str, Any]

    def __new__(cls, template: str, topic: str = "", /, **arguments: Any) -> Message:
        if isinstance(template, Message) and not arguments:
            return cls._of(template, template.template, topic, template.arguments) if topic else template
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
        if lang == "ja" and self.template == _RELEASED:
            return released.japanese(self)
        if not self.template:
            return _translated_parts(lang, **self.arguments)
        arguments = {name: in_language(value, lang) for name, value in self.arguments.items()}
        match arguments:
            case {"cells": str(cells), "labels": int(labels)} if self.template == _TABLE and lang == "ja":
                return typesetting.lined_up(cells, labels)
            case {"label": str(word)} if self.template == _LABEL:
                return _catalogue(lang).gettext(f"label: {word}").removeprefix("label: ")
        template = _catalogue(lang).gettext(self.template)
        arguments = {name: typesetting.in_hole(value, name, template) for name, value in arguments.items()}
        return template.format(**arguments) if arguments else template

    def topics(self) -> set[str]:
        """Its own topic, and those of the messages within it."""
        inner = [value.topics() for value in self._values if isinstance(value, Message)]
        own = released.topics(self) if self.template == _RELEASED else set()
        return own.union([self.topic], *inner) - {""}

    def names(self) -> list[str]:
        """The texts in its holes at any depth, such as areas' codes. Without a template, the whole text."""
        texts = [value for value in self._values if isinstance(value, str)]
        return [name for text in texts for name in (text.names() if isinstance(text, Message) else [text])]

    @property
    def _values(self) -> Iterable[Any]:
        return self.arguments.values() if self.template else self.arguments.get("parts", [])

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


def as_message(text: str) -> Message:
    """A message as it is. Plain text is taken for one that a release stored without its template."""
    return text if isinstance(text, Message) else Message(_RELEASED, released=text)


@cache
def _catalogue(lang: str) -> gettext.NullTranslations:
    return gettext.translation("geofert", str(files(__package__) / "locale"), [lang], fallback=True)


def term(word: str) -> Message:
    """A word that the code holds as a value, such as a role or a level. ``terms.txt`` lists them."""
    return Message(word)


def label(word: str) -> Message:
    """A table's heading or row label, or the name of a method or model. ``terms.txt`` lists them.

    They are kept apart from the terms, as the method ``children`` is not the children.
    """
    return Message(_LABEL, label=word)


def joined(items: Iterable[object], separator: str = " ") -> Message:
    """``separator.join(items)``, with each message among them still translatable."""
    parts = [str(item) for item in items]
    return Message._of(separator.join(parts), "", "", {"parts": parts, "separator": separator})


def _translated_parts(lang: str, parts: Sequence[str] = (), separator: str = "") -> str:
    separator = _catalogue(lang).pgettext("separator", separator)
    text = ""
    for place, part in enumerate(parts):
        following = (separator if place else "") + in_language(part, lang)
        text += following.lstrip(" ") if text.endswith("。") else following
    return text


def tabulated(english: str, rows: Iterable[Iterable[str]], labels: int) -> Message:
    """A table as it is printed in English, with the cells from which it is set anew in Japanese.

    The first of the ``rows`` holds the headings, and the first ``labels`` cells of a row name it.
    """
    cells = joined((joined(row, "\t") for row in rows), "\n")
    return Message(_TABLE, table=english, cells=cells, labels=labels)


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
    """The ``object_hook`` with which ``json.loads`` undoes :func:`to_data`.

    A message whose parts are unsafe, or do not give its text, comes back as the text alone.
    """
    match fields:
        case {"message": [str(text), "", str(topic), {"parts": list(parts), "separator": str(separator)}]}:
            message = Message(joined(parts, separator[:_MOST]), topic)
        case {"message": [str(text), str(template), str(topic), dict(arguments)]}:
            message = as_message(text)
            if template and template.count("{") <= _MOST and _PLAIN_TEMPLATE.fullmatch(template):
                with suppress(ValueError, TypeError, LookupError, OverflowError):
                    message = Message(template, topic, **arguments)
        case _:
            return fields
    return message if message == text and _depth(message) <= _MOST else as_message(text)


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value._values), default=0) if isinstance(value, Message) else 0


def dump_templates(texts: Iterable[str]) -> str:
    """The JSON of those texts that have a template or parts."""
    messages = [text for text in dict.fromkeys(texts) if as_message(text).template != _RELEASED]
    return json.dumps(to_data(messages), ensure_ascii=False)


def restorer(stored: Any) -> Callable[[str], Message]:
    """A function from a text to its message, given what :func:`dump_templates` wrote.

    A text that has been changed or added since is known by its wording alone. So is every text if
    ``stored`` is damaged.
    """
    known: dict[str, Message] = {}
    with suppress(ValueError, TypeError, RecursionError):
        known = {one: one for one in json.loads(stored, object_hook=from_data) if isinstance(one, Message)}
    return lambda text: as_message(known.get(text, text))
