"""A least squares problem as the Levenberg-Marquardt iteration sees it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.inputs import choice, positive_vector
from .._core.points import Point
from .._core.residual import Residual
from .._core.stop import calls_spent
from .._core.types import Matrix, Vector
from .._derivatives.colouring import as_pattern
from .._derivatives.differences import DifferenceScheme, straightened
from .._derivatives.given import JacobianSource, finite_jacobian, given_jacobian, is_absent
from .._derivatives.source import Estimator
from .._linalg.least_squares.damped import DampedSolver
from .._linalg.matrices import is_finite, scaled
from .._scipy_first.following import MOST_FOR_MINIMA
from .losses import as_loss
from .settings import Settings


class Fit:
    """The norm of its points is the square root of twice the cost, whatever the loss."""

    def __init__(self, residual: Residual, start: Point, jac: Any, settings: Settings) -> None:
        self.residual, self.box = residual, residual.box
        self.shape = rows, size = start.f.size, start.x.size
        self.loss = as_loss(settings.loss, settings.f_scale, rows)
        by_jacobian = settings.x_scale is None or isinstance(settings.x_scale, str)
        if isinstance(settings.x_scale, str):
            choice(settings.x_scale, "x_scale", ("jac",))
        self.x_scale = None if by_jacobian else positive_vector(settings.x_scale, "x_scale", size)
        self.damped = DampedSolver(settings.linear_solver, settings.preconditioner)
        #: Whether dense factorisations of its Jacobian have negligible cost.
        self.is_small = size <= MOST_FOR_MINIMA
        #: How differences are taken; None if the Jacobian is given.
        self.scheme: DifferenceScheme | None = None
        #: The user's pattern, if differences are taken on one.
        self.pattern: Matrix | None = None
        self._source = self._first_source(jac, settings)
        self._straightens = False
        #: The relative error of the latest Jacobian's columns.
        self.jacobian_error = residual.rounding
        self._max_trials, self._trials = settings.max_nfev or math.inf, 1
        self._latest: tuple[Point, float, Matrix] | None = None
        self._last_norm = math.inf

    def _first_source(self, jac: Any, settings: Settings) -> JacobianSource:
        if not (isinstance(jac, str) or is_absent(jac)):
            return given_jacobian(self.residual, jac, self.shape)
        central = choice(jac or "2-point", "jac", ("2-point", "3-point", "cs")) != "2-point"
        step, pattern = settings.diff_step, settings.jac_sparsity
        step = None if step is None else positive_vector(step, "diff_step", self.shape[1])
        self.pattern = None if pattern is None else as_pattern(pattern, self.shape, "jac_sparsity")
        return self._differences(central, step).source(self.pattern)

    def _differences(self, central: bool, step: Vector | None = None) -> Estimator:
        self.scheme = DifferenceScheme(
            self.x_scale, central, step, shrinking=False, common_units=True
        )
        return Estimator(self.residual, self.shape, entries_needed=True, scheme=self.scheme)

    def weighed(self, point: Point) -> Point:
        """A point of the plain residual, with the norm that the loss gives it."""
        if self.loss is None or point.norm == math.inf:
            return point
        return Point(point.x, point.f, self.loss.norm(point.f))

    def cost(self, point: Point) -> float:
        """The cost as the user's loss defines it."""
        return point.norm * point.norm / 2 + (self.loss.offset if self.loss else 0.0)

    def at(self, x: Vector) -> Point:
        """Evaluate a trial point."""
        if self._trials >= self._max_trials:
            raise calls_spent(self._max_trials, "max_nfev")
        self._trials += 1
        return self.weighed(self.residual.at(x))

    def jacobian(self, point: Point) -> Matrix:
        """The Jacobian of the plain residual."""
        precision = self.residual.precision
        if self._latest is None or self._latest[:2] != (point, precision):
            jacobian = self._source(point)
            if self.box is not None and not is_finite(jacobian):
                # A square root, for one, has no derivative on its bound.
                jacobian = self._source(self.residual.at(self.box.interior(point.x)))
            if self.scheme is not None:
                self.residual.count_estimate()
                self.jacobian_error = precision ** (2 / 3 if self.scheme.central else 1 / 2)
            if self._straightens:
                jacobian, all_straight = straightened(self.residual, point, jacobian)
                self.jacobian_error = 1000 * precision if all_straight else self.jacobian_error
            self._latest = point, precision, jacobian
        return self._latest[2]

    def one_sided_gradient(self, x: Vector) -> Vector:
        """The gradient of the cost, from steps too short to straddle a kink near `x`."""
        point, source = self.weighed(self.residual.at(x)), self._source
        if self.scheme is not None:
            scheme = replace(self.scheme, central=False, relative_step=None)
            source = Estimator(self.residual, self.shape, True, scheme).dense()
        weights, f = (1.0, point.f) if self.loss is None else self.loss.model(point.f, 1.0)
        return source(point).T @ (weights * f)

    def refine_differences(self) -> bool:
        """Turn forward differences into central ones, if that is still to be done."""
        if self.scheme is None or self.scheme.central:
            return False
        self.scheme.make_central()
        self._latest = None
        return True

    def straighten(self) -> bool:
        """Take long steps in parameters that enter linearly, if that is still to be done."""
        if self.scheme is None or self._straightens or not self.is_small:
            return False
        self._straightens, self._latest = True, None
        return True

    def use_own_differences(self) -> bool:
        """Take our own differences in place of the user's Jacobian or steps, if there are such."""
        if not self.is_small or (self.scheme is not None and self.scheme.relative_step is None):
            return False
        self._source, self._latest = self._differences(central=True).dense(), None
        return True

    def linearise(self, point: Point) -> tuple[Matrix, Vector, Vector | None]:
        """The model's Jacobian and residual, and the weights that its rows have been given."""
        jacobian = finite_jacobian(self.jacobian(point))
        if self.loss is None:
            return jacobian, point.f, None
        # Reweighting is robust far from the minimum; the true curvature converges faster near it.
        settling, self._last_norm = point.norm > 0.99 * self._last_norm, point.norm
        weights, f = self.loss.model(point.f, 0.05 if settling else 1.0)
        return scaled(jacobian, rows=weights), f, weights


def dense(matrix: Matrix) -> Vector:
    """A matrix of any form and of few columns, as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix @ np.eye(matrix.shape[1])
