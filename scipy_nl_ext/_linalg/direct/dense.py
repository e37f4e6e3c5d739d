"""Factorisations of a dense matrix, by LAPACK."""

import numpy as np
from scipy.linalg import lapack

from ..._core.types import Matrix, Vector
from ..base import sign_of_factors, singular
from ..guard import Factorisation


class DenseLU(Factorisation):
    """Partial pivoting on equilibrated rows, so that their units do not choose the pivots."""

    name = "dense"
    dense = True

    def _factorise(self, matrix: Matrix) -> None:
        self.setup_cost = 1 + len(matrix) / 30
        self._row_sizes = np.abs(matrix).max(axis=1)
        if not self._row_sizes.all():
            raise singular()
        balanced = np.divide(matrix, self._row_sizes[:, None], order="F")
        self._lu, self._pivots, info = lapack.dgetrf(balanced, overwrite_a=True)
        if info:
            raise singular()

    def _solve(self, rhs: Vector) -> Vector:
        return lapack.dgetrs(self._lu, self._pivots, rhs / self._row_sizes, overwrite_b=True)[0]

    def determinant_sign(self) -> int:
        return sign_of_factors(self._lu.diagonal(), self._pivots != np.arange(self._pivots.size))


class DenseLDL(Factorisation):
    """Bunch and Kaufman's factors of a symmetric matrix."""

    name = "dense"
    dense = True

    def _factorise(self, matrix: Matrix) -> None:
        self._factor, self._pivots, info = lapack.dsytrf(matrix, lower=True)
        # SciPy has no solve with these factors before 1.15.
        self._lu = DenseLU()
        self._lu.setup(matrix)
        if info:
            raise singular()

    def negative_eigenvalues(self) -> int:
        """How many there are. Each pivot of two rows has one."""
        is_single = self._pivots > 0
        negative = np.count_nonzero(self._factor.diagonal()[is_single] < 0)
        return int(negative + np.count_nonzero(~is_single) // 2)

    def _solve(self, rhs: Vector) -> Vector:
        return self._lu.solve(rhs, 0.0)


class DenseCholesky(Factorisation):
    """For a symmetric matrix that may be positive definite."""

    name = "dense"
    dense = True

    def _factorise(self, matrix: Matrix) -> None:
        self._factor, self._info = lapack.dpotrf(matrix)

    def positive_definite(self) -> bool:
        """Whether the matrix is, so that `solve` may be used."""
        return self._info == 0

    def _solve(self, rhs: Vector) -> Vector:
        return lapack.dpotrs(self._factor, rhs)[0]
