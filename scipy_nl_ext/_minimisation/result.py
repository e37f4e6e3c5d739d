"""The result of a minimisation."""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult

from .._core.points import Sample
from .._core.residual import Residual
from .._core.stop import Reason, Stop
from .._core.types import Matrix

# The numbers of SciPy's BFGS, where it has one.
_STATUS = {
    Reason.CONVERGED: 0,
    Reason.BUDGET: 1,
    Reason.STALLED: 2,
    Reason.NOT_FINITE: 3,
    Reason.UNBOUNDED: 4,
    Reason.CALLBACK: 99,
}
# Callers match on the opening words of SciPy's messages.
_OPENINGS = {
    Reason.CONVERGED: "Optimization terminated successfully.",
    Reason.STALLED: "Desired error not necessarily achieved due to precision loss.",
    Reason.NOT_FINITE: "NaN result encountered.",
}


def minimum_result(
    residual: Residual, point: Sample, stop: Stop, verdict: str, **fields: Any
) -> OptimizeResult:
    """The result at `point`. `verdict` says how it stands against the test of a minimum."""
    sentences = _OPENINGS.get(stop.reason), stop.what, verdict, stop.advice
    return OptimizeResult(
        x=point.x.copy(),
        fun=np.float64(point.value if point.is_number else math.nan),
        jac=np.full_like(point.x, np.nan) if point.known_gradient is None else point.g,
        success=stop.reason is Reason.CONVERGED,
        status=_STATUS[stop.reason],
        message=" ".join(filter(None, sentences)),
        nfev=residual.nfev,
        njev=residual.njev,
        **{"linear_solver": None} | fields,
    )


def if_definite(matrix: Matrix) -> Matrix | None:
    """`matrix`, if it is positive definite."""
    definite = np.isfinite(matrix).all() and not lapack.dpotrf(matrix, lower=True)[1]
    return matrix if definite else None


def as_from_lbfgsb(result: OptimizeResult) -> OptimizeResult:
    """`result`, with L-BFGS-B's kind of ``hess_inv`` and the first word of its message."""
    inverse, size = result.get("hess_inv"), result.x.size
    if not isinstance(inverse, LbfgsInvHessProduct):
        steps = changes = np.empty((0, size))
        if inverse is not None and if_definite(inverse) is not None:
            # The columns of a Cholesky factor are conjugate, so these pairs give it exactly.
            factor = lapack.dpotrf(inverse, lower=True)[0]
            steps, changes = factor.T, lapack.dtrtri(factor, lower=True)[0]
        inverse = LbfgsInvHessProduct(steps, changes)
    opening = {0: "CONVERGENCE", 1: "STOP", 99: "STOP"}.get(result.status, "ABNORMAL")
    return OptimizeResult(result, hess_inv=inverse, message=f"{opening}: {result.message}")
