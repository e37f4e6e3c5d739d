"""The default methods of `scipy.optimize.least_squares` and `scipy.optimize.curve_fit`."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import least_squares, leastsq

from .._core.points import Point
from .._core.residual import Residual
from .._core.stop import Reason, Stop, unless_stalled
from .._core.types import Matrix, Vector
from .following import Follower, Lead, forward_differences, scipy_calls


def scipy_differences(residual: Residual, point: Point, relative_step: Vector | None) -> Matrix:
    """The Jacobian as `scipy.optimize.least_squares` takes it by default."""
    x = point.x
    steps = math.sqrt(residual.rounding) * np.maximum(np.abs(x), 1.0)
    if relative_step is not None:
        steps = np.where(x + relative_step * x == x, steps, relative_step * np.abs(x))
    steps = np.where(x < 0, -steps, steps)
    steps = (x + steps) - x if residual.box is None else residual.box.inward(x, steps)
    return forward_differences(residual, point, steps)


def followed_trf(follower: Follower, **arguments: Any) -> Lead:
    """The default method of `scipy.optimize.least_squares`."""
    result = unless_stalled(least_squares, follower.fun, follower.best.x, follower.jac, **arguments)
    return Lead(follower.best, result is not None and result.success, {})


def plain_minpack(residual: Residual, start: Point, ftol: float, xtol: float) -> Lead | None:
    """Where 'trf' would end, in half its time; or None if a step is rejected.

    With the scale and the first radius of 'trf', MINPACK takes nearly the same steps until one is
    rejected. Each step follows one call for each column of the Jacobian.
    """
    best, calls, steps = start, 0, 0

    def fun(x: Vector) -> Vector:
        nonlocal best, calls, steps
        if not calls and (x == start.x).all():
            return start.f.copy()
        calls += 1
        if calls % (x.size + 1):
            return residual(x.copy())
        residual.count_estimate()
        trial = residual.at(x.copy())
        if not trial.norm < best.norm:
            # A rejection within rounding error is convergence, not a departure from 'trf'.
            raise Stop(
                Reason.CONVERGED if trial.norm <= (1 + ftol) * best.norm else Reason.STALLED, ""
            )
        best, steps = trial, steps + 1
        return trial.f.copy()

    scale = {"diag": np.ones(start.x.size), "factor": 1.0}
    try:
        status = leastsq(fun, start.x, ftol=ftol**1.5, xtol=xtol, full_output=True, **scale)[-1]
    except Stop as stop:
        status = stop.reason is Reason.CONVERGED
    return Lead(best, True, {}, steps) if steps > 1 and status in (1, 2, 3) else None


def followed_minpack(follower: Follower, **options: Any) -> Lead:
    """MINPACK's Levenberg-Marquardt method, the default of `scipy.optimize.curve_fit`."""
    x0 = follower.best.x
    options = {"maxfev": scipy_calls(x0.size) // (x0.size + 1), "full_output": True} | options
    output = unless_stalled(leastsq, follower.fun, x0, Dfun=follower.jac, **options)
    return Lead(follower.best, output is not None and output[-1] in (1, 2, 3, 4), {})


def is_regular_minimum(output: tuple[Any, ...], ftol: float, first_norm: float) -> bool:
    """Whether the full output of `scipy.optimize.leastsq` shows a well-determined minimum.

    MINPACK's last factorisation gives the undamped step from its last but one point. That step
    must predict almost no decrease, or be negligible beside every parameter and beside the
    residual at the start, whose norm was `first_norm`.
    """
    x, covariance, info, _, status = output
    if status not in (1, 2, 3, 4) or covariance is None or not np.isfinite(covariance).all():
        return False
    projected, f, triangle = info["qtf"], info["fvec"], np.tril(info["fjac"][:, : x.size])
    pivots = np.abs(triangle.diagonal())
    # A column whose difference step was lost in rounding holds only noise.
    signal = pivots * np.abs(x[info["ipvt"] - info["ipvt"].min()])
    if not signal.min() > 1e-7 * (signal.max() + np.abs(f).max()):
        return False
    # Nor do forward differences resolve a column that the others nearly span.
    if not (pivots > 1e-5 * np.abs(triangle).max(axis=1)).all():
        return False
    negligible = (np.abs(projected) <= 1e-6 * np.minimum(signal, first_norm)).all()
    return projected @ projected <= 10 * ftol * (f @ f) or negligible


def last_factor(info: dict[str, Any]) -> Matrix:
    """A square R for which ``RᵀR`` is MINPACK's last ``JᵀJ``."""
    order = info["ipvt"] - info["ipvt"].min()
    return np.tril(info["fjac"][:, : order.size])[np.argsort(order)].T


def minpack_fit_fields(jacobian: Matrix, f: Vector) -> dict[str, Any]:
    """``fjac``, ``ipvt`` and ``qtf`` as `scipy.optimize.leastsq` gives them."""
    q, r, order = qr(jacobian, mode="economic", pivoting=True, check_finite=False)
    fjac = np.zeros(jacobian.shape[::-1])
    fjac[:, : r.shape[0]] = r.T
    return {"fjac": fjac, "ipvt": order + _first_index(), "qtf": q.T @ f}


@cache
def _first_index() -> int:
    """``ipvt`` counts from one where MINPACK is still Fortran."""
    return int(leastsq(lambda x: x, [1.0], full_output=True)[2]["ipvt"][0])
