"""Convergence histories and performance profiles. Drawing needs Matplotlib."""

import time
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._core.inputs import choice
from ._core.optional import required_module
from ._core.types import Vector
from ._frontends.minimize import minimize
from ._frontends.root import root
from .problems import MinimizeProblem, RootProblem

__all__ = ["compare", "convergence", "performance_profile"]

_AXIS_LABELS = {"nit": "Iterations", "nfev": "Calls of the function", "njev": "Derivatives taken"}
_DASHES = ("-", "--", "-.", ":")


def convergence(
    results: OptimizeResult | Mapping[str, OptimizeResult],
    x: str = "nit",
    y: str = "residual",
    ax: Any = None,
) -> Any:
    """Plot how solves went, on a logarithmic scale.

    Parameters
    ----------
    results : OptimizeResult or dict
        One result, or several by label, solved with the option ``history=True``.
    x : {'nit', 'nfev', 'njev'}
        What to count along the bottom.
    y : str
        A key of the history, such as 'residual', 'step' or, for least squares, 'cost'.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from scipy_nl_ext import plots, problems, roots
    >>> problem = problems.bratu(20)
    >>> result = roots.newton(problem.fun, problem.x0, jac=problem.jac, history=True)
    >>> plots.convergence(result).get_xlabel()
    'Iterations'
    """
    x = choice(x, "x", _AXIS_LABELS)
    if isinstance(results, OptimizeResult):
        results = {results.get("method", "result"): results}
    for label, result in results.items():
        if "history" not in result:
            raise ValueError(
                f"The result {label!r} has no history. Solve with the option history=True."
            )
        choice(y, "y", result.history)
    ax = ax or _new_axes()
    for label, result in results.items():
        # A zero has no place on this scale.
        values = np.where(result.history[y] > 0, result.history[y], np.nan)
        ax.semilogy(result.history[x], values, marker="." if values.size < 50 else "", label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel=_AXIS_LABELS[x], ylabel=y.capitalize())
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def compare(
    methods: Iterable[Any] | Mapping[str, Any],
    problems: Iterable[RootProblem | MinimizeProblem],
    cost: str = "nfev",
    *,
    jac: bool | None = None,
    gtol: float = 1e-5,
    options: Mapping[str, Any] | None = None,
) -> dict[str, Vector]:
    """Run every method on every problem, and measure what each solve costs.

    No method's word is taken. A system is solved if ``max|F|`` is within the problem's ``fatol``
    at the returned point, and a minimisation if the gradient there is within `gtol`.

    Parameters
    ----------
    methods : list or dict
        Anything that `scipy_nl_ext.root` or `scipy_nl_ext.minimize` takes as ``method``: our
        names, SciPy's, or a function of your own. A dict gives them labels.
    problems : iterable of RootProblem or MinimizeProblem
        From `scipy_nl_ext.problems`, or your own.
    cost : {'nfev', 'nit', 'time'}
        Calls of the function, counted here; iterations; or seconds.
    jac : bool, optional
        Whether to pass derivatives. By default minimisers get them, and equation solvers do not.
    gtol : float
        The bound on the gradient.
    options : dict, optional
        For every solve.

    Returns
    -------
    dict
        For each label, an array with the cost on each problem: infinite where it is not solved.

    Examples
    --------
    >>> from scipy_nl_ext import plots, problems
    >>> costs = plots.compare(["hybr", "auto"], [problems.mgh_system("freudenstein-roth")])
    >>> costs["hybr"], bool(costs["auto"][0] < float("inf"))
    (array([inf]), True)
    """
    cost, problems = choice(cost, "cost", ("nfev", "nit", "time")), list(problems)
    if not isinstance(methods, Mapping):
        methods = {str(getattr(method, "__name__", method)): method for method in methods}
    # Failures are what is being measured, so their warnings are no news.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return {
            label: np.array(
                [_cost(method, problem, cost, jac, gtol, options) for problem in problems]
            )
            for label, method in methods.items()
        }


def _cost(
    method: Any,
    problem: RootProblem | MinimizeProblem,
    cost: str,
    jac: bool | None,
    gtol: float,
    options: Any,
) -> float:
    calls = 0

    def fun(x: Vector) -> Any:
        nonlocal calls
        calls += 1
        return problem.fun(x)

    if isinstance(problem, RootProblem):
        solve, measure, bound = root, problem.fun, problem.fatol
    else:
        solve, measure, bound, jac = minimize, problem.jac, gtol, jac is not False  # type: ignore[assignment]
    began = time.perf_counter()
    try:
        result = solve(
            fun, problem.x0.copy(), method=method, jac=problem.jac if jac else None, options=options
        )
    except (ArithmeticError, ValueError):
        # Some of SciPy's methods raise when they diverge. A bad argument shows sooner than that.
        if calls < 2:
            raise
        return np.inf
    seconds = time.perf_counter() - began
    if not np.abs(measure(result.x)).max() <= bound:
        return np.inf
    if cost == "nit" and "nit" not in result:
        raise ValueError(f"The method {method!r} does not count iterations; use cost='nfev'.")
    return float({"nfev": calls, "time": seconds, "nit": result.get("nit")}[cost])


def performance_profile(costs: Mapping[str, Any], ax: Any = None) -> Any:
    """Plot Dolan and Moré's performance profile (2002).

    A method's curve at τ is the share of the problems that it solves within τ times the least cost
    of any method. Its left end is how often it is best, and its right end how often it succeeds.

    Parameters
    ----------
    costs : dict
        As from `compare`: for each label, the cost on each problem, infinite or NaN for a failure.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from scipy_nl_ext import plots
    >>> ax = plots.performance_profile({"a": [1, 4], "b": [2, float("inf")]})
    >>> [float(line.get_ydata()[-1]) for line in ax.lines]
    [1.0, 0.5]
    """
    shapes = {np.shape(row) for row in costs.values()}
    if len(shapes) != 1 or shapes <= {(), (0,)}:
        raise ValueError(
            "costs must hold, for each method, one cost for each of the same problems."
        )
    table = np.array(list(costs.values()), float)
    table[np.isnan(table)] = np.inf
    # A solve that cost nothing counts as the cheapest that cost something.
    table = np.maximum(table, table.min(where=(table > 0) & (table < np.inf), initial=1e300))
    ratios = np.divide(
        table, table.min(axis=0), out=np.full_like(table, np.inf), where=table < np.inf
    )
    end = 2 * ratios.max(where=ratios < np.inf, initial=1.0)
    ax = ax or _new_axes()
    for number, (label, row) in enumerate(zip(costs, ratios, strict=True)):
        tau = np.unique([1.0, *row[row < np.inf], end])
        shares = np.searchsorted(np.sort(row), tau, side="right") / row.size
        ax.step(tau, shares, where="post", label=label, linestyle=_DASHES[number % len(_DASHES)])
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(
        xlim=(1, end),
        ylim=(0, 1.02),
        xlabel="Cost, as a multiple of the least",
        ylabel="Share of problems solved",
    )
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    return ax


def _new_axes() -> Any:
    pyplot = required_module("matplotlib.pyplot", "Plotting", "matplotlib")
    return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]
