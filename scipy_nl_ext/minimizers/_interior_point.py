"""The interior point method, for constraints of every kind."""

from typing import Any

from scipy.optimize import OptimizeResult

from .._constrained.solve import solve_constrained
from .._constrained.stages import OURS
from .._core.types import Function
from .._minimisation.solve import Call


def interior_point(
    fun: Function,
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Function | None = None,
    **options: Any,
) -> OptimizeResult:
    """Wächter and Biegler's primal-dual interior point method with a filter line search (2006).

    It takes Newton steps on a sequence of barrier problems, and keeps sparse matrices sparse.
    Hessians that are not given come from coloured differences of the gradients if that takes few
    calls, and else from a limited-memory model. `fun` is never called outside the bounds.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As for `scipy_nl_ext.minimize`.
    **options
        Those of `scipy_nl_ext.minimize`, and the following.

    Other Parameters
    ----------------
    tol, gtol, ftol : float
        The relative accuracy of the minimum. The default is 1e-6, and the iteration goes on to a
        hundredth of it.
    maxiter : int
        The default is 3000.
    linear_solver : {'dense', 'pardiso', 'rslab', 'superlu'}
        The default is the first of these that suits the size and is installed.
    mu_init : float
        The first barrier parameter, 0.1 by default. Take a smaller one from a good start.
    bound_push : float
        How far the start is moved inside the bounds, 0.01 by default.

    Returns
    -------
    OptimizeResult
        As from `scipy_nl_ext.minimize` with constraints.

    Examples
    --------
    The point of the unit circle that is nearest to (3, 4):

    >>> from scipy.optimize import minimize
    >>> from scipy_nl_ext.minimizers import interior_point
    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    >>> def fun(x):
    ...     return (x[0] - 3) ** 2 + (x[1] - 4) ** 2
    >>> result = minimize(fun, [1, 0], method=interior_point, constraints=circle)
    >>> result.x.round(6), result.multipliers.round(4)
    (array([0.6, 0.8]), array([-4.]))
    """
    given = fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options
    return solve_constrained(Call(*given), OURS)
