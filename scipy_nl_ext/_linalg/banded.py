"""LU factorisation of a band matrix, by LAPACK."""

import numpy as np
from scipy.linalg import lapack

from .._core.inputs import check_dense_fits
from .._core.types import Matrix, Vector
from .base import LinearSolver, singular
from .matrices import as_sparse, entry_rows
from .structure import bandwidths


class BandedLU(LinearSolver):
    """Partial pivoting within the band. Tridiagonal matrices have a faster routine."""

    name = "banded"

    def setup(self, matrix: Matrix) -> None:
        matrix = as_sparse(matrix)
        self._lower, self._upper = bandwidths(matrix)
        # SciPy's wrapper of the tridiagonal routine needs three rows.
        self._tridiagonal = max(self._lower, self._upper) <= 1 and matrix.shape[0] >= 3
        if self._tridiagonal:
            *self._factors, info = lapack.dgttrf(
                *(matrix.diagonal(k) for k in (-1, 0, 1)),
                overwrite_dl=True,
                overwrite_d=True,
                overwrite_du=True,
            )
        else:
            band = self._band_storage(matrix)
            *self._factors, info = lapack.dgbtrf(band, self._lower, self._upper, overwrite_ab=True)
        if info:
            raise singular()

    def _band_storage(self, matrix: Matrix) -> Vector:
        # Pivoting fills `lower` more diagonals above the band.
        shape = (2 * self._lower + self._upper + 1, matrix.shape[0])
        check_dense_fits(shape, "The band is too wide; leave linear_solver unset.")
        band = np.zeros(shape, order="F")
        rows = entry_rows(matrix) - matrix.indices + (self._lower + self._upper)
        band[rows, matrix.indices] = matrix.data
        return band

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        if self._tridiagonal:
            return lapack.dgttrs(*self._factors, rhs)[0]
        band, pivots = self._factors
        return lapack.dgbtrs(band, self._lower, self._upper, rhs, pivots)[0]
