"""The result of solving a system."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.points import Point
from .._core.residual import Residual
from .._core.stop import Reason, Stop

#: MINPACK's numbers, where it has one.
STATUS = {
    Reason.CONVERGED: 1,
    Reason.BUDGET: 2,
    Reason.UNBOUNDED: 3,
    Reason.SINGULAR: 4,
    Reason.STALLED: 5,
    Reason.NOT_FINITE: 6,
    Reason.CALLBACK: 99,
}
#: Callers match on the opening words of SciPy's messages.
CONVERGED = "The solution converged."
_NO_PROGRESS = "The iteration is not making good progress."


def root_result(
    residual: Residual, point: Point, stop: Stop, verdict: str, **fields: Any
) -> OptimizeResult:
    """The result at `point`. `verdict` describes the outcome of the convergence test."""
    success, space, box = stop.reason is Reason.CONVERGED, residual.space, residual.box
    measure = f"max|F| = {space.max_abs(point.f):.3g} {verdict}."
    pinned = not success and box is not None and space.any(box.touches(point.x))
    sentences = (
        "" if stop.final else _NO_PROGRESS,
        stop.what,
        measure if success else f"At the returned x, {measure}",
        "x is on the bounds, which may hold no root." if pinned else "",
        stop.advice,
    )
    return OptimizeResult(
        x=point.x.reshape(residual.shape).copy(),
        fun=point.f,
        success=success,
        status=STATUS[stop.reason],
        message=" ".join(filter(None, sentences)),
        nfev=residual.nfev,
        njev=residual.njev,
        **{"converged": np.full(residual.shape, success)} | fields,
    )
