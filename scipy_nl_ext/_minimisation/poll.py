"""A poll of the axes along which differences saw nothing, as in a direct search.

A difference of zero shows a minimum only if its step was long enough to change the objective.
"""

import numpy as np

from .._core.points import Sample
from .._core.types import Vector
from .problem import Objective

# From a difference step, these reach any unit in which a variable is likely to be written.
_LENGTHS = np.logspace(1, 18, 18)


def lower_point(objective: Objective, point: Sample, fall: float) -> Sample:
    """A point that is clearly lower than `point`, or else that one. `fall` is the gain so far."""
    if (differences := objective.differences) is None:
        return point
    least = 30 * objective.residual.precision * abs(point.value) + 1e-6 * fall
    is_blind = np.abs(objective.gradient(point)) <= differences.uncertainty * differences.central
    steps = differences.second_steps(point.x)
    with objective.residual.tolerating():
        for axis in np.flatnonzero(is_blind & (steps != 0)):
            step = np.where(np.arange(steps.size) == axis, steps, 0.0)
            point = _lowest_along(objective, point, step, least)
    return point


def _lowest_along(objective: Objective, point: Sample, step: Vector, least: float) -> Sample:
    """Lengthen `step` until the objective changes by `least`, and then for as long as it falls."""
    best = point
    for length in _LENGTHS:
        sides = (objective.at(point.x + sign * length * step) for sign in (1, -1))
        low, high = sorted(sides, key=lambda side: side.value)
        if low.value < best.value - least:
            best = low
        elif best is not point or high.value > point.value + least:
            break
    return best
