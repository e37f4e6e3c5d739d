"""The global Newton homotopy, followed by arclength through its turning points."""

from collections.abc import Iterator

import numpy as np

from .._core.points import Point
from .._core.progress import until_stalled, while_improving
from .._core.stop import Reason, Stop
from .._core.types import Matrix, Vector
from .._equations.paths.curve import Curve, Node
from .._equations.paths.follower import Follower
from .._equations.problem import System
from .invariant import relative_newton

# The points serve only to keep to the curve.
_TOLERANCE = 1e-3


class _Homotopy(Curve):
    def __init__(self, system: System, start: Point) -> None:
        super().__init__(system)
        self._first = start.f

    def at(self, y: Vector) -> Node:
        point = self.system.at(y[:-1])
        return Node(np.append(point.x, y[-1]), point.f - y[-1] * self._first, point)

    def derivatives(self, node: Node, p_step: float) -> tuple[Matrix, Vector]:
        return self.system.jacobian(node.point), -self._first


def newton_homotopy(system: System, start: Point, heading: int) -> Iterator[Point]:
    """Follow the curve ``F(x) = t F(x0)`` from t = 1, and try Newton's method where t meets zero.

    The curve goes on where the Jacobian is singular, and so climbs out of a local minimum of the
    residual. `heading` is -1 to set off downhill and 1 for uphill.
    """
    node = Node(np.append(start.x, 1.0), np.zeros_like(start.f), start)
    follower = Follower(_Homotopy(system, start), node, 0.2 * heading, _TOLERANCE)
    while abs(node.p) < 1e12:
        before, node = node, follower.advance().end.node
        yield (point := node.point)
        if node.p * before.p <= 0 or node.p * (node.p + follower.step[-1]) <= 0:
            yield from until_stalled(while_improving(relative_newton(system, point), point.norm, 5))
    raise Stop(Reason.STALLED, "The homotopy's path leads away from any root.")
