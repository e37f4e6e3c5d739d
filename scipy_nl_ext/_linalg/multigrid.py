"""One V-cycle of classical algebraic multigrid, on a hierarchy built by PyAMG."""

import numpy as np
from scipy import sparse

from .._core.types import Matrix, Vector, VectorMap
from .base import LinearSolveFailed
from .matrices import as_sparse, canonical, entry_rows, is_finite, is_operator
from .superlu import DiagonalLU, PivotedLU


def multigrid_cycle(matrix: Matrix) -> VectorMap:
    """Build the hierarchy, and return the cycle.

    PyAMG's own cycle measures residuals before and after, which a preconditioner does not need.
    """
    from pyamg import ruge_stuben_solver
    from pyamg.relaxation.relaxation import gauss_seidel

    matrix = sparse.csr_matrix(as_sparse(matrix), copy=not is_operator(matrix))
    matrix.eliminate_zeros()
    hierarchy = ruge_stuben_solver(matrix, interpolation="direct", max_coarse=1000)
    *levels, coarsest = hierarchy.levels
    if not is_finite(coarsest.A):
        raise LinearSolveFailed(
            "Multigrid broke down on this matrix.", "Try another linear_solver."
        )
    # Each negative eigenvalue costs the iteration some steps, and Gauss-Seidel diverges on many.
    if coarsest.A.shape[0] <= 1000 and levels and _negative_eigenvalues(coarsest.A) > 10:
        raise LinearSolveFailed(
            "The matrix is too indefinite for multigrid.", "Try a direct linear_solver."
        )
    direct = PivotedLU()
    direct.setup(canonical(coarsest.A))

    halves = [_triangles(level.A) for level in levels]

    def cycle(rhs: Vector) -> Vector:
        descent = []
        # From zero, a forward sweep reads only the lower half, and leaves a residual in the upper.
        for level, (lower, upper) in zip(levels, halves, strict=True):
            solution = np.zeros_like(rhs)
            gauss_seidel(lower, solution, rhs, sweep="forward")
            descent.append((level, solution, rhs))
            rhs = -(level.R @ (upper @ solution))
        correction = direct.solve(rhs, 0.0)
        for level, solution, rhs in reversed(descent):
            solution += level.P @ correction
            gauss_seidel(level.A, solution, rhs, sweep="backward")
            correction = solution
        return correction

    return cycle


def _triangles(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """The part on and below the diagonal, and the part above."""
    above = matrix.indices > entry_rows(matrix)
    upper_starts = np.concatenate([[0], np.cumsum(above, dtype=np.int32)], dtype=np.int32)[
        matrix.indptr
    ]
    lower, upper = np.flatnonzero(~above), np.flatnonzero(above)
    return (
        type(matrix)(
            (matrix.data.take(lower), matrix.indices.take(lower), matrix.indptr - upper_starts),
            matrix.shape,
        ),
        type(matrix)(
            (matrix.data.take(upper), matrix.indices.take(upper), upper_starts), matrix.shape
        ),
    )


def _negative_eigenvalues(matrix: Matrix) -> int:
    """How many oppose the diagonal, by the signs of the pivots (Sylvester's law of inertia)."""
    factors = DiagonalLU()
    factors.setup(canonical(matrix.copy()))
    return int((factors.pivots * matrix.diagonal().sum() < 0).sum())
