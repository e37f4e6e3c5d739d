"""MUMPS, a multifrontal LU and LDLᵀ factorisation with pivoting, through python-mumps.

Its Python class starts MPI in release 0.0.6, and takes the ranks of the world for partners in every
solve. So the compiled class behind it is used.
"""

import ctypes
import sys
from functools import cache
from types import ModuleType
from typing import Any

from ..._core.forking import fork_safe_lock
from ..._core.optional import required_module
from ..._core.types import Matrix, Vector
from ..base import out_of_memory, singular
from ..guard import Factorisation
from ..matrices import entry_rows, is_symmetric, row_sizes
from ..submatrix import masked
from .superlu import has_transversal

# PyMUMPS also installs a package named mumps, but not this module of it.
MODULE = "mumps._mumps"
# MUMPS keeps work arrays and its list of instances in Fortran modules, which all of them share.
_ONE_AT_A_TIME = fork_safe_lock()

# Jobs, kinds of matrix, places in the arrays of settings, and errors, from MUMPS's manual.
_ANALYSE, _FACTORISE, _SOLVE = 1, 2, 3
_GENERAL, _SYMMETRIC = 0, 2
_PIVOT_THRESHOLD, _EXTRA_SPACE = 1, 14
_SHORT_OF_SPACE, _ALLOCATION_ERRORS = (-8, -9), (-5, -7, -13, -19)


@cache
def _is_parallel(module: ModuleType) -> bool:
    """Whether MUMPS is linked to a real MPI. A sequential build has stubs, but not this one."""
    return hasattr(ctypes.CDLL(module.__file__), "MPI_Initialized")


def would_start_mpi(module: ModuleType) -> bool:
    """Whether this build of MUMPS needs an MPI that the user has not started."""
    mpi = sys.modules.get("mpi4py.MPI")
    return _is_parallel(module) and not (mpi and mpi.Is_initialized() and not mpi.Is_finalized())


class Mumps(Factorisation):
    """Analyses a pattern once, and factorises half of a symmetric matrix."""

    name = "mumps"
    weak_pivoting = True
    setup_cost = 10.0
    _native: Any = None

    def __init__(self) -> None:
        self._module = required_module(MODULE, "linear_solver='mumps'", "scipy_nl_ext[mumps]")
        self._ranks = []
        if _is_parallel(self._module):
            self._ranks = [required_module("mpi4py.MPI", "A parallel MUMPS", "mpi4py").COMM_SELF]
        self._kind = _SYMMETRIC

    def _forget(self) -> None:
        if self._native is not None:
            with _ONE_AT_A_TIME:
                self._native = None

    __del__ = _forget

    def _factorise(self, matrix: Matrix) -> None:
        if self._kind == _SYMMETRIC and not is_symmetric(matrix):
            self._kind = _GENERAL
            self._forget()
        self._stale = self._native is not None
        if not row_sizes(matrix).all():
            raise singular()
        # The analysis leaves out stored zeros, and prints an error if no order fills the diagonal.
        if not (self._stale or has_transversal(masked(matrix, matrix.data != 0))):
            raise singular()
        with _ONE_AT_A_TIME:
            if not self._stale:
                self._begin(matrix)
            # MUMPS keeps pointers to the arrays.
            self._values = matrix.data[self._entries].copy()
            self._native.set_assembled_matrix(matrix.shape[0], *self._places, self._values)
            if not self._stale:
                self._run(_ANALYSE)
            self._run(_FACTORISE)

    def _begin(self, matrix: Matrix) -> None:
        rows = entry_rows(matrix)
        self._entries = matrix.indices >= rows if self._kind == _SYMMETRIC else slice(None)
        self._places = rows[self._entries] + 1, matrix.indices[self._entries] + 1
        self._native = self._module.dmumps(False, self._kind, *self._ranks)
        self._native.cntl[_PIVOT_THRESHOLD] = 0.01

    def _run(self, job: int) -> None:
        error = self._call(job)
        # Pivoting may need more space than the analysis foresaw. The percentage has 32 bits.
        while error in _SHORT_OF_SPACE and self._native.icntl[_EXTRA_SPACE] < 2**30:
            self._native.icntl[_EXTRA_SPACE] *= 2
            error = self._call(job)
        if error < 0:
            self._forget()
            raise out_of_memory("MUMPS") if error in _ALLOCATION_ERRORS else singular()

    def _call(self, job: int) -> int:
        self._native._set_job(job)
        self._native.call()
        return self._native.infog[1]

    def _solve(self, rhs: Vector) -> Vector:
        solution = rhs.copy()
        with _ONE_AT_A_TIME:
            self._native.set_dense_rhs(solution)
            self._run(_SOLVE)
        return solution
