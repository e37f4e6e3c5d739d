"""Quasi-Newton methods that keep a dense inverse Hessian."""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._core.inputs import check_between, choice, finite_array
from .._core.memory import check_dense_fits
from .._core.points import Sample
from .._core.space import SERIAL
from .._core.types import Vector
from .._linalg.updated import UpdatedMatrix
from .._minimisation.problem import Objective, Run
from .._steps.descent import Directions, descend
from .._steps.directions import zhang_zhou_shift
from .._steps.wolfe import LineSearch
from ._method import minimiser

_UPDATES = ("bfgs", "dfp", "sr1", "li-fukushima", "zhang-zhou")


@minimiser(takes_bounds=True)
def quasi_newton(
    objective: Objective,
    point: Sample,
    *,
    update: str = "bfgs",
    line_search: str = "approximate-wolfe",
    c1: float = 1e-4,
    c2: float | None = None,
    hess_inv0: Any = None,
    self_scaling: bool = False,
    c: float = 1e-6,
    r: float = 1.0,
) -> Run:
    """A quasi-Newton method with a dense inverse Hessian H, which it returns as ``hess_inv``.

    The direction is ``-Hg``. After a step s that changes the gradient by y, H is updated to meet
    ``H y = s``. With bounds, the variables on active ones are fixed, and the search is projected.

    {shared}

    Other Parameters
    ----------------
    update : {'bfgs', 'dfp', 'sr1', 'li-fukushima', 'zhang-zhou'}
        'sr1' is skipped when ``|(y - Bs)·s| < 1e-8 |s| |y - Bs|``. The last two are BFGS on
        ``y + ts``, with the least ``t >= 0`` that makes ``y·s/s·s + t >= c``, or with
        ``t = c |g|^r + max(-y·s/s·s, 0)``.
    line_search, c1, c2
        See `scipy_nl_ext.minimize`. `c2` is 0.9, or 0.1 for 'dfp', which needs accurate steps.
    hess_inv0 : array_like
        The first H. The default is the identity.
    self_scaling : bool
        Multiply H by ``s·y / y·Hy`` before the first update, and by up to 10 before a later one
        where that ratio exceeds 1 (Al-Baali, 1998). It saves calls. It does not apply to 'sr1'.
    c, r : float
        The constants of the last two updates.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from scipy_nl_ext.minimizers import quasi_newton
    >>> options = {"update": "sr1", "gtol": 1e-10}
    >>> minimize(rosen, [-1.2, 1], jac=rosen_der, method=quasi_newton, options=options).x
    array([1., 1.])
    """
    check_between(0, math.inf, c=c, r=r)
    update = choice(update, "update", _UPDATES)
    search = LineSearch(objective, line_search, c1, c2 or (0.1 if update == "dfp" else 0.9))
    rule = _InverseHessian(point.x.size, update, hess_inv0, self_scaling and update != "sr1", c, r)
    return descend(objective, point, rule, search)


@minimiser()
def bfgs_mwwp(
    objective: Objective,
    point: Sample,
    *,
    line_search: str = "mwwp-k",
    delta: float = 1 / 3,
    delta1: float | None = None,
    sigma: float = 2 / 3,
) -> Run:
    """BFGS with a modified weak Wolfe-Powell search (Hamzehnejad and others, 2019).

    It starts from the identity. At iteration k, with ``p = g·d``, the search doubles and bisects
    from ``α = 1`` until ``f(x + αd) <= f + δαp + α min(-δ₁p, δα|d|² / 2K)`` and
    ``g(x + αd)·d >= σp + min(-δ₁p, δα|d|² / K)``. The second keeps the matrix positive definite.

    {shared}

    Other Parameters
    ----------------
    line_search : {'mwwp-k', 'mwwp', 'weak-wolfe'}
        ``K = k`` as in the paper, ``K = 1`` as in Yuan and others, or no ``min`` terms. The other
        searches of `scipy_nl_ext.minimize` work too.
    delta, delta1, sigma : float
        ``0 < δ₁ < δ < 1/2`` and ``δ < σ < 1``. The paper gives no δ₁; the default is ``δ/2``.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> from scipy_nl_ext.minimizers import bfgs_mwwp
    >>> minimize(rosen, [-1.2, 1], jac=rosen_der, method=bfgs_mwwp).x.round(4)
    array([1., 1.])
    """
    check_between(0, 0.5, delta=delta)
    check_between(delta, 1, sigma=sigma)
    search = LineSearch(objective, line_search, delta, sigma, delta1, bisect=True)
    check_dense_fits((point.x.size,) * 2, "Use method='lbfgs'.")
    return descend(
        objective, point, _InverseHessian(point.x.size, "bfgs", np.eye(point.x.size)), search
    )


class _InverseHessian(Directions):
    def __init__(
        self,
        size: int,
        update: str,
        first: Any,
        self_scaling: bool = False,
        c: float = 0.0,
        r: float = 0.0,
    ) -> None:
        check_dense_fits((size, size), "Use method='lbfgs'.")
        matrix = np.eye(size) if first is None else finite_array(first, "hess_inv0")
        if matrix.shape != (size, size):
            raise ValueError(f"hess_inv0 has shape {matrix.shape}, expected {(size, size)}.")
        if first is not None and lapack.dpotrf(matrix, lower=True)[1]:
            raise ValueError("'hess_inv0' matrix isn't positive definite.")
        self._matrix, self._size = UpdatedMatrix(matrix), size
        self._update, self._c, self._r = update, c, r
        #: Whether the matrix holds any curvature, so that a unit step is a good first trial.
        self.informed = first is not None
        self.self_scaling = self_scaling

    def fields(self) -> dict[str, Any]:
        return {"hess_inv": self._matrix.entries()}

    def propose(self, point: Sample) -> tuple[Vector, float] | None:
        if not self.informed:
            return None
        direction = -(self._matrix @ point.free_gradient)
        if point.box is not None and (held := point.free_gradient != point.g).any():
            # The inverse of a block of the Hessian is a Schur complement of the inverse.
            columns = self._matrix.entries()[:, held]
            direction -= columns @ lapack.dgesv(columns[held], direction[held])[2]
            direction[held] = 0
        # Only SR1 can be indefinite; the opposite way is then downhill.
        return -direction if direction @ point.g > 0 else direction, 1.0

    def learn(self, old: Sample, direction: Vector, new: Sample) -> None:
        s, y, matrix = new.x - old.x, new.g - old.g, self._matrix
        if self._update == "li-fukushima":
            y += max(self._c - (y @ s) / (s @ s), 0) * s
        elif self._update == "zhang-zhou":
            y += zhang_zhou_shift(SERIAL.norm(old.g), y @ s, s @ s, self._c, self._r) * s
        curvature, image = s.dot(y), matrix @ y
        expected = y.dot(image)
        if self.self_scaling and 0 < curvature < math.inf:
            ratio = curvature / expected
            # BFGS soon corrects an H that is too large, but not one that is too small.
            if (factor := min(max(ratio, 1.0), 10.0) if self.informed else ratio) != 1:
                matrix.multiply(factor)
                image, expected = factor * image, factor * expected
        if not (math.isfinite(curvature * expected) and curvature):
            return
        if self._update == "sr1":
            self._learn_rank_one(old, s, y, s - image)
        elif curvature < 0:
            return
        elif self._update == "dfp":
            matrix.add((s, s / curvature), (image, image / -expected))
        else:
            partner = ((1 + expected / curvature) / 2 * s - image) / curvature
            matrix.add((s, partner), (partner, s))
        self.informed = True

    def _learn_rank_one(self, old: Sample, s: Vector, y: Vector, inverse_miss: Vector) -> None:
        # s is a multiple of Hg, so Bs is that multiple of g.
        unit_step = self._matrix @ old.g
        miss = y - (s @ unit_step) / (unit_step @ unit_step) * old.g
        divisor, norm = inverse_miss @ y, SERIAL.norm
        bounded = abs(miss @ s) >= 1e-8 * norm(s) * norm(miss)
        inverse_bounded = abs(divisor) > 1e-12 * norm(y) * norm(inverse_miss)
        if bounded and inverse_bounded:
            self._matrix.add((inverse_miss, inverse_miss / divisor))

    def forget(self) -> None:
        self._matrix, self.informed = UpdatedMatrix(np.eye(self._size)), False
