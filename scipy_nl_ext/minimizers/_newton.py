"""Newton's method for minimisation."""

import math
from typing import Any

import numpy as np

from .._core.bounds import Box
from .._core.points import Sample
from .._core.types import Matrix, Vector
from .._derivatives.source import LARGEST_DENSE
from .._linalg.choice.definite import DescentSolver
from .._linalg.matrices import Operator, is_operator
from .._minimisation.problem import Objective, Run
from .._steps.box_quadratic import bounded_step
from .._steps.descent import Directions, descend
from .._steps.wolfe import LineSearch
from ._method import minimiser


@minimiser(takes_bounds=True)
def newton(
    objective: Objective,
    point: Sample,
    *,
    linear_solver: str | None = None,
    preconditioner: Any = None,
    line_search: str = "approximate-wolfe",
    c1: float = 1e-4,
    c2: float = 0.9,
) -> Run:
    """Newton's method with a dense, sparse or matrix-free Hessian.

    It solves ``(H + γI) d = -g``, with ``γ >= 0`` just large enough for a positive definite
    matrix. Conjugate gradients, which serve for operators and for matrices that would fill in,
    stop at negative curvature instead. H comes from `hess`, `hessp` or differences of the
    gradient, coloured if ``hess_sparsity`` is given. With bounds, the step minimises the quadratic
    model within them, by active sets and an interior point method.

    {shared}

    Other Parameters
    ----------------
    linear_solver : {'dense', 'pardiso', 'cholmod', 'superlu', 'cg'}
        By default it is chosen from the matrix.
    preconditioner
        For 'cg', in any form that `scipy_nl_ext.root` takes.
    line_search, c1, c2
        See `scipy_nl_ext.minimize`.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess
    >>> from scipy_nl_ext.minimizers import newton
    >>> newton(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess).x.round(6)
    array([1., 1.])
    """
    directions = NewtonDirections(objective, linear_solver, preconditioner)
    return descend(objective, point, directions, LineSearch(objective, line_search, c1, c2))


class NewtonDirections(Directions):
    """The shifted Newton direction."""

    def __init__(
        self, objective: Objective, linear_solver: Any = None, preconditioner: Any = None
    ) -> None:
        self._objective = objective
        self._solver = DescentSolver(linear_solver, preconditioner, lambda: self._x.copy())
        self._may_write_out = linear_solver is None and preconditioner is None
        self._products = 0
        self._first_norm = 0.0
        self._failed = False
        self.hessian: Matrix = None

    def fields(self) -> dict[str, Any]:
        return {"nhev": self._objective.hessian.nhev, "linear_solver": self._solver.name or None}

    def propose(self, point: Sample) -> tuple[Vector, float] | None:
        if self._failed:
            return None
        # Differences of differences multiply their errors.
        if self.hessian is None and not self._objective.hessian.exact:
            self._objective.refine_differences(point)
        self._x, self.hessian = point.x, self._objective.hessian(point)
        if is_operator(self.hessian) and self._may_write_out and point.x.size <= LARGEST_DENSE:
            self.hessian = self._cheaper_form(self.hessian)
        norm = self._objective.space.norm(point.free_gradient)
        self._first_norm = self._first_norm or norm or 1.0
        # A tolerance that falls with the gradient makes inexact steps converge superlinearly.
        rtol, box = min(math.sqrt(norm / self._first_norm), 0.1), self._objective.box
        if box is None:
            direction = self._solver(self.hessian, point.g, rtol)
        else:
            room = Box(box.lower - point.x, box.upper - point.x)
            direction = bounded_step(self._solver, self.hessian, point.g, room, rtol)
            # Rounding must not leave a variable just short of its bound.
            direction *= np.where(room.touches(direction), 1 + 1e-12, 1.0)
        return (direction, 1.0) if direction.any() else None

    def _cheaper_form(self, operator: Matrix) -> Matrix:
        """`operator`; or its entries, once a step has taken more products than those do."""
        size = operator.shape[0]
        if self._products > 2 * size:
            if self._solver.name == "cg":
                self._solver = DescentSolver(None, None, lambda: self._x.copy())
            matrix = operator @ np.eye(size)
            return (matrix + matrix.T) / 2

        def counted(v: Vector) -> Vector:
            self._products += 1
            return operator @ v

        self._products = 0
        return Operator(operator.shape, counted)

    def learn(self, old: Sample, direction: Vector, new: Sample) -> None:
        self._failed = False

    def forget(self) -> None:
        self._failed = True
