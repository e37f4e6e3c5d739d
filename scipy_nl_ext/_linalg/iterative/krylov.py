"""A Krylov iteration and its preconditioner, as a linear solver."""

import math

import numpy as np

from ..._core.space import SERIAL, Space
from ..._core.types import Matrix, Vector, VectorMap
from ..base import LinearSolveFailed, LinearSolver
from ..matrices import as_sparse, is_operator, is_symmetric
from ..union import PatternUnion
from .iterations import ITERATIONS
from .preconditioners import Preconditioner

# A costly preconditioner is built again once a solve has wasted this many steps on the old one.
_REBUILD_COST = 8
#: About how many digits the linear solves of one nonlinear solve add up to.
DIGITS = 10


class _Progress:
    """Ends an iteration when it has converged, or plainly will not within its budget."""

    def __init__(self, rtol: float, budget: float, patience: float) -> None:
        self.rtol = rtol
        self.budget = budget
        #: The products before its rate is judged.
        self.patience = patience
        self.products = 0
        self.least = 1.0

    def __call__(self, residual: float) -> bool:
        self.products += 1
        self.least = min(self.least, residual)
        if residual <= self.rtol or not residual < 1e8 or self.products >= self.budget:
            return True
        # Krylov methods speed up as they go, so the early rate is judged leniently.
        spent = self.products / self.budget
        return self.products > self.patience and self.least > self.rtol ** (spent**2 / 2)


def products_per_digit(products: int, residual: float) -> float:
    """The rate of an iteration that has left this relative `residual`."""
    return max(products, 1) / max(-math.log10(max(residual, 1e-16)), 1e-3)


def is_worn_out(products: int, rate: float, fresh_rate: float) -> bool:
    """Whether a solve has wasted more on an old preconditioner than a new one would cost."""
    return products * (1 - fresh_rate / rate) > _REBUILD_COST


def is_fit_to_keep(true_residual: float, rtol: float) -> bool:
    """Whether the first solve with a preconditioner has gained half the digits that were asked.

    That of a singular matrix is so large that an iteration loses track of its residual, and
    would claim to have converged on later, regular matrices too.
    """
    return true_residual <= math.sqrt(rtol)


def _is_opaque(matrix: Matrix) -> bool:
    return is_operator(matrix) and not hasattr(matrix, "assemble")


class Krylov(LinearSolver):
    """Keeps a costly preconditioner from one matrix to the next, until it stops working well.

    Parameters
    ----------
    iteration : str or None
        A key of `ITERATIONS`, or None to choose for each matrix.
    budget : float
        The most products with the matrix in one solve.
    steps_per_digit : float
        In place of `budget`: the products that it may spend on a digit, on average over its solves.
    has_fallback : bool
        Whether another solver can take over, so that slow convergence is reason to give up.
    plateau : float
        The products that may pass before the residual of a good iteration begins to fall.
    """

    iterative = any_pattern = True

    def __init__(
        self,
        preconditioner: Preconditioner,
        iteration: str | None = None,
        budget: float = 1000,
        *,
        steps_per_digit: float | None = None,
        has_fallback: bool = False,
        plateau: float = 0,
        space: Space = SERIAL,
    ) -> None:
        self._preconditioner = preconditioner
        self._forced_iteration = iteration
        self._budget, self._steps_per_digit = budget, steps_per_digit
        #: The part of earlier budgets that was not used, in digits. Each matrix adds one.
        self._credit = 1.0
        self._has_fallback, self._plateau = has_fallback, plateau
        self._space = space
        self._inverse: VectorMap | None = None
        self._union: PatternUnion | None = None
        self._keeps, self._fresh_rate = False, math.inf
        self._symmetric = preconditioner.symmetric

    def setup(self, matrix: Matrix) -> None:
        # The other solver would have to factorise this matrix, however few digits are wanted.
        self._matrix, self._credit = matrix, self._credit + 1
        self._use(self._forced_iteration or self._choose_iteration(matrix))
        self._lagged = self._keeps and self._inverse is not None
        if not self._lagged:
            self._inverse = None

    def _use(self, iteration: str) -> None:
        self._iteration = iteration
        self.name = "+".join(filter(None, (iteration, self._preconditioner.name)))

    def _choose_iteration(self, matrix: Matrix) -> str:
        if _is_opaque(matrix):
            return "gmres"
        self._symmetric = self._symmetric and is_symmetric(matrix)
        return "cg" if self._symmetric else self._preconditioner.iteration

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        size = self._space.norm(rhs)
        if size == 0:
            return np.zeros_like(rhs)
        # A unit right-hand side keeps the inner products clear of overflow.
        unit, rtol = rhs / size, max(rtol, 1e-12)
        solution, converged = self._iterate(unit, rtol)
        if not converged and self._lagged:
            self._inverse, self._lagged = None, False
            solution, converged = self._iterate(unit, rtol)
        if not (
            converged or self._has_fallback or self._forced_iteration or self._iteration == "gmres"
        ):
            self._forced_iteration = "gmres"
            self._use("gmres")
            solution, converged = self._iterate(unit, rtol)
        if converged:
            return size * solution
        left = self._space.norm(self._matrix @ solution - unit)
        raise LinearSolveFailed(
            f"The linear solver {self.name} left {left:.2g} of its residual, above {rtol:.2g}: "
            "the Jacobian is singular or ill-conditioned.",
            "Give a preconditioner, a sparse jac or jac_sparsity, or try another start.",
            size * solution if left < 1 and not self._has_fallback else None,
        )

    def _in_its_pattern(self) -> Matrix:
        if self._preconditioner.pattern is None:
            return self._matrix
        matrix = as_sparse(self._matrix)
        self._union = self._union or PatternUnion(self._preconditioner.pattern(matrix))
        return self._union(matrix)

    def _iterate(self, rhs: Vector, rtol: float) -> tuple[Vector, bool]:
        is_new = self._inverse is None
        if self._inverse is None:
            self._inverse = self._preconditioner.build(self._in_its_pattern())
        budget, rate = self._budget, self._steps_per_digit
        if rate is not None:
            budget = rate * (self._credit - math.log10(rtol))
        if self._lagged and self._has_fallback:
            # An old preconditioner gets twice what a new one and its solve would cost.
            budget = min(budget, 2 * (_REBUILD_COST - self._fresh_rate * math.log10(rtol)))
        may_give_up = self._has_fallback or self._lagged
        progress = _Progress(
            rtol, budget, max(budget / 4, self._plateau) if may_give_up else budget
        )
        iterate = ITERATIONS[self._iteration]
        solution = iterate(self._matrix.dot, self._inverse, rhs, progress, self._space)
        if is_new and self._preconditioner.costly:
            self._keeps = _is_opaque(self._matrix) or is_fit_to_keep(
                self._space.norm(self._matrix @ solution - rhs), rtol
            )
        if rate is not None and progress.least <= rtol:
            self._credit = min((budget - progress.products) / rate, DIGITS)
        measured = products_per_digit(progress.products, progress.least)
        if not self._lagged:
            self._fresh_rate = measured
        elif is_worn_out(progress.products, measured, self._fresh_rate):
            self._inverse, self._lagged = None, False
        return solution, progress.least <= rtol
