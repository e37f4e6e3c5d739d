"""BFGS and L-BFGS-B, the defaults of `scipy.optimize.minimize`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from .._core.points import Sample
from .._core.stop import Reason, Stop
from .._core.types import Vector
from .watching import Lead, Visit


class Sampled:
    """The objective for one of SciPy's solvers, which asks for a gradient apart from its value."""

    def __init__(self, at: Callable[[Vector], Sample], start: Sample) -> None:
        self._at, self.latest = at, start

    def __call__(self, x: Vector) -> Sample:
        if x.tobytes() != self.latest.x.tobytes():
            self.latest = self._at(x.copy())
        return self.latest

    def value(self, x: Vector) -> float:
        """Its line search treats NaN otherwise than infinity."""
        sample = self(x)
        return sample.value if sample.is_number else math.nan


def watched_bfgs(
    at: Callable[[Vector], Sample],
    gradient: Callable[[Sample], Vector] | None,
    start: Sample,
    visit: Visit,
    bounds: Bounds | None,
    **options: Any,
) -> tuple[Lead, Stop | None]:
    """BFGS, or L-BFGS-B if there are `bounds`; and what `visit` has raised."""
    sampled, accepted, stopped = Sampled(at, start), start, None

    def callback(intermediate_result: OptimizeResult) -> None:
        nonlocal accepted, stopped
        # Old versions pass a bare x if some variables are fixed.
        is_bare = isinstance(intermediate_result, np.ndarray)
        x: Any = intermediate_result if is_bare else intermediate_result.x
        value = sampled(x).value if is_bare else float(intermediate_result.fun)
        is_latest = x.tobytes() == sampled.latest.x.tobytes()
        accepted = sampled.latest if is_latest else Sample(x.copy(), value, box=start.box)
        try:
            visit(accepted)
        except Stop as stop:
            stopped = stop
            # At its limit on iterations, BFGS still has to update the inverse Hessian.
            if stop.reason is not Reason.BUDGET or bounds is not None:
                raise StopIteration from None

    jac: Any = None if gradient is None else lambda x: gradient(sampled(x)).copy()
    result = minimize(
        sampled.value, start.x, jac=jac, bounds=bounds, callback=callback, options=options
    )
    return Lead(
        accepted if math.isfinite(accepted.value) else start, result.success, result
    ), stopped
