"""Normal equations in which many small independent blocks are eliminated first.

In a bundle adjustment, the blocks are the points and the cameras are what is left.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ..._core.forking import cached_property
from ..._core.optional import optional_module
from ..._core.types import EPS, Matrix, Vector
from ..base import singular
from ..matrices import entry_rows, with_data

_LARGEST_BLOCK = 16
# The complement is dense; beyond this size a sparse factorisation of the whole is usually faster.
_LARGEST_COMPLEMENT = 2500
# With so many entries in J, the kernel saves in one fit the time that loading Numba takes.
_WORTH_NUMBA = 300_000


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
        return with_data(self.numbers, data.take(self.numbers.data))

    def padded(self, vector: Vector) -> Vector:
        result = np.zeros(math.prod(self.shape))
        result[self.places] = vector[self.columns]
        return result


@dataclass(frozen=True)
class Elimination:
    """The columns that many rows share, and the independent blocks of the others."""

    shared: _Panels
    blocks: _Panels

    @cached_property
    def of_row(self) -> Vector:
        """The block of each row that has one."""
        return self.blocks.numbers.indices

    @cached_property
    def rows(self) -> Vector:
        """Those rows."""
        return np.flatnonzero(np.diff(self.blocks.numbers.indptr))

    @cached_property
    def sums(self) -> Matrix:
        """Adds them up by block."""
        shape = self.blocks.shape[0], self.rows.size
        return sparse.csr_array((np.ones(shape[1]), (self.of_row, np.arange(shape[1]))), shape)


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
        self._shared, self._blocks = split.shared.values(data), split.blocks.values(data)
        self._own, width = self._blocks.data[:, 0], split.blocks.shape[1]
        products = [split.sums @ (self._own * self._own[:, [j]]) for j in range(width)]
        self._v = np.stack(products, axis=1)
        largest = (with_data(jacobian, jacobian.data**2).T @ np.ones(jacobian.shape[0])).max()
        self._least_damping = 100 * EPS * largest

    def _factorise(self, damping: float) -> None:
        self._roots = _inverse_cholesky(self._v + damping * np.eye(self._v.shape[1]))
        is_compiled = self._jacobian.nnz > _WORTH_NUMBA and optional_module("numba")
        complement = self._compiled_complement() if is_compiled else self._complement()
        complement[np.diag_indices_from(complement)] += damping
        self._factor, info = lapack.dpotrf(complement, overwrite_a=True)
        if info:
            raise singular()

    def _complement(self) -> Vector:
        whitened = np.einsum("kij,kj->ki", self._roots[self._split.of_row], self._own)
        shared_t = self._shared.T
        z = shared_t @ with_data(self._blocks, whitened[:, None])
        return (shared_t @ self._shared).toarray() - (z @ z.T).toarray()

    def _compiled_complement(self) -> Vector:
        """Its upper triangle."""
        from ..compiled.schur import complement_kernel

        split, shared = self._split, self._shared
        (count, group), width = split.shared.shape, split.blocks.shape[1]
        own = np.zeros((shared.shape[0], width))
        own[split.rows] = self._own
        by_block = split.sums.indptr, split.rows[split.sums.indices], own
        by_row = shared.indptr, shared.indices, shared.data.ravel()
        tiles = complement_kernel(width, group)(*by_block, *by_row, self._roots, count)
        return tiles.swapaxes(1, 2).reshape(count * group, -1)

    def step(self, f: Vector, damping: float) -> Vector:
        if damping != self._damping:
            self._damping = math.nan
            self._factorise(max(damping, self._least_damping))
            self._damping = damping
        split, step = self._split, np.empty(self._jacobian.shape[1])
        shared, blocks = split.shared, split.blocks
        gradient = self._jacobian.T @ (f + self._blocks @ self._best_blocks(f))
        top = lapack.dpotrs(self._factor, -shared.padded(gradient))[0]
        step[shared.columns] = top[shared.places]
        step[blocks.columns] = self._best_blocks(f + self._shared @ top)[blocks.places]
        return step

    def _best_blocks(self, f: Vector) -> Vector:
        """The step of the blocks alone."""
        gradient = self._split.sums @ (self._own * f[self._split.rows, None])
        whitened = np.einsum("kij,kj->ki", self._roots, gradient)
        return -np.einsum("kji,kj->ki", self._roots, whitened).ravel()


def _inverse_cholesky(blocks: Vector) -> Vector:
    """``L⁻¹`` for each ``L Lᵀ``, by elimination. LAPACK takes longer to call than to do that."""
    work = blocks.transpose(1, 2, 0).copy()
    inverse = np.eye(len(work))[..., None] * np.ones(len(blocks))
    for j in range(len(work)):
        if not (work[j, j] > 0).all():
            raise singular()
        factors = (work[j + 1 :, j] / work[j, j])[:, None]
        work[j + 1 :] -= factors * work[j]
        inverse[j + 1 :] -= factors * inverse[j]
        inverse[j] /= np.sqrt(work[j, j])
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))
