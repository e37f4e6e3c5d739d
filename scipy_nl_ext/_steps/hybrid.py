"""MINPACK's hybrid method, run as SciPy's default runs it. Each trial step is an iteration."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from scipy.optimize import root as scipy_root

from .._core.residual import Point, Residual
from .._core.types import Function, Matrix, Vector
from .tracing import Tracer

#: Up to here MINPACK, which has no blocked linear algebra, is as quick as LAPACK.
LARGEST_FOR_MINPACK = 300


class HybridRun(NamedTuple):
    """Where the method ended."""

    point: Point
    #: ``fjac``, ``r`` and ``qtf``, as in SciPy's result.
    fields: dict[str, Any]
    #: The iterations that no driver has been told of.
    untold: int


def _run(
    fun: Function, jac: Function | None, x0: Vector, tol: float, **options: Any
) -> tuple[Any, dict[str, Any]]:
    # Its test is on the step, and stops short of what our test of a root asks.
    result = scipy_root(fun, x0, jac=jac, method="hybr", options={"xtol": tol / 10, **options})
    return result, {"fjac": result["fjac"], "r": result["r"], "qtf": result["qtf"]}


def traced_hybrid(
    residual: Residual,
    start: Point,
    jacobian: Callable[[Point], Matrix] | None,
    advance: Callable[[Point], None],
    tol: float,
    **options: Any,
) -> HybridRun:
    """Run with every call checked and budgeted, and `advance` told of each iteration."""
    tracer = Tracer(residual, start, advance, every_trial=True)
    jac = None if jacobian is None else lambda x: jacobian(tracer.base_at(x))
    fields = _run(tracer, jac, start.x, tol, eps=residual.precision, **options)[1]
    return HybridRun(tracer.point, fields, 0)


def bare_hybrid(residual: Residual, start: Point) -> HybridRun:
    """Run with next to nothing between MINPACK and the function, when nobody is watching."""
    relative = math.sqrt(residual.precision)
    lasts: list[float] = []
    start_key, note = start.x.tobytes(), lasts.append
    fun = (lambda x: residual.fun(x, *residual.args)) if residual.args else residual.fun

    def call(x: Vector) -> Any:
        if lasts or x.tobytes() != start_key:
            note(x.item(-1))
            return fun(x.copy())
        return start.f.copy()

    result, fields = _run(call, None, start.x, relative, eps=residual.precision)
    residual.nfev += len(lasts)
    # A Jacobian ends with a difference in the last unknown, whose value there can be foreseen.
    size, jacobians, place = start.x.size, 1, start.x.size
    while place + size <= len(lasts):
        base = lasts[place + size - 2 if size > 1 else place - 1]
        found = lasts[place + size - 1] == base + relative * (abs(base) or 1.0)
        jacobians, place = jacobians + found, place + (size if found else 1)
    f = result["fun"]
    point = Point(result["x"], f, residual.space.norm(f))
    return HybridRun(point, fields, max(len(lasts) - size * jacobians, 0))
