"""What a result was made from, and whether it is outdated. Internal.

In reading order:

- ``steps``: what happens around a step's computation, and ``refresh``.
- ``ledger``: the rule for what is computed anew, kept or left out.
- ``edits``: what the user has done to a frame since its record was written.
- ``record``: the column ``geofert_steps``; ``shorthand`` keeps it short.
- ``fingerprints``: the column ``geofert_fingerprint``, made of the ``digests`` of a row's cells.
"""

from geofert.tracking.digests import LATEST_YEAR, SHAPES, is_present
from geofert.tracking.ledger import Ledger, Outcome, Step, known_steps
from geofert.tracking.record import Entry, beside, computed, decoded, entries, unstamped
from geofert.tracking.steps import (
    brought_up_to_date,
    opened,
    refresh,
    skipped,
    taking,
    up_to_date,
    with_note,
    with_warning,
    without_results,
)
