"""Block substitution, for a matrix that is block triangular, as from stacked time steps."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..._core.types import Matrix, Vector
from ..base import LinearSolver
from ..submatrix import Submatrix, numbered

# Small blocks are solved in this many groups, since each group takes a few calls from Python.
_MOST_GROUPS = 100


class Triangular(LinearSolver):
    """Factorises only the blocks on the diagonal, each by a solver from `make`.

    `blocks` numbers the block of each unknown, so that no equation has an unknown of a later one.
    """

    weak_pivoting = True

    def __init__(self, pattern: Matrix, blocks: Vector, make: Callable[[], LinearSolver]) -> None:
        order, ends = np.argsort(blocks, kind="stable"), np.cumsum(np.bincount(blocks))
        shares = np.linspace(0, blocks.size, _MOST_GROUPS + 1)[1:]
        cuts = np.unique([0, *ends[np.searchsorted(ends, shares)]])
        self._groups = [np.sort(order[start:end]) for start, end in pairwise(cuts)]
        rows = list(map(numbered(pattern).__getitem__, self._groups))
        self._rows = list(map(Submatrix, rows))
        self._squares = [
            Submatrix(part[:, own]) for part, own in zip(rows, self._groups, strict=True)
        ]
        self._solvers = [make() for _ in rows]

    def setup(self, matrix: Matrix) -> None:
        for solver, square in zip(self._solvers, self._squares, strict=True):
            solver.setup(square.of(matrix))
        self._couplings = [rows.of(matrix) for rows in self._rows]
        self.name, self.setup_cost = f"triangular {solver.name}", solver.setup_cost

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        solution = np.zeros_like(rhs)
        for own, rows, solver in zip(self._groups, self._couplings, self._solvers, strict=True):
            solution[own] = solver.solve(rhs[own] - rows @ solution, 0.0)
        return solution

    def determinant_sign(self) -> int:
        return int(np.prod([solver.determinant_sign() for solver in self._solvers]))
