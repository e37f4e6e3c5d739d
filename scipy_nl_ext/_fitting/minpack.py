"""MINPACK's Levenberg-Marquardt, the quickest for small dense fits, with its result checked."""

from typing import Any

import numpy as np
from scipy.optimize import leastsq

from .._core.types import Function, Vector

# Tighter than MINPACK's own default, so that its last model can vouch for the point.
_FTOL = 1e-11
#: Above this many parameters, the time goes into linear algebra and not into Python.
MOST_FOR_MINPACK = 100


def verified_minpack_fit(
    fun: Function, jac: Function | None, x0: Vector, options: dict[str, Any]
) -> Any:
    """What `scipy.optimize.leastsq` returns in full, or None unless that is a regular minimum.

    MINPACK's last factorisation gives the undamped step from its last but one point. That step
    must promise next to no gain, or be negligible beside every parameter.
    """
    options = {"ftol": _FTOL} | options
    output = leastsq(fun, x0, Dfun=jac, full_output=True, **options)
    x, covariance, info, _, status = output
    if status not in (1, 2, 3, 4) or covariance is None:
        return None
    projected, f, triangle = info["qtf"], info["fvec"], info["fjac"][:, : x.size].T
    pivots = np.abs(triangle.diagonal())
    # A column whose difference step was lost in rounding holds only noise.
    signal = pivots * np.abs(x[info["ipvt"] - info["ipvt"].min()])
    if not (
        np.isfinite(covariance).all() and signal.min() > 1e-9 * (signal.max() + np.abs(f).max())
    ):
        return None
    if projected @ projected <= 10 * options["ftol"] * (f @ f):
        return output
    return output if (np.abs(projected) <= 1e-6 * signal).all() else None
