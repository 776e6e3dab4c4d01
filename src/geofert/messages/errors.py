"""What geofert raises and warns. Every message names the place and the remedy."""

from collections.abc import Iterable


class GeofertError(Exception):
    """A refusal: geofert cannot give a right answer. The command line exits with 2."""


class InputError(GeofertError, ValueError):
    """A file, table or option is wrong or ambiguous."""


class ModelError(GeofertError):
    """The input is readable, but a model cannot be fitted to it."""


class OutputError(GeofertError):
    """A file cannot be written without harm."""


class GeofertWarning(UserWarning):
    """The result stands, but whoever publishes it should know this."""


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def require_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of the choices."""
    names = list(choices)
    if value not in names:
        raise InputError(f"Unknown {option} {value!r}. Choose one of: {', '.join(names)}.")
