"""KLU, for networks whose factors hardly fill, through nbklu."""

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

from ..._core.optional import required_module
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed, LinearSolver, out_of_memory, singular
from ..matrices import as_sparse
from ..transforms.saddle import is_saddle_point, mirror_entries

MODULE = "nbklu.solver"
# KLU keeps a diagonal pivot down to this share of its column. At the usual one it leaves the
# diagonal of a stiff network, and fills twentyfold. The least still leaves digits for refinement.
_USUAL_PIVOT, _LEAST_PIVOT = 1e-3, 1e-12


class PipKlu(LinearSolver):
    """Keeps the pivots of the first matrix for as long as they work.

    It declines a matrix whose analysis foresees more than `most_work` operations for each entry.
    """

    name = "klu"
    weak_pivoting = True

    def __init__(self, most_work: float = math.inf) -> None:
        self._most_work = most_work
        self._module = required_module(MODULE, "linear_solver='klu'", "scipy_nl_ext[fast]")
        self._native = self._module.KLUSolver(singular_as_error=True)
        weakref.finalize(self, self._native.close)
        self._has_pivots = self._stale = False

    def setup(self, matrix: Matrix) -> None:
        matrix, native = as_sparse(matrix), self._native
        self._stale, self._has_pivots = self._has_pivots, False
        if matrix.indices.itemsize > 4:
            raise out_of_memory("KLU")
        # Rows read as columns give the transpose for free.
        if native.symbolic is None:
            self._analyse(matrix)
        work, fill = native.symbolic.est_flops, native.symbolic.lnz + native.symbolic.unz
        if work > self._most_work * matrix.nnz:
            raise LinearSolveFailed("The factors would fill too much for KLU.", "")
        with self._creating(None if self._stale else "numeric"):
            (native.refactor if self._stale else native.factor)(matrix.data)
        self._has_pivots = True
        self.setup_cost = 1.5 + max(work, 0) / (4 * max(fill, 1))

    def _analyse(self, matrix: Matrix) -> None:
        # The block triangular form finds a diagonal, but spoils the symmetry of a saddle point.
        has_diagonal = matrix.diagonal().all()
        shuffled = not (has_diagonal or is_saddle_point(matrix, mirror_entries(matrix)))
        self._configure(int(shuffled), _LEAST_PIVOT if has_diagonal else _USUAL_PIVOT)
        with self._creating("symbolic"):
            self._native.analyze(matrix.shape[0], matrix.indptr, matrix.indices)

    def _configure(self, block_triangular: int, least_pivot: float) -> None:
        self._native.common.btf, self._native.common.tol = block_triangular, least_pivot

    @contextmanager
    def _creating(self, handle: str | None) -> Iterator[None]:
        """Translate KLU's errors, and drop the null `handle` that nbklu would crash on freeing."""
        try:
            yield
        except self._module.KLUException as error:
            if handle:
                setattr(self._native, handle, None)
            if isinstance(error, self._module.KLUSingularException):
                raise singular() from None
            raise out_of_memory("KLU") from error

    def forget_pivots(self) -> bool:
        self._has_pivots = False
        if self._stale or self._native.common.tol == _USUAL_PIVOT:
            return self._stale
        self._configure(self._native.common.btf, _USUAL_PIVOT)
        return True

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        return self._native.tsolve(rhs)
