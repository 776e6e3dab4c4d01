"""Messages in Japanese.

The English text is the record. It is translated only when it is shown, by matching it against the
templates in the TOML files of this package. A sentence that no template matches stays English.
"""

from geofert.messages.translation import translate

__all__ = ["translate"]
