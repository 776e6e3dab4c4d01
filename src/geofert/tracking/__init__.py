"""What a result was made from, and whether it is outdated. Internal.

In reading order:

- ``steps``: what happens around a step's computation, and ``refresh``.
- ``ledger``: the rule for what is computed anew, kept or left out.
- ``edits``: what the user has done to a frame since its record was written.
- ``record``: the column ``geofert_steps``; ``shorthand`` keeps it short.
- ``fingerprints``: the column ``geofert_fingerprint``, made of the ``digests`` of a row's cells.
- ``findings``: the notes and statistics that hold for a frame as it is now.
"""
