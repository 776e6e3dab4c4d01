"""Several GeoPackages about the same areas, such as a run and its forecast, taken together."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from geofert.export.contents import Contents, areas_of, scenario_of
from geofert.messages import InputError, joined, journal
from geofert.readers.cells.names import fold
from geofert.readers.files.locations import readable_name
from geofert.workflow.archive import current_contents


def together(paths: Sequence[Path]) -> tuple[Path, Contents]:
    """The file with the rates, and its contents with the layers that only the others have."""
    opened = [(path, current_contents(path)) for path in paths]
    (main_path, main), *others = sorted(opened, key=rank_of)
    for path, other in others:
        source = readable_name(path)
        shared = areas_of(main).index.intersection(areas_of(other).index)
        sources = joined([readable_name(main_path), source], " and ")
        require_alike(main, other, shared, sources)
        if shared.empty:
            raise InputError(
                "{sources} have no area in common. Give results for the same areas.", sources=sources
            )
        new = [layer for layer in other.layers if layer not in main.layers]
        if not new:
            journal.warn("{source} has only what another of the files has, so it is not used.", source=source)
            continue
        for kept, given in (
            (main.layers, other.layers),
            (main.series, other.series),
            (main.namesakes, other.namesakes),
        ):
            kept.update({layer: given[layer] for layer in new if layer in given})
        options = {name: value for name, value in other.journal.options.items() if name != "shown"}
        main.journal.absorb(replace(other.journal, options=options, statistics=[]))
    return main_path, main


def rank_of(file: tuple[object, Contents]) -> tuple[bool, ...]:
    """The file with the most to say of the rates comes first."""
    _, contents = file
    has_rates, is_smoothed = "fertility" in contents.layers, "tfr_smoothed" in contents.known("fertility")
    return not has_rates, not is_smoothed, "change" in contents.layers, scenario_of(contents) is not None


def require_alike(main: Contents, other: Contents, codes: pd.Index, sources: str) -> None:
    if main.journal.simulated != other.journal.simulated:
        raise InputError(
            "Of {sources}, one is simulated and one is real. Give files of one kind.", sources=sources
        )
    ours, theirs = (areas_of(contents).loc[codes] for contents in (main, other))
    for code, first, second in zip(codes, ours["name"].map(str), theirs["name"].map(str), strict=True):
        if fold(first) == fold(second):
            continue
        another = theirs.loc[[code]].to_crs(ours.crs) if ours.crs and theirs.crs else theirs
        shape, other_shape = ours.geometry[code], another.geometry[code]
        if shape is None or other_shape is None or not shape.contains(other_shape.representative_point()):
            raise InputError(
                "In {sources}, the code {code} is of different places: {first} and {second}. "
                "Give results for the same areas.",
                sources=sources,
                code=code,
                first=first,
                second=second,
            )
