"""The neighbours that a step works with: the caller's own, or those of a rule."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import shapely

from geofert.messages import InputError, Message, journal
from geofert.spatial import Neighbourhood
from geofert.spatial.contiguity import found_among, in_words
from geofert.spatial.kernels import NEAREST, by_distance
from geofert.spatial.links import Links, as_graph, links_among, relabelled
from geofert.table.alignment import has_shapes, positions_among

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W

Neighbours: TypeAlias = "Graph | W | Neighbourhood | str | PathLike[str]"
OWN_GRAPH = Message("own graph")


def by_rule(frame: pd.DataFrame, **rule: Any) -> Neighbourhood:
    """The neighbourhood of a frame's areas, each taken once however many years it has."""
    return Neighbourhood(frame[~frame.index.duplicated()], **rule)


def graph_for(
    frame: pd.DataFrame, codes: pd.Index, graph: Neighbours | None, islands: str = "nearest"
) -> Graph | Links:
    """The caller's own graph, or the neighbours among these areas. Either is recorded."""
    if graph is not None and islands != "nearest":
        raise InputError("Give either a graph or the islands option. A graph has settled its islands.")
    if graph is not None and not isinstance(graph, Neighbourhood):
        own = as_graph(graph)
        journal.remember(neighbours=OWN_GRAPH)
        journal.note(_on_average(OWN_GRAPH, own))
        return own
    rule = graph or by_rule(frame, islands=islands)
    found = found_among(rule, codes)
    journal.remember(islands=rule.islands, neighbours=found.rule, tolerance=rule.tolerance)
    journal.note(in_words(found.frame, found.rule))
    linked = found.frame.dropna(subset="linked_to")
    if len(linked):
        journal.current().add_table("islands", linked[["linked_to", "link_km"]].rename_axis("code"))
    return found.links


def weights_for(
    frame: pd.DataFrame,
    codes: pd.Index,
    graph: Neighbours | None = None,
    islands: str = "nearest",
    band: float | None = None,
    kernel: str | None = None,
) -> Graph | Links:
    """As :func:`graph_for`, but by distance if a band or a kernel is given."""
    if band is None and kernel is None:
        return graph_for(frame, codes, graph, islands)
    if graph is not None and (islands != "nearest" or not isinstance(graph, Neighbourhood)):
        raise InputError("Give either your own weights, or a band or kernel.")
    rule = graph or by_rule(frame, islands=islands)
    if band is not None and rule.nearest:
        raise InputError("Give either a band or a number of nearest areas.")
    nearest = rule.nearest or NEAREST
    is_linked = rule.islands == "nearest"
    shapes = rule.areas.geometry.reindex(codes)
    weights, alone = by_distance(shapes, band=band, kernel=kernel, nearest=nearest, link_islands=is_linked)
    if band is None:
        reach = Message("{count} nearest", count=nearest)
    else:
        reach = Message("within {band:,.0f} m", band=band)
    name = Message("{reach}, {kernel} kernel", reach=reach, kernel=kernel) if kernel else reach
    if alone > len(codes) / 2:
        journal.warn(
            "Most areas have no other {reach}. The band is in metres: give a wider one.", reach=reach
        )
    fate = Message("Linked to their nearest area") if is_linked else Message("Left out")
    beyond_reach = Message("{fate}, with none in reach: {alone:,}.", fate=fate, alone=alone)
    journal.remember(islands=rule.islands, neighbours=name)
    journal.note(_on_average(name, weights) + (" " + beyond_reach if alone else ""))
    return weights


def _on_average(name: str, graph: Graph) -> Message:
    return Message(
        "Neighbours ({name}): {count:,} areas with {each:.1f} each on average.",
        name=name,
        count=graph.n,
        each=graph.n_edges / graph.n,
    )


def on_codes(graph: Neighbours | None, given: pd.Index, areas: pd.DataFrame) -> Neighbours | None:
    """The caller's graph under the areas' codes, whether its ids are those, the ``given`` index or positions.

    Positions are believed only if every link then joins shapes that touch: a sort would have changed them.
    """
    if graph is None or isinstance(graph, Neighbourhood):
        return graph
    own = as_graph(graph)
    by_index = None if given.equals(areas.index) else _renamed(own, given, areas)
    if (positions_among(own.unique_ids, areas.index.unique()) >= 0).all():
        return own if by_index is None else _one_of(own, by_index, areas)
    if by_index is not None:
        return by_index
    by_position = _renamed(own, pd.RangeIndex(len(areas)), areas)
    is_proven = by_position is not None and own.n == by_position.n and _links_touch(by_position, areas)
    return by_position if is_proven else own


def _renamed(graph: Graph, labels: pd.Index, areas: pd.DataFrame) -> Graph | None:
    """The graph with each row's label replaced by its code; None unless that gives every area."""
    if isinstance(labels, pd.MultiIndex):
        return None
    positions = positions_among(graph.unique_ids, labels)
    pairs = pd.DataFrame({"position": positions, "code": areas.index})[positions >= 0]
    pairs = pairs.drop_duplicates("code")
    if len(pairs) < areas.index.nunique() or not pairs["position"].is_unique:
        return None
    return relabelled(graph, graph.unique_ids[pairs["position"]], pd.Index(pairs["code"]))


def _one_of(by_code: Graph, by_index: Graph, areas: pd.DataFrame) -> Graph:
    """Where the ids could be either, the shapes or else the order of the ids must decide."""
    fitting = [graph for graph in (by_code, by_index) if _links_touch(graph, areas)]
    if fitting:
        return fitting[0]
    if by_code.unique_ids.equals(areas.index.unique()):
        return by_code
    raise InputError(
        "The graph's ids may be the frame's index or its column code, which name different rows. "
        "Call set_index('code'), and build the graph on that frame."
    )


def _links_touch(graph: Graph, areas: pd.DataFrame) -> bool:
    if not has_shapes(areas):
        return False
    shapes = areas.geometry[~areas.index.duplicated()]
    first, second = links_among(graph.transform("b"), shapes.index).nonzero()
    array = np.asarray(shapes.array)
    return len(first) > 0 and bool(shapely.intersects(array[first], array[second]).all())
