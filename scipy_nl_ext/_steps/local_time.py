"""Pseudo-transient continuation with a time step for each equation, as in fluid dynamics."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._core.points import Point, no_descent
from .._core.types import EPS, Vector
from .._equations.problem import System
from .._linalg.base import LinearSolveFailed
from .._linalg.matrices import row_sizes, shifted

# The first time step is a hundred times each equation's fastest time scale.
_FIRST_RATE = 0.01
# A time step a hundred times below that scale makes no useful progress.
_FASTEST_RATE = 100.0
# The rate is steered so that the error of linearising a step is this fraction of the step.
_TARGET_ERROR = 0.45
# An ignition cuts the time step up to some thousandfold. More than this means a blow-up.
_BLOW_UP = 1e4
# On the way through an ignition, the residual rises for some twenty steps.
_IGNITION = 23
_MOST_STEPS = 600


def local_time_steps(system: System, point: Point) -> Iterator[Point]:
    """Linearised implicit Euler steps, ``(J + rate D) d = -F``, invariant to row scaling.

    D holds the size of each row at the start, with the sign of its diagonal entry. So it is zero
    for a constraint, such as that of incompressible flow, which then holds at every step. If D
    followed the Jacobian, a reaction that ignites would slow or reverse its own equation's time.
    """
    rate, slowest, refused, jacobian = _FIRST_RATE, math.inf, 0.0, system.jacobian(point)
    masses = np.sign(jacobian.diagonal()) * row_sizes(jacobian)
    while True:
        was_singular = False
        while True:
            trial, error, shift = point, math.inf, rate * masses
            try:
                system.factorise(shifted(jacobian, shift))
                trial, error = _euler_step(system, point, shift)
            except LinearSolveFailed:
                # A matrix that is singular at two rates is so at all of them.
                if was_singular:
                    raise
                was_singular = True
            wanted = max(rate * min(10.0, max(error / _TARGET_ERROR, 0.1)), EPS)
            if error < 1:
                break
            if wanted > _FASTEST_RATE:
                raise no_descent(trial)
            rate, refused = wanted, rate
        if rate > _BLOW_UP * slowest:
            raise no_descent(trial)
        # A growing mode makes the matrix singular at its own rate, with no warning in the error
        # before it. So a rate that was refused is approached by halves, and slowly forgotten.
        least, refused = math.sqrt(refused * rate), refused / 2
        point = trial
        rate, slowest = max(wanted, least), min(slowest, rate)
        yield point
        jacobian = system.jacobian(point)


def while_settling(system: System, start: Point) -> Iterator[Point]:
    """`local_time_steps`, for as long as they may be on the way to a steady state.

    A shock or a front takes hundreds of steps to cross a mesh, with no fall in the residual. But
    x stays bounded meanwhile, where a system with no root drifts off or blows up.
    """
    distances, waited = deque([math.inf], maxlen=_IGNITION), 0
    for point in islice(local_time_steps(system, start), _MOST_STEPS):
        yield point
        distance = system.space.max_abs(point.x - start.x)
        is_bounded = distance <= 1.5 * distances[0] and point.norm <= 10 * start.norm
        distances.append(distance)
        waited = 0 if is_bounded else waited + 1
        if waited > 2 * _IGNITION:
            return


def _euler_step(system: System, point: Point, shift: Vector) -> tuple[Point, float]:
    """The next point, and the correction that the implicit equation still needs, over the step."""
    # The errors of a looser solve fall on the small unknowns, and no later step may undo them.
    step = system.solve(-point.f, 1e-4)
    trial, size = system.at(point.x + step), system.space.norm(step)
    if trial.norm == math.inf or size == 0:
        return trial, math.inf
    return trial, system.space.norm(system.solve(trial.f + shift * step, 0.1)) / size
