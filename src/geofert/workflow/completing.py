"""The results that a GeoPackage promises, added to a frame that lacks them."""

import pandas as pd

from geofert.analyses.inputs.neighbours import Neighbours
from geofert.analyses.patterns.levels import with_levels
from geofert.messages import Message
from geofert.tracking.record import computed, decoded, entries
from geofert.tracking.steps import remarking, up_to_date
from geofert.workflow.job import Job


def completed(frame: pd.DataFrame, graph: "Neighbours | None") -> pd.DataFrame:
    """The frame with what a GeoPackage promises beside a raw TFR, on the neighbours that it has used."""
    frame = up_to_date(frame)
    if "tfr_indirect" not in computed(frame):
        return frame
    taken = entries(frame)
    as_before = {name: decoded(entry.options, frame) for name, entry in taken.items() if entry.repeatable}
    spatial_steps = [name for name in ("smooth", "clusters", "decompose") if name in taken]
    neighbours = {"graph": graph}
    if graph is None and spatial_steps:
        earlier = as_before.get(spatial_steps[0], {})
        neighbours = {name: earlier[name] for name in ("graph", "islands") if name in earlier}
    used_own_graph = any(isinstance(taken[name].options.get("graph"), str) for name in spatial_steps)

    promised = {
        "clip": "tfr_clipped",
        "smooth": "tfr_smoothed",
        "fertility_index": "fertility_index",
        "clusters": "local_i",
    }
    job = Job(preset={name: neighbours | as_before.get(name, {}) for name in ("smooth", "clusters")})
    for name, column in promised.items():
        if column in computed(frame):
            continue
        frame = job.analyse(frame, [name])
        if graph is None and used_own_graph and name in ("smooth", "clusters") and name in entries(frame):
            warning = Message(
                "{column} is added on queen contiguity, not on your own graph. Give that as graph= here too.",
                column=column,
            )
            frame = remarking(frame, name, warning)
    if "level" not in computed(frame) and "prob_above" in computed(frame) and "clusters" in entries(frame):
        frame = with_levels(frame, neighbours | {"year": entries(frame)["clusters"].options.get("year")})
    return frame
