"""Between libpysal's Graph and sparse matrices, always aligned by id."""

from __future__ import annotations

import os
import warnings
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.messages import InputError, Message, journal, listing
from geofert.table.alignment import area_ids, by_area, positions_among

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W

GraphLike: TypeAlias = "Graph | W | Links | str | os.PathLike[str]"

# Weights that agree to single precision are equal.
_SAME_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Links:
    """Links that a rule has found. Steps pass these on, as importing libpysal takes longer than a fit."""

    matrix: sparse.csr_array
    unique_ids: pd.Index  # named as in a Graph

    @cached_property
    def graph(self) -> Graph:
        """The same links as a row-standardized Graph."""
        return to_graph(self.matrix, self.unique_ids)


def from_pairs(first: np.ndarray, second: np.ndarray, size: int) -> sparse.csr_array:
    """Link each pair of positions both ways."""
    links = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return sparse.csr_array((links + links.T) > 0, dtype=float)


def degrees(links: sparse.csr_array) -> np.ndarray:
    """Each area's number of neighbours."""
    return np.diff(links.indptr)


def row_standardized(links: sparse.csr_array) -> sparse.csr_array:
    """The weights that average over each area's neighbours."""
    totals = links.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ links)


def _weighted_graph(weights: sparse.sparray, ids: pd.Index, transformation: str) -> Graph:
    """A Graph in the order of ``ids``. libpysal marks an isolate by a link to itself of weight zero."""
    from libpysal.graph import Graph

    weights = sparse.csr_array(weights)
    alone = np.flatnonzero(degrees(weights) == 0)
    entries = weights.tocoo()
    focal = np.r_[entries.row, alone]
    neighbour = np.r_[entries.col, alone]
    weight = np.r_[entries.data, np.zeros(len(alone))]
    order = np.lexsort((neighbour, focal))
    # Graph.sparse follows the order of the levels, and Graph.unique_ids that of the rows.
    index = pd.MultiIndex([ids, ids], [focal[order], neighbour[order]], names=["focal", "neighbor"])
    adjacency = pd.Series(weight[order], index, name="weight")
    return Graph(adjacency, transformation=transformation, is_sorted=True)


def to_graph(links: sparse.csr_array, codes: pd.Index) -> Graph:
    """A row-standardized Graph in the order of ``codes``. An area without neighbours is an isolate."""
    return _weighted_graph(row_standardized(links), codes, "R")


def as_graph(neighbours: GraphLike) -> Graph:
    """Neighbours in any of PySAL's forms as a Graph, with their ids, order and weights.

    Parameters
    ----------
    neighbours : Graph, W or path
        A Graph is returned as it is. A path is that of a GAL or GWT file. A GAL file's ids are numbers
        if all are written as plain whole numbers, and otherwise text, so that 01100 keeps its zero.

    Returns
    -------
    libpysal.graph.Graph

    Examples
    --------
    >>> from libpysal.weights import W
    >>> as_graph(W({"b": ["a"], "a": ["b"]}, id_order=["b", "a"])).unique_ids.tolist()
    ['b', 'a']
    """
    from libpysal.graph import Graph
    from libpysal.weights import W

    if isinstance(neighbours, Graph):
        return neighbours
    if isinstance(neighbours, Links):
        return neighbours.graph
    if isinstance(neighbours, W):
        _require_usable(neighbours.sparse.data)
        ids = pd.Index(neighbours.id_order, tupleize_cols=False)
        return _weighted_graph(neighbours.sparse, ids, neighbours.transform)
    if isinstance(neighbours, str | os.PathLike):
        return _read_graph(os.fspath(neighbours))
    raise InputError(
        "Cannot take neighbours from a {kind}. Give a libpysal Graph, such as neighbours(areas).graph, a "
        "libpysal W, or the path of a GAL or GWT file.",
        kind=type(neighbours).__name__,
    )


def with_ids(neighbours: GraphLike) -> Graph | Links:
    """Neighbours in a form that has ``unique_ids``."""
    return neighbours if isinstance(neighbours, Links) else as_graph(neighbours)


def _read_graph(path: str) -> Graph:
    from libpysal.graph import read_gwt

    if not path.lower().endswith((".gal", ".gwt")):
        raise InputError(
            "{path} is not named like a file of neighbours. Give a .gal or .gwt file.", path=path
        )
    try:
        return _read_gal(path) if path.lower().endswith(".gal") else read_gwt(path)
    except OSError as error:
        raise InputError(
            "Cannot open {path}: {why}. Check the path.", path=path, why=error.strerror
        ) from error
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            "{path} is not a whole GAL or GWT file ({error}). Write it again, with ids that have no spaces.",
            path=path,
            error=error,
        ) from error


def _read_gal(path: str) -> Graph:
    """By libpysal's older reader, because the newer one drops leading zeros."""
    from libpysal.io import open as open_weights

    with closing(open_weights(path, "r", "gal")) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The weights matrix is not fully connected")
        weights = file.read()
    ids = pd.Index(weights.id_order)
    if not ids.is_unique:
        raise ValueError(Message("{ids} is listed twice", ids=listing(ids[ids.duplicated()])))
    if ids.str.fullmatch(r"0|[1-9][0-9]{0,17}").all():
        ids = ids.astype("int64")
    return _weighted_graph(weights.sparse, ids, "O")


def relabelled(graph: Graph, old_ids: pd.Index, new_ids: pd.Index) -> Graph:
    """A graph with its ids renamed pairwise. Its order and weights are kept.

    Parameters
    ----------
    graph : Graph
        Its areas that are not among ``old_ids`` are dropped, with their links.
    old_ids, new_ids : pandas.Index
        Of the same length, and each without repeats.

    Returns
    -------
    libpysal.graph.Graph

    Examples
    --------
    >>> from libpysal.graph import Graph
    >>> chain = Graph.from_dicts({0: [1], 1: [0, 2], 2: [1]})
    >>> relabelled(chain, pd.Index([1, 0]), pd.Index(["b", "a"])).neighbors
    {'a': ('b',), 'b': ('a',)}
    """
    if len(old_ids) != len(new_ids) or not old_ids.is_unique or not new_ids.is_unique:
        raise InputError("The graph's ids and the areas' codes do not pair up. Give one row per area.")
    graph = as_graph(graph)
    positions = positions_among(old_ids, graph.unique_ids)
    is_kept = positions >= 0
    if not is_kept.any():
        raise InputError(
            "The neighbour graph lacks {ids}. Build it on a frame with the same index.", ids=listing(old_ids)
        )
    weights = _weights_among(graph, graph.unique_ids[is_kept])
    # Rows that lost a link no longer sum to one.
    transformation = graph.transformation if is_kept.all() else "O"
    return _weighted_graph(weights, new_ids[positions[is_kept]], transformation)


def _weights_among(graph: Graph | Links, ids: pd.Index) -> sparse.csr_array:
    """The graph's weights between these areas, in this order."""
    if isinstance(graph, Links):
        positions = positions_among(graph.unique_ids, ids)
        return row_standardized(graph.matrix)[positions][:, positions].sorted_indices()
    index = graph.adjacency.index
    weight = graph.adjacency.to_numpy(float)
    focal = positions_among(ids, index.levels[0])[index.codes[0]]
    neighbour = positions_among(ids, index.levels[1])[index.codes[1]]
    is_kept = (focal >= 0) & (neighbour >= 0) & (weight != 0)
    entries = (weight[is_kept], (focal[is_kept], neighbour[is_kept]))
    return sparse.csr_array(entries, shape=(len(ids), len(ids)))


def _require_usable(weights: np.ndarray) -> None:
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(
            "Some weights are negative, infinite or missing. Give each link the weight 1, or leave it out."
        )


def _ids_of(graph: Graph | Links) -> pd.Index:
    """In any order, which is much quicker than a Graph's ``unique_ids``."""
    if isinstance(graph, Links):
        return graph.unique_ids
    index = graph.adjacency.index
    return index.levels[0][np.flatnonzero(np.bincount(index.codes[0]))]


def weighted_equally(weights: sparse.csr_array) -> np.ndarray:
    """Whether each area gives all its neighbours the same weight."""
    count = degrees(weights)
    first_in_row = weights.data[np.repeat(weights.indptr[:-1], count)]
    differs = ~np.isclose(weights.data, first_in_row, rtol=_SAME_WEIGHT, atol=0)
    row = np.repeat(np.arange(len(count)), count)
    return np.bincount(row[differs], minlength=len(count)) == 0


def weights_among(graph: GraphLike, codes: pd.Index) -> sparse.csr_array:
    """The graph's weights between these areas, in this order, and none from an area to itself."""
    graph = with_ids(graph)
    lacking = codes[positions_among(_ids_of(graph), codes) < 0]
    if len(lacking):
        raise InputError(
            "The neighbour graph lacks {ids}. Build it on a frame with the same index as the values.",
            ids=listing(lacking),
        )
    weights = _weights_among(graph, codes)
    _require_usable(weights.data)
    if weights.diagonal().any():
        journal.warn("The graph makes areas their own neighbours. Those links are left out.")
        weights = sparse.csr_array(weights - sparse.diags_array(weights.diagonal()))
        weights.eliminate_zeros()
    return weights


def links_among(graph: GraphLike, codes: pd.Index, *, symmetric: bool = False) -> sparse.csr_array:
    """The graph's links between these areas, in this order. The graph is not changed."""
    links = weights_among(graph, codes)
    if not weighted_equally(links).all():
        raise InputError(
            "This model weights an area's neighbours equally, and these weights differ. "
            "Give graph.transform('b') of a libpysal Graph."
        )
    links.data[:] = 1.0
    if symmetric and (links != links.T).nnz:
        raise InputError("This model needs links that run both ways. Use geofert's neighbours(), which are.")
    return links


def present(values: pd.DataFrame) -> pd.DataFrame:
    """The complete rows of a frame of floats, sorted by id so that the row order never changes a result."""
    complete = by_area(values).dropna().sort_index()
    infinite = np.isinf(complete).any(axis=1)
    if infinite.any():
        areas = listing(complete.index[infinite])
        raise InputError("The values are infinite for {areas}. Empty those cells.", areas=areas)
    return complete


def warn_of_left_out(given: pd.Index, kept: pd.Index) -> None:
    """Name the areas that a regression could not use."""
    left_out = area_ids(given).difference(kept)
    if len(left_out):
        journal.warn(
            "Left out of the regression for want of a value or a neighbour: {ids}.", ids=listing(left_out)
        )


def connected(
    values: pd.DataFrame, graph: GraphLike, *, symmetric: bool = False
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """The complete rows that have a neighbour among the complete rows, sorted by id, and their links."""
    values = present(values)
    return _with_neighbours(values, links_among(graph, values.index, symmetric=symmetric))


def connected_weights(values: pd.DataFrame, graph: GraphLike) -> tuple[pd.DataFrame, sparse.csr_array]:
    """As :func:`connected`, with the graph's own weights, which may differ."""
    values = present(values)
    weights = weights_among(graph, values.index)
    # So that the scale of equal weights changes no digit.
    weights.data[np.repeat(weighted_equally(weights), degrees(weights))] = 1.0
    return _with_neighbours(values, weights)


def _with_neighbours(values: pd.DataFrame, links: sparse.csr_array) -> tuple[pd.DataFrame, sparse.csr_array]:
    # Where links run one way, dropping an area can leave another alone.
    while not degrees(links).all():
        has_neighbour = degrees(links) > 0
        values = values[has_neighbour]
        links = links[has_neighbour][:, has_neighbour]
    return values, links
