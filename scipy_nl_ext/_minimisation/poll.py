"""A poll along the lines on which derivatives have not shown a minimum, as in a direct search.

A difference of zero shows one only if its step was long enough to change the objective.
"""

import numpy as np

from .._core.points import Sample
from .._core.types import Vector
from .descent import Descent
from .gradient import typical_sizes
from .problem import Objective

# From a difference step, these reach any unit in which a variable is likely to be written.
_LENGTHS = np.logspace(1, 18, 18)


def lower_point(descent: Descent, point: Sample) -> Sample:
    """A point that is clearly lower than `point`, or else that one."""
    objective, differences, start = descent.objective, descent.objective.differences, descent.start
    slopes, known = np.abs(objective.gradient(point)), descent.accuracy.measured
    if differences is not None:
        steps, blur = differences.second_steps(point.x), differences.uncertainty
        in_doubt = (slopes <= blur * differences.central) | (slopes > descent.settings.flat)
    elif known is not None:
        steps = 1e-4 * typical_sizes(point.x, start.x)
        in_doubt = (slopes > 0) & ~(known.hessian.diagonal() > 0)
    else:
        return point
    if point.box is not None:
        in_doubt &= ~point.box.blocks(point.x, -point.g)
    noise, fall = 30 * objective.residual.precision * abs(point.value), start.value - point.value
    least = noise + 1e-6 * abs(fall)
    if known is not None and (direction := known.concave_direction()) is not None:
        # The way off a saddle soon bends, so a straight line gains little.
        reach = np.abs(direction / np.where(steps == 0, np.inf, steps)).max() or np.inf
        point = _lowest_along(objective, point, direction / reach, noise + 1e-9 * abs(fall))
    for axis in np.flatnonzero(in_doubt & (steps != 0)):
        # A tenfold step may have passed over a valley, which shorter ones find from its far side.
        for _ in _LENGTHS:
            last, step = point, steps * (np.arange(steps.size) == axis)
            if (point := _lowest_along(objective, last, step, least)) is last:
                break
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
