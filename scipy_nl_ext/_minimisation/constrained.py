"""`minimize` with constraints and no method: SciPy solves, and its success is checked."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult
from scipy.optimize import minimize as scipy_minimize

from .._core.bounds import box_of_pairs
from .._core.caller import as_caller
from .._core.domain import quietly
from .._core.driver import wants_result
from .._core.residual import Residual
from .._core.stop import Stop
from .._core.types import Vector
from .._derivatives.given import is_paired
from .constraints import Constraint, FirstOrder, as_constraint
from .problem import Objective
from .settings import Settings
from .solve import Call

# SLSQP's dense work grows with the cube of the size, and passes a second a solve about here.
_MOST_FOR_SLSQP = 300
# SLSQP's default ftol leaves three or four digits of x. An answer without two is false.
_DOUBTFUL, _FALSE = 1e-3, 1e-2
_RETRIES = 4


def minimize_with_constraints(call: Call, tol: float | None) -> OptimizeResult:
    """SciPy's result, unless its success is false or rescaling mends its failure."""
    given = call.constraints
    given = list(given) if isinstance(given, tuple | list | np.ndarray) else [given]
    if _has_sparse_jacobian(given, call):
        result = _by_trust_constr(call, given, tol)
    else:
        arguments = (
            call.args,
            None,
            call.jac,
            call.hess,
            call.hessp,
            call.bounds,
            call.constraints,
        )
        result = as_caller(
            scipy_minimize, call.fun, call.x0, *arguments, tol, call.callback, call.options
        )
    # Bad scaling is the usual cause of these failures of SLSQP.
    if not (result.success or (result.get("status") in range(3, 9) and "grad" not in result)):
        return result
    x0 = np.array(call.x0, float).ravel()
    residual = Residual(
        call.fun,
        call.args,
        x0.shape,
        paired=is_paired(call.jac),
        box=box_of_pairs(call.bounds, x0.size),
    )
    # The check visits points that SciPy did not.
    residual.tolerate_usual_errors()
    jac = call.jac if callable(call.jac) or residual.paired else "3-point"
    objective = Objective(residual, x0, jac, None, None, Settings())
    accuracy = max(call.options.get("ftol") or tol or 0.0, 1e-6)
    with quietly(), suppress(Stop, ValueError, ArithmeticError):
        check = _Check(objective, [as_constraint(each) for each in given], x0, accuracy)
        x = result.x
        result = OptimizeResult(
            result, **(check.corrections(result) if result.success else check.rescue())
        )
        if result.x is not x and "multipliers" in result:
            # SLSQP's are those of the point that was left.
            result.update(multipliers=np.full_like(result.multipliers, np.nan))
    return OptimizeResult(
        result, nfev=result.nfev + residual.nfev, njev=result.get("njev", 0) + residual.njev
    )


class _Check:
    """`accuracy` is SLSQP's tolerance, which bounds the violation and the change in value."""

    def __init__(
        self, objective: Objective, constraints: list[Constraint], x0: Vector, accuracy: float
    ) -> None:
        self._objective, self._constraints, self._x0 = objective, constraints, x0
        self._most_violation = 10 * accuracy
        self._slack = math.sqrt(accuracy / 1e-6)

    def corrections(self, result: OptimizeResult) -> dict[str, Any]:
        """The fields that must change in a `result` that claims success."""
        first = best = self._at(result.x)
        for _ in range(_RETRIES if self._x0.size <= _MOST_FOR_SLSQP else 0):
            if self._passes(best, _DOUBTFUL):
                break
            other = self._at(self._rescaled_solve(best))
            if not self._is_better(other, best):
                break
            best = other
        moved = (np.abs(best.point.x - first.point.x) > _FALSE * first.sizes).any()
        if not moved and self._passes(first, _FALSE):
            return {}
        fields = {} if best is first else _fields_at(best)
        if self._passes(best, _FALSE):
            again = "SLSQP had stopped short, so the problem was rescaled and solved again"
            return fields | {"message": f"{result.message}. {again}."}
        fault = (
            f"a constraint is violated by {best.violation:.2g} of its size"
            if best.violation > self._most_violation
            else "the objective still falls along the constraints"
        )
        advice = "Scale the variables and the functions to be near one, or try another start."
        return fields | {
            "success": False,
            "status": 10,
            "message": f"SciPy reported success, but {fault}. {advice}",
        }

    def rescue(self) -> dict[str, Any]:
        """The fields of a success from x0 on the rescaled problem, if that gives one."""
        state = self._at(self._x0)
        for _ in range(2 if self._x0.size <= _MOST_FOR_SLSQP else 0):
            state = self._at(self._rescaled_solve(state))
            if math.isfinite(state.point.value) and self._passes(state, _DOUBTFUL):
                message = "Optimization terminated successfully, after the problem was rescaled."
                return _fields_at(state) | {"success": True, "status": 0, "message": message}
        return {}

    def _at(self, x: Vector) -> FirstOrder:
        sizes = np.maximum(np.abs(x), np.abs(self._x0))
        # A variable that starts at zero may well have stayed near it, and says nothing of its size.
        least = min(sizes.max(), 1.0) if sizes.max() > 1e-8 else 1.0
        sizes = np.where(self._x0 == 0, np.maximum(sizes, least), sizes)
        return FirstOrder(self._objective, self._constraints, np.array(x, float), sizes)

    def _passes(self, state: FirstOrder, distance: float) -> bool:
        feasible = state.violation <= self._most_violation
        return feasible and not state.falls_over(min(distance * self._slack, 0.5))

    def _is_better(self, new: FirstOrder, old: FirstOrder) -> bool:
        if old.violation > self._most_violation:
            return new.violation < old.violation
        return new.violation <= self._most_violation and new.point.value < old.point.value

    def _rescaled_solve(self, state: FirstOrder) -> Vector:
        """SLSQP from `state`, with the variables and the slopes of all functions near one."""
        objective, sizes, box = self._objective, state.sizes, self._objective.box
        unit, latest = np.abs(state.slope).max() or 1.0, state.point

        def fun(z: Vector) -> float:
            nonlocal latest
            latest = objective.at(z * sizes)
            return (latest.value - state.point.value) / unit

        def jac(z: Vector) -> Vector:
            here = latest if np.array_equal(latest.x, z * sizes) else objective.at(z * sizes)
            return objective.gradient(here) * sizes / unit

        ends = np.cumsum([each.values(state.point.x).size for each in self._constraints])
        constraints = [
            side
            for each, units in zip(self._constraints, np.split(state.units, ends), strict=False)
            for side in _as_dicts(each, sizes, units)
        ]
        bounds = box and Bounds(box.lower / sizes, box.upper / sizes)
        options = {"ftol": 1e-12, "maxiter": 200}
        start = state.point.x / sizes
        return (
            sizes
            * scipy_minimize(
                fun, start, (), "SLSQP", jac, None, None, bounds, constraints, options=options
            ).x
        )


def _fields_at(state: FirstOrder) -> dict[str, Any]:
    return {"x": state.point.x, "fun": np.float64(state.point.value), "jac": state.point.g}


def _as_dicts(constraint: Constraint, sizes: Vector, units: Vector) -> list[dict[str, Any]]:
    """The equalities and the two sides of the inequalities, rescaled, in SLSQP's own form."""
    lower, upper = (
        np.broadcast_to(limit, units.shape) for limit in (constraint.lower, constraint.upper)
    )

    def side(kind: str, rows: Vector, limit: Vector, sign: int) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda z: (sign * (constraint.values(z * sizes) - limit) / units)[rows],
        }

    sides = (
        ("eq", lower == upper, lower, 1),
        ("ineq", (lower < upper) & np.isfinite(lower), lower, 1),
        ("ineq", (lower < upper) & np.isfinite(upper), upper, -1),
    )
    return [side(*each) for each in sides if each[1].any()]


def _has_sparse_jacobian(given: list[Any], call: Call) -> bool:
    """Whether the problem is large, and some constraint has a sparse Jacobian."""
    if np.size(call.x0) <= _MOST_FOR_SLSQP or np.ndim(call.x0) != 1:
        return False
    x, box = np.array(call.x0, float), box_of_pairs(call.bounds, np.size(call.x0))
    jacobians = (as_constraint(each).jac for each in given)
    return any(
        jac and sparse.issparse(jac(box.project(x) if box else x.copy())) for jac in jacobians
    )


def _by_trust_constr(call: Call, given: list[Any], tol: float | None) -> OptimizeResult:
    """Hessians that are not given become products by differences, where SciPy's would be dense."""

    def kept_sparse(each: Any) -> Any:
        constraint = as_constraint(each)
        if (
            hasattr(each, "A")
            or constraint.jac is None
            or _is_function(getattr(each, "hess", None))
        ):
            return each
        limits = constraint.lower, constraint.upper
        return NonlinearConstraint(constraint.values, *limits, constraint.jac, "2-point")

    def callback(intermediate_result: OptimizeResult) -> None:
        assert call.callback is not None
        if wants_result(call.callback):
            call.callback(intermediate_result=intermediate_result)
        else:
            call.callback(intermediate_result.x.copy())

    has_gradient = callable(call.jac) or is_paired(call.jac)
    hess = call.hess or ("2-point" if has_gradient and call.hessp is None else None)
    # SLSQP's own options have other names there, or no meaning.
    options = {
        name: value for name, value in call.options.items() if name not in ("ftol", "eps", "iprint")
    }
    tol = call.options.get("ftol", tol)
    arguments = (call.args, "trust-constr", call.jac, hess, call.hessp, call.bounds)
    result = as_caller(
        scipy_minimize,
        call.fun,
        call.x0,
        *arguments,
        list(map(kept_sparse, given)),
        tol,
        call.callback and callback,
        options,
    )
    # Callers expect SLSQP's meanings of these two.
    status = 0 if result.success else {0: 9, 3: 99}.get(result.status, 4)
    return OptimizeResult(result, jac=result.grad, status=status)


def _is_function(hess: Any) -> bool:
    return callable(hess) and not hasattr(hess, "get_matrix")
