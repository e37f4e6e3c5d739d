"""The result of a least squares solve."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import aslinearoperator

from .._core.stop import Reason, Stop
from .._linalg.matrices import diagonal_matrix, is_operator
from .descent import Outcome
from .identifiability import named
from .problem import Fit
from .verdict import Minimum

# SciPy's numbers, where it has one.
_FAILURES = {Reason.BUDGET: 0, Reason.CALLBACK: -2, Reason.NOT_FINITE: -4}
_NO_PROGRESS = -3
# Callers match on the opening words of SciPy's messages.
_OPENINGS = {
    Reason.BUDGET: "The maximum number of function evaluations is exceeded.",
    Reason.CALLBACK: "Stopped because `callback` function raised `StopIteration`.",
}


def verdict_on(outcome: Outcome, scipy_converged: bool, names: list[str]) -> Stop:
    """How the solve ended, with any parameters that it has not determined.

    Where parameters diverge, the cost has an infimum and no minimum. That is a failure, unless
    SciPy's solver has taken it for a minimum: callers then count on a success.
    """
    stop, parameters = outcome.stop, named(outcome.undetermined, names)
    if outcome.runs_off:
        what = f"The parameters {parameters} run off: the cost only levels out, and has no minimum."
        advice = "Simplify the model, or give bounds or another start."
        if scipy_converged:
            return Minimum(2, f"{what} {advice}")
        return Stop(Reason.STALLED, what, advice)
    if not parameters:
        return stop
    advice = f"The residuals do not determine {parameters}. {stop.advice}".strip()
    if isinstance(stop, Minimum):
        return Minimum(stop.status, f"{stop.detail} {advice}")
    return Stop(stop.reason, stop.what, advice)


def fit_result(fit: Fit, outcome: Outcome, stop: Stop, **fields: Any) -> OptimizeResult:
    """SciPy's fields at the outcome's point."""
    point = outcome.point
    fit.residual.lift_budget()
    jacobian, f = fit.jacobian(point), point.f
    # A result holds none of our classes, so an operator goes back to being the user's own.
    jacobian = aslinearoperator(jacobian.source) if is_operator(jacobian) else jacobian
    if fit.loss is not None:
        weights, f = fit.loss.model(point.f, 0.0)
        rows = diagonal_matrix(weights)
        jacobian = (aslinearoperator(rows) if is_operator(jacobian) else rows) @ jacobian
    gradient, active = jacobian.T @ f, np.zeros(point.x.size, int)
    free_gradient, box = gradient, fit.box
    if box is not None:
        blocked = box.blocks(point.x, -gradient)
        if outcome.model is not None:
            # It stops short of a bound on which the function has no value.
            blocked |= (outcome.model.free == 0) & ~outcome.undetermined
        nearer_upper = box.upper - point.x < point.x - box.lower
        active = np.where(nearer_upper, 1, -1) * (blocked | box.touches(point.x))
        free_gradient = np.where(blocked, 0.0, gradient)
    sentences = _OPENINGS.get(stop.reason), stop.what, stop.advice
    converged = np.full(point.x.size, isinstance(stop, Minimum))
    usual = {"method": "lm", "linear_solver": fit.damped.name or None, "converged": converged}
    if box is not None and (fixed := box.lower == box.upper).any():
        fields["fixed"] = fixed
    return OptimizeResult(
        x=point.x.copy(),
        cost=np.float64(fit.cost(point)),
        fun=point.f,
        jac=jacobian,
        grad=gradient,
        optimality=np.abs(free_gradient).max(),
        active_mask=active,
        success=isinstance(stop, Minimum),
        status=stop.status
        if isinstance(stop, Minimum)
        else _FAILURES.get(stop.reason, _NO_PROGRESS),
        message=" ".join(filter(None, sentences)),
        nfev=fit.residual.nfev,
        njev=fit.residual.njev,
        **usual | fields,
    )
