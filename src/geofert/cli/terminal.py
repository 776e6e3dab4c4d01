"""Results go to stdout; progress, notes and warnings to stderr."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from geofert.messages import Message, in_language, joined, listing

if TYPE_CHECKING:
    from rich.status import Status

    from geofert.messages import Journal


@dataclass
class _State:
    prints_steps: bool = False
    lang: str = "en"
    spinner: Status | None = None
    warned: set[str] = field(default_factory=set)


_state = _State()
_JAPANESE_LABELS = {"Warning": "警告：", "Note": "補足：", "Error": "エラー："}


def start(prints_steps: bool) -> None:
    _state.prints_steps, _state.lang, _state.warned = prints_steps, "en", set()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that cannot show Japanese must not end the run
            # A file or a pipe can hold any name, whatever the locale.
            is_data = stream is sys.stdout and not stream.isatty()
            is_utf8 = prints_steps or is_data or stream.encoding.lower() in ("ascii", "ansi_x3.4-1968")
            stream.reconfigure(errors="replace", encoding="utf-8" if is_utf8 else None)


def speak(lang: str) -> None:
    """Show all that follows in this language."""
    _state.lang = lang


def _translated(text: object) -> str:
    return in_language(str(text), _state.lang)


def _tell(kind: str, text: object) -> None:
    # Programs that ask for --progress tell the lines apart by their English labels.
    label = _JAPANESE_LABELS[kind] if _state.lang == "ja" and not _state.prints_steps else f"{kind}: "
    print(label + _translated(text), file=sys.stderr, flush=True)


def progress(text: str) -> None:
    if text and _state.prints_steps:
        _tell("Step", text)
    elif text and sys.stderr.isatty():
        from rich.console import Console

        _state.spinner = _state.spinner or Console(stderr=True).status("")
        _state.spinner.update(_translated(text))
        _state.spinner.start()


def stop() -> None:
    if _state.spinner:
        _state.spinner.stop()
        _state.spinner = None


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in _state.warned:
        _state.warned.add(str(message))
        _tell("Warning", message)


def show_refusal(error: Exception) -> None:
    stop()
    _tell("Error", error)


def _once_for_all_files(notes: Iterable[str]) -> list[str]:
    """The notes, with those that say the same of several files made one."""
    alike: dict[object, list[Any]] = {}
    for note in dict.fromkeys(notes):
        if isinstance(note, Message) and note.template.startswith("{source}: "):
            rest = tuple(value for name, value in note.arguments.items() if name != "source")
            alike.setdefault((note.template, rest), []).append(note)
        else:
            alike[note] = [note]
    said = []
    for first, *others in alike.values():
        if others:
            sources = listing(note.arguments["source"] for note in (first, *others))
            first = Message(first.template, first.topic, **first.arguments | {"source": sources})
        said.append(first)
    return said


def _once_for_all_years(notes: list[str]) -> list[str]:
    """The notes, with those on each year's counts made one, in which the first year is the example."""
    yearly = [
        note
        for note in notes
        if isinstance(note, Message) and {"year", "first", "files"} <= set(note.arguments)
    ]
    if len(yearly) < 2:
        return notes
    said: list[str] = []
    for template in dict.fromkeys(note.template for note in yearly):
        first, *others = (note for note in yearly if note.template == template)
        said.append(first)
        if others:
            years = listing(note.arguments["year"] for note in others)
            said.append(Message("Likewise for the births of {years}.", years=years))
    return [joined(said) if note is yearly[0] else note for note in notes if note not in yearly[1:]]


def tell_findings(journals: Sequence[Journal], lines: Sequence[str], tables: bool) -> None:
    """The notes, then the summary of each step, with its ``tables`` if wanted, then these lines."""
    stop()
    notes = [note for found in journals for note in found.notes]
    for note in _once_for_all_years(_once_for_all_files(notes)):
        _tell("Note", note)
    for line in [*dict.fromkeys(line for found in journals for line in found.lines(tables=tables)), *lines]:
        print(_translated(line))
