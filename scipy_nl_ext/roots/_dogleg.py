"""Powell's dogleg trust-region method."""

import math
from collections.abc import Iterator

from .._core.inputs import check_between
from .._core.points import Point, no_descent
from .._core.space import SERIAL
from .._core.types import EPS, MOST_CUTS, Matrix, Vector
from .._equations.method import root_method
from .._equations.problem import System
from .._linalg.base import LinearSolveFailed
from .._linalg.matrices import has_transpose, scaled
from .._steps.gauss_newton import actual_gain, predicted_gain
from .._steps.newton import NewtonSteps
from .._steps.scaling import ColumnScale


@root_method()
def dogleg(system: System, point: Point, *, factor: float = 100.0) -> Iterator[Point]:
    """Powell's dogleg: a trust region that bends the Newton step towards steepest descent.

    The path runs from x to the minimum of ``|F + J d|`` along ``-JᵀF``, and on to the Newton step.
    The step is where it leaves the region. Without products with ``Jᵀ`` the path is the Newton
    step alone, and with a singular Jacobian it is the first leg alone.

    {shared}

    Other Parameters
    ----------------
    factor : float
        The first radius is at most this multiple of the scaled norm of `x0`, as in MINPACK.

    Examples
    --------
    >>> from scipy_nl_ext import roots
    >>> roots.dogleg(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1.0]).x
    array([1., 1.])
    """
    check_between(0, math.inf, factor=factor)
    scale_of, step_at, radius = ColumnScale(system.x_scale), NewtonSteps(system), math.nan
    while True:
        scale = scale_of(system.jacobian(point))
        jacobian = scaled(system.jacobian(point), columns=scale)
        cauchy = _cauchy_step(jacobian, point)
        try:
            newton = step_at(point) / scale
        except LinearSolveFailed:
            if not cauchy.any():
                raise
            newton = cauchy
        if math.isnan(radius):
            # A start near zero gives no scale, so the trust region includes the Cauchy step.
            radius = max(factor * SERIAL.norm(point.x / scale), SERIAL.norm(cauchy)) or math.inf
        for _ in range(MOST_CUTS):
            step = _leave_region(cauchy, newton, radius)
            trial = system.at(point.x + scale * step)
            predicted, length = predicted_gain(jacobian, point.f, step, point), SERIAL.norm(step)
            agreement = actual_gain(point, trial) / max(predicted, EPS)
            if not agreement > 0.25:
                radius = length / 4
            elif agreement > 0.75:
                radius = max(radius, 2 * length)
            if agreement > 1e-4 or not predicted > EPS or (trial.x == point.x).all():
                break
        if not trial.norm < point.norm:
            raise no_descent(trial)
        point = trial
        yield point


def _cauchy_step(jacobian: Matrix, point: Point) -> Vector:
    """The minimum of the linear model along steepest descent, or zero if that is unknown."""
    if has_transpose(jacobian):
        gradient = jacobian.T @ (point.f / point.norm)
        curvature = SERIAL.norm(jacobian @ gradient)
        if 0 < curvature < math.inf:
            ratio = SERIAL.norm(gradient) / curvature
            return gradient * (-point.norm * ratio * ratio)
    return 0 * point.x


def _leave_region(cauchy: Vector, newton: Vector, radius: float) -> Vector:
    """Where the path through `cauchy` to `newton` meets the boundary, or its end."""
    if SERIAL.norm(newton) <= radius:
        return newton
    first_leg = SERIAL.norm(cauchy)
    if first_leg >= radius:
        return cauchy * (radius / first_leg)
    heading = (newton - cauchy) / SERIAL.norm(newton - cauchy)
    along, room = float(heading @ cauchy) / radius, 1 - (first_leg / radius) ** 2
    return cauchy + radius * (math.sqrt(along * along + room) - along) * heading
