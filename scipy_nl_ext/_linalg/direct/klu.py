"""KLU, for networks whose factors hardly fill, through nbklu's compiled functions."""

import math
import weakref
from itertools import starmap
from typing import Any

from ..._core.optional import required_module
from ..._core.types import Function, Matrix, Vector
from ..base import LinearSolveFailed, out_of_memory, singular
from ..guard import Factorisation
from ..transforms.saddle import is_saddle_point, mirror_entries

MODULE = "nbklu._ext"
# KLU keeps a diagonal pivot down to this share of its column. At the usual one it leaves the
# diagonal of a stiff network, and fills twentyfold. The least still leaves digits for refinement.
_USUAL_PIVOT, _LEAST_PIVOT = 1e-3, 1e-12


class PipKlu(Factorisation):
    """Keeps the pivots of the first matrix for as long as they work.

    It declines a matrix whose analysis foresees more than `most_work` operations for each entry.
    With `by_blocks` it takes the block triangular form.
    """

    name = "klu"
    weak_pivoting = True

    def __init__(self, most_work: float = math.inf, by_blocks: bool = False) -> None:
        self._most_work, self._by_blocks = most_work, by_blocks
        self._klu = required_module(MODULE, "linear_solver='klu'", "scipy_nl_ext[fast]")
        self._common = self._klu.Common()
        self._common.defaults()
        #: The analysis, and then the factors. Neither frees itself.
        self._handles: list[Any] = []
        weakref.finalize(self, _free, self._handles, self._common)
        self._has_pivots = False

    def _forget(self) -> None:
        _free(self._handles, self._common)
        self._has_pivots = False

    def _factorise(self, matrix: Matrix) -> None:
        self._stale, self._has_pivots = self._has_pivots, False
        # Rows read as columns give the transpose for free.
        if not self._handles:
            self._analyse(matrix)
        symbolic, arrays = self._handles[0], (matrix.indptr, matrix.indices, matrix.data)
        work, fill = symbolic.est_flops, symbolic.lnz + symbolic.unz
        if work > self._most_work * matrix.nnz:
            raise LinearSolveFailed("The factors would fill too much for KLU.", "")
        if self._stale:
            self._klu.refactor(*arrays, *self._handles, self._common)
            self._check()
        else:
            _free(self._handles, self._common, kept=1)
            self._create(self._klu.factor, *arrays, symbolic)
        self._has_pivots = True
        self.setup_cost = 1.5 + max(work, 0) / (4 * max(fill, 1))

    def _analyse(self, matrix: Matrix) -> None:
        # The block triangular form finds a diagonal, but spoils the symmetry of a saddle point.
        has_diagonal = matrix.diagonal().all()
        shuffled = not (has_diagonal or is_saddle_point(matrix, mirror_entries(matrix)))
        self._configure(
            int(shuffled or self._by_blocks), _LEAST_PIVOT if has_diagonal else _USUAL_PIVOT
        )
        self._create(self._klu.analyze, matrix.shape[0], matrix.indptr, matrix.indices)

    def _configure(self, block_triangular: int, least_pivot: float) -> None:
        self._common.btf, self._common.tol = block_triangular, least_pivot

    def _create(self, function: Function, *arguments: Any) -> None:
        count = len(self._handles)
        try:
            # Ctrl-C is raised as soon as a call returns to Python, so C must store the handle.
            self._handles.extend(starmap(function, [(*arguments, self._common)]))
        finally:
            # A failure gives a null handle, which nbklu would crash on freeing.
            if self._common.status != self._klu.KLU_OK:
                del self._handles[count:]
        self._check()

    def _check(self) -> None:
        if self._common.status == self._klu.KLU_SINGULAR:
            raise singular()
        if self._common.status != self._klu.KLU_OK:
            raise out_of_memory("KLU")

    def forget_pivots(self) -> bool:
        self._has_pivots = False
        if self._stale or self._common.tol == _USUAL_PIVOT:
            return self._stale
        self._configure(self._common.btf, _USUAL_PIVOT)
        return True

    def _solve(self, rhs: Vector) -> Vector:
        solution = rhs.copy()
        self._klu.tsolve(*self._handles, rhs.size, 1, solution, self._common)
        return solution


def _free(handles: list[Any], common: Any, kept: int = 0) -> None:
    while len(handles) > kept:
        handles.pop().free(common)
