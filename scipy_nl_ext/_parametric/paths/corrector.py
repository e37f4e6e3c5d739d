"""Returning to the curve within a plane, and finding its tangent.

With ``J = ∂H/∂x``, the tangent is along ``(-J⁻¹ ∂H/∂p, 1)``. A Newton step is ``(-J⁻¹H, 0)`` plus
the multiple of the tangent that brings it into the plane (Keller, 1977). So only solves with J are
needed, in any form. Both parts grow large near a fold, but their sum still has a small residual.
"""

import math

import numpy as np
from scipy import sparse

from ..._core.points import Point
from ..._core.space import irregular
from ..._core.stop import Stop, unless_stalled
from ..._core.types import EPS, Matrix, Vector
from ..._equations.evidence import ROUNDING_UNITS
from ..._linalg.base import singular
from ..._linalg.matrices import canonical, is_operator
from ..._linalg.secant import SecantInverse
from .branch import Branch
from .curve import Node, Slopes, Tangent
from .metric import Metric
from .zeros import with_zeros_kept

_MOST_STEPS = 15
# The tolerances of an iterative linear solver, for a tangent and for a correction.
_FINE, _COARSE = 1e-5, 1e-2
# The next step is only an estimate of the error, so it is held this far below the tolerance.
_MARGIN = 0.1
# Where rounding or noise stops the corrector, it must leave four digits.
_COARSEST_ERROR = 1e-4
# Far below any tolerance, and still above rounding.
_TRACE = 1e-12


class Corrector:
    """Takes Broyden steps on the latest factors, and new factors where those do not contract."""

    def __init__(self, curve: Branch, p_step: float) -> None:
        self._curve, self._system, self._p_step = curve, curve.system, p_step
        self._linearised: Node | None = None
        #: The latest derivatives, and the latest that were regular.
        self.slopes: Slopes
        self._regular: Matrix = None
        self._slope, self._at_zero = np.zeros(0), np.zeros(0, int)
        #: The relative error that has lately had to be accepted, for rounding or noise.
        self.error = 0.0

    def linearise(self, node: Node, p_step: float | None = None) -> Vector:
        """Factorise at `node`, or beside it if that is singular, and return ``dy/dp``."""
        self._p_step, self._linearised = p_step or self._p_step, None
        self._at_zero = np.flatnonzero(node.y[:-1] == 0)
        for attempt in self._as_it_is, self._beside, self._with_last_slope:
            try:
                attempt(node)
                break
            except Stop as stop:
                if stop.final or attempt == self._with_last_slope:
                    raise
        self._linearised = node
        return self._slope

    def _as_it_is(self, node: Node) -> None:
        self._factorise(self._curve.derivatives(node, self._p_step))
        self._regular = self.slopes.jacobian

    def _beside(self, node: Node) -> None:
        x = node.y[:-1]
        nudge = 1e-7 * np.where(x == 0, 1.0, x) * irregular(x.size)
        self._as_it_is(self._curve.at(np.append(x + nudge, node.p)))

    def _with_last_slope(self, node: Node) -> None:
        """Where p stays level, a trace of the last regular Jacobian keeps the orientation."""
        jacobian, by_p = self._curve.derivatives(node, self._p_step)
        if self._regular is None or is_operator(jacobian) or is_operator(self._regular):
            raise singular()
        total = jacobian + _TRACE * self._regular
        self._factorise(Slopes(canonical(total) if sparse.issparse(total) else total, by_p))

    def _factorise(self, slopes: Slopes) -> None:
        system, self.slopes, norm = self._system, slopes, self._system.space.norm
        system.factorise(slopes.jacobian)
        slope, left, whole = np.append(0 * slopes.by_p, 1.0), slopes.by_p, norm(slopes.by_p)
        # An iteration has less to do from the last tangent, if that is near.
        if system.linear.iterative and self._slope.size:
            nearer = slopes.times(self._slope)
            slope, left = (self._slope.copy(), nearer) if norm(nearer) < whole else (slope, left)
        slope[:-1] -= self._solve(left, min(_FINE * whole / (norm(left) or 1.0), _COARSE))
        self._slope = slope

    def _solve(self, rhs: Vector, rtol: float) -> Vector:
        solution, space = self._system.solve(rhs, rtol), self._system.space
        return with_zeros_kept(solution, self.slopes.jacobian, rhs, self._at_zero, space)

    def tangent(
        self, node: Node, heading: Vector, metric: Metric, p_step: float | None = None
    ) -> Tangent | None:
        """The unit tangent at `node`, on the side of `heading`."""
        slope = unless_stalled(self.linearise, node, p_step)
        if slope is None or not 0 < (length := metric.norm(slope)) < math.inf:
            return None
        sign = 1 if metric.dot(slope, heading) >= 0 else -1
        orientation = sign * self._system.linear.determinant_sign()
        return Tangent(node, slope * (sign / length), orientation, self.slopes)

    def step(
        self, h: Vector, normal: Vector | None, metric: Metric, rtol: float = _COARSE
    ) -> Vector:
        """The Newton step for the residual `h`, at right angles to `normal` or else at fixed p."""
        step = np.append(self._solve(-h, rtol), 0.0)
        if normal is not None:
            along, rate = metric.dots((normal, step), (normal, self._slope))
            step -= along / rate * self._slope
        return step

    def correct(
        self, guess: Vector, normal: Vector | None, metric: Metric, reach: float
    ) -> Node | None:
        """The point of the curve within `reach` of `guess`, in the plane that `step` keeps to."""
        first = self._curve.at(guess)
        if first.point.norm == math.inf:
            return None
        for fresh in False, True:
            if fresh and unless_stalled(self.linearise, first) is None:
                break
            if self._linearised and self._system.linear.ready:
                node = unless_stalled(self._iterate, first, normal, metric, reach)
                if node is not None:
                    return node
        return None

    def _iterate(
        self, first: Node, normal: Vector | None, metric: Metric, reach: float
    ) -> Node | None:
        inverse = SecantInverse(lambda h: -self.step(h, normal, metric), metric)
        node, step = first, -inverse(first.h)
        for count in range(_MOST_STEPS):
            if not metric.excess(node.y + step - first.y) <= reach:
                return None
            error = metric.relative(step, node.y)
            # A range may be far smaller than its unknown, and must be resolved too.
            is_accurate = error <= _MARGIN * metric.tol and metric.norm(step) <= metric.tol
            if is_accurate and self._is_root(node, first, metric, metric.tol):
                self.error *= 0.8
                return node
            trial = self._curve.at(node.y + step)
            if trial.point.norm == math.inf:
                return None
            image = inverse(trial.h)
            # Kantorovich's condition on the first step keeps to the nearest branch.
            contracts = metric.norm(image) <= (0.5 if count == 0 else 1.0) * metric.norm(step)
            old, new = Point(node.y, node.h, 0.0), Point(trial.y, trial.h, 0.0)
            following = inverse.next_step(old, step, new, image) if contracts else None
            if following is None:
                break
            node, step = trial, following
        # Only with fresh factors does stagnation above the tolerance point to rounding or noise.
        allowed = max(metric.tol, _COARSEST_ERROR * (self._linearised is first))
        rounding = ROUNDING_UNITS * self._system.residual.precision
        level = metric.tol if error <= metric.tol else rounding
        if error <= allowed and self._is_root(node, node, metric, level):
            self.error = min(max(self.error, error), _COARSEST_ERROR)
            return node
        return None

    def _is_root(self, node: Node, first: Node, metric: Metric, level: float) -> bool:
        """A short step proves nothing if the Jacobian is wrong, so H itself must agree."""
        has_fallen = self._system.space.norm(node.h) <= 1e-3 * self._system.space.norm(first.h)
        error = np.maximum(level * metric.sizes, ROUNDING_UNITS * EPS * np.abs(node.y))
        return self._curve.meets_bound(node) and (
            has_fallen or self._curve.is_explained(node, error)
        )
