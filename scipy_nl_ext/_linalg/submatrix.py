"""Parts of a sparse matrix."""

import numpy as np
from scipy import sparse

from .._core.types import Matrix, Vector
from .matrices import entry_rows, with_data


def masked(matrix: Matrix, mask: Vector) -> Matrix:
    """The stored entries of a CSR matrix that `mask` picks, with 32-bit indices if they fit."""
    index = np.int32 if max(mask.size, *matrix.shape) < 2**31 else np.int64
    counts, picked = np.zeros(mask.size + 1, index), np.flatnonzero(mask)
    np.cumsum(mask, dtype=index, out=counts[1:])
    indices = matrix.indices.take(picked).astype(index, copy=False)
    arrays = matrix.data.take(picked), indices, counts.take(matrix.indptr)
    return sparse.csr_array(arrays, shape=matrix.shape)


def numbered(pattern: Matrix) -> Matrix:
    """`pattern` with its entries numbered from zero. Indexing it gives the layout of a part."""
    return with_data(pattern, np.arange(pattern.nnz, dtype=pattern.indptr.dtype))


class Submatrix:
    """A `part` of a numbered pattern, laid out once and filled from one matrix after another.

    Sorting may be skipped where only products are needed.
    """

    def __init__(self, part: Matrix, sort: bool = True) -> None:
        if sort:
            part.sort_indices()
        self._pattern, self._entries = part, part.data.astype(np.intp)

    def of(self, matrix: Matrix) -> Matrix:
        """That part of `matrix`."""
        return with_data(self._pattern, matrix.data.take(self._entries))


class Diagonals:
    """As `Submatrix`, but stored by diagonals, which halves the time of a product."""

    def __init__(self, part: Matrix, offsets: Vector, slots: Vector) -> None:
        self._offsets, self._shape = offsets, part.shape
        entries = np.full(offsets.size * part.shape[1], -1, np.intp)
        entries[slots * part.shape[1] + part.indices] = part.data
        self._entries, self._holes = entries, np.flatnonzero(entries < 0)

    def of(self, matrix: Matrix) -> Matrix:
        """That part of `matrix`."""
        data = matrix.data.take(self._entries)
        data[self._holes] = 0
        return sparse.dia_array((data.reshape(-1, self._shape[1]), self._offsets), self._shape)


def for_products(part: Matrix) -> Submatrix | Diagonals:
    """The layout with the quicker products: by diagonals if a third at most would be padding."""
    rows, columns = part.shape
    shifted_offsets = part.indices - entry_rows(part) + np.intp(rows)
    is_used = np.zeros(rows + columns, bool)
    is_used[shifted_offsets] = True
    used = np.flatnonzero(is_used)
    if not 0 < used.size * columns <= 1.5 * part.nnz:
        return Submatrix(part, sort=False)
    slots = np.empty(is_used.size, np.intp)
    slots[used] = np.arange(used.size)
    return Diagonals(part, used - rows, slots.take(shifted_offsets))


def permuted(pattern: Matrix, order: Vector) -> Submatrix:
    """The layout of ``pattern[order][:, order]``."""
    rows, places = numbered(pattern)[order], inverse_order(order)
    return Submatrix(
        sparse.csr_array((rows.data, places.take(rows.indices), rows.indptr), rows.shape)
    )


def inverse_order(order: Vector) -> Vector:
    """The place of each index in a permutation."""
    places = np.empty_like(order)
    places[order] = np.arange(order.size, dtype=order.dtype)
    return places
