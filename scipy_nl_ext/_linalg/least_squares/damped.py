"""Damped linear least squares: the ``d`` that minimises ``|J d + f|² + damping |d|²``."""

import math
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._core.space import SERIAL
from ..._core.types import EPS, Matrix, Vector
from ..base import LinearSolver
from ..choice.fallback import Fallback
from ..choice.plans import plan_for
from ..iterative.iterations import conjugate_gradients, until
from ..matrices import (
    as_matrix,
    as_sparse,
    canonical,
    dense_lines,
    diagonal_matrix,
    is_operator,
    same_pattern,
    scaled,
    shifted,
)
from .cgls import Cgls
from .schur import Elimination, SchurComplement, find_blocks


class DampedSystem(Protocol):
    """One Jacobian, ready to be solved with any damping."""

    @property
    def name(self) -> str:
        """The name of the linear solver."""

    def step(self, f: Vector, damping: float) -> Vector:
        """The minimiser. A repeated damping reuses the factors."""


class DampedSolver:
    """Picks the solver for each Jacobian by its form, and keeps sparse analyses between them.

    Parameters
    ----------
    linear_solver
        The user's option, which applies to the normal equations.
    preconditioner
        For an operator: a matrix P that makes ``J P`` well conditioned.
    """

    def __init__(self, linear_solver: Any = None, preconditioner: Any = None) -> None:
        self._forced = linear_solver
        general = "direct" if linear_solver in (None, "lsmr", "schur") else linear_solver
        self._linear = Fallback(plan_for(general, None, lambda: np.empty(0)))
        self._preconditioner = preconditioner
        self._last: Matrix = None
        self._blocks: Elimination | None = None
        self._system: DampedSystem | None = None

    @property
    def name(self) -> str:
        """The name of the latest linear solver."""
        return self._system.name if self._system else ""

    def __call__(self, jacobian: Matrix, scale: Vector | None = None) -> DampedSystem:
        """The system for `jacobian`, whose columns have been multiplied by `scale`."""
        last, self._system = self._system if isinstance(self._system, Cgls) else None, None
        self._system = self._choose(jacobian, scale, last)
        return self._system

    def _choose(self, jacobian: Matrix, scale: Vector | None, last: Cgls | None) -> DampedSystem:
        if is_operator(jacobian) or self._forced == "lsmr" or self._preconditioner is not None:
            right = self._preconditioner
            if right is not None:
                right = as_matrix(right, (jacobian.shape[1],) * 2, "preconditioner")
                right = right if scale is None else scaled(right, rows=1 / scale)
            return Cgls(jacobian, right, last.steps // 2 if last else 0)
        if not sparse.issparse(jacobian) and self._forced in (None, "dense", "direct"):
            return _StackedQR(jacobian)
        jacobian = as_sparse(jacobian)
        if self._forced in (None, "schur"):
            if self._last is None or not same_pattern(jacobian, self._last):
                self._blocks = find_blocks(jacobian, self._forced == "schur")
            self._last = jacobian
            if self._blocks is not None:
                return SchurComplement(jacobian, self._blocks)
        return _NormalEquations(jacobian, self._linear)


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


def bordered_normal(jacobian: Matrix) -> Matrix:
    """``JᵀJ``. Dense rows R of J would fill it, so they form a border: ``[[N, Rᵀ], [R, -I]]``."""
    counts = np.diff(jacobian.indptr)
    dense = dense_lines(counts, jacobian.nnz)
    rest = jacobian[np.delete(np.arange(counts.size), dense)] if dense.size else jacobian
    normal = rest.T.tocsr() @ rest
    if dense.size:
        rows, corner = jacobian[dense], diagonal_matrix(-np.ones(dense.size))
        normal = sparse.bmat([[normal, rows.T], [rows, corner]], format="csr")
    return canonical(normal)


class _NormalEquations:
    """Factorises ``JᵀJ + damping I``."""

    def __init__(self, jacobian: Matrix, linear: LinearSolver) -> None:
        self._jacobian = jacobian
        self._linear = linear
        self._damping = math.nan
        self._normal = bordered_normal(jacobian)
        self._border = self._normal.shape[0] - jacobian.shape[1]
        # The product is rounded, so less damping than this would not make it definite.
        # Without its dense rows it may be singular, and then eliminating them needs more.
        largest = self._normal.diagonal().max()
        self._least_damping = (1e-8 if self._border else 100 * EPS) * largest

    @property
    def name(self) -> str:
        return self._linear.name

    def _padded(self, values: Vector) -> Vector:
        return np.concatenate([values, np.zeros(self._border)])

    def step(self, f: Vector, damping: float) -> Vector:
        size = self._jacobian.shape[1]
        if damping != self._damping:
            shift = self._padded(np.full(size, max(damping, self._least_damping)))
            self._linear.setup(shifted(self._normal, shift))
            self._damping = damping
        jacobian, rhs = self._jacobian, -(self._jacobian.T @ f)

        def solve(v: Vector) -> Vector:
            return self._linear.solve(self._padded(v), 1e-6)[:size]

        length = SERIAL.norm(rhs)
        if damping >= self._least_damping or length == 0:
            return solve(rhs)

        # Products with J itself resolve what the factors of its square cannot.
        def multiply(v: Vector) -> Vector:
            return jacobian.T @ (jacobian @ v) + damping * v

        return length * conjugate_gradients(multiply, solve, rhs / length, until(1e-10, 11), SERIAL)
