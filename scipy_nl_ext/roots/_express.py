"""The default method on a small problem with no options, where overhead is most of the time."""

import math

from scipy.optimize import OptimizeResult

from .._core.residual import Point, Residual
from .._core.verdict import is_plainly_a_root, relative_verdict
from .._steps.hybrid import LARGEST_FOR_MINPACK, HybridRun, bare_hybrid


def express(residual: Residual, start: Point) -> OptimizeResult | HybridRun | None:
    """The result, if MINPACK plainly finds a root; else its run, for the chain to go on from."""
    if start.x.size > LARGEST_FOR_MINPACK or not (
        residual.returns_flat and 0 < start.norm < math.inf
    ):
        return None
    point, fields, iterations = run = bare_hybrid(residual, start)
    tol = math.sqrt(residual.precision)
    if not is_plainly_a_root(residual, start, point, tol):
        return run
    largest = max(map(abs, point.f.tolist()))
    return OptimizeResult(
        x=point.x,
        fun=point.f,
        success=True,
        status=1,
        message=f"Converged. max|F| = {largest:.3g} {relative_verdict(tol)}.",
        nit=iterations,
        nfev=residual.nfev,
        njev=0,
        method="hybr",
        linear_solver=None,
        tried=["hybr"],
        **fields,
    )
