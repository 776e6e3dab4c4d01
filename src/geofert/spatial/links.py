"""Between libpysal's Graph and sparse 0/1 matrices, always aligned by code."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from geofert.columns import require_one_row_per_area
from geofert.errors import InputError, listing

if TYPE_CHECKING:
    from libpysal.graph import Graph


def from_pairs(first: np.ndarray, second: np.ndarray, size: int) -> sparse.csr_array:
    """Link each pair of positions both ways."""
    links = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return sparse.csr_array((links + links.T) > 0, dtype=float)


def degrees(links: sparse.csr_array) -> np.ndarray:
    """Each area's number of neighbours."""
    return np.diff(links.indptr)


def row_standardized(links: sparse.csr_array) -> sparse.csr_array:
    """The weights that average over each area's neighbours."""
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(degrees(links), 1)) @ links)


def to_graph(links: sparse.csr_array, codes: pd.Index) -> Graph:
    """A row-standardized Graph. An area without neighbours is an isolate."""
    from libpysal.graph import Graph

    weights = row_standardized(links).tocoo()
    alone = np.flatnonzero(degrees(links) == 0)
    focal, neighbour = np.r_[weights.row, alone], np.r_[weights.col, alone]
    order = np.lexsort((neighbour, focal))
    index = pd.MultiIndex([codes, codes], [focal[order], neighbour[order]], names=["focal", "neighbor"])
    adjacency = pd.Series(np.r_[weights.data, np.zeros(len(alone))][order], index, name="weight")
    return Graph(adjacency, transformation="R", is_sorted=True)


def links_among(graph: Graph, codes: pd.Index, *, symmetric: bool = False) -> sparse.csr_array:
    """The graph's links between these areas, in this order. The graph is not changed."""
    if not hasattr(graph, "adjacency"):
        raise InputError("Give a libpysal Graph, such as neighbours(areas).graph or Graph.from_W(w).")
    adjacency = graph.adjacency
    index = adjacency.index
    if len(unknown := codes.difference(index.levels[0][np.unique(index.codes[0])], sort=False)):
        raise InputError(
            f"The neighbour graph lacks {listing(unknown)}. "
            "Build it on a frame with the same index as the values."
        )
    focal, neighbour = (codes.get_indexer(index.levels[side])[index.codes[side]] for side in (0, 1))
    kept = (focal >= 0) & (neighbour >= 0) & (focal != neighbour) & (adjacency.to_numpy() != 0)
    links = sparse.csr_array(
        (adjacency.to_numpy(float)[kept], (focal[kept], neighbour[kept])), shape=(len(codes), len(codes))
    )
    if not np.allclose(links.data, links.data[np.repeat(links.indptr[:-1], degrees(links))]):
        raise InputError("geofert weights an area's neighbours equally. Give graph.transform('b').")
    links.data[:] = 1.0
    if symmetric and (links != links.T).nnz:
        raise InputError("This model needs links that run both ways. Use geofert's neighbours(), which are.")
    return links


def present(values: pd.DataFrame) -> pd.DataFrame:
    """The complete rows as floats, sorted by code so that the row order never changes a result."""
    require_one_row_per_area(values)
    try:
        complete = values.astype(float).dropna().sort_index()
    except (TypeError, ValueError) as error:
        raise InputError(f"{listing(values.columns)} must hold numbers: {error}.") from error
    if (infinite := np.isinf(complete).any(axis=1)).any():
        raise InputError(
            f"The values are infinite for {listing(complete.index[infinite])}. Empty those cells."
        )
    return complete


def connected(
    values: pd.DataFrame, graph: Graph, *, symmetric: bool = False
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """The complete rows that have a neighbour among the complete rows, and their links."""
    values = present(values)
    links = links_among(graph, values.index, symmetric=symmetric)
    while (alone := degrees(links) == 0).any():
        values, links = values[~alone], links[~alone][:, ~alone]
    return values, links
