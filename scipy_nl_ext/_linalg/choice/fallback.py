"""A linear solver that tries others in turn, and keeps the first that works."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ..._core.space import SERIAL
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed, LinearSolver, singular
from ..iterative.iterations import gmres, until
from ..matrices import is_finite, row_sizes, same_pattern
from ..union import PatternUnion, within_pattern

#: The solvers to try on a matrix, in order.
Plan = Callable[[Matrix], Iterator[LinearSolver]]
# Three digits a step are enough for Newton's method to converge at nearly full speed.
_REQUIRED_ACCURACY = 1e-3
# Factors that need more steps of refinement than this cost more than better ones would.
_REFINEMENTS = 8
# Up to this fraction of new entries are left out of the factors, which saves a new analysis. They
# were zero a step ago, so they are mostly small, and iterative refinement makes up for them.
_MOST_OMITTED = 0.01


class Fallback(LinearSolver):
    """Uses the first solver of a plan until it fails, then the next. Any pattern may come.

    The analysis covers the entries of `expected` from the start.
    """

    any_pattern = True

    def __init__(self, plan: Plan, expected: Matrix = None) -> None:
        self._plan = plan
        self._solver: LinearSolver | None = None
        self._union = PatternUnion(expected)
        #: The latest matrix as it came, and as the solver has it.
        self.matrix: Matrix = None
        self._stored: Matrix = None
        self.name, self._has_left_iteration = "", False

    @property
    def ready(self) -> bool:
        """Whether `solve` can be called."""
        return self._solver is not None

    def setup(self, matrix: Matrix) -> None:
        # Compiled code needs finite entries, and a product or a shift may have overflowed.
        has_failed = matrix is self.matrix and self._solver is None
        if has_failed or not is_finite(matrix):
            self._solver = None
            raise singular()
        solver, last, self.matrix = self._solver, self._stored, matrix
        alike = solver is not None and type(matrix) is type(last) and matrix.shape == last.shape
        if alike and solver is not None and solver.any_pattern:
            self._stored, fits = matrix, True
        else:
            self._stored = self._union(matrix)
            fits = alike and same_pattern(self._stored, last)
        self._new_plan = self._omits_entries = False
        if alike and not fits and sparse.issparse(last) and not self.iterative:
            grown = 0 < self._stored.nnz - last.nnz <= _MOST_OMITTED * last.nnz
            if grown and (part := within_pattern(self._stored, last)) is not None:
                self._stored, fits, self._omits_entries = part, True, True
        if not fits:
            self._begin_plan()
        self._prepare()

    def start_afresh(self) -> None:
        """Try the iterations again that other matrices have defeated."""
        if self._has_left_iteration:
            self._solver = self.matrix = None
            self._has_left_iteration = self.iterative = False

    def _begin_plan(self) -> None:
        self._stored = self._planned = self._union(self.matrix)
        self._waiting = self._plan(self._stored)
        self._solver, self._new_plan = next(self._waiting), True
        self._omits_entries, self._row_sizes = False, np.empty(0)

    def _prepare(self) -> None:
        self._checked = self._needs_refinement = False
        while True:
            assert self._solver is not None
            try:
                self._solver.setup(self._stored)
            except LinearSolveFailed:
                if not self._fall_back():
                    self._solver = None
                    raise
            else:
                self._follow_solver()
                return

    def _follow_solver(self) -> None:
        solver = self._solver
        assert solver is not None
        self._has_left_iteration |= self.iterative and not solver.iterative
        self.name, self.iterative, self.setup_cost = (
            solver.name,
            solver.iterative,
            solver.setup_cost,
        )

    def _fall_back(self) -> bool:
        """Move to new pivots or to the next solver, if there is one."""
        assert self._solver is not None
        if self._omits_entries:
            self._begin_plan()
            return True
        if self._solver.forget_pivots():
            return True
        self._stored = self._union(self.matrix)
        following = next(self._waiting, None)
        if following is None:
            # A plan that was made for an earlier matrix may have left out the solver for this one.
            if self._new_plan or self.iterative:
                return False
            self._begin_plan()
        elif following.any_pattern or same_pattern(self._stored, self._planned):
            self._solver = following
        else:
            self._begin_plan()
        return True

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        while True:
            assert self._solver is not None
            try:
                solution = self._solver.solve(rhs, rtol)
            except LinearSolveFailed as failure:
                if not self._fall_back():
                    if failure.partial is None:
                        raise
                    return failure.partial
            else:
                self._follow_solver()
                if self.iterative or (self._checked and not self._needs_refinement):
                    return solution
                good = finite = math.isfinite(SERIAL.max_abs(solution))
                if finite and (self._solver.weak_pivoting or self._omits_entries) and rhs.any():
                    solution, good = self._refined(self._solver, solution, rhs)
                if good or not self._fall_back():
                    if not finite or (self._solver.perturbed and not good):
                        raise singular()
                    self._checked = bool(rhs.any())
                    return solution
            self._prepare()

    def determinant_sign(self) -> int:
        return 0 if self._solver is None or self._omits_entries else self._solver.determinant_sign()

    def _refined(self, solver: LinearSolver, solution: Vector, rhs: Vector) -> tuple[Vector, bool]:
        """`solution`, improved by GMRES on the factors if need be, and whether it is good enough.

        Each equation is measured against its own size.
        """
        matrix = self.matrix
        if not self._row_sizes.size:
            self._row_sizes = row_sizes(matrix)
            self._row_sizes[self._row_sizes == 0] = 1
        sizes = self._row_sizes
        left, allowed = (
            (rhs - matrix @ solution) / sizes,
            _REQUIRED_ACCURACY * SERIAL.norm(rhs / sizes),
        )
        if SERIAL.norm(left) <= allowed:
            return solution, True
        self._needs_refinement = True
        better = solution + gmres(
            lambda v: matrix @ v / sizes,
            lambda v: solver.solve(sizes * v, 0.0),
            left,
            until(_REQUIRED_ACCURACY * allowed, _REFINEMENTS),
            SERIAL,
        )
        good = SERIAL.norm((rhs - matrix @ better) / sizes) <= allowed
        return better if good else solution, good
