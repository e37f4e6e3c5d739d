"""Sparse LU factorisation, by SciPy's SuperLU."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core.types import Matrix, Vector
from .base import LinearSolver, singular
from .matrices import Selection, as_sparse, numbered, scaled
from .structure import dense_lines


def _factorise(matrix: Matrix, **settings: Any) -> Any:
    try:
        return splu(matrix, **settings)
    except RuntimeError:
        raise singular() from None


class DiagonalLU(LinearSolver):
    """Pivots on the diagonal, so the fill is low and the units of the rows do not matter.

    The ordering of the first matrix serves for all the later ones.
    """

    name = "superlu"
    unguarded = True

    def __init__(self) -> None:
        self._order: Vector | None = None
        self._lu: Any = None

    def setup(self, matrix: Matrix) -> None:
        if not sparse.issparse(matrix):
            # The zeros of a dense matrix come and go, so no ordering can be kept.
            matrix, self._lu, self._order = as_sparse(matrix), None, None
        if self._lu is not None and self._order is None:
            self._order = np.argsort(self._lu.perm_c)
            self._permuted = Selection(numbered(matrix)[self._order][:, self._order])
        self._lu = None
        if self._order is not None:
            matrix = self._permuted.of(matrix)
        # Rows read as columns give the transpose for free, and solves with it take half the time.
        self._lu = _factorise(
            matrix.T,
            permc_spec="MMD_AT_PLUS_A" if self._order is None else "NATURAL",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
        self.setup_cost = 0.5 * self._lu.nnz / matrix.shape[0]

    @property
    def pivots(self) -> Vector:
        """The diagonal of U."""
        return self._lu.U.diagonal()

    def positive_definite(self) -> bool:
        """Whether a symmetric matrix is: its pivots are then all on the diagonal, and positive."""
        on_diagonal = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        return on_diagonal and bool((self.pivots > 0).all())

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        if self._order is None:
            return self._lu.solve(rhs, "T")
        solution = np.empty_like(rhs)
        solution[self._order] = self._lu.solve(rhs.take(self._order), "T")
        return solution


class PivotedLU(LinearSolver):
    """Partial pivoting on equilibrated rows: slower, and right for any matrix."""

    name = "superlu"

    def setup(self, matrix: Matrix) -> None:
        matrix = as_sparse(matrix)
        sizes = abs(matrix) @ np.ones(matrix.shape[1])
        if not sizes.all():
            raise singular()
        # A dense row that became a pivot would fill every row after it, so it is a last resort.
        sizes[dense_lines(np.diff(matrix.indptr), matrix.nnz)] *= 1e6
        self._weights = 1 / sizes
        self._lu = None
        self._lu = _factorise(scaled(matrix, rows=self._weights).tocsc())

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        assert self._lu is not None
        return self._lu.solve(self._weights * rhs)
