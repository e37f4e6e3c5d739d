"""rslab's LU, LDLᵀ and KLU factorisations, which use several cores and have wheels for ARM.

Its factors do not depend on the number of threads. Its pool of threads does not survive a fork, so
a child whose parent had loaded it declines every matrix, and the next solver of its plan serves.
"""

import os
import sys
from typing import Any

from ..._core.optional import required_module
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed, singular
from ..guard import Factorisation
from ..matrices import is_symmetric, row_sizes
from .superlu import has_transversal

MODULE = "rslab"
#: The processes that were forked with it loaded.
_ORPHANS: set[int] = set()


def _note_fork() -> None:
    if MODULE in sys.modules:
        _ORPHANS.add(os.getpid())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def has_its_threads() -> bool:
    """Whether it can run in this process."""
    return os.getpid() not in _ORPHANS


def thread_count() -> int:
    """The cores that this process may use, or fewer if ``OMP_NUM_THREADS`` says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores or 1, int(limit) or 1) if limit.isdigit() else cores or 1


class Rslab(Factorisation):
    """With `by_blocks` it is KLU; else supernodal, ordered by dissection or by minimum degree."""

    name = "rslab"
    weak_pivoting = True

    def __init__(self, by_blocks: bool = False, dissect: bool = True) -> None:
        self._module = required_module(MODULE, "linear_solver='rslab'", "scipy_nl_ext[fast]")
        self._path = "klu" if by_blocks else "ldlt"
        # No pivot is refused for its size, which may be due to units. Residuals are checked.
        supernodal = {"ordering": "metis" if dissect else "amd", "force_accept": True}
        self._settings: dict[str, Any] = (
            {} if by_blocks else supernodal | {"threads": thread_count()}
        )
        self._analysis: Any = None

    def _forget(self) -> None:
        self._analysis = None

    def _factorise(self, matrix: Matrix) -> None:
        _check_threads()
        if self._path == "ldlt" and not is_symmetric(matrix):
            self._path, self._analysis = "lu", None
        if not row_sizes(matrix).all() or (self._analysis is None and not has_transversal(matrix)):
            raise singular()
        # Rows read as columns give the transpose for free.
        columns, self._factors = matrix.T, None
        try:
            if self._analysis is None:
                self._analysis = self._module.analyze(columns, path=self._path, **self._settings)
            self._factors = factors = self._analysis.factor(columns)
        except RuntimeError:
            self._analysis = None
            raise singular() from None
        self.perturbed = factors.n_perturbed > 0
        self.setup_cost = 6 + factors.factor_nnz / factors.n / 10

    def _solve(self, rhs: Vector) -> Vector:
        _check_threads()
        assert self._factors is not None
        return self._factors.solve_transpose(rhs)

    def determinant_sign(self) -> int:
        return 0 if self.perturbed or not self._factors else int(self._factors.log_det()[0])

    def negative_eigenvalues(self) -> int:
        """How many a symmetric matrix has."""
        assert self._factors is not None
        return self._factors.inertia[1]


def _check_threads() -> None:
    if not has_its_threads():
        raise LinearSolveFailed("rslab cannot run after a fork.", "")
