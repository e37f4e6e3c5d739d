"""MUMPS, a multifrontal LU and LDLᵀ factorisation with pivoting, through python-mumps."""

import threading
from typing import Any

from ..._core.optional import required_module
from ..._core.types import Matrix, Vector
from ..base import LinearSolver, out_of_memory, singular
from ..matrices import as_sparse, is_symmetric, row_sizes
from .superlu import has_transversal

# PyMUMPS also installs a package named mumps, but not this module of it.
MODULE = "mumps.mumps"
# MUMPS keeps work arrays in Fortran modules, which all of its instances share.
_ONE_AT_A_TIME = threading.Lock()
_ALLOCATION_ERRORS = (-5, -7, -13, -19)


class Mumps(LinearSolver):
    """Analyses a pattern once, and factorises half of a symmetric matrix."""

    name = "mumps"
    weak_pivoting = True
    setup_cost = 10.0

    def __init__(self) -> None:
        self._module = required_module(MODULE, "linear_solver='mumps'", "scipy_nl_ext[mumps]")
        self._context: Any = None
        self._symmetric = True
        self._stale = False

    def setup(self, matrix: Matrix) -> None:
        matrix = as_sparse(matrix)
        if self._symmetric and not is_symmetric(matrix):
            self._symmetric, self._context = False, None
        context, self._context = self._context, None
        self._stale = context is not None
        if not (row_sizes(matrix).all() and (self._stale or has_transversal(matrix))):
            raise singular()
        context = context or self._module.Context()
        try:
            with _ONE_AT_A_TIME:
                context.set_matrix(matrix, symmetric=self._symmetric)
                context.factor(reuse_analysis=self._stale)
        except self._module.MUMPSError as error:
            if error.error in _ALLOCATION_ERRORS:
                raise out_of_memory("MUMPS") from error
            raise singular() from None
        self._context = context

    def forget_pivots(self) -> bool:
        if self._stale:
            self._context = None
        return self._stale

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        with _ONE_AT_A_TIME:
            return self._context.solve(rhs)
