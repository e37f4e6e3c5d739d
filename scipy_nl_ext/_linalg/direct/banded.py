"""LU and Cholesky factorisations of a band matrix, by LAPACK."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..._core.memory import check_dense_fits
from ..._core.types import Function, Matrix, Vector
from ..base import sign_of_factors, singular
from ..guard import Factorisation
from ..matrices import bandwidths


class Factors(NamedTuple):
    """The factors of a band. `solve` returns the solution and LAPACK's status."""

    solve: Function
    #: The diagonal of U, and the row that was chosen at each step.
    pivots: Vector
    rows: Vector | None = None


class BandedLU(Factorisation):
    """Partial pivoting within the band. Tridiagonal matrices have a faster routine."""

    name = "banded"
    long_indices = True

    def __init__(self, widths: tuple[int, int] | None = None) -> None:
        #: How many diagonals below and above the main one hold entries, in the first matrix.
        self._widths = widths
        self._band: Vector | None = None

    def _forget(self) -> None:
        self._widths = self._band = None

    def _factorise(self, matrix: Matrix) -> None:
        self._lower, self._upper = self._widths = self._widths or bandwidths(matrix)
        # Beyond 64 diagonals, LAPACK's blocked code does each operation several times faster.
        width = sum(self._widths)
        self.setup_cost = 0.75 + min(width / 8, 7 + width / 64)
        if self._widths == (0, 0):
            self._factors = _diagonal_factors(matrix.diagonal())
            return
        # SciPy's wrappers of the tridiagonal routines need three rows.
        if max(self._widths) <= 1 and matrix.shape[0] >= 3:
            self._factors = tridiagonal_factors(*_three_diagonals(matrix))
            return
        # Rows read as columns give the transpose, whose pivots do not depend on the rows' units.
        widths = self._upper, self._lower
        band, pivots, info = lapack.dgbtrf(self._band_storage(matrix), *widths, overwrite_ab=True)
        if info:
            raise singular()
        if np.array_equal(pivots, np.arange(pivots.size)):
            solve = self._unpivoted_solver(band.shape)
        else:
            solve = partial(lapack.dgbtrs, band, *widths, ipiv=pivots, trans=1)
        self._factors = Factors(solve, band[width], pivots)

    def _unpivoted_solver(self, shape: tuple[int, int]) -> Function:
        """Two triangular solves that skip the room for fill, in a third of LAPACK's time."""
        assert self._band is not None
        below, above = self._upper, self._lower
        upper, lower = (
            self._band[first : first + shape[0] * shape[1]].reshape(shape, order="F")
            for first in (below, below + above)
        )

        def solve(rhs: Vector) -> tuple[Vector, int]:
            halfway = blas.dtbsv(above, upper, rhs, trans=1)
            return blas.dtbsv(below, lower, halfway, lower=1, trans=1, diag=1, overwrite_x=1), 0

        return solve

    def _band_storage(self, matrix: Matrix) -> Vector:
        # Pivoting fills as many more diagonals as the transpose has below the main one.
        shape = (2 * self._upper + self._lower + 1, matrix.shape[0])
        check_dense_fits(shape, "The band is too wide; leave linear_solver unset.")
        if self._band is None:
            starts = (shape[0] - 1) * np.arange(shape[1]) + (self._lower + self._upper)
            self._places = starts.repeat(np.diff(matrix.indptr)) + matrix.indices
            self._band = np.zeros(shape[0] * (shape[1] + 1))
        else:
            self._band.fill(0.0)
        self._band[self._places] = matrix.data
        # The spare column lets a view of the same shape begin at any diagonal.
        return self._band[: -shape[0]].reshape(shape, order="F")

    def _solve(self, rhs: Vector) -> Vector:
        return self._factors.solve(rhs)[0]

    def determinant_sign(self) -> int:
        _, pivots, rows = self._factors
        if rows is None:
            return sign_of_factors(pivots)
        # The last row is never exchanged, which shows whether the rows count from zero or one.
        return sign_of_factors(pivots, rows != np.arange(1 - rows.size, 1) + rows[-1])


class BandedCholesky(Factorisation):
    """Reads the lower triangle, and fails unless the matrix is positive definite."""

    name = "banded"
    long_indices = True

    def _factorise(self, matrix: Matrix) -> None:
        size = matrix.shape[0]
        band = np.zeros((bandwidths(matrix)[0] + 1, size), order="F")
        for k, diagonal in enumerate(band):
            diagonal[: size - k] = matrix.diagonal(-k)
        self._factor, info = lapack.dpbtrf(band, lower=1, overwrite_ab=True)
        if info:
            raise singular()

    def _solve(self, rhs: Vector) -> Vector:
        return lapack.dpbtrs(self._factor, rhs, lower=1)[0]

    def positive_definite(self) -> bool:
        """Whether the matrix is; `setup` fails otherwise."""
        return True


def _diagonal_factors(diagonal: Vector) -> Factors:
    if not diagonal.all():
        raise singular()
    return Factors(lambda rhs: (rhs / diagonal, 0), diagonal)


def _three_diagonals(matrix: Matrix) -> list[Vector]:
    full = matrix.nnz == 3 * matrix.shape[0] - 2
    return [matrix.data[k % 3 :: 3].copy() if full else matrix.diagonal(k) for k in (-1, 0, 1)]


def tridiagonal_factors(below: Vector, middle: Vector, above: Vector) -> Factors:
    """The factors of a matrix with these diagonals, which may be overwritten."""
    # A positive definite matrix needs no pivoting, and solves with it take half the time.
    if below[0] == above[0] and np.array_equal(below, above):
        *factors, info = lapack.dpttrf(middle, above)
        if info == 0:
            return Factors(partial(lapack.dpttrs, *factors), factors[0])
    *factors, info = lapack.dgttrf(
        below, middle, above, overwrite_dl=True, overwrite_d=True, overwrite_du=True
    )
    if info:
        raise singular()
    return Factors(partial(lapack.dgttrs, *factors), factors[1], factors[-1])
