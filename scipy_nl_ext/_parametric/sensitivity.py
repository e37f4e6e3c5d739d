"""One call of `sensitivity` in real numbers: its Jacobians, its solves and its verdict."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.bounds import as_box
from .._core.distributed import refuse_comm
from .._core.domain import quietly
from .._core.inputs import finite_array
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL, irregular
from .._core.types import Function, Matrix, Vector
from .._derivatives.confirming import is_plainly_right
from .._derivatives.given import finite_jacobian, given_jacobian, is_absent, is_paired
from .._derivatives.source import LARGEST_DENSE
from .._equations.settings import Settings
from .._equations.solve import Call
from .._linalg.choice.fallback import Plan
from .._linalg.choice.plans import plan_for
from .._linalg.matrices import as_matrix, column_norms, has_transpose, is_operator
from .derivatives import (
    Derivative,
    Response,
    by_parameters,
    central_differences,
    distance_to_root,
    is_regular,
    is_well_conditioned,
    term_sizes,
)
from .errors import Line, inexact_parameters

# The error of a derivative is about that of x, so a rough root still gives useful digits.
_DEFAULT_TOL = 1e-4
# With this many solves, a factorisation beats most iterations.
_MANY_SOLVES = 5
_SINGULAR = (
    "The Jacobian is singular at x or very near it, as at a fold, so x has no derivative there; "
    "or else fun has a kink there, or jac is wrong."
)


class _Solution(NamedTuple):
    """The derivatives from one Jacobian, and the sizes of the unknowns that they show."""

    by_x: Derivative
    response: Response
    derivatives: Vector
    #: For each unknown: its size, that of the terms that determine it, and its response to p.
    sizes: Vector
    terms: Vector
    moves: Vector
    #: The parameters whose derivatives may be over 1% off.
    inexact: Vector


def _solved(
    plan: Plan, x: Vector, p: Vector, by_x: Derivative, by_p: Derivative, rows: Vector | None
) -> _Solution:
    response = Response(plan, by_x.matrix, x, rows)
    derivatives = -response.times(finite_jacobian(by_p.matrix))
    terms = term_sizes(by_x.matrix, x)
    sizes = np.maximum(np.abs(x), 1e-3 * terms)
    # At a root of zero, the size of x is that of its response to the parameters.
    moves = np.abs(derivatives) @ np.where(p == 0, 1.0, np.abs(p)).ravel()
    if rows is not None:
        moves = np.full(x.size, (moves / response.bound(np.ones(x.size))).max() or 1.0)
    inexact = inexact_parameters(by_x, by_p, response, derivatives, np.maximum(sizes, moves))
    return _Solution(by_x, response, derivatives, sizes, terms, moves, inexact)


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
    with quietly(), in_x:
        point = in_x.at(x)
        if finite_array(point.f, "fun(x, p)").size != x.size:
            raise ValueError(f"fun returned {point.f.size} values for {x.size} unknowns in x.")
        # Differences visit points that the user has not asked for.
        if is_absent(call.jac):
            in_x.tolerate_usual_errors()
        measure = partial(_jacobian, call, settings, in_x, point, rows is not None)
        by_x = measure()
        of_p = partial(_at_parameters, call.fun, x, p.ndim == 0)
        in_p = Residual(of_p, call.args, (p.size,), **common | {"precision": in_x.precision})
        in_p.tolerate_usual_errors()
        at_p = in_p.at(p.ravel())
        if jac_p is None:
            with in_p:
                by_p = by_parameters(in_p, at_p, pattern, by_x.matrix)
        else:
            if callable(jac_p) and not is_operator(jac_p):
                jac_p = in_x.call(partial(_with_own_parameters, jac_p), x)
            by_p = Derivative(as_matrix(jac_p, (x.size, p.size), "jac_p"))
        if rows is not None and not (has_transpose(by_x.matrix) and has_transpose(by_p.matrix)):
            raise ValueError("With weights, jac and jac_p must be matrices or have rmatvec.")
        repeated = (p.size if rows is None else len(rows)) >= _MANY_SOLVES
        plan = partial(
            plan_for,
            settings.linear_solver,
            settings.preconditioner,
            x.copy,
            SERIAL,
            repeated,
            settings.petsc_options,
        )
        found = _solved(plan(), x, p, by_x, by_p, rows)
        if found.inexact.any() and by_x.errors is not None and np.isfinite(found.moves).all():
            # An unknown near zero needs a step to suit its response to p, which is known only now.
            found = _solved(plan(), x, p, measure(found.moves), by_p, rows)
        by_x, response, derivatives, sizes, terms, moves, inexact = found
        jacobian, floored = by_x.matrix, np.maximum(sizes, 1e-6 * moves)
        in_x.tolerate_usual_errors()
        if not any(
            _is_smooth(in_x, point, by_x, response, each)
            for each in (
                np.maximum(sizes, least) for least in (0.0, moves, moves.max() or 1.0, terms)
            )
            if each.any()
        ):
            raise np.linalg.LinAlgError(_SINGULAR)
        try:
            _check_root(call, settings, point, jacobian, response, floored)
        except ValueError:
            # Noise in F leaves a small unknown no better than its response to the noise in p.
            in_p.measure_noise(at_p.x, at_p.f)
            noisy = np.maximum(floored, 100 * in_p.precision / _DEFAULT_TOL * moves)
            _check_root(call, settings, point, jacobian, response, noisy)
        if settings.fatol is settings.xtol is call.tol is None and _bends_before_root(
            in_x, point, jacobian, response, floored
        ):
            raise ValueError(
                "x is not a root of fun at this p: the "
                "Jacobian changes on the way to the root. Solve with root first."
            )
        if by_p.errors is None and _is_wrong(in_p, at_p, by_p.matrix, response, floored):
            raise np.linalg.LinAlgError("jac_p is wrong: it disagrees with differences of fun.")
    if inexact.any():
        raise np.linalg.LinAlgError(
            f"The derivative by p[{inexact.argmax()}] cannot be had to 1% by differences: fun has "
            "no derivative there, as at a kink or a square root of zero, or is too noisy. If it "
            "has one, give jac and jac_p."
        )
    return derivatives


def _is_smooth(
    residual: Residual, point: Point, by_x: Derivative, response: Response, sizes: Vector
) -> bool:
    """Whether J is right, regular, and not lost in rounding, for unknowns of these `sizes`."""
    direction = sizes * np.abs(irregular(sizes.size))
    if by_x.widths is None and is_plainly_right(residual, point, by_x.matrix, direction):
        error, widths = residual.precision, sizes
    elif by_x.widths is None:
        line = Line(residual, point, direction)
        if line.contradicts(by_x.matrix, response, sizes):
            return False
        error, widths = residual.precision, sizes * min(line.width, 1.0)
    else:
        is_narrow = by_x.widths < np.abs(point.x)
        error, widths = (
            residual.precision ** (2 / 3),
            sizes * np.min(by_x.widths / sizes, where=is_narrow, initial=1.0),
        )
    return is_regular(residual, point, response, widths) and is_well_conditioned(
        by_x.matrix, error, response, sizes
    )


def _bends_before_root(
    residual: Residual, point: Point, jacobian: Matrix, response: Response, sizes: Vector
) -> bool:
    """Whether F is far from linear over a hundred Newton steps. Noise would not be over more."""
    if response.has_weights:
        return False
    step = response(point.f)
    if SERIAL.max_abs(step / sizes) <= 100 * residual.precision:
        return False
    for length in 1e2, 1e3, 1e4:
        x = point.x - length * step
        if residual.box is not None and residual.box.excludes(x).any():
            return False
        misfit = response(residual(x.copy()) - point.f - jacobian @ (x - point.x))
        if not SERIAL.max_abs(misfit / sizes) > length * SERIAL.max_abs(step / sizes) / 2:
            return False
    return True


def _is_wrong(
    residual: Residual,
    point: Point,
    by_p: Matrix,
    response: Response,
    sizes: Vector,
) -> bool:
    """Whether differences contradict `by_p`, along a direction in which each parameter counts."""
    p_sizes = np.maximum(np.abs(point.x), 1.0)
    effects = column_norms(by_p) * p_sizes
    usual = np.quantile(effects[effects > 0], 0.25, method="lower") if effects.any() else 1.0
    shares = np.minimum(usual / effects, 1.0)
    direction = shares * p_sizes * irregular(p_sizes.size)
    if is_plainly_right(residual, point, by_p, direction):
        return False
    return Line(residual, point, direction).contradicts(by_p, response, sizes)


def _with_own_parameters(function: Function, x: Vector, p: Vector, *args: Any) -> Any:
    return function(x, p.item() if p.ndim == 0 else p.copy(), *args)


def _jacobian(
    call: Call,
    settings: Settings,
    residual: Residual,
    point: Point,
    transposes: bool,
    least_widths: Vector | None = None,
) -> Derivative:
    shape, jac = (point.x.size,) * 2, call.jac
    if is_absent(jac):
        needs_entries = transposes or settings.linear_solver not in (None, "iterative")
        given = settings.pattern(shape), "jac_sparsity", needs_entries, settings.scales(shape[0])
        derivative = central_differences(residual, point, *given, least_widths)
        finite_jacobian(derivative.matrix)
        return derivative
    jac = partial(_with_own_parameters, jac) if callable(jac) and not is_operator(jac) else jac
    matrix = given_jacobian(residual, jac, shape, settings.col_deriv, settings.jac_sparsity)(point)
    is_free = settings.linear_solver is None and settings.preconditioner is None
    is_free = is_free and (not transposes or has_transpose(matrix))
    # An iteration's residual says little of its error, so a small operator is written out.
    if is_free and is_operator(matrix) and shape[0] <= LARGEST_DENSE:
        matrix = matrix @ np.eye(shape[0])
    return Derivative(finite_jacobian(matrix))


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
