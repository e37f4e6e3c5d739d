"""Pseudo-transient continuation with a time step for each equation, as in fluid dynamics."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..._core.points import Point, no_descent
from ..._core.types import EPS, Matrix, Vector
from ..._linalg.base import LinearSolveFailed
from ..._linalg.matrices import row_sizes, shifted
from ..problem import System

# The first time step is a hundred times each equation's fastest time scale.
_FIRST_RATE = 0.01
# A time step a hundred times below that scale makes no useful progress.
_FASTEST_RATE = 100.0
# The rate is steered so that the error of linearising a step is this fraction of the step.
_TARGET_ERROR = 0.45


def local_time_steps(system: System, point: Point) -> Iterator[Point]:
    """Linearised implicit Euler steps, ``(J + rate D) d = -F``, invariant to row scaling.

    D holds the size of each row, with the sign of its diagonal entry. So it is zero for a
    constraint, such as that of incompressible flow, which then holds at every step.
    """
    rate = _FIRST_RATE
    while True:
        jacobian = system.jacobian(point)
        masses = np.sign(jacobian.diagonal()) * row_sizes(jacobian)
        trial, error = point, math.inf
        while not error < 1:
            if rate > _FASTEST_RATE:
                raise no_descent(trial)
            with suppress(LinearSolveFailed):
                trial, error = _euler_step(system, point, jacobian, rate * masses)
            rate = max(rate * min(10.0, max(error / _TARGET_ERROR, 0.1)), EPS)
        point = trial
        yield point


def _euler_step(
    system: System, point: Point, jacobian: Matrix, shift: Vector
) -> tuple[Point, float]:
    """The next point, and the correction that the implicit equation still needs, over the step."""
    system.factorise(shifted(jacobian, shift))
    step = system.solve(-point.f, 1e-2)
    trial, size = system.at(point.x + step), system.space.norm(step)
    if trial.norm == math.inf or size == 0:
        return trial, math.inf
    return trial, system.space.norm(system.solve(trial.f + shift * step, 0.1)) / size
