"""Goldstein's line search, which needs no derivative at a trial point."""

import math

from .._core.points import Point, no_descent
from .._core.types import Vector
from .._equations.problem import System
from .gauss_newton import actual_gain

_MOST_TRIALS = 200


def goldstein(
    system: System, point: Point, direction: Vector, slope: float, length: float, c: float
) -> Point:
    """A point with ``f + (1-c) α slope <= f(x + αd) <= f + c α slope``, ``f = |F|²/2``.

    Each trial is the minimum of a parabola, kept well inside the bracket. `length` is the first.
    """
    short, long = 0.0, math.inf
    fallback = None
    for _ in range(_MOST_TRIALS):
        trial = system.at(point.x + length * direction)
        # The decrease, as a share of what the slope alone would give.
        share = actual_gain(point, trial) / (-2 * length * (slope / point.norm) / point.norm)
        if c <= share <= 1 - c:
            return trial
        if share > 1 - c:
            short, fallback = length, trial
        elif (trial.x == point.x).all():
            break
        else:
            long = length
        parabola = length / (2 * (1 - share)) if share < 1 else math.inf
        if long == math.inf:
            length = min(parabola, 100 * length)
        else:
            margin = (long - short) / 10
            length = min(max(parabola, short + margin), long - margin)
    if fallback is None:
        raise no_descent(trial)
    return fallback
