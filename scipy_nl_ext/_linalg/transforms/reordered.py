"""A matrix with its unknowns and equations in another order."""

import numpy as np

from ..._core.types import Matrix, Vector
from ..base import LinearSolver, Rewritten
from ..matrices import same_pattern
from ..submatrix import inverse_order, permuted


class Reordered(Rewritten):
    """Solves with ``matrix[order][:, order]`` by `inner`."""

    def __init__(self, order: Vector, inner: LinearSolver) -> None:
        super().__init__(inner)
        self._order = order.astype(np.intp)
        self._places = inverse_order(self._order)
        self._pattern: Matrix = None

    def setup(self, matrix: Matrix) -> None:
        if self._pattern is None or not same_pattern(matrix, self._pattern):
            self._permuted = permuted(matrix, self._order)
        self._pattern = matrix
        self._inner.setup(self._permuted.of(matrix))
        self._follow_inner()

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        solution = self._inner.solve(rhs.take(self._order), rtol)
        self._follow_inner()
        return solution.take(self._places)

    def determinant_sign(self) -> int:
        return self._inner.determinant_sign()
