"""The interface of a linear solver."""

from abc import ABC, abstractmethod

import numpy as np

from .._core.stop import Reason, Stop
from .._core.types import Matrix, Vector


class LinearSolver(ABC):
    """Solves with one matrix after another, all of the same pattern, keeping what it can."""

    name: str
    #: Whether a looser `rtol` makes `solve` cheaper.
    iterative = False
    #: About how many solves take as long as the latest `setup`.
    setup_cost = 20.0
    #: Whether it does without partial pivoting, so that its residuals must be checked.
    weak_pivoting = False
    #: Whether it replaced some pivots, so that a wrong answer means a singular matrix.
    perturbed = False
    #: Whether the pattern may change from one matrix to the next.
    any_pattern = False

    @abstractmethod
    def setup(self, matrix: Matrix) -> None:
        """Prepare to solve with `matrix`, which nobody changes afterwards."""

    @abstractmethod
    def solve(self, rhs: Vector, rtol: float) -> Vector:
        """A new vector ``x`` with ``|matrix @ x - rhs| <= rtol |rhs|``."""

    def forget_pivots(self) -> bool:
        """Have the next `setup` choose its pivots anew. True if it had used an earlier matrix's."""
        return False

    def determinant_sign(self) -> int:
        """That of the latest matrix; zero if this solver cannot tell."""
        return 0


class Rewritten(LinearSolver):
    """Hands a rewritten system to `inner`, and takes its name and its costs from that."""

    def __init__(self, inner: LinearSolver) -> None:
        self._inner, self.any_pattern = inner, inner.any_pattern

    def _follow_inner(self) -> None:
        inner = self._inner
        self.name, self.iterative, self.setup_cost = inner.name, inner.iterative, inner.setup_cost


def sign_of_factors(pivots: Vector, exchanges: Vector | int = 0) -> int:
    """The sign of the product of `pivots`, after so many `exchanges` of rows or columns."""
    return -1 if (np.count_nonzero(pivots < 0) + np.sum(exchanges)) % 2 else 1


class LinearSolveFailed(Stop):
    """A solver cannot do its matrix. `partial` is its best attempt, if that is any use."""

    def __init__(self, what: str, advice: str, partial: Vector | None = None) -> None:
        super().__init__(Reason.SINGULAR, what, advice)
        self.partial = partial


def singular() -> LinearSolveFailed:
    """The failure of a factorisation."""
    return LinearSolveFailed(
        "The Jacobian is singular.",
        "Try another start or method='lm'. Look for a repeated equation, an unused unknown, or a "
        "level that nothing fixes.",
    )


def out_of_memory(library: str) -> MemoryError:
    """The error for factors that do not fit."""
    return MemoryError(
        f"{library} ran out of memory for the factors. Try linear_solver='iterative'."
    )
