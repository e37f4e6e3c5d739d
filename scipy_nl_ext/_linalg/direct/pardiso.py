"""Intel's PARDISO, a supernodal LU and LDLᵀ factorisation, through py-mkl-pardiso.

That package links MKL's sequential library, so it has no threads to compete with those of BLAS.
Its Python class checks a symmetric matrix row by row, which takes longer than the factorisation,
so the compiled class behind it is used. It frees its memory when it is dropped.
"""

from typing import Any

import numpy as np

from ..._core.optional import required_module
from ..._core.types import Matrix, Vector
from ..base import out_of_memory, singular
from ..guard import Factorisation
from ..matrices import entry_rows, is_symmetric, row_sizes, scaled
from ..submatrix import masked
from .superlu import has_transversal

MODULE = "pymklpardiso._mkl_pardiso"

# Matrix types, and places in the array `iparm`, from MKL's reference.
_DEFINITE, _SYMMETRIC, _GENERAL = 2, -2, 11
_ORDERING, _PERTURBATION, _SCALING, _MATCHING = 1, 9, 10, 12
_PERTURBED_PIVOTS, _FACTOR_ENTRIES, _MEGAFLOPS, _BUNCH_KAUFMAN = 13, 17, 18, 20
_NEGATIVE_EIGENVALUES = 22
_MINIMUM_DEGREE, _NESTED_DISSECTION = 0, 2
# Pivots below 1e-20 are replaced: anything larger may be due to the units of an unknown.
_SETTINGS = {_PERTURBATION: 20, _FACTOR_ENTRIES: -1, _MEGAFLOPS: -1}


class Pardiso(Factorisation):
    """Pivots within dense blocks of the diagonal, and needs every diagonal entry to be stored.

    With `matching` it first moves large entries to the diagonal, and takes any pattern. With
    `definite` it is a Cholesky factorisation, and fails unless the matrix is positive definite.
    The ordering is by nested dissection, or without `dissect` by minimum degree.
    """

    name = "pardiso"
    weak_pivoting = long_indices = True

    def __init__(
        self, matching: bool = False, definite: bool = False, dissect: bool = True
    ) -> None:
        self._module = required_module(MODULE, "linear_solver='pardiso'", "scipy_nl_ext[fast]")
        self._matching = matching
        self._ordering = _NESTED_DISSECTION if dissect else _MINIMUM_DEGREE
        self._kind = _GENERAL if matching else _DEFINITE if definite else _SYMMETRIC
        self._native: Any = None

    def _forget(self) -> None:
        self._native = None

    def _factorise(self, matrix: Matrix) -> None:
        sizes = row_sizes(matrix)
        if not sizes.all():
            raise singular()
        if self._kind == _SYMMETRIC and not is_symmetric(matrix):
            self._kind, self._native = _GENERAL, None
        if self._kind == _GENERAL:
            self._rows, self._columns = 1 / sizes, None
        else:
            self._rows = self._columns = sizes**-0.5
            matrix = masked(matrix, matrix.indices >= entry_rows(matrix))
        matrix = scaled(matrix, self._rows, self._columns)
        native, self._native = self._native, None
        self._stale = self._matching and native is not None
        try:
            if native is None:
                native = self._new_solver(matrix)
                native.factor(matrix.data)
            else:
                native.refactor_values(matrix.data)
        except RuntimeError as error:
            if "memory" in str(error):
                raise out_of_memory("PARDISO") from error
            # The analysis stays valid after a failed Cholesky factorisation.
            self._native = native if self._kind == _DEFINITE else None
            raise singular() from None
        self._native = native
        self.perturbed = native.get_iparm_value(_PERTURBED_PIVOTS) > 0
        # Dense kernels do some 25 operations in the time that a solve takes to read one entry.
        fill, megaflops = map(native.get_iparm_value, (_FACTOR_ENTRIES, _MEGAFLOPS))
        self.setup_cost = 6 + 1e6 * megaflops / (25 * max(fill, 1))

    def _new_solver(self, matrix: Matrix) -> Any:
        stored = np.count_nonzero(matrix.indices == entry_rows(matrix)) == matrix.shape[0]
        if not (has_transversal(matrix) if self._matching else stored):
            raise singular()
        native = self._module.PardisoSolver(self._kind, 0)
        settings = {_SCALING: 1, _MATCHING: 1, _PERTURBATION: 8} if self._matching else {}
        for place, value in (
            _SETTINGS | settings | {_BUNCH_KAUFMAN: 1, _ORDERING: self._ordering}
        ).items():
            native.set_iparm(place, value)
        native.set_pattern(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.shape[0]
        )
        return native

    def determinant_sign(self) -> int:
        if self._kind != _SYMMETRIC or self.perturbed:
            return 0
        return (-1) ** self.negative_eigenvalues()

    def negative_eigenvalues(self) -> int:
        """How many a symmetric matrix has."""
        return self._native.get_iparm_value(_NEGATIVE_EIGENVALUES)

    def positive_definite(self) -> bool:
        """Whether the matrix is known to be."""
        return self._kind == _DEFINITE

    def _solve(self, rhs: Vector) -> Vector:
        solution = self._native.solve(self._rows * rhs)
        return solution if self._columns is None else self._columns * solution
