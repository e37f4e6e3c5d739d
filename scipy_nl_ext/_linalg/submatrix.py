"""Parts of a sparse matrix."""

import numpy as np
from scipy import sparse

from .._core.types import Matrix, Vector
from .matrices import with_data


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
        self._entries = with_data(part, part.data.astype(np.intp))

    def of(self, matrix: Matrix) -> Matrix:
        """That part of `matrix`."""
        return with_data(self._entries, matrix.data.take(self._entries.data))


def permuted(pattern: Matrix, order: Vector) -> Submatrix:
    """The layout of ``pattern[order][:, order]``."""
    rows, places = numbered(pattern)[order], inverse_order(order.astype(pattern.indices.dtype))
    return Submatrix(
        sparse.csr_array((rows.data, places.take(rows.indices), rows.indptr), rows.shape)
    )


def offsets_in_order(pattern: Matrix, order: Vector) -> Vector:
    """How far each entry would lie to the right of the diagonal in ``pattern[order][:, order]``."""
    places = inverse_order(order)
    return places.take(pattern.indices) - places.repeat(np.diff(pattern.indptr))


def inverse_order(order: Vector) -> Vector:
    """The place of each index in a permutation."""
    places = np.empty_like(order)
    places[order] = np.arange(order.size, dtype=order.dtype)
    return places
