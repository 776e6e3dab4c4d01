"""What geofert raises and warns. Every message names the place and the remedy."""

from geofert.messages.message import Message


class GeofertError(Exception):
    """A refusal: geofert cannot give a right answer. The command line exits with 2.

    It is raised with a template and the values of its holes, like a ``Message``.
    """

    def __init__(self, *texts: object, **arguments: object) -> None:
        is_template = len(texts) == 1 and isinstance(texts[0], str)
        super().__init__(*([Message(str(texts[0]), **arguments)] if is_template else texts))


class InputError(GeofertError, ValueError):
    """A file, table or option is wrong or ambiguous."""


class ModelError(GeofertError):
    """The input is readable, but a model cannot be fitted to it."""


class OutputError(GeofertError):
    """A file cannot be written without harm."""


class GeofertWarning(UserWarning):
    """The result stands, but whoever publishes it should know this."""
