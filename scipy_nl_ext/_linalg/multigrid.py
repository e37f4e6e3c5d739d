"""One V-cycle of classical algebraic multigrid, on a hierarchy built by PyAMG."""

import numpy as np
from scipy import sparse

from .._core.types import Matrix, Vector, VectorMap
from .base import LinearSolveFailed
from .matrices import as_sparse, canonical, is_finite
from .superlu import PivotedLU


def multigrid_cycle(matrix: Matrix) -> VectorMap:
    """Build the hierarchy, and return the cycle.

    PyAMG's own cycle measures residuals before and after, which a preconditioner does not need.
    """
    from pyamg import ruge_stuben_solver
    from pyamg.relaxation.relaxation import gauss_seidel

    matrix = sparse.csr_matrix(as_sparse(matrix), copy=True)
    matrix.eliminate_zeros()
    hierarchy = ruge_stuben_solver(matrix, interpolation="direct", max_coarse=500)
    *levels, coarsest = hierarchy.levels
    if not is_finite(coarsest.A):
        raise LinearSolveFailed(
            "Multigrid broke down on this matrix.", "Try another linear_solver."
        )
    direct = PivotedLU()
    direct.setup(canonical(coarsest.A))

    def cycle(rhs: Vector) -> Vector:
        descent = []
        for level in levels:
            solution = np.zeros_like(rhs)
            gauss_seidel(level.A, solution, rhs, sweep="forward")
            descent.append((level, solution, rhs))
            rhs = level.R @ (rhs - level.A @ solution)
        correction = direct.solve(rhs, 0.0)
        for level, solution, rhs in reversed(descent):
            solution += level.P @ correction
            gauss_seidel(level.A, solution, rhs, sweep="backward")
            correction = solution
        return correction

    return cycle
