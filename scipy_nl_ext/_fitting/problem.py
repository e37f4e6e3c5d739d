"""A least squares problem as the Levenberg-Marquardt iteration sees it."""

import math
from typing import Any

import numpy as np

from .._core.inputs import choice, positive_vector
from .._core.losses import as_loss
from .._core.points import Point
from .._core.residual import Residual
from .._core.stop import calls_spent
from .._core.types import Matrix, Vector
from .._derivatives.colouring import as_pattern
from .._derivatives.differences import Differences, DifferenceScheme, Estimate
from .._derivatives.given import JacobianSource, finite_jacobian, given_jacobian, is_absent
from .._derivatives.source import Detected, Estimator
from .._linalg.least_squares.damped import DampedSolver
from .._linalg.matrices import column_norms, is_finite, scaled
from .._scipy_first.watching import MOST_FOR_MINIMA, Visit, Watched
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
        self._has_jac, self._straightens = self.scheme is None, False
        #: The relative error of the latest Jacobian's columns.
        self.jacobian_error = residual.rounding
        self._max_trials, self._trials = settings.max_nfev or math.inf, 1
        self._latest: tuple[Point, float, Matrix] | None = None
        self._last_norm = math.inf
        #: Whether SciPy's solver has gone first.
        self.was_led = False

    def _first_source(self, jac: Any, settings: Settings) -> JacobianSource:
        if not (isinstance(jac, str) or is_absent(jac)):
            return given_jacobian(self.residual, jac, self.shape, sparsity=settings.jac_sparsity)
        kind = choice(jac or "2-point", "jac", ("2-point", "3-point", "cs"))
        step, pattern = settings.diff_step, settings.jac_sparsity
        step = None if step is None else positive_vector(step, "diff_step", self.shape[1])
        self.pattern = None if pattern is None else as_pattern(pattern, self.shape, "jac_sparsity")
        self.scheme = DifferenceScheme(self.x_scale, kind != "2-point", step, True, kind == "cs")
        return self._estimator(self.scheme).source(self.pattern)

    def _estimator(self, scheme: DifferenceScheme) -> Estimator:
        return Estimator(self.residual, self.shape, entries_needed=True, scheme=scheme)

    def _own_scheme(self) -> DifferenceScheme:
        return DifferenceScheme(self.x_scale, central=True, common_units=True)

    @property
    def is_forward(self) -> bool:
        """Whether the Jacobian is by forward differences."""
        return self.scheme is not None and not self.scheme.central

    def watched(self, start: Point, visit: Visit) -> Watched:
        """The fit for SciPy's solver, which takes its own differences where it can."""
        scheme, self.was_led = self.scheme, True
        is_ours = scheme is None or scheme.complex_steps or self.residual.workers is not None
        jacobian = (lambda point: finite_jacobian(self.jacobian(point))) if is_ours else None
        return Watched(self.residual, start, visit, jacobian, self.weighed)

    def count_trials(self, count: int) -> None:
        """Count those of SciPy's solver against ``max_nfev``."""
        self._trials += count

    def take_pattern(self, pattern: Matrix) -> None:
        """Take differences on a `pattern` that has been detected."""
        assert self.scheme is not None
        self._source = self._estimator(self.scheme).on_pattern(pattern)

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
            if self.scheme is not None:
                if not self._has_jac:
                    self.residual.count_estimate()
                self.jacobian_error = precision ** (2 / 3 if self.scheme.central else 1 / 2)
            jacobian = self._straightened(point) if self._straightens else self._source(point)
            if self.box is not None and not is_finite(jacobian):
                # A square root, for one, has no derivative on its bound.
                jacobian = self._source(self.residual.at(self.box.interior(point.x)))
            self._latest = point, precision, jacobian
        return self._latest[2]

    def _straightened(self, point: Point) -> Matrix:
        """The Jacobian to all the digits that can be had: nearly all, in a linear parameter."""
        estimate = self.measured(point, 30 * self.residual.precision)
        errors, norms = column_norms(estimate.errors), column_norms(estimate.matrix)
        largest = np.max(errors / norms, where=norms > 0, initial=0.0)
        self.jacobian_error = min(self.jacobian_error, 10 * largest)
        return estimate.matrix

    def measured(self, point: Point, target: float | None = None) -> Estimate:
        """The Jacobian by differences, with its errors, even if the user has given one."""
        source = self._source if self.scheme else self._estimator(self._own_scheme()).source(None)
        assert isinstance(source, Differences | Detected)
        return source.measured(point, target)

    def one_sided_gradient(self, x: Vector) -> Vector:
        """The gradient of the cost, from steps too short to straddle a kink near `x`."""
        point = self.weighed(self.residual.at(x))
        weights, f = (1.0, point.f) if self.loss is None else self.loss.model(point.f, 1.0)
        if self.scheme is None:
            return self._source(point).T @ (weights * f)
        forward = DifferenceScheme(self.x_scale, common_units=True)
        return self._estimator(forward).dense()(point).T @ (weights * f)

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
        self.scheme, self._latest = self._own_scheme(), None
        self._source = self._estimator(self.scheme).dense()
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
