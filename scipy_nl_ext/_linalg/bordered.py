"""Block elimination for a sparse matrix with a few dense rows or columns."""

import numpy as np

from .._core.types import Matrix, Vector
from .base import LinearSolver
from .dense import DenseLU
from .matrices import canonical


class Bordered(LinearSolver):
    """Solves with the sparse core by `core`, and with its small Schur complement by LAPACK."""

    unguarded = True

    def __init__(self, border: Vector, core: LinearSolver) -> None:
        self._border = border
        self._core = core
        self._complement = DenseLU()

    def setup(self, matrix: Matrix) -> None:
        self._inner = np.delete(np.arange(matrix.shape[0]), self._border)
        upper, lower = matrix[self._inner], matrix[self._border]
        self._core.setup(canonical(upper[:, self._inner]))
        self._rows = lower[:, self._inner]
        columns = upper[:, self._border].T.toarray()
        self._eliminated = np.array([self._core.solve(column, 0.0) for column in columns]).T
        self._complement.setup(lower[:, self._border].toarray() - self._rows @ self._eliminated)
        self.name = f"bordered {self._core.name}"

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        inner = self._core.solve(rhs[self._inner], 0.0)
        border = self._complement.solve(rhs[self._border] - self._rows @ inner, 0.0)
        solution = np.empty_like(rhs)
        solution[self._inner] = inner - self._eliminated @ border
        solution[self._border] = border
        return solution
