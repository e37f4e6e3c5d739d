"""Conjugate directions with a Newton step."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from .._core.memory import check_dense_fits
from .._core.points import Sample
from .._core.space import SERIAL
from .._core.stop import Stop
from .._core.types import Vector
from .._minimisation.objective import UNBOUNDED_FALL, unbounded
from .._minimisation.problem import Objective, Run
from .._steps.wolfe import LineSearch, no_decrease
from ._method import minimiser
from ._newton import NewtonDirections

_MOST_NEWTON_STEPS = 100
_MOST_HALVINGS = 60


@minimiser()
def conjugate_directions(
    objective: Objective, point: Sample, *, line_search: str | None = None
) -> Run:
    """Conjugate directions with a Newton step (Mahmood, Ali and Motaweg, 2013).

    An iteration minimises along each of n directions, at first the axes, and then along
    ``d = -H⁻¹g``, which replaces the oldest. Each line is minimised by Newton's method on the
    slope. A convex quadratic takes one iteration. With n + 1 searches in each, it suits small n.

    Two guards are added to the paper: no search raises f, and an indefinite H is shifted.

    {shared}

    Other Parameters
    ----------------
    line_search : str
        One of the searches of `scipy_nl_ext.minimize`, in place of the paper's.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess
    >>> from scipy_nl_ext.minimizers import conjugate_directions
    >>> conjugate_directions(rosen, [2, 0], jac=rosen_der, hess=rosen_hess).nit
    7
    """
    size = point.x.size
    check_dense_fits((size, size), "Use method='newton' or 'lbfgs'.")
    search = LineSearch(objective, line_search, 1e-4, 0.01) if line_search else None
    newton, directions = NewtonDirections(objective), deque(np.eye(size), maxlen=size)
    return Run(_iterates(objective, point, directions, newton, search), newton.fields)


def _iterates(
    objective: Objective,
    point: Sample,
    directions: deque[Vector],
    newton: NewtonDirections,
    search: LineSearch | None,
) -> Iterator[Sample]:
    def minimise(point: Sample, direction: Vector, from_one: bool = False) -> Sample:
        if search is None:
            return _newton_on_slope(objective, point, direction, from_one)
        slope = float(point.g @ direction)
        try:
            return search(point, -np.sign(slope) * direction, -abs(slope), 1.0) if slope else point
        except Stop as stop:
            if stop.final:
                raise
            return point

    # Curvatures are differences of the gradient, so it must be the accurate kind.
    objective.refine_differences(point)
    while True:
        start = point
        for direction in directions:
            point = minimise(point, direction)
        if point.g.any():
            directions.append((newton.propose(point) or (-point.g, 1.0))[0])
            point = minimise(point, directions[-1], from_one=True)
        if point is not start:
            yield point
        elif not objective.refine_differences(point):
            raise no_decrease()


def _newton_on_slope(
    objective: Objective, point: Sample, direction: Vector, from_one: bool
) -> Sample:
    """The minimum along a line. Steps are halved until they do not raise the objective."""
    length, floor = SERIAL.norm(direction), -UNBOUNDED_FALL * max(abs(point.value), 1.0)
    unit, travelled = direction / length, 0.0
    first_slope = abs(point.g @ unit)
    for count in range(_MOST_NEWTON_STEPS):
        slope = float(point.g @ unit)
        if not abs(slope) > 1e-10 * first_slope:
            break
        if from_one and count == 0:
            step = length
        else:
            curvature = abs(objective.hessian.curvature(point, unit))
            step = -slope / curvature if curvature else -math.copysign(1 + 10 * travelled, slope)
        trial = _no_higher(objective, point, step * unit)
        if trial is None:
            break
        point, travelled = trial, travelled + abs(step)
        if point.value < floor:
            raise unbounded(point.value)
    return point


def _no_higher(objective: Objective, point: Sample, step: Vector) -> Sample | None:
    noise = 4 * objective.residual.precision * abs(point.value)
    for _ in range(_MOST_HALVINGS):
        if (point.x + step == point.x).all():
            break
        trial = objective.at(point.x + step)
        if trial.value <= point.value + noise and np.isfinite(objective.gradient(trial)).all():
            # Where the values cannot be told apart, the slopes decide.
            flatter = abs(trial.g @ step) < abs(point.g @ step) / 2
            return trial if trial.value < point.value - noise or flatter else None
        step = step / 2
    return None
