"""The results that a GeoPackage promises, added to a frame that lacks them.

Nothing that the frame has is refitted for this, and nothing is added where the user has blanked results.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from geofert.analyses.inputs.neighbours import Neighbours
from geofert.analyses.patterns.levels import with_levels
from geofert.analyses.questions.verdicts import with_verdicts
from geofert.messages import Message, journal, listing
from geofert.tracking import computed, decoded, entries, known_steps, opened, with_note, with_warning
from geofert.workflow.job import Job

_PROMISED = {
    "clip": "tfr_clipped",
    "smooth": "tfr_smoothed",
    "fertility_index": "fertility_index",
    "clusters": "local_i",
}


def completed(frame: pd.DataFrame, graph: "Neighbours | None") -> pd.DataFrame:
    """The frame with what a GeoPackage promises beside a raw TFR, on the neighbours that it has used."""
    with opened(frame) as ledger:
        ledger.refresh()
        frame = journal.current().attach(ledger.closed())
    # Results of the changed counts would stand beside those of the earlier ones. Rounding is no such change.
    if "tfr_indirect" not in computed(frame) or (ledger.outdated and not ledger.edited):
        return frame
    whole = _with_promised(frame, graph, settled=ledger.entries if ledger.edited else ledger.selected)
    added = [name for name in computed(whole) if name not in ledger.results()]
    is_part_of_fit = any(not known_steps()[name].by_row for name in ledger.selected)
    for name, entry in entries(whole).items():
        if is_part_of_fit and name not in ledger.entries:
            note = Message(
                "{title} is added for these {areas:,} areas alone, and is not from the whole fit.",
                title=known_steps()[name].title,
                areas=entry.areas,
            )
            whole = with_note(whole, name, note)
    return _withheld(whole, added) if added and ledger.edited and np.any(ledger.withheld) else whole


def _withheld(frame: pd.DataFrame, added: list[str]) -> pd.DataFrame:
    """The frame with the added results blank in the rows where the user has blanked others."""
    with opened(frame) as ledger:
        rows = np.asarray(ledger.withheld)
        ledger.withhold(added, rows)
        # A change over time would give away the value of any one year.
        changes = [name for name in added if str(name).startswith(("tfr_change", "change_verdict"))]
        ledger.withhold(changes, frame.index.isin(frame.index[rows]))
        journal.note(
            "In the {rows:,} rows with blanked results, those that were added are blank too: {columns}.",
            rows=rows.sum(),
            columns=listing(added, 4),
        )
        return journal.current().attach(ledger.stamped())


def _with_promised(frame: pd.DataFrame, graph: "Neighbours | None", settled: Collection[str]) -> pd.DataFrame:
    """The ``settled`` steps are not taken again, even if the user has dropped their leading column."""
    taken = entries(frame)
    as_before = {name: decoded(entry.options, frame) for name, entry in taken.items() if entry.repeatable}
    spatial_steps = [name for name in ("smooth", "clusters", "decompose") if name in taken]
    neighbours = {"graph": graph}
    if graph is None and spatial_steps:
        earlier = as_before.get(spatial_steps[0], {})
        neighbours = {name: earlier[name] for name in ("graph", "islands") if name in earlier}
    used_own_graph = any(isinstance(taken[name].options.get("graph"), str) for name in spatial_steps)

    job = Job(preset={name: neighbours | as_before.get(name, {}) for name in ("smooth", "clusters")})
    for name, column in _PROMISED.items():
        if column in computed(frame) or name in settled:
            continue
        frame = job.analyse(frame, [name])
        if graph is None and used_own_graph and name in ("smooth", "clusters") and name in entries(frame):
            warning = Message(
                "{column} is added on queen contiguity, not on your own graph. Give that as graph= here too.",
                column=column,
            )
            frame = with_warning(frame, name, warning)
    lacks_levels = "level" not in computed(frame) and "levels" not in settled
    if lacks_levels and "prob_above" in computed(frame) and "clusters" in entries(frame):
        frame = with_levels(frame, neighbours | {"year": entries(frame)["clusters"].options.get("year")})
    return with_verdicts(frame)
