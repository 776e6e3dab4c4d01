"""Sparse positive definite matrices: log-determinants, solves, and exact entries of the inverse."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import SuperLU, splu

from geofert.errors import ModelError

_BLOCK_COLUMNS = 64


def _decompose(matrix: sparse.sparray, ordering: str) -> SuperLU:
    try:
        return splu(
            sparse.csc_array(matrix), ordering, 0, relax=1, panel_size=4, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        raise ModelError(
            "The model's equations are singular. Check for constant or repeated columns."
        ) from error


def _parents(lower: sparse.csc_array) -> np.ndarray:
    """The elimination tree. A root's parent is one past the last column."""
    size = lower.shape[0]
    own = np.repeat(np.arange(size), np.diff(lower.indptr))
    return np.minimum.reduceat(np.where(lower.indices > own, lower.indices, size), lower.indptr[:-1])


def sparse_order(links: sparse.csr_array) -> np.ndarray:
    """An order of the areas that keeps factors sparse, with each elimination subtree in one run."""
    size = links.shape[0]
    found = _decompose(sparse.diags_array(links.sum(axis=1) + 0.01) - links, "MMD_AT_PLUS_A")
    tree = sparse.csr_array((np.ones(size), (_parents(found.L), np.arange(size))), shape=(size + 1, size + 1))
    children_first = depth_first_order(tree, size, return_predecessors=False)[:0:-1]
    return np.argsort(found.perm_c)[children_first]


@dataclass(frozen=True)
class Factor:
    """The LDL' factor of a matrix whose rows are already in :func:`sparse_order`."""

    _lu: SuperLU
    _pivots: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray) -> Factor:
        lu = _decompose(matrix, "NATURAL")
        pivots = lu.U.diagonal()
        if not (pivots > 0).all() or (lu.perm_r != np.arange(len(pivots))).any():
            raise ModelError("The model's equations have no stable solution. Check for extreme values.")
        return cls(lu, pivots)

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._pivots).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._lu.solve(right)

    def inverse_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of the inverse, by Takahashi's recursion on dense blocks of the factor.

        It is exact, and cheap for entries where the matrix itself is not zero.
        """
        lower = self._lu.L
        early = np.minimum(rows, columns)
        late = np.maximum(rows, columns)
        by_column = np.argsort(early, kind="stable")
        starts = _block_starts(lower)
        wanted = np.split(by_column, np.searchsorted(early[by_column], starts[1:-1]))
        fronts, parents = _fronts(lower, starts, [late[entries] for entries in wanted])
        first_child = {parent: block for block, parent in reversed(parents.items())}

        values = np.empty(len(early))
        inverses: dict[int, np.ndarray] = {}
        for block in reversed(range(len(fronts))):
            start, end = starts[block : block + 2]
            front = fronts[block]
            known = np.empty((0, 0))
            if block in parents:
                parent = parents[block]
                shared = np.searchsorted(fronts[parent], front[end - start :])
                known = inverses[parent][np.ix_(shared, shared)]
                if first_child[parent] == block:
                    del inverses[parent]
            inverse = _extend(_dense_columns(lower, start, end, front), self._pivots[start:end], known)
            entries = wanted[block]
            values[entries] = inverse[early[entries] - start, np.searchsorted(front, late[entries])]
            if block in first_child:
                inverses[block] = inverse
        return values


def _block_starts(lower: sparse.csc_array) -> list[int]:
    """Runs of columns that all descend from the run's last one, and so share its rows."""
    parents = _parents(lower).tolist()
    heights = np.diff(lower.indptr).tolist()
    starts = [len(parents)]
    while starts[-1] > 0:
        end = starts[-1]
        widest = max(_BLOCK_COLUMNS, heights[end - 1] // 4)
        limit = max(end - widest, 0)
        start = end - 1
        while start > limit and parents[start - 1] < end:
            start -= 1
        starts.append(start)
    return starts[::-1]


def _fronts(
    lower: sparse.csc_array, starts: list[int], wanted: list[np.ndarray]
) -> tuple[list[np.ndarray], dict[int, int]]:
    """The rows that each block touches, and the later block whose front holds the rest of them."""
    block_of = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    fronts = []
    parents = {}
    inherited: dict[int, list[np.ndarray]] = defaultdict(list)
    for block, extra in enumerate(wanted):
        start, end = starts[block : block + 2]
        own = lower.indices[lower.indptr[start] : lower.indptr[end]]
        rows = np.sort(np.concatenate([own, extra, *inherited.pop(block, [])]))
        is_new = np.r_[True, rows[1:] != rows[:-1]]
        front = rows[is_new]
        fronts.append(front)
        rest = front[end - start :]
        if len(rest):
            parents[block] = int(block_of[rest[0]])
            inherited[parents[block]].append(rest)
    return fronts, parents


def _dense_columns(lower: sparse.csc_array, start: int, end: int, front: np.ndarray) -> np.ndarray:
    entries = slice(lower.indptr[start], lower.indptr[end])
    columns = np.repeat(np.arange(end - start), np.diff(lower.indptr[start : end + 1]))
    dense = np.zeros((len(front), end - start))
    dense[np.searchsorted(front, lower.indices[entries]), columns] = lower.data[entries]
    return dense


def _extend(columns: np.ndarray, pivots: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The inverse on a whole front, from the inverse on its later rows."""
    width = len(pivots)
    undo = dtrtri(columns[:width], lower=1, unitdiag=1)[0]
    reach = columns[width:] @ undo
    inverse = np.empty((len(columns), len(columns)))
    inverse[width:, width:] = known
    across = -known @ reach
    inverse[width:, :width] = across
    inverse[:width, width:] = across.T
    inverse[:width, :width] = undo.T @ (undo / pivots[:, None]) - reach.T @ across
    return inverse
