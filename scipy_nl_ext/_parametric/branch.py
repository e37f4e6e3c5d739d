"""The user's ``fun(x, p, *args) = 0`` as a curve."""

from typing import Any

import numpy as np

from .._core.space import irregular
from .._core.stop import Reason, Stop
from .._core.types import EPS, Matrix, Vector
from .._equations.problem import System, Workspace
from .._equations.settings import Settings
from .paths.curve import Curve, Node


class Branch(Curve):
    """`args` are those that follow p."""

    def __init__(
        self,
        workspace: Workspace,
        settings: Settings,
        span: tuple[float, float],
        args: tuple[Any, ...],
    ) -> None:
        super().__init__(System(workspace, lambda point: 0.0), (min(span), max(span)))
        self._residual, self._settings, self._args = workspace.residual, settings, args

    def _move_to(self, p: float) -> None:
        if p != self._residual.args[0]:
            self._residual.use_args((float(p), *self._args))

    def at(self, y: Vector) -> Node:
        # The span may end where the domain of F does.
        self._move_to(p := min(max(y[-1], self.span[0]), self.span[1]))
        point = self.system.at(y[:-1])
        return Node(np.append(point.x, p), point.f, point)

    def derivatives(self, node: Node, p_step: float) -> tuple[Matrix, Vector]:
        by_p = self._by_p(node, p_step)
        if self.system.space.norm(by_p) == np.inf:
            raise Stop(Reason.NOT_FINITE, "F is not finite at values of p beside this one.")
        self._move_to(node.p)
        return self.system.jacobian(node.point), by_p

    def _by_p(self, node: Node, p_step: float) -> Vector:
        """A difference of second order, from values of p that are within the span."""
        p, (low, high) = node.p, self.span
        size, precision = max(min(abs(p), high - low), p_step), self._residual.precision
        # Short steps in p may mean that F varies on that scale.
        first = min(precision ** (1 / 3) * size, max(p_step / 100, precision**0.55 * size))
        first = max(first, 1e3 * EPS * abs(p))
        first = first if high - p > p - low else -first
        second = -first if low <= p - first <= high else 2 * first

        def slope(step: float) -> Vector:
            self._move_to(p + step)
            return (self._residual(node.point.x.copy()) - node.h) / ((p + step) - p)

        slopes, norm = (slope(first), slope(second)), self.system.space.norm
        gentle, steep = sorted(slopes, key=norm)
        # One side may hold a jump, or the edge of the domain.
        if second == -first and norm(steep) > 1e3 * norm(gentle):
            return gentle
        return (second * slopes[0] - first * slopes[1]) / (second - first)

    def meets_bound(self, node: Node) -> bool:
        fatol, norm = self._settings.fatol, self._settings.tol_norm or self.system.space.max_abs
        return fatol is None or bool(norm(node.h.copy()) <= fatol)

    def is_explained(self, node: Node, error: Vector) -> bool:
        # A jump in F shows on one side only.
        left, (low, high) = node.h != 0, self.span
        for direction in range(4):
            if not self.system.space.any(left):
                break
            shift = error * np.append(irregular(node.h.size, direction), 1.0)
            sides = node.y + shift, node.y - shift
            changes = [np.abs(self.at(y).h - node.h) for y in sides if low <= y[-1] <= high]
            left &= ~(np.fmin.reduce(changes or [0.0]) >= np.abs(node.h))
        return not self.system.space.any(left)

    def measure_noise(self, node: Node) -> bool:
        self._move_to(node.p)
        return self._residual.measure_noise(node.point.x, node.h)
