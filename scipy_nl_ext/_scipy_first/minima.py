"""BFGS and L-BFGS-B, the defaults of `scipy.optimize.minimize`."""

import math
from collections.abc import Callable
from typing import Any

from scipy.optimize import Bounds, OptimizeResult, minimize

from .._core.points import Sample
from .._core.stop import Reason, Stop
from .._core.types import Vector
from .watching import Lead, Visit


def watched_bfgs(
    at: Callable[[Vector], Sample],
    gradient: Callable[[Sample], Vector] | None,
    start: Sample,
    visit: Visit,
    bounds: Bounds | None,
    **options: Any,
) -> tuple[Lead, Stop | None]:
    """BFGS, or L-BFGS-B if there are `bounds`; and what `visit` has raised."""
    latest = accepted = start
    stopped = None

    def sample_at(x: Vector) -> Sample:
        nonlocal latest
        latest = at(x.copy()) if x.tobytes() != latest.x.tobytes() else latest
        return latest

    def fun(x: Vector) -> float:
        # Its line search treats NaN otherwise than infinity.
        return latest.value if sample_at(x).is_number else math.nan

    def callback(intermediate_result: OptimizeResult) -> None:
        nonlocal accepted, stopped
        x, value = intermediate_result.x, float(intermediate_result.fun)
        is_latest = x.tobytes() == latest.x.tobytes()
        accepted = latest if is_latest else Sample(x.copy(), value, box=start.box)
        try:
            visit(accepted)
        except Stop as stop:
            stopped = stop
            # At its limit on iterations, BFGS still has to update the inverse Hessian.
            if stop.reason is not Reason.BUDGET or bounds is not None:
                raise StopIteration from None

    jac: Any = None if gradient is None else lambda x: gradient(sample_at(x)).copy()
    result = minimize(fun, start.x, jac=jac, bounds=bounds, callback=callback, options=options)
    return Lead(
        accepted if math.isfinite(accepted.value) else start, result.success, result
    ), stopped
