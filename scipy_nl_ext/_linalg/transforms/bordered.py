"""Block elimination for a sparse matrix with a few dense rows or columns."""

import numpy as np

from ..._core.types import Matrix, Vector
from ..base import LinearSolver
from ..direct.dense import DenseLU
from ..submatrix import Submatrix, inverse_order, numbered


class Bordered(LinearSolver):
    """Solves with the sparse core by `core`, and with its small Schur complement by LAPACK."""

    weak_pivoting = True

    def __init__(self, pattern: Matrix, border: Vector, core: LinearSolver) -> None:
        self._border, self._inner = border, np.delete(np.arange(pattern.shape[0]), border)
        self._places = inverse_order(np.concatenate([self._inner, border]))
        self._core = core
        self._complement = DenseLU()
        entries, sides = numbered(pattern), (self._inner, border)
        parts = (entries[rows] for rows in sides)
        self._blocks = [Submatrix(part[:, columns]) for part in parts for columns in sides]

    def setup(self, matrix: Matrix) -> None:
        core, right, self._rows, corner = (block.of(matrix) for block in self._blocks)
        self._core.setup(core)
        columns = right.toarray().T
        self._eliminated = np.array([self._core.solve(column, 0.0) for column in columns])
        self._complement.setup(corner.toarray() - self._rows @ self._eliminated.T)
        self.setup_cost = self._core.setup_cost + self._border.size
        self.name = f"bordered {self._core.name}"

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        inner = self._core.solve(rhs.take(self._inner), 0.0)
        border = self._complement.solve(rhs[self._border] - self._rows @ inner, 0.0)
        for weight, column in zip(border, self._eliminated, strict=True):
            inner -= weight * column
        return np.concatenate([inner, border]).take(self._places)

    def determinant_sign(self) -> int:
        return self._core.determinant_sign() * self._complement.determinant_sign()
