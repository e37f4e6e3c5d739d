"""A line search on the norm of the residual."""

import math
from collections.abc import Callable

from .._core.inputs import choice
from .._core.points import Point, no_descent
from .._core.types import MOST_CUTS, Vector
from .._equations.problem import System

_SUFFICIENT_DECREASE = 1e-4


def backtrack(system: System, point: Point, step: Vector, shortest: float = 1e-8) -> Point:
    """The first point along a Newton-like `step` that lowers the residual enough (Armijo).

    The search gives up at the fraction `shortest` of the step, unless F is still far larger there
    than at `point`, which shows that the step itself was far too long.
    """
    length, trial = 1.0, system.at(point.x + step)
    for _ in range(MOST_CUTS):
        ratio = trial.norm / point.norm
        if ratio < 1 - _SUFFICIENT_DECREASE * length:
            return trial
        if length < shortest and ratio < 2:
            break
        length = shorter(length, ratio)
        x = point.x + length * step
        if not system.space.any(x != point.x):
            break
        trial = system.at(x)
    raise no_descent(trial)


def shorter(length: float, ratio: float) -> float:
    """The next length after one that multiplied the norm by `ratio`.

    It minimises the parabola through the squared norm that has a Newton step's slope at zero,
    within a tenth and a half of the old length.
    """
    curvature = ratio * ratio - 1 + 2 * length
    best = length * length / curvature if 0 < curvature < math.inf else 0.0
    return min(max(best, 0.1 * length), 0.5 * length)


def halved(
    at: Callable[[Vector], Point], point: Point, step: Vector, most: int, gain: float = 0.0
) -> tuple[Point, float] | None:
    """The first of the `most` halves of a failed `step` to lower the residual, and its length.

    It must remove the fraction `gain` of what a linear F would. Where solves are iterations, a
    call is far cheaper than a new step.
    """
    for length in (0.5**k for k in range(1, most + 1)):
        if (trial := at(point.x + length * step)).norm < (1 - gain * length) * point.norm:
            return trial, length
    return None


def full_step(system: System, point: Point, step: Vector, shortest: float = 0.0) -> Point:
    """The whole `step`, shortened only as far as is needed to make F finite."""
    for _ in range(MOST_CUTS):
        trial = system.at(point.x + step)
        if trial.norm < math.inf:
            if not system.space.any(trial.x != point.x):
                break
            return trial
        step = step / 4
    raise no_descent(trial)


def line_search_named(name: str | None) -> Callable[..., Point]:
    """The search for the option ``line_search``. SciPy's 'wolfe' backtracks too."""
    if not name:
        return full_step
    choice(name, "line_search", ("armijo", "wolfe"))
    return backtrack
