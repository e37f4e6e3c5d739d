"""Levenberg-Marquardt steps that do not depend on the units of the equations."""

from collections.abc import Iterator

from .._core.points import Point
from .._core.space import SERIAL
from .._core.stop import Reason, Stop
from .._core.types import Matrix, Vector
from .._equations.problem import System
from .._linalg.least_squares.damped import DampedSystem
from .._linalg.matrices import balancing_scales, scaled
from .damping import levenberg_marquardt


def balanced_lm(system: System, point: Point) -> Iterator[Point]:
    """Levenberg-Marquardt on equations that are balanced anew whenever it slows down."""
    while True:
        balanced = _Balanced(system, balancing_scales(system.jacobian(point))[0])
        first = record = balanced.weighed(point)
        for count, trial in enumerate(levenberg_marquardt(balanced, first, 1e-3), 1):
            yield (point := Point(trial.x, trial.f, SERIAL.norm(trial.f)))
            if count % 10 == 0:
                if trial.norm > record.norm / 2 or trial.norm < 1e-6 * first.norm:
                    break
                record = trial
        if trial.norm > 0.9 * first.norm:
            raise Stop(Reason.STALLED, "x is near a local minimum of the balanced residual.")


class _Balanced:
    """A system whose norm weighs each equation."""

    def __init__(self, system: System, weights: Vector) -> None:
        self._system, self._weights = system, weights
        self.x_scale, self.box, self.residual = system.x_scale, system.box, system.residual

    def damped(self, jacobian: Matrix, scale: Vector | None = None) -> DampedSystem:
        return self._system.damped(jacobian, scale)

    def weighed(self, point: Point) -> Point:
        return Point(point.x, point.f, SERIAL.norm(self._weights * point.f))

    def at(self, x: Vector) -> Point:
        return self.weighed(self._system.at(x))

    def linearise(self, point: Point) -> tuple[Matrix, Vector, Vector | None]:
        jacobian = scaled(self._system.jacobian(point), rows=self._weights)
        return jacobian, self._weights * point.f, self._weights
