"""A least squares problem as the Levenberg-Marquardt iteration sees it."""

import math

from .._core.residual import Point, Residual
from .._core.stop import budget_spent
from .._core.types import Matrix, Vector
from .._derivatives.differences import DifferenceScheme
from .._derivatives.given import JacobianSource, finite_jacobian
from .._linalg.damped import DampedSolver
from .._linalg.matrices import scaled
from .losses import Loss


class Fit:
    """The norm of its points is the square root of twice the cost, whatever the loss."""

    def __init__(
        self,
        residual: Residual,
        source: JacobianSource,
        scheme: DifferenceScheme | None,
        loss: Loss | None,
        x_scale: Vector | None,
        damped: DampedSolver,
        max_trials: float,
    ) -> None:
        self.residual, self.box = residual, residual.box
        self.loss, self.x_scale, self.damped = loss, x_scale, damped
        self._source, self._scheme = source, scheme
        self._max_trials, self._trials = max_trials, 1
        self._latest: tuple[Point, Matrix] | None = None
        self._last_norm = math.inf

    def weighed(self, point: Point) -> Point:
        """A point of the plain residual, with the norm that the loss gives it."""
        if self.loss is None or point.norm == math.inf:
            return point
        return Point(point.x, point.f, self.loss.norm(point.f))

    def at(self, x: Vector) -> Point:
        """Evaluate a trial point."""
        if self._trials >= self._max_trials:
            raise budget_spent("max_nfev", self._max_trials)
        self._trials += 1
        return self.weighed(self.residual.at(x))

    def jacobian(self, point: Point) -> Matrix:
        """The Jacobian of the plain residual."""
        if self._latest is None or self._latest[0] is not point:
            self._latest = point, self._source(point)
            # SciPy counts Jacobians by differences too.
            self.residual.njev += self._scheme is not None
        return self._latest[1]

    def sharpen(self) -> bool:
        """Turn forward differences into central ones, if that is still to be done."""
        if self._scheme is None or self._scheme.central:
            return False
        self._scheme.central, self._latest = True, None
        return True

    def linearise(self, point: Point) -> tuple[Matrix, Vector, Vector | None]:
        """The model's Jacobian and residual, and the weights that its rows have been given."""
        jacobian = finite_jacobian(self.jacobian(point))
        if self.loss is None:
            return jacobian, point.f, None
        # Reweighting is safe from afar, and the true curvature is fast near the end.
        settling, self._last_norm = point.norm > 0.99 * self._last_norm, point.norm
        weights, f = self.loss.model(point.f, 0.05 if settling else 1.0)
        return scaled(jacobian, rows=weights), f, weights
