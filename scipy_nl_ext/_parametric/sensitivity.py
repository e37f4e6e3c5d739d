"""One call of `sensitivity` in real numbers: its Jacobians, its solves and its verdict."""

from functools import partial
from typing import Any

import numpy as np

from .._core.bounds import as_box
from .._core.distributed import refuse_comm
from .._core.domain import quietly
from .._core.inputs import finite_array
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL
from .._core.types import Function, Matrix, Vector
from .._derivatives.given import finite_jacobian, given_jacobian, is_absent, is_paired
from .._equations.paths.metric import least_scales
from .._equations.settings import Settings
from .._equations.solve import Call
from .._linalg.choice.plans import plan_for
from .._linalg.matrices import as_matrix, has_transpose, is_operator
from .derivatives import (
    Response,
    by_parameters,
    central_differences,
    distance_to_root,
    is_regular,
    is_well_conditioned,
)

# The error of a derivative is about that of x, so a rough root still gives useful digits.
_DEFAULT_TOL = 1e-4
# With this many solves, a factorisation beats most iterations.
_MANY_SOLVES = 5
_SINGULAR = (
    "The Jacobian is singular at x or very near it, as at a fold, so x has no derivative there; "
    "or else jac is wrong."
)


def _at_parameters(fun: Function, x: Vector, is_scalar: bool, p: Vector, *args: Any) -> Any:
    return fun(x.copy(), p.item() if is_scalar else p, *args)


def root_derivatives(
    call: Call, p: Vector, jac_p: Any, pattern: Any, rows: Vector | None
) -> Vector:
    """A row for each unknown or each of `rows`, and a column for each parameter."""
    settings, x = Settings(**call.options), finite_array(call.x0, "x").ravel()
    if settings.comm is not None:
        raise refuse_comm("sensitivity", "Use one process.")
    common: dict[str, Any] = {
        "paired": is_paired(call.jac),
        "workers": settings.workers,
        "precision": settings.eps,
        "domain_errors": settings.domain_errors,
    }
    # fun may overwrite p, as it may x.
    fun = partial(_with_own_parameters, call.fun)
    in_x = Residual(fun, (p, *call.args), x.shape, box=as_box(settings.bounds, x.size), **common)
    in_p = Residual(
        partial(_at_parameters, call.fun, x, p.ndim == 0), call.args, (p.size,), **common
    )
    with quietly(), in_x, in_p:
        point = in_x.at(x)
        if finite_array(point.f, "fun(x, p)").size != x.size:
            raise ValueError(f"fun returned {point.f.size} values for {x.size} unknowns in x.")
        # Differences visit points that the user has not asked for.
        in_p.tolerate_usual_errors()
        if is_absent(call.jac):
            in_x.tolerate_usual_errors()
        jacobian = _jacobian(call, settings, in_x, point, rows is not None)
        if jac_p is None:
            by_p = by_parameters(in_p, in_p.at(p.ravel()), pattern, jacobian)
        else:
            if callable(jac_p) and not is_operator(jac_p):
                jac_p = in_x.call(partial(_with_own_parameters, jac_p), x)
            by_p = as_matrix(jac_p, (x.size, p.size), "jac_p")
        if rows is not None and not (has_transpose(jacobian) and has_transpose(by_p)):
            raise ValueError("With weights, jac and jac_p must be matrices or have rmatvec.")
        repeated = (p.size if rows is None else len(rows)) >= _MANY_SOLVES
        plan = plan_for(
            settings.linear_solver,
            settings.preconditioner,
            x.copy,
            SERIAL,
            repeated,
            settings.petsc_options,
        )
        response = Response(plan, jacobian, rows)
        derivatives = -response.times(finite_jacobian(by_p))
        # At a root of zero, the size of x is that of its response to the parameters.
        moves = np.abs(derivatives) @ np.where(p == 0, 1.0, np.abs(p)).ravel()
        unit = (moves / response.bound(np.ones(x.size))).max() or 1.0
        terms = least_scales(SERIAL, np.append(np.abs(x), 0.0), jacobian, 0 * x, False)[:-1]
        sizes = np.maximum(np.abs(x), 1e-3 * terms)
        floored = np.maximum(sizes, 1e-6 * (moves if rows is None else unit))
        error = in_x.precision ** (2 / 3 if is_absent(call.jac) else 1)
        if not any(
            is_regular(in_x, point, response, each)
            and is_well_conditioned(jacobian, error, response, each)
            for each in (sizes, np.maximum(sizes, unit))
            if each.any()
        ):
            raise np.linalg.LinAlgError(_SINGULAR)
        _check_root(call, settings, point, jacobian, response, floored)
    return derivatives


def _with_own_parameters(function: Function, x: Vector, p: Vector, *args: Any) -> Any:
    return function(x, p.item() if p.ndim == 0 else p.copy(), *args)


def _jacobian(
    call: Call, settings: Settings, residual: Residual, point: Point, transposes: bool
) -> Matrix:
    shape, jac = (point.x.size,) * 2, call.jac
    if is_absent(jac):
        needs_entries = transposes or settings.linear_solver not in (None, "iterative")
        given = settings.pattern(shape), "jac_sparsity", needs_entries, settings.scales(shape[0])
        return finite_jacobian(central_differences(residual, point, *given))
    jac = partial(_with_own_parameters, jac) if callable(jac) and not is_operator(jac) else jac
    return finite_jacobian(given_jacobian(residual, jac, shape, settings.col_deriv)(point))


def _check_root(
    call: Call,
    settings: Settings,
    point: Point,
    jacobian: Matrix,
    response: Response,
    sizes: Vector,
) -> None:
    if settings.fatol is not None:
        what, name, limit = "its residual", "fatol", settings.fatol
        error = (settings.tol_norm or SERIAL.max_abs)(point.f)
    else:
        given = [tol for tol in (settings.xtol, call.tol) if tol is not None]
        what, name, limit = "its relative error", "tol", [*given, _DEFAULT_TOL][0]
        error = distance_to_root(point, jacobian, response, sizes)
    if not error <= limit:
        raise ValueError(
            f"x is not a root of fun at this p: {what}, {error:.3g}, is above {name} = "
            f"{limit:.3g}. Solve with root first, or loosen the option {name}."
        )
