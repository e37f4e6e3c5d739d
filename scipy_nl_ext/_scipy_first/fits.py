"""The default methods of `scipy.optimize.least_squares` and `scipy.optimize.curve_fit`."""

from collections import deque
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import OptimizeResult, least_squares, leastsq

from .._core.residual import Residual
from .._core.types import EPS, Matrix, Vector
from .watching import Lead, Watched


def watched_trf(watched: Watched, residual: Residual, jac: str, **arguments: Any) -> Lead:
    """The default method of `scipy.optimize.least_squares`. `jac` names its differences."""
    # SciPy takes its steps from the type of the values.
    kind = np.float32 if residual.rounding > EPS else float
    were_finite: deque[bool] = deque(maxlen=2 * watched.best.x.size)

    def fun(x: Vector) -> Vector:
        values = watched.fun(x).astype(kind)
        were_finite.append(np.isfinite(values).all())
        return values

    try:
        result = least_squares(fun, watched.best.x, watched.jac or jac, **arguments)
    except ValueError as error:
        # Its SVD refuses differences that have overflowed. Our method backs off from those.
        if "infs or NaNs" not in str(error) or all(were_finite):
            raise
        return watched.lead(watched.best.x, watched.best.f, False, OptimizeResult(nfev=1, status=0))
    residual.count_estimate(0 if watched.jac else result.njev)
    return watched.lead(result.x, result.fun, result.success, result)


def watched_minpack(watched: Watched, **options: Any) -> Lead:
    """MINPACK's Levenberg-Marquardt method, the default of `scipy.optimize.curve_fit`."""
    x, _, info, _, status = leastsq(
        watched.fun, watched.best.x, Dfun=watched.jac, full_output=True, **options
    )
    return watched.lead(x, info["fvec"], status in (1, 2, 3, 4))


def is_regular_minimum(output: tuple[Any, ...], ftol: float, first_norm: float) -> bool:
    """Whether the full output of `scipy.optimize.leastsq` shows a well-determined minimum.

    MINPACK's last factorisation gives the undamped step from its last but one point. That step
    must predict almost no decrease, or be negligible beside every parameter and beside the
    residual at the start, whose norm was `first_norm`.
    """
    x, covariance, info, _, status = output
    if status not in (1, 2, 3, 4) or covariance is None or not np.isfinite(covariance).all():
        return False
    projected, f, pivots = info["qtf"], info["fvec"], np.abs(info["fjac"].diagonal())
    signal = pivots * np.abs(x[info["ipvt"] - info["ipvt"].min()])
    negligible = (np.abs(projected) <= 1e-6 * np.minimum(signal, first_norm)).all()
    return projected @ projected <= 10 * ftol * (f @ f) or negligible


def last_factor(info: dict[str, Any]) -> Matrix:
    """A square R for which ``RᵀR`` is MINPACK's last ``JᵀJ``."""
    order = info["ipvt"] - info["ipvt"].min()
    return np.tril(info["fjac"][:, : order.size])[np.argsort(order)].T


def minpack_fit_fields(jacobian: Matrix, f: Vector) -> dict[str, Any]:
    """``fjac``, ``ipvt`` and ``qtf`` as `scipy.optimize.leastsq` gives them."""
    q, r, order = qr(jacobian, mode="economic", pivoting=True, check_finite=False)
    fjac = np.zeros(jacobian.shape[::-1])
    fjac[:, : r.shape[0]] = r.T
    return {"fjac": fjac, "ipvt": order + _first_index(), "qtf": q.T @ f}


@cache
def _first_index() -> int:
    """``ipvt`` counts from one where MINPACK is still Fortran."""
    return int(leastsq(lambda x: x, [1.0], full_output=True)[2]["ipvt"][0])
