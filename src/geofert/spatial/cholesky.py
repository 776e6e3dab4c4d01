"""Sparse positive definite matrices: log-determinants, solves, and exact entries of the inverse.

A = LDL', with L unit lower triangular, so ln |A| = Σ ln D_jj. Takahashi's recursion gives Z = A⁻¹ wherever L
is not zero, from the last column back. For a block J of columns, with the rows R below it:

    T = −L_RJ L_JJ⁻¹
    Z_RJ = Z_RR T
    Z_JJ = L_JJ⁻ᵀ D_J⁻¹ L_JJ⁻¹ + T' Z_RJ
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import SuperLU, spilu, splu

from geofert.messages import ModelError

_BLOCK_COLUMNS = 48  # affects only the speed
_SYMMETRIC = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 4, "options": {"SymmetricMode": True}}


def _parents(lower: sparse.csc_array) -> np.ndarray:
    """The elimination tree. A root's parent is one past the last column."""
    size = lower.shape[0]
    own = np.repeat(np.arange(size), np.diff(lower.indptr))
    return np.minimum.reduceat(np.where(lower.indices > own, lower.indices, size), lower.indptr[:-1])


def _parents_from_links(links: sparse.csr_array) -> list[int]:
    """The elimination tree without the factor, by Liu's algorithm."""
    size = links.shape[0]
    parents = [size] * size
    ancestors = [size] * size
    later, earlier = sparse.tril(links, k=-1, format="csr").nonzero()
    for row, node in zip(later.tolist(), earlier.tolist(), strict=True):
        while node < row:
            above = ancestors[node]
            ancestors[node] = row
            if above == size:
                parents[node] = row
            node = above
    return parents


def sparse_order(links: sparse.csr_array) -> np.ndarray:
    """An order of the areas that keeps factors sparse, with each elimination subtree in one run."""
    size = links.shape[0]
    matrix = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + 0.01) - links)
    # SciPy gives an order only with a factor. One that drops every entry costs least.
    found = spilu(matrix, drop_tol=1e9, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC)
    order = np.argsort(found.perm_c)
    parents = _parents_from_links(links[order][:, order])
    tree = sparse.csr_array((np.ones(size), (parents, np.arange(size))), shape=(size + 1, size + 1))
    children_first = depth_first_order(tree, size, return_predecessors=False)[:0:-1]
    return order[children_first]


@dataclass(frozen=True)
class Factor:
    """The LDL' factor of a matrix whose rows are already in :func:`sparse_order`."""

    _lu: SuperLU
    _pivots: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray) -> Factor:
        try:
            lu = splu(sparse.csc_array(matrix), "NATURAL", **_SYMMETRIC)
        except RuntimeError as error:
            raise ModelError(
                "The model's equations are singular. Check for constant or repeated columns."
            ) from error
        pivots = lu.U.diagonal()
        if not (pivots > 0).all() or (lu.perm_r != np.arange(len(pivots))).any():
            raise ModelError("The model's equations have no stable solution. Check for extreme values.")
        return cls(lu, pivots)

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._pivots).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._lu.solve(right)

    def sample(self, normals: np.ndarray) -> np.ndarray:
        """Draws from N(0, A⁻¹), as A⁻¹ L D^½ ε, from a column of standard normals ε for each."""
        return self.solve(self._lu.L @ (np.sqrt(self._pivots)[:, None] * normals))

    def inverse_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of the inverse. They are exact, and cheap where the matrix itself is not zero."""
        return Selection(rows, columns).of_inverse(self)


class _Block(NamedTuple):
    """A run of the factor's columns, as a dense matrix on the rows that they touch: the block's front."""

    columns: slice
    height: int
    entries: slice  # of the sparse factor
    places: np.ndarray  # of those entries in the flattened dense matrix
    parent: int | None  # the later block whose front holds the rest of this one's
    in_parent: np.ndarray
    wanted: np.ndarray  # which of the selected entries lie in these columns
    wanted_places: np.ndarray


@dataclass
class Selection:
    """Entries to take from inverses. The plan for finding them is kept while the factors' pattern is."""

    rows: np.ndarray
    columns: np.ndarray
    _pattern: tuple[np.ndarray, ...] = field(default=(np.empty(0), np.empty(0)), init=False)
    _blocks: list[_Block] = field(default_factory=list, init=False)

    def of_inverse(self, factor: Factor) -> np.ndarray:
        """Takahashi's recursion, on dense blocks of the factor."""
        lower = factor._lu.L
        # SuperLU leaves out what comes to zero, so even matrices of one pattern can differ here.
        pattern = (lower.indptr, lower.indices)
        if not all(map(np.array_equal, pattern, self._pattern)):
            self._pattern = pattern
            self._blocks = _plan(lower, self.rows, self.columns)

        first_child = {block.parent: number for number, block in reversed(list(enumerate(self._blocks)))}
        values = np.empty(len(self.rows))
        inverses: dict[int, np.ndarray] = {}
        for number, block in reversed(list(enumerate(self._blocks))):
            known = np.empty((0, 0))
            if block.parent is not None:
                known = inverses[block.parent].take(block.in_parent, axis=0).take(block.in_parent, axis=1)
                if first_child[block.parent] == number:
                    del inverses[block.parent]
            pivots = factor._pivots[block.columns]
            dense = np.zeros(block.height * len(pivots))
            dense[block.places] = lower.data[block.entries]
            own = _inverse_columns(dense.reshape(block.height, -1), pivots, known)
            values[block.wanted] = own.take(block.wanted_places)
            if number in first_child:
                inverses[number] = np.hstack([own, np.vstack([own[len(pivots) :].T, known])])
        return values


def _block_starts(lower: sparse.csc_array) -> list[int]:
    """Runs of columns that descend from each other or from one later run, and so share most of their rows."""
    parents = _parents(lower).tolist()
    heights = np.diff(lower.indptr).tolist()
    starts = [len(parents)]
    run_end = [len(parents) + 1] * (len(parents) + 1)
    while starts[-1] > 0:
        end = starts[-1]
        widest = max(_BLOCK_COLUMNS, heights[end - 1] // 4)
        limit = max(end - widest, 0)
        parent_end = run_end[parents[end - 1]]
        start = end - 1
        while start > limit and parents[start - 1] < parent_end:
            start -= 1
        run_end[start:end] = [end] * (end - start)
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
        front = np.append(rows[:-1][rows[:-1] != rows[1:]], rows[-1])
        fronts.append(front)
        rest = front[end - start :]
        if len(rest):
            parents[block] = int(block_of[rest[0]])
            inherited[parents[block]].append(rest)
    return fronts, parents


def _plan(lower: sparse.csc_array, rows: np.ndarray, columns: np.ndarray) -> list[_Block]:
    early = np.minimum(rows, columns)
    late = np.maximum(rows, columns)
    by_column = np.argsort(early, kind="stable")
    starts = _block_starts(lower)
    wanted = np.split(by_column, np.searchsorted(early[by_column], starts[1:-1]))
    fronts, parents = _fronts(lower, starts, [late[entries] for entries in wanted])

    heights = np.diff(lower.indptr)
    in_front = np.empty(lower.shape[0], dtype=np.intp)
    blocks = []
    for number, (front, own_wanted) in enumerate(zip(fronts, wanted, strict=True)):
        start, end = starts[number : number + 2]
        width = end - start
        in_front[front] = np.arange(len(front))
        entries = slice(lower.indptr[start], lower.indptr[end])
        entry_columns = np.arange(width).repeat(heights[start:end])
        parent = parents.get(number)
        block = _Block(
            columns=slice(start, end),
            height=len(front),
            entries=entries,
            places=in_front.take(lower.indices[entries]) * width + entry_columns,
            parent=parent,
            in_parent=front[:0] if parent is None else fronts[parent].searchsorted(front[width:]),
            wanted=own_wanted,
            wanted_places=in_front.take(late[own_wanted]) * width + early[own_wanted] - start,
        )
        blocks.append(block)
    return blocks


def _inverse_columns(columns: np.ndarray, pivots: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The inverse in a block's own columns, from the factor there and the inverse on its later rows."""
    width = len(pivots)
    inverse_l = dtrtri(columns[:width], lower=1, unitdiag=1)[0]
    t = columns[width:] @ -inverse_l
    z_rj = known @ t
    z_jj = inverse_l.T @ (inverse_l / pivots[:, None]) + t.T @ z_rj
    return np.concatenate([z_jj, z_rj])
