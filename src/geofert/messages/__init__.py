"""What geofert says: messages, errors, and the journal that keeps them."""

from geofert.messages.errors import (
    GeofertError,
    GeofertWarning,
    InputError,
    ModelError,
    OutputError,
    require_choice,
)
from geofert.messages.journal import Journal
from geofert.messages.message import Message, Topic, in_language, joined, listing, term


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
        Names, flags and values are kept, and so is any sentence that the catalogue lacks.
    """
    if isinstance(text, Message) or lang == "en":
        return in_language(text, lang)
    from geofert.messages.released.translation import translate as of_released

    return of_released(text, lang)
