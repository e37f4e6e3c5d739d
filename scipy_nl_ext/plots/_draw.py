"""The figures."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from .._core.inputs import choice
from .._core.optional import required_module
from .._core.types import Vector

_AXIS_LABELS = {"nit": "Iterations", "nfev": "Calls of the function", "njev": "Derivatives taken"}
_POINTS = {
    "folds": ("Fold", "o"),
    "branch_points": ("Branch point", "s"),
    "hopf_points": ("Hopf point", "^"),
}
_DASHES = ("-", "--", "-.", ":")


def convergence(results: Any, x: str = "nit", y: str = "residual", ax: Any = None) -> Any:
    """Plot how solves went.

    The scale is logarithmic unless a value is negative. An exact zero is drawn as a triangle, below
    all the other values.

    Parameters
    ----------
    results : OptimizeResult, list or dict
        One result, several, or several by label, solved with the option ``history=True``. The
        ``infodict`` of `scipy_nl_ext.fsolve` or `scipy_nl_ext.curve_fit` will do as a result.
    x : {'nit', 'nfev', 'njev'}
        What to count along the bottom.
    y : str
        A key of the history: 'residual', 'step', a fit's 'cost' or a minimiser's 'fun'.
    ax : Axes, optional
        Where to draw, by default in a new figure. These axes are returned.

    Examples
    --------
    >>> from scipy_nl_ext import plots, problems, roots
    >>> problem = problems.bratu(20)
    >>> result = roots.newton(problem.fun, problem.x0, jac=problem.jac, history=True)
    >>> plots.convergence(result).get_xlabel()
    'Iterations'
    """
    x, histories = choice(x, "x", _AXIS_LABELS), _histories(results)
    for _, history in histories:
        y = choice(y, "y", history)
    everything = np.concatenate([history[y] for _, history in histories])
    logarithmic = not (everything < 0).any()
    floor = everything.min(where=everything > 0, initial=1.0) / 100
    ax = ax or _new_axes()
    for label, history in histories:
        # The start has taken no step, which is not a step of zero.
        counts, values = (history[name][y == "step" :] for name in (x, y))
        zero = (values == 0) & logarithmic
        values = np.where(zero, floor, values)
        (line,) = ax.plot(counts, values, marker="." if values.size < 50 else "", label=label)
        if zero.any():
            ax.scatter(counts[zero], values[zero], marker="v", color=line.get_color())
    ax.set_yscale("log" if logarithmic else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel=_AXIS_LABELS[x], ylabel=y.capitalize())
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def _histories(results: Any) -> list[tuple[str, dict[str, Vector]]]:
    if isinstance(results, Mapping) and not all(isinstance(r, Mapping) for r in results.values()):
        results = [results]
    labelled = list(results.items()) if isinstance(results, Mapping) else []
    if isinstance(results, list | tuple) and all(isinstance(r, Mapping) for r in results):
        labelled = [(result.get("method", "result"), result) for result in results]
    if not labelled:
        raise TypeError(
            f"results must be a result, or a list or dict of them, got {results!r:.80}."
        )
    for label, result in labelled:
        if not result.get("history"):
            raise ValueError(
                f"The result {label!r} has no history. Our methods keep one with the option "
                "history=True; SciPy's do not."
            )
    return [(label, result["history"]) for label, result in labelled]


def performance_profile(costs: Mapping[str, Any], ax: Any = None) -> Any:
    """Plot Dolan and Moré's performance profile (2002).

    A method's curve at τ is the share of the problems that it solves within τ times the least cost
    of any method. Its left end is how often it is best, and its right end how often it succeeds.

    Parameters
    ----------
    costs : dict
        As from `compare`: for each label, the cost on each problem, infinite or NaN for a failure.
    ax : Axes, optional
        Where to draw, by default in a new figure. These axes are returned.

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
    if (table < 0).any():
        raise ValueError(f"costs must not be negative, got {table[table < 0][0]}.")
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
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def branch(result: Any, y: Any = None, ax: Any = None) -> Any:
    """Plot a branch against its parameter, with its side branches and its special points.

    Unstable parts are dashed, if it was followed with the option ``stability``.

    Parameters
    ----------
    result : OptimizeResult
        From `scipy_nl_ext.continuation`.
    y : int or callable, optional
        What to draw of each row of ``result.x``: one entry, or a function of the row. The default
        is the only entry, or else the largest magnitude.
    ax : Axes, optional
        Where to draw, by default in a new figure. These axes are returned.

    Examples
    --------
    >>> from scipy_nl_ext import continuation, plots
    >>> result = continuation(lambda x, p: x**3 - 3 * x - p, [-3.0], (-10, 10))
    >>> plots.branch(result).get_legend().get_texts()[0].get_text()
    'Fold'
    """
    if not (isinstance(result, Mapping) and "folds" in result):
        raise TypeError(f"result must come from continuation, got {result!r:.80}.")
    is_single = np.prod(np.shape(result["x"])[1:]) == 1 and not np.iscomplexobj(result["x"])

    def height(row: Any) -> float:
        if callable(y):
            return y(row)
        return np.abs(row).max() if y is None and not is_single else np.ravel(row)[y or 0]

    ax = ax or _new_axes()
    branches, colours = [result, *result.get("side_branches", ())], list[Any]()
    for number, each in enumerate(branches):
        # The two directions from a branch point share a colour.
        style = {"color": colours[-1]} if number and number % 2 == 0 else {}
        heights = np.array([height(row) for row in each["x"]])
        (line,) = ax.plot(each["p"], heights, marker=".", markersize=4, **style)
        colours.append(line.get_color())
        if "unstable" in each:
            line.remove()
            for part, is_unstable in _runs(each["unstable"]):
                dashes = "--" if is_unstable else "-"
                ax.plot(each["p"][part], heights[part], color=colours[-1], linestyle=dashes)
    for field, (label, marker) in _POINTS.items():
        if points := [point for each in branches for point in each.get(field, ())]:
            levels = [height(point.get("kept", point["x"])) for point in points]
            style = {"marker": marker, "color": "k", "zorder": 3}
            ax.scatter([point["p"] for point in points], levels, label=label, **style)
            ax.legend()
    name = "" if callable(y) else f"x[{y}]" if y is not None else "x" if is_single else "max|x|"
    ax.set(xlabel="p", ylabel=name)
    ax.grid(alpha=0.3)
    return ax


def _runs(unstable: Vector) -> Iterator[tuple[slice, bool]]:
    """The stretches of a branch whose steps are all stable or all unstable."""
    first = 0
    for is_unstable, steps in groupby(unstable[:-1] + unstable[1:] > 0):
        last = first + len(list(steps))
        yield slice(first, last + 1), is_unstable
        first = last


def _new_axes() -> Any:
    pyplot = required_module("matplotlib.pyplot", "Plotting", "matplotlib")
    return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]
