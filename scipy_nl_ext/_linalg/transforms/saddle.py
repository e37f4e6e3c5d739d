"""A shift that lets a saddle point matrix be factorised with pivots on its diagonal.

``[[A, B], [C, 0]]`` becomes ``[[A, B], [C, -δ diag(C A⁻¹ B)]]``, with A's diagonal standing in for
A. For symmetric blocks and a definite A, every order of pivots then works (Vanderbei, 1995), so one
ordering of low fill serves throughout. Iterative refinement removes the error of the shift.
"""

import numpy as np

from ..._core.types import Matrix, Vector
from ..base import LinearSolver
from ..matrices import diagonal_matrix, entry_rows, with_data
from ..union import PatternUnion

# The error is about δ times the condition number from the shift, and ε / δ from small pivots.
_SHIFT = 1e-10


def mirror_entries(pattern: Matrix) -> Vector:
    """For each stored entry (i, j), the index of the entry (j, i); -1 if there is none."""
    ones = with_data(pattern, np.ones(pattern.nnz, np.intp))
    numbers = with_data(pattern, np.arange(1, pattern.nnz + 1))
    return (ones.multiply(numbers.T) + ones).data - 2


def schur_diagonal(matrix: Matrix, mirrors: Vector) -> Vector:
    """The diagonal of ``C diag(A)⁻¹ B``, in the rows that have a zero on the diagonal."""
    diagonal = matrix.diagonal()
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)
    return with_data(matrix, matrix.data * np.append(matrix.data, 0.0).take(mirrors)) @ inverse


def is_saddle_point(matrix: Matrix, mirrors: Vector) -> bool:
    """Whether eliminating their neighbours would fill all the zeros of the diagonal."""
    return bool(schur_diagonal(matrix, mirrors)[matrix.diagonal() == 0].all())


class Shifted(LinearSolver):
    """Fills the zeros of the diagonal, and factorises by `inner`."""

    weak_pivoting = True

    def __init__(self, pattern: Matrix, mirrors: Vector, inner: LinearSolver) -> None:
        self._with_diagonal = PatternUnion(diagonal_matrix(np.ones(pattern.shape[0])))
        whole = self._with_diagonal(pattern)
        self._places = np.flatnonzero(whole.indices == entry_rows(whole))
        self._mirrors, self._inner, self.name = mirrors, inner, inner.name

    def setup(self, matrix: Matrix) -> None:
        whole = self._with_diagonal(matrix)
        data = whole.data.copy()
        rows = np.flatnonzero(data.take(self._places) == 0)
        data[self._places.take(rows)] = -_SHIFT * schur_diagonal(matrix, self._mirrors).take(rows)
        self._inner.setup(with_data(whole, data))
        self.setup_cost = self._inner.setup_cost

    def forget_pivots(self) -> bool:
        return self._inner.forget_pivots()

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        return self._inner.solve(rhs, rtol)

    def determinant_sign(self) -> int:
        return self._inner.determinant_sign()
