"""One V-cycle of classical algebraic multigrid (Ruge and Stüben), on PyAMG's compiled kernels.

PyAMG's own solver converts and copies at every stage, and measures residuals that a
preconditioner does not need. That takes about as long as the kernels do.
"""

import numpy as np
from scipy import sparse

from ..._core.types import Matrix, Vector, VectorMap
from ..base import LinearSolveFailed
from ..direct.superlu import DiagonalLU
from ..guard import native_matrix, native_vector
from ..matrices import as_sparse, canonical, entry_rows, shifted
from ..submatrix import masked

_COARSEST = 1000
_MOST_LEVELS = 30
# A negative eigenvalue is a wave, which the coarsest level must resolve with some twenty points
# across it. On coarser levels Gauss-Seidel diverges, and the correction has the wrong phase.
_UNKNOWNS_PER_WAVE = 100
# Without this, rounding error would drive the solution of a singular matrix along its null space.
_COARSE_SHIFT = 1e-8
# A coupling is strong if it is at least this share of the largest in its row.
_STRONG = 0.25


def multigrid_cycle(matrix: Matrix) -> VectorMap:
    """Build the hierarchy, and return the cycle."""
    size, matrix, levels = matrix.shape[0], as_sparse(matrix), list[_Level]()
    while matrix.shape[0] > _COARSEST and len(levels) < _MOST_LEVELS:
        level = _Level(matrix)
        if not 0 < level.prolong.shape[1] < matrix.shape[0]:
            break
        levels.append(level)
        matrix = level.restrict @ (matrix @ level.prolong)
    direct = _coarse_solver(matrix)
    while levels:
        # By Sylvester's law of inertia, the pivots count the negative eigenvalues.
        needed = _UNKNOWNS_PER_WAVE * np.count_nonzero(direct.pivots * matrix.diagonal().sum() < 0)
        if needed <= max(matrix.shape[0], _COARSEST):
            break
        levels = [level for level in levels if level.matrix.shape[0] >= needed]
        if len(levels) < 2:
            raise LinearSolveFailed(
                "The matrix is too indefinite for multigrid.", "Try a direct linear_solver."
            )
        matrix = levels.pop().matrix
        direct = _coarse_solver(matrix)

    def cycle(rhs: Vector) -> Vector:
        descent, rhs = [], native_vector(rhs, size)
        for level in levels:
            # From zero, a forward sweep reads only the lower half, and its residual only the upper.
            solution = np.zeros_like(rhs)
            _sweep(level.lower, solution, rhs, forward=True)
            descent.append((level, solution, rhs))
            rhs = -(level.restrict @ (level.upper @ solution))
        correction = direct.solve(rhs, 0.0)
        for level, solution, rhs in reversed(descent):
            solution += level.prolong @ correction
            _sweep(level.matrix, solution, rhs, forward=False)
            correction = solution
        return correction

    return cycle


def _coarse_solver(matrix: Matrix) -> DiagonalLU:
    matrix, direct = canonical(matrix.copy()), DiagonalLU()
    direct.setup(shifted(matrix, _COARSE_SHIFT * matrix.diagonal()))
    return direct


def symmetric_gauss_seidel(matrix: Matrix) -> VectorMap:
    """A forward and a backward sweep, which work much as ILU(0) does and need no factors."""
    matrix = _for_kernels(matrix)
    rows, diagonal = entry_rows(matrix), matrix.diagonal()
    lower, upper = masked(matrix, matrix.indices <= rows), masked(matrix, matrix.indices >= rows)

    def sweeps(rhs: Vector) -> Vector:
        rhs = native_vector(rhs, diagonal.size)
        halfway, solution = np.zeros_like(rhs), np.zeros_like(rhs)
        _sweep(lower, halfway, rhs, forward=True)
        _sweep(upper, solution, diagonal * halfway, forward=False)
        return solution

    return sweeps


def _for_kernels(matrix: Matrix) -> Matrix:
    matrix = native_matrix(matrix)
    if not np.diff(matrix.indptr).all():
        raise LinearSolveFailed("PyAMG cannot take this matrix.", "Try another linear_solver.")
    return matrix


class _Level:
    """A matrix, its two triangles, and direct interpolation from its coarse unknowns."""

    def __init__(self, matrix: Matrix) -> None:
        from pyamg import amg_core

        self.matrix = matrix = _for_kernels(matrix)
        size, lengths = matrix.shape[0], np.diff(matrix.indptr)
        above = matrix.indices > entry_rows(matrix)
        self.lower, self.upper = masked(matrix, ~above), masked(matrix, above)

        # Only entries that oppose the diagonal make the error smooth along them.
        couplings = matrix.data * np.sign(-matrix.diagonal()).repeat(lengths)
        largest = np.maximum(np.maximum.reduceat(couplings, matrix.indptr[:-1]), 0.0)
        strong = masked(matrix, couplings >= (_STRONG * largest + 1e-300).repeat(lengths))
        reverse, graph = strong.tocsc(), (strong.indptr, strong.indices)
        is_coarse, starts = np.empty(size, np.int32), np.empty(size + 1, np.int32)
        amg_core.rs_cf_splitting(
            size, *graph, reverse.indptr, reverse.indices, np.zeros(size, np.int32), is_coarse
        )

        amg_core.rs_direct_interpolation_pass1(size, *graph, is_coarse, starts)
        columns, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        amg_core.rs_direct_interpolation_pass2(
            size,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            *graph,
            strong.data,
            is_coarse,
            starts,
            columns,
            weights,
        )
        self.prolong = sparse.csr_array((weights, columns, starts), shape=(size, is_coarse.sum()))
        self.restrict = self.prolong.T.tocsr()


def _sweep(matrix: Matrix, solution: Vector, rhs: Vector, forward: bool) -> None:
    from pyamg.amg_core import gauss_seidel

    rows = (0, rhs.size, 1) if forward else (rhs.size - 1, -1, -1)
    gauss_seidel(matrix.indptr, matrix.indices, matrix.data, solution, rhs, *rows)
