"""Red-black reduction: eliminating half the unknowns of a bipartite graph, exactly.

The five- and seven-point stencils are bipartite, in any ordering. What is left has half the size
and a quarter of the condition number, and a product with it costs no more than one with the whole.
"""

import numpy as np

from ..._core.space import SERIAL
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed, LinearSolver
from ..matrices import Operator, diagonal_matrix, is_symmetric, same_pattern, scaled
from ..submatrix import Submatrix, numbered


class _Complement(Operator):
    """``D - left @ diag(weights) @ right``, multiplied out only if a preconditioner needs that."""

    def __init__(
        self, diagonal: Vector, left: Matrix, weights: Vector, right: Matrix, symmetric: bool
    ) -> None:
        def multiply(v: Vector) -> Vector:
            halfway = right @ v
            halfway *= weights
            image = left @ halfway
            return np.subtract(diagonal * v, image, out=image)

        super().__init__((diagonal.size, diagonal.size), multiply)
        self.dot = multiply
        self._parts = diagonal, left, weights, right
        self.symmetric = symmetric

    def diagonal(self) -> Vector:
        """The diagonal before the elimination, which scales the rows as well as the true one."""
        return self._parts[0]

    def assemble(self) -> Matrix:
        diagonal, left, weights, right = self._parts
        return diagonal_matrix(diagonal) - left @ scaled(right, rows=weights)


class Reduced(LinearSolver):
    """Eliminates the `red` unknowns, and leaves the `black` ones to an iteration."""

    iterative = True

    def __init__(self, matrix: Matrix, red: Vector, black: Vector, inner: LinearSolver) -> None:
        self._pattern, self._inner = matrix, inner
        self._red, self._black = red, black
        entries = numbered(matrix)
        self._blocks = [
            Submatrix(entries[rows][:, columns], sort=False)
            for rows, columns in ((red, black), (black, red))
        ]
        diagonal = entries.diagonal().astype(np.intp)
        self._diagonals = diagonal.take(self._red), diagonal.take(self._black)
        self._symmetric = True
        self._left: Matrix = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"reduced {self._inner.name}"

    def setup(self, matrix: Matrix) -> None:
        if not same_pattern(matrix, self._pattern):
            raise LinearSolveFailed("The pattern has changed.", "")
        self._pattern = matrix
        pivots, diagonal = map(matrix.data.take, self._diagonals)
        self._right, left = (block.of(matrix) for block in self._blocks)
        if not pivots.all():
            raise LinearSolveFailed("A diagonal entry is zero.", "")
        self._weights = 1 / pivots
        # Often only the diagonal changes, which is quicker to see than symmetry.
        if self._left is None or not np.array_equal(left.data, self._left.data):
            self._symmetric = self._symmetric and is_symmetric(matrix)
        self._left = left
        self._inner.setup(_Complement(diagonal, left, self._weights, self._right, self._symmetric))

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        red = rhs.take(self._red) * self._weights
        reduced = rhs.take(self._black) - self._left @ red
        # The red equations end up exact, so the black ones may use the whole tolerance.
        allowed = rtol * SERIAL.norm(rhs) / (SERIAL.norm(reduced) or 1.0)
        black = self._inner.solve(reduced, min(allowed, 0.5))
        solution = np.empty_like(rhs)
        solution[self._black] = black
        solution[self._red] = red - self._weights * (self._right @ black)
        return solution
