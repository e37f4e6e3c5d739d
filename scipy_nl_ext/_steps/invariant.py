"""Methods whose steps do not depend on the units of the equations."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._core.points import Point
from .._core.space import SERIAL
from .._core.stop import Reason, Stop
from .._core.types import Matrix, Vector
from .._equations.problem import System
from .._linalg.least_squares.damped import DampedSystem
from .._linalg.matrices import balancing_scales, scaled
from .damping import levenberg_marquardt
from .natural import natural_search
from .newton import NewtonSteps


def relative_newton(system: System, point: Point) -> Iterator[Point]:
    """Natural monotonicity, with corrections measured relative to the size of each unknown."""
    step_at, length, last = NewtonSteps(system), 1.0, point.x
    while True:
        step = step_at(point)
        sizes = (np.abs(point.x) + np.abs(last)) / 2
        sizes = np.where(sizes > 0, np.maximum(sizes, 1e-3 * np.abs(step)), np.abs(step) + 1e-300)
        last, norm = point.x, partial(_relative_norm, sizes)
        point, length, *_ = natural_search(system, point, step, min(1.0, 10 * length), norm)
        yield point


def _relative_norm(sizes: Vector, v: Vector) -> float:
    return SERIAL.norm(v / sizes)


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
