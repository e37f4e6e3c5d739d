"""`minimize`, and the rule for whether SciPy's code or ours runs."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.optimize import minimize as scipy_minimize

from .. import minimizers
from .._constrained.constraints import as_list
from .._constrained.solve import solve_constrained
from .._constrained.stages import STAGES
from .._core.bounds import has_constraints
from .._core.caller import as_caller, is_patched, with_default_reach, with_domain_errors
from .._core.inputs import choice, option_dict, real_array
from .._core.types import Function
from .._minimisation.solve import Call

MINIMIZERS = {name.replace("_", "-"): getattr(minimizers, name) for name in minimizers.__all__}
_SCIPY = (
    *("nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc", "cobyla", "cobyqa"),
    *("slsqp", "trust-constr", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"),
)


def minimize(
    fun: Function,
    x0: Any,
    args: Any = (),
    method: str | Function | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a scalar function.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, which returns one real number.
    x0 : array_like
        The start, of one dimension. It is not changed.
    args : tuple, optional
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    method : str or callable, optional
        A function from `scipy_nl_ext.minimizers`, or its name with hyphens; the default is
        `minimizers.auto`. SciPy's names and other callables go to `scipy.optimize.minimize`.
    jac : callable, bool or str, optional
        The gradient, or True if `fun` returns ``(f, g)``. Otherwise differences are used: forward
        ones until they stall, or central ones throughout for '3-point'. 'cs' takes complex steps
        if `fun` allows them.
    hess : callable, optional
        ``hess(x, *args)``: a dense array, a sparse matrix or a LinearOperator.
    hessp : callable, optional
        ``hessp(x, p, *args)``, the Hessian's product with p.
    bounds : Bounds or sequence of (low, high), optional
        `fun` is never called outside them. None is no limit, and equal limits fix a variable. The
        options of L-BFGS-B are then taken too: ``ftol``, ``maxfun``, ``maxcor`` and ``maxls``.
    constraints : optional
        Dicts, `LinearConstraint` and `NonlinearConstraint`, in any mix. With no `method`, SLSQP
        goes first up to 300 variables, and takes its own options. `minimizers.interior_point`
        follows if that answer does not pass, and serves larger problems. The result has
        ``multipliers`` in SLSQP's order and signs, and SLSQP's ``status``: 4 infeasible, 9 budget
        spent, and 10 for any other failure. The history's ``residual`` is the largest violation.
    tol : float, optional
        The default for ``gtol``.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, called after each iteration. It may
        raise StopIteration to end the solve.
    options : dict, optional
        A method's own options, and these:

        gtol : float
            Succeed if and only if the projected gradient's norm is at most this. Without it,
            succeed at a minimum to a relative accuracy of about 1e-5, in any units of x and `fun`.
        norm : float
            The order of that norm. The default is the largest magnitude.
        maxiter, maxfev : int
            Limits on the iterations, and on the calls of `fun`.
        line_search : str
            'approximate-wolfe' (Hager and Zhang; the usual default), 'strong-wolfe',
            'weak-wolfe', 'mwwp' or 'mwwp-k'.
        c1, c2 : float
            The search's constants for the decrease and for the slope.
        hess_sparsity : matrix
            Where the Hessian may be nonzero, for coloured differences of the gradient.
        eps, finite_diff_rel_step : array_like
            An absolute or a relative difference step, in place of ours.
        return_all : bool
            Put the iterates in the result, as ``allvecs``.
        disp, progress, history, workers, reach, domain_errors
            As for `root`. In the table and the history, ``residual`` is the gradient's norm.
        comm : mpi4py communicator
            For 'lbfgs' and 'nlcg'. Each rank has a slice of x and of the gradient, which must be
            given; `fun` returns the whole objective on every rank.

    Returns
    -------
    OptimizeResult
        ``x``, ``fun`` and ``jac``: the minimum, or else the lowest point seen. ``success``,
        ``message`` and ``status``: 0 converged, 1 budget spent, 2 no progress, 3 values not
        finite, 4 unbounded, 99 ended by the callback. ``nit``, ``nfev``, ``njev``, ``method`` and
        ``linear_solver``; ``hess_inv`` or ``nhev`` where the method has one.

    Examples
    --------
    >>> from scipy_nl_ext import minimize, problems
    >>> problem = problems.membrane(100)
    >>> result = minimize(problem.fun, problem.x0, jac=problem.jac, hess=problem.hess)
    >>> result.success, result.method
    (True, 'newton')
    """
    if isinstance(method, str):
        name = choice(method, "method", (*MINIMIZERS, *_SCIPY), f"Unknown solver {method}.")
        method = None if name == "auto" else MINIMIZERS.get(name, method)
    options, is_default = option_dict(options), method is None
    options = with_default_reach(options) if is_default else options
    constraints = as_list(constraints) if isinstance(constraints, Iterator) else constraints
    # A package that was written for L-BFGS-B or SLSQP keeps their answers.
    is_limited = bounds is not None or has_constraints(constraints)
    is_default = is_default and not (is_limited and options.get("reach") == "near")
    if is_default and not has_constraints(constraints):
        method = minimizers.auto
        # SciPy takes any other value of jac for none.
        jac = jac if callable(jac) or isinstance(jac, str | int | np.bool_) else None

    def ask_scipy(method: Any) -> OptimizeResult:
        # A custom method gets all its options. SciPy's searches back off best from infinity.
        guarded, others = (
            (fun, options)
            if callable(method)
            else with_domain_errors(fun, option_dict(options), np.inf)
        )
        given = (args, method, jac, hess, hessp, bounds, constraints, tol, callback, others)
        return as_caller(scipy_minimize, guarded, x0, *given)

    if is_default and has_constraints(constraints):
        if is_patched() and not np.isfinite(real_array(x0, "x0")).all():
            return ask_scipy(None)
        options = {"tol": tol} | options
        call = Call(fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options)
        return solve_constrained(call, STAGES)
    if not any(method is ours for ours in MINIMIZERS.values()):
        return ask_scipy(method)
    if np.ndim(x0) > 1:
        raise ValueError(f"'x0' must only have one dimension. It has shape {np.shape(x0)}.")
    if is_default and is_patched() and not np.isfinite(real_array(x0, "x0")).all():
        return ask_scipy(None)
    assert callable(method)
    given = {"tol": tol} | options
    return method(fun, x0, args, jac, hess, hessp, bounds, constraints, callback, **given)
