"""A system of equations as a method sees it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._blocks.search import BlockFinder
from .._core.points import Point
from .._core.residual import Residual
from .._core.types import Matrix, Vector
from .._derivatives.given import finite_jacobian
from .._derivatives.jacobians import Jacobians
from .._linalg.choice.fallback import Fallback
from .._linalg.least_squares.damped import DampedSolver, DampedSystem
from .._linalg.matrices import is_operator
from .settings import Settings


@dataclass(frozen=True)
class Workspace:
    """All that outlasts a solve: the function, its Jacobians, and the linear solvers."""

    residual: Residual
    jacobians: Jacobians
    linear: Fallback
    #: For Levenberg-Marquardt steps.
    damped: DampedSolver
    x_scale: Vector | None
    #: Whether the user gave the Jacobian; and that or its pattern.
    has_jac: bool
    has_derivatives: bool
    #: Whether it will be solved many times.
    repeated: bool
    blocks: BlockFinder
    settings: Settings


class System:
    """Evaluates F and its Jacobian and solves with it, whatever form the user gave them in.

    `reduction_needed` gives the factor by which the residual of a point has yet to fall.
    """

    def __init__(self, workspace: Workspace, reduction_needed: Callable[[Point], float]) -> None:
        self.workspace, self.reduction_needed = workspace, reduction_needed
        self.residual, self.linear = workspace.residual, workspace.linear
        self.space, self.box = self.residual.space, self.residual.box
        self.x_scale = workspace.x_scale
        self._last_solver: Fallback | DampedSolver = self.linear
        self._new_factors = False
        #: The largest entry of the first solution with the latest matrix, as of a Newton step.
        self.correction = 0.0

    def on(self, workspace: Workspace) -> "System":
        """The same system, with other Jacobians or linear solvers."""
        return System(workspace, self.reduction_needed)

    def at(self, x: Vector) -> Point:
        """Evaluate a trial point."""
        return self.residual.at(x)

    @property
    def best(self) -> Point:
        """The point of least residual so far."""
        assert self.residual.best is not None
        return self.residual.best

    def jacobian(self, point: Point) -> Matrix:
        """An array, a sparse matrix or an operator. It ends the method unless it is finite."""
        return finite_jacobian(self.workspace.jacobians.at(point))

    def has_entries(self, point: Point) -> bool:
        """Whether the Jacobian is a matrix and not just an operator."""
        return not is_operator(self.jacobian(point))

    def factorise(self, matrix: Matrix) -> None:
        """Prepare to solve with `matrix`, unless that is done."""
        self._last_solver, self._new_factors = self.linear, True
        if not (self.linear.ready and self.linear.matrix is matrix):
            self.residual.count_factorisations(1)
            self.linear.setup(matrix)

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        """Solve with the matrix that was factorised last."""
        solution = self.linear.solve(rhs, rtol)
        if self._new_factors:
            self.correction, self._new_factors = self.space.max_abs(solution), False
        return solution

    def linearise(self, point: Point) -> tuple[Matrix, Vector, Vector | None]:
        """The Jacobian and the residual of the Gauss-Newton model; its rows have no weights."""
        return self.jacobian(point), point.f, None

    def damped(self, jacobian: Matrix, scale: Vector | None = None) -> DampedSystem:
        """The damped least squares problem of `jacobian`, whose columns have this `scale`."""
        self._last_solver = self.workspace.damped
        # A sparse ``JᵀJ`` fills far more than J does.
        self.residual.count_factorisations(1 if isinstance(jacobian, np.ndarray) else 4)
        return self.workspace.damped(jacobian, scale)

    @property
    def solver_name(self) -> str | None:
        """The name of the linear solver that was used last."""
        return self._last_solver.name or None
