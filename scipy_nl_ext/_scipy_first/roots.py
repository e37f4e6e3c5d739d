"""MINPACK's hybrid method, the default of `scipy.optimize.root`."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import root as scipy_root

from .._core.domain import note_point
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import Matrix, Vector
from .watching import ITERATE_GAIN, Lead, Watched


def _hybrid(fun: Any, jac: Any, x0: Vector, tol: float, **options: Any) -> Any:
    # Its test is on the step, and is weaker than our convergence test.
    return scipy_root(fun, x0, jac=jac, method="hybr", options={"xtol": tol / 10, **options})


def watched_hybrid(watched: Watched, residual: Residual, tol: float, **options: Any) -> Lead:
    """MINPACK's hybrid method, with every call checked and counted."""
    if residual.maxfev < math.inf:
        options["maxfev"] = int(min(residual.maxfev, 2**30))
    x0 = watched.best.x
    result = _hybrid(watched.fun, watched.jac, x0, tol, eps=residual.precision, **options)
    return watched.lead(result["x"], result["fun"], result["success"], result)


def bare_hybrid(residual: Residual, start: Point) -> Lead:
    """The same with minimal overhead for each call, when no iterates are to be reported."""
    calls, steps, start_key, reported = 0, 0, start.x.tobytes(), start.x
    fun = (lambda x: residual.fun(x, *residual.args)) if residual.args else residual.fun
    record = (ITERATE_GAIN * start.norm) * (ITERATE_GAIN * start.norm)

    def call(x: Vector) -> Any:
        nonlocal calls, steps, record, reported
        if not calls and x.tobytes() == start_key:
            return start.f.copy()
        calls += 1
        try:
            f = np.asarray(fun(x.copy()))
        except Exception as error:
            note_point(error, x)
            raise
        if (squares := np.vdot(f, f)) < record:
            steps, record, reported = steps + 1, ITERATE_GAIN**2 * squares, x.copy()
        return f

    result = _hybrid(call, None, start.x, math.sqrt(residual.precision), eps=residual.precision)
    residual.count_unseen(calls)
    point = Point(result["x"], result["fun"], residual.space.norm(result["fun"]))
    return Lead(point, result["success"], result, steps + (point.x.tobytes() != reported.tobytes()))


def hybrid_fields(jacobian: Matrix, f: Vector) -> dict[str, Any]:
    """``fjac``, ``r`` and ``qtf`` as the hybrid method gives them: Qᵀ, R by rows, and ``Qᵀf``."""
    if np.isfinite(jacobian).all():
        q, r = qr(jacobian)
    else:
        q = r = np.full_like(jacobian, np.nan)
    return {"fjac": q.T.copy(), "r": r[np.triu_indices(f.size)], "qtf": q.T @ f}


def is_plainly_a_root(residual: Residual, start: Point, point: Point, tol: float) -> bool:
    """A sufficient form of the test of a root, in as few operations as possible.

    The forward error is under ``tol / 10``, x has not grown fiftyfold, and one perturbation of
    ``tol / 100`` explains every residual. Python's own arithmetic is faster on short vectors.
    """
    now, then = point.x.tolist(), start.x.tolist()
    size, move = math.hypot(*now), math.dist(now, then)
    if not move * (point.norm / start.norm) <= tol / 10 * size or size > 50 * math.hypot(*then) > 0:
        return False
    beside = residual(point.x * _perturbation(point.x.size, tol / 100)).tolist()
    return all(
        abs(f) < abs(g - f) < math.inf for f, g in zip(point.f.tolist(), beside, strict=True)
    )


@lru_cache(maxsize=64)
def _perturbation(size: int, level: float) -> Vector:
    return 1 + level * irregular(size)


def is_last_step_conclusive(before: Point, point: Point, tol: float) -> bool:
    """A test without calls: a short step cut the residual tenfold, and the next is in `tol`."""
    step, fall = np.abs(point.x - before.x).max(), point.norm / before.norm
    size = np.abs(point.x).max()
    return bool(fall <= 0.1 and step <= math.sqrt(tol) * size and step * fall <= tol * size)
