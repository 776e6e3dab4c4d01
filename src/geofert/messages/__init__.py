"""What geofert says, in English and in Japanese.

- ``message``: a text that keeps its template and arguments, and how it is stored.
- ``errors``: the refusals and the warning.
- ``journal``: the notes, warnings, credits and statistics that travel with a result.
- ``typesetting``: tables that line up in Japanese, and its ranges.
- ``locale``: the gettext catalogue, which ``tools/messages/update.py`` keeps in step with the source.
- ``released``: the messages in files of earlier releases, which have no templates.
"""

from collections.abc import Iterable

from geofert.messages.errors import GeofertError, GeofertWarning, InputError, ModelError, OutputError
from geofert.messages.journal import Journal
from geofert.messages.message import Message, Topic, as_message, in_language, joined, label, listing, term


def require_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices."""
    names = list(choices)
    if value not in names:
        raise InputError(
            "Unknown {option} {value}. Choose one of: {names}.",
            option=term(option),
            value=repr(value),
            names=joined(names, ", "),
        )


def translate(text: str, lang: str) -> str:
    """A warning, refusal, note or summary in this language.

    Parameters
    ----------
    text : str
        The message, as the journal or an error holds it, or as an earlier release stored it.
    lang : {"en", "ja"}

    Returns
    -------
    str
        Names, flags and values are kept. So is a line of plain text that is not wholly in geofert's words.

    Examples
    --------
    >>> translate("out.gpkg exists. Choose another name.", "ja")
    'out.gpkg はすでにあります。別の名前にしてください。'
    """
    return as_message(text).translated(lang)
