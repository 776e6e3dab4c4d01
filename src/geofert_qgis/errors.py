"""The one error that the user sees as a message, without a traceback."""


class Refusal(Exception):
    """Its text is in the user's language, and names the remedy."""


class Cancelled(Exception):
    """The user pressed Cancel."""
