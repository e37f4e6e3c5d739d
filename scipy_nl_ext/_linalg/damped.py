"""Damped linear least squares: the ``d`` that minimises ``|J d + f|² + damping |d|²``."""

import math
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import lsmr

from .._core.types import EPS, Matrix, Vector
from .base import LinearSolver
from .matrices import canonical, diagonal_matrix, has_transpose, is_operator
from .structure import dense_lines


class DampedSystem(Protocol):
    """One Jacobian, ready to be solved with any damping."""

    @property
    def name(self) -> str:
        """The name of the linear solver."""

    def step(self, f: Vector, damping: float) -> Vector:
        """The minimiser. A repeated damping reuses the factors."""


def damped_system(jacobian: Matrix, linear: LinearSolver) -> DampedSystem:
    """The solver for this form of Jacobian. `linear` keeps a sparse analysis between calls."""
    if is_operator(jacobian):
        return _Lsmr(jacobian)
    return _NormalEquations(jacobian, linear) if sparse.issparse(jacobian) else _StackedQR(jacobian)


class _StackedQR:
    """Factorises J above ``√damping I``, so the condition number is not squared."""

    name = "qr"

    def __init__(self, jacobian: Matrix) -> None:
        self._jacobian = jacobian
        self._damping = math.nan

    def step(self, f: Vector, damping: float) -> Vector:
        rows, columns = self._jacobian.shape
        if damping != self._damping:
            stacked = np.zeros((rows + columns, columns), order="F")
            stacked[:rows] = self._jacobian
            np.fill_diagonal(stacked[rows:], math.sqrt(damping) or 1e-150)
            self._factors = lapack.dgeqrf(stacked, lwork=64 * columns, overwrite_a=True)[:2]
            self._damping = damping
        rhs = np.zeros(rows + columns)
        rhs[:rows] = -f
        rotated = lapack.dormqr("L", "T", *self._factors, rhs, 1, overwrite_c=True)[0]
        return lapack.dtrtrs(self._factors[0][:columns], rotated[:columns])[0]


class _NormalEquations:
    """Factorises ``JᵀJ + damping I``. Dense rows of J would fill it, so they form a border."""

    def __init__(self, jacobian: Matrix, linear: LinearSolver) -> None:
        self._jacobian = jacobian
        self._linear = linear
        self._damping = math.nan
        counts = np.diff(jacobian.indptr)
        dense = dense_lines(counts, jacobian.nnz)
        rest = jacobian[np.delete(np.arange(counts.size), dense)] if dense.size else jacobian
        self._normal = rest.T.tocsr() @ rest
        # The product is rounded to this size, so less damping would not make it definite.
        self._least_damping = 10 * EPS * self._normal.diagonal().max()
        self._border = dense.size
        if dense.size:
            rows, corner = jacobian[dense], diagonal_matrix(-np.ones(dense.size))
            self._normal = sparse.bmat([[self._normal, rows.T], [rows, corner]], format="csr")
        self._normal = canonical(self._normal)

    @property
    def name(self) -> str:
        return self._linear.name

    def _padded(self, values: Vector) -> Vector:
        return np.concatenate([values, np.zeros(self._border)])

    def step(self, f: Vector, damping: float) -> Vector:
        size = self._jacobian.shape[1]
        if damping != self._damping:
            shift = self._padded(np.full(size, max(damping, self._least_damping)))
            self._linear.setup(canonical(self._normal + diagonal_matrix(shift)))
            self._damping = damping
        return -self._linear.solve(self._padded(self._jacobian.T @ f), 1e-6)[:size]


class _Lsmr:
    """Needs only products with J and its transpose."""

    name = "lsmr"

    def __init__(self, jacobian: Matrix) -> None:
        if not has_transpose(jacobian):
            raise ValueError(
                "Levenberg-Marquardt needs products with the transposed Jacobian. Give the "
                "LinearOperator an rmatvec, give a matrix or jac_sparsity, or use method='krylov'."
            )
        self._jacobian = jacobian

    def step(self, f: Vector, damping: float) -> Vector:
        limit = max(100, 4 * min(self._jacobian.shape))
        return -lsmr(
            self._jacobian, f, math.sqrt(damping), atol=1e-10, btol=1e-4, conlim=0, maxiter=limit
        )[0]
