"""Decoupling Dirichlet rows, and scaling rows, so that neither affects the choice of solver."""

import numpy as np

from ..._core.space import SERIAL
from ..._core.types import EPS, Matrix, Vector
from ..base import LinearSolveFailed, LinearSolver, Rewritten, sign_of_factors
from ..matrices import entry_rows, row_sizes, scaled, with_data


def pinned_rows(diagonal: Vector, sizes: Vector) -> Vector:
    """Which equations fix one unknown: identity rows, and penalties that dwarf their rows."""
    return (np.abs(diagonal) >= (1 - 4 * EPS) * sizes) & (sizes > 0)


class Unpinned(Rewritten):
    """Solves pinned rows first, and leaves `inner` a matrix in which they are decoupled.

    That matrix has the same pattern, and is symmetric if the rest of the equations are.
    """

    def setup(self, matrix: Matrix) -> None:
        diagonal = matrix.diagonal()
        pinned = pinned_rows(diagonal, row_sizes(matrix))
        self._rows = rows = np.flatnonzero(pinned)
        self._matrix, self._pivots, self._held = matrix, diagonal.take(rows), matrix[rows]
        of_row = entry_rows(matrix)
        touched = np.flatnonzero(pinned[matrix.indices] | pinned.repeat(np.diff(matrix.indptr)))
        data, on_diagonal = matrix.data.copy(), matrix.indices[touched] == of_row[touched]
        self._stand_in = diagonal[np.argmin(pinned)] or 1.0
        data[touched] = on_diagonal * self._stand_in
        self._inner.setup(with_data(matrix, data))
        self._follow_inner()

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        rows, known = self._rows, np.zeros_like(rhs)
        known[rows] = rhs[rows] / self._pivots
        rest = rhs - self._matrix @ known if known[rows].any() else rhs.copy()
        rest[rows] = 0
        solution = self._inner.solve(rest, rtol)
        solution[rows] = 0
        solution[rows] = (rhs[rows] - self._held @ solution) / self._pivots
        self._follow_inner()
        return solution

    def determinant_sign(self) -> int:
        return sign_of_factors(self._pivots / self._stand_in) * self._inner.determinant_sign()


class UnitDiagonal(Rewritten):
    """Divides each row by its diagonal entry, which makes an iteration invariant to row scaling."""

    def __init__(self, inner: LinearSolver) -> None:
        super().__init__(inner)
        self._weights: Vector | None = None

    def setup(self, matrix: Matrix) -> None:
        # The first weights stay, as a preconditioner may be kept from one matrix to the next.
        if self._weights is None:
            self._weights = 1 / matrix.diagonal()
        self._matrix = matrix
        self._inner.setup(scaled(matrix, rows=self._weights))
        self._follow_inner()

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        solution, left = np.zeros_like(rhs), rhs
        # A line search needs the residual to fall in the user's units too.
        for _ in range(4):
            solution += self._inner.solve(self._weights * left, rtol)
            left = rhs - self._matrix @ solution
            if SERIAL.norm(left) <= max(rtol, 0.5) * SERIAL.norm(rhs):
                self._follow_inner()
                return solution
        raise LinearSolveFailed("The iteration does not reduce the residual.", "")
