"""The improved Levenberg-Marquardt method of Rahpeymaii, Amini and Allahviranloo."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._core.inputs import check_between
from .._core.points import Point, no_descent
from .._core.space import SERIAL
from .._equations.method import root_method
from .._equations.problem import System
from .._steps.directions import three_term
from .._steps.goldstein import goldstein


@root_method(unaided="matrix", square=False, maxiter=500, patience=None)
def ilm(
    system: System, point: Point, *, delta: float = 1e-5, c: float = 0.25, baseline: bool = False
) -> Iterator[Point]:
    """The improved Levenberg-Marquardt method (Rahpeymaii, Amini and Allahviranloo, 2019).

    With ``g = JᵀF``, the first direction is -g, and the later ones are
    ``-g + γ d_LM + (g·y d_ - g·d_ y) / g_·g_``, where ``(JᵀJ + (F·F)^0.75 I) d_LM = -g`` and
    ``γ = δ / (1+k)^0.9``. Steps meet Goldstein's conditions. J may be a generalised Jacobian.

    This is the method as published. It behaves like conjugate gradients, and `lm` is faster.

    {shared}

    Other Parameters
    ----------------
    delta : float
        δ.
    c : float
        The constant of Goldstein's conditions, below 1/2.
    baseline : bool
        Search along ``d_LM`` alone, which is the method that the paper compares with.

    Examples
    --------
    >>> from scipy_nl_ext import problems, roots
    >>> problem = problems.absolute_value("T1", 50)
    >>> roots.ilm(problem.fun, problem.x0, jac=problem.jac).x[:3].round(6)
    array([1., 1., 1.])
    """
    check_between(0, math.inf, delta=delta)
    check_between(0, 0.5, c=c)
    last_gradient = direction = np.zeros_like(point.x)
    for k in itertools.count():
        jacobian = system.jacobian(point)
        model, gradient = system.damped(jacobian), jacobian.T @ point.f
        damping = float(np.float64(point.norm) ** 1.5)
        if baseline:
            direction = model.step(point.f, damping)
        elif k == 0:
            direction = -gradient
        else:
            y, divisor = gradient - last_gradient, SERIAL.dot(last_gradient, last_gradient)
            direction = three_term(
                gradient, direction, y, gradient @ y, gradient @ direction, divisor
            )
            direction += delta / (1 + k) ** 0.9 * model.step(point.f, damping)
        slope = gradient @ direction
        if not -math.inf < slope < 0:
            raise no_descent(point)
        # The first trial is the minimum of the linear model, which is exact between kinks.
        curvature = SERIAL.norm(jacobian @ direction) or 1.0
        point = goldstein(system, point, direction, slope, -slope / curvature / curvature, c)
        last_gradient = gradient
        yield point
