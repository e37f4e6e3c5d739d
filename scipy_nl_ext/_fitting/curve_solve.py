"""One fit of a curve: MINPACK's answer where that is a regular minimum, and else ours."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning, leastsq

from .._blocks.partition import as_entries, components
from .._core.domain import quietly
from .._core.inputs import warn
from .._core.points import Point
from .._core.space import SERIAL
from .._core.types import EPS, Vector
from .._scipy_first.fits import (
    is_regular_minimum,
    last_factor,
    minpack_fit_fields,
    watched_minpack,
)
from .._scipy_first.watching import Lead, Visit
from .covariance import Covariance, covariance_at, is_confirmed
from .curve import Curve, parameter_names
from .problem import Fit
from .settings import read_settings
from .solve import solve_fit

# Tighter than MINPACK's own default, so that its last factorisation can confirm a minimum.
_FTOL = 1e-11
_CONVERGED = (1, 2, 3, 4)


class CurveFit(NamedTuple):
    """The parameters, with their covariance, the sum of squares and the rest of the full output."""

    x: Vector
    covariance: Covariance
    squares: float
    info: dict[str, Any]
    message: str
    status: int
    #: Each parameter's independent block, by a sparse Jacobian.
    blocks: Vector


def fit_curve(
    curve: Curve,
    start: Vector,
    bounds: Any,
    for_minpack: bool,
    options: dict[str, Any],
    given: dict[str, Any],
) -> CurveFit:
    """Fit, or raise RuntimeError. `given` holds arguments of ``leastsq`` or ``least_squares``."""
    given = {name: value for name, value in given.items() if name != "col_deriv"}
    leader, maxfev = None, given.get("maxfev") or math.inf
    if for_minpack and options.keys() <= {"reach"}:
        # Under a limit of the user's, MINPACK must stop where it does for SciPy.
        tight = {"ftol": _FTOL} if maxfev == math.inf else {}
        x, inverse, info, message, status = output = _by_minpack(curve, start, tight | given)
        is_regular = is_regular_minimum(output, given.get("ftol", _FTOL), curve.first_norm)
        if is_regular and _holds(curve, x, inverse, info):
            squares, info = info["fvec"] @ info["fvec"], info | _counts(curve)
            covariance = Covariance(inverse, none := np.zeros(x.size, bool), none)
            return CurveFit(x, covariance, squares, info, message, status, none)
        if status == 5 and not tight:
            raise RuntimeError(f"Optimal parameters not found: {message}")
        # The tighter tolerance may have exhausted maxfev where SciPy's default would converge.
        converged = status in (*_CONVERGED, 6, 7, 8) or (
            status == 5 and _by_minpack(curve, start, given)[-1] in _CONVERGED
        )
        leader = partial(_ended_at, x, converged)
    elif for_minpack:
        leader = partial(_following_minpack, given)
    arguments = _for_least_squares(given)
    if for_minpack and maxfev < math.inf and curve.jac is None:
        options = {"maxfev": max(maxfev - curve.calls, 2)} | options
        del arguments["max_nfev"]
    result, fit, undetermined, converged = solve_fit(
        curve.residual,
        start,
        curve.jacobian if callable(curve.jac) else curve.jac,
        read_settings(options, bounds=bounds, **arguments),
        leader=leader,
        names=partial(parameter_names, curve.f),
        rounding=curve.rounding,
    )
    if not (result.success or converged):
        raise RuntimeError(f"Optimal parameters not found: {result.message}")
    if not (result.success or undetermined.any()):
        # SciPy returns here, so its callers do not expect an exception.
        warn(f"The parameters may not be optimal. {result.message}", OptimizeWarning)
    with quietly(), fit.residual:
        info = minpack_fit_fields(result.jac, result.fun) if for_minpack else {}
        point = Point(result.x, result.fun, SERIAL.norm(result.fun))
        covariance = covariance_at(fit, point, result.jac, undetermined)
    info |= _counts(curve) | {"fvec": result.fun}
    info |= {"history": result.history} if "history" in result else {}
    status = result.status if result.success else 4
    blocks = np.zeros(start.size, int)
    if (entries := as_entries(result.jac)) is not None:
        blocks = components(entries)[2]
    return CurveFit(result.x, covariance, 2 * result.cost, info, result.message, status, blocks)


def _counts(curve: Curve) -> dict[str, int]:
    return {"nfev": curve.calls} | ({"njev": curve.jac_calls} if curve.jac_calls else {})


def _holds(curve: Curve, x: Vector, inverse: Vector, info: dict[str, Any]) -> bool:
    """Whether MINPACK's last Jacobian is right. Its steps follow the size of x, unchecked."""
    point = Point(x, f := info["fvec"], SERIAL.norm(f))
    with quietly():
        return is_confirmed(
            lambda step: curve.residual(x + step) - f, point, last_factor(info), inverse
        )


def _by_minpack(curve: Curve, start: Vector, options: dict[str, Any]) -> Any:
    with quietly():
        jac = curve.jacobian if curve.jac else None
        return leastsq(curve.noted_residual, start, Dfun=jac, full_output=True, **options)


def _ended_at(x: Vector, converged: bool, fit: Fit, start: Point, visit: Visit) -> Lead:
    watched = fit.watched(start, visit)
    watched.fun(x)
    return Lead(watched.best, converged)


def _following_minpack(options: dict[str, Any], fit: Fit, start: Point, visit: Visit) -> Lead:
    return watched_minpack(fit.watched(start, visit), **options)


def _for_least_squares(given: dict[str, Any]) -> dict[str, Any]:
    """MINPACK's settings, in the terms of ``least_squares``."""
    arguments = dict(given)
    if maxfev := arguments.pop("maxfev", None):
        arguments.setdefault("max_nfev", maxfev)
    if noise := arguments.pop("epsfcn", None):
        arguments.setdefault("diff_step", math.sqrt(max(noise, EPS)))
    if (diag := arguments.pop("diag", None)) is not None:
        arguments.setdefault("x_scale", 1 / np.asarray(diag))
    arguments.pop("factor", None)
    if extra := arguments.pop("kwargs", None):
        raise TypeError(f"The model takes no keyword arguments, got {', '.join(extra)}.")
    return arguments
