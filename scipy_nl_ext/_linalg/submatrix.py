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


class Submatrix:
    """Some rows and columns of a pattern, laid out once and filled from one matrix after another.

    `mask` picks among the stored entries. Sorting may be skipped where only products are needed.
    """

    def __init__(
        self,
        pattern: Matrix,
        rows: Vector,
        columns: Vector,
        mask: Vector | None = None,
        sort: bool = True,
    ) -> None:
        part = with_data(pattern, np.arange(pattern.nnz, dtype=pattern.indptr.dtype))
        part = (part if mask is None else masked(part, mask))[rows][:, columns]
        if sort:
            part.sort_indices()
        self._pattern, self._entries = part, part.data.astype(np.intp)

    def of(self, matrix: Matrix) -> Matrix:
        """That part of `matrix`."""
        return with_data(self._pattern, matrix.data.take(self._entries))
