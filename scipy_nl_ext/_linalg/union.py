"""One pattern for a run of matrices, so that its analysis serves them all."""

import numpy as np
from scipy import sparse

from .._core.types import Matrix, Vector
from .matrices import canonical, same_pattern, with_data
from .submatrix import masked


class PatternUnion:
    """Stores each matrix in the union of the patterns so far.

    SciPy's sums and products drop zeros, so a Jacobian loses and regains entries between calls.
    """

    def __init__(self, first: Matrix = None) -> None:
        self._union = first
        self._latest: Matrix = None
        self._places: Vector | None = None

    def __call__(self, matrix: Matrix) -> Matrix:
        """`matrix`, with stored zeros."""
        if not sparse.issparse(matrix):
            return matrix
        if self._latest is None or not same_pattern(matrix, self._latest):
            self._take_in(matrix)
        self._latest = matrix
        if self._places is None:
            return matrix
        data = np.zeros(self._union.nnz)
        data[self._places] = matrix.data
        return with_data(self._union, data)

    def _take_in(self, matrix: Matrix) -> None:
        union, size = self._union, matrix.shape[0]
        # A pattern that keeps changing would fill the union, so that is reset when half zeros.
        if union is None or union.shape != matrix.shape or union.nnz > 2 * (matrix.nnz + size):
            self._union, self._places = matrix, None
            return
        marks = _overlay(union, matrix)
        self._places = np.flatnonzero(marks.data >= 2) if marks.nnz > matrix.nnz else None
        if marks.nnz > union.nnz:
            self._union = canonical(marks)


def _overlay(first: Matrix, second: Matrix) -> Matrix:
    """The entries of either pattern, marked 1 for `first`, 2 for `second` and 3 for both."""
    ones, twos = np.ones(first.nnz, np.int8), np.full(second.nnz, 2, np.int8)
    return with_data(first, ones) + with_data(second, twos)


def within_pattern(matrix: Matrix, pattern: Matrix) -> Matrix | None:
    """`matrix` without the entries that `pattern` lacks; None unless it has all of the others."""
    marks = _overlay(pattern, matrix)
    return masked(matrix, marks.data == 3) if marks.nnz == matrix.nnz else None
