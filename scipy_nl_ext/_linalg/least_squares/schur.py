"""Normal equations in which many small independent blocks are eliminated first.

In a bundle adjustment, the blocks are the points and the cameras are what is left.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ..._core.types import EPS, Matrix, Vector
from ..base import singular
from ..matrices import entry_rows

_LARGEST_BLOCK = 16
# The complement is dense; beyond this size a sparse factorisation of the whole is usually faster.
_LARGEST_COMPLEMENT = 2500


@dataclass(frozen=True)
class _Panels:
    """One group of columns for each row of J, as dense panels of a block sparse matrix."""

    columns: Vector
    #: The place of each of `columns` in a vector padded to whole groups.
    places: Vector
    shape: tuple[int, int]
    #: The pattern in blocks of one row by one group, holding one more than each entry's number.
    numbers: sparse.bsr_array

    @classmethod
    def of(cls, jacobian: Matrix, columns: Vector, places: Vector, width: int) -> "_Panels":
        place_of = np.full(jacobian.shape[1], -1)
        place_of[columns] = places
        entries = np.flatnonzero(place_of[jacobian.indices] >= 0)
        groups = int(places.max()) // width + 1
        numbers = sparse.csr_array(
            (entries + 1, (entry_rows(jacobian)[entries], place_of[jacobian.indices[entries]])),
            shape=(jacobian.shape[0], groups * width),
        )
        return cls(columns, places, (groups, width), numbers.tobsr((1, width)))

    def values(self, data: Vector) -> Matrix:
        """These columns of J, whose entries are `data` after a leading zero."""
        numbers = self.numbers
        return sparse.bsr_array(
            (data[numbers.data], numbers.indices, numbers.indptr), numbers.shape
        )

    def padded(self, vector: Vector) -> Vector:
        result = np.zeros(math.prod(self.shape))
        result[self.places] = vector[self.columns]
        return result


@dataclass(frozen=True)
class Elimination:
    """The columns that many rows share, and the independent blocks of the others."""

    shared: _Panels
    blocks: _Panels


def find_blocks(jacobian: Matrix, forced: bool = False) -> Elimination | None:
    """Split the columns at the widest gap in their entry counts, if the sparser form blocks."""
    size = jacobian.shape[1]
    counts = np.bincount(jacobian.indices, minlength=size)
    levels = np.unique(counts[counts > 0])
    if levels.size < 2 or not (forced or size > 500):
        return None
    heavy = counts > levels[np.argmax(levels[1:] / levels[:-1])]
    shared, light = np.flatnonzero(heavy), np.flatnonzero(~heavy)
    if shared.size > _LARGEST_COMPLEMENT or not (forced or 4 * shared.size < size):
        return None
    part = jacobian[:, light]
    if np.diff(part.indptr).max() > _LARGEST_BLOCK:
        return None
    # Joining each column to the first of its row connects what JᵀJ would.
    firsts = part.indices[part.indptr[entry_rows(part)]]
    links = sparse.csr_array((np.ones(part.nnz), (firsts, part.indices)), shape=(light.size,) * 2)
    labels = connected_components(links, directed=False)[1]
    sizes = np.bincount(labels)
    width = int(sizes.max())
    if width > _LARGEST_BLOCK or width * sizes.size > 4 * light.size:
        return None
    order = np.argsort(labels, kind="stable")
    places = (
        np.arange(light.size)
        + (width * np.arange(sizes.size) - sizes.cumsum() + sizes)[labels[order]]
    )
    return Elimination(
        _Panels.of(jacobian, shared, np.arange(shared.size), _run_length(counts[shared])),
        _Panels.of(jacobian, light[order], places, width),
    )


def _run_length(counts: Vector) -> int:
    """The size of the groups of neighbouring columns that seem to share their rows."""
    run = int(np.gcd.reduce([*(np.flatnonzero(np.diff(counts)) + 1), counts.size]))
    return max(width for width in range(1, _LARGEST_BLOCK + 1) if run % width == 0)


class SchurComplement:
    """With ``JᵀJ = [[U, W], [Wᵀ, V]]`` and V block diagonal, factorises ``U - W V⁻¹ Wᵀ``."""

    name = "schur"

    def __init__(self, jacobian: Matrix, split: Elimination) -> None:
        self._jacobian, self._split, self._damping = jacobian, split, math.nan
        data = np.concatenate([[0.0], jacobian.data])
        shared, blocks = split.shared.values(data), split.blocks.values(data)
        shared_t, blocks_t = shared.T, blocks.T
        self._u, self._w = (shared_t @ shared).toarray(), shared_t @ blocks
        v, (count, width) = blocks_t @ blocks, split.blocks.shape
        self._v = np.zeros((count, width, width))
        self._v[v.indices] = v.data
        self._least_damping = 100 * EPS * max(self._u.max(), self._v.max())

    def _factorise(self, damping: float) -> None:
        w, width = self._w, self._v.shape[1]
        try:
            self._roots = np.linalg.inv(np.linalg.cholesky(self._v + damping * np.eye(width)))
        except np.linalg.LinAlgError:
            raise singular() from None
        data = w.data @ self._roots[w.indices].transpose(0, 2, 1)
        self._z = sparse.bsr_array((data, w.indices, w.indptr), w.shape)
        self._z_t = self._z.T
        complement = self._u - (self._z @ self._z_t).toarray()
        complement[np.diag_indices_from(complement)] += damping
        self._factor, info = lapack.dpotrf(complement, overwrite_a=True)
        if info:
            raise singular()

    def step(self, f: Vector, damping: float) -> Vector:
        if damping != self._damping:
            self._damping = math.nan
            self._factorise(max(damping, self._least_damping))
            self._damping = damping
        shared, blocks, rhs = self._split.shared, self._split.blocks, -(self._jacobian.T @ f)
        whitened = np.einsum("kij,kj->ki", self._roots, blocks.padded(rhs).reshape(blocks.shape))
        top = lapack.dpotrs(self._factor, shared.padded(rhs) - self._z @ whitened.ravel())[0]
        bottom = np.einsum(
            "kji,kj->ki", self._roots, whitened - (self._z_t @ top).reshape(blocks.shape)
        )
        rhs[shared.columns], rhs[blocks.columns] = top[shared.places], bottom.ravel()[blocks.places]
        return rhs
