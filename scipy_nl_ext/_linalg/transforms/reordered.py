"""A matrix with its unknowns and equations in another order."""

import numpy as np

from ..._core.types import Matrix, Vector
from ..base import LinearSolver
from ..submatrix import Submatrix


class Reordered(LinearSolver):
    """Solves with ``matrix[order][:, order]`` by `inner`."""

    def __init__(self, pattern: Matrix, order: Vector, inner: LinearSolver) -> None:
        self._order, self._places = order.astype(np.intp), np.empty(order.size, np.intp)
        self._places[order] = np.arange(order.size)
        self._permuted = Submatrix(pattern, order, order)
        self._inner, self.name = inner, inner.name

    def setup(self, matrix: Matrix) -> None:
        self._inner.setup(self._permuted.of(matrix))
        self.setup_cost = self._inner.setup_cost

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        return self._inner.solve(rhs.take(self._order), rtol).take(self._places)

    def determinant_sign(self) -> int:
        return self._inner.determinant_sign()
