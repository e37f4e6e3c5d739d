"""Following one of SciPy's solvers by the points that it asks for."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._core.points import Point
from .._core.residual import Residual
from .._core.types import Matrix, Vector

#: Up to here MINPACK, which has no blocked linear algebra, solves a system as fast as LAPACK.
MOST_FOR_HYBRID = 300
#: Above this many variables, the time of a fit or of BFGS goes into dense linear algebra.
MOST_FOR_MINIMA = 100

#: The Fortran MINPACK of older SciPy rounds the machine epsilon up, and takes no less.
_LEAST_EPSFCN = 2.22044604926e-16 if np.lib.NumpyVersion(scipy.__version__) < "1.15.0" else 0.0

Jacobian = Callable[[Point], Matrix]
Visit = Callable[[Point], None]


class Lead(NamedTuple):
    """Where SciPy's solver ended."""

    point: Point
    converged: bool
    #: What SciPy's result has beside the point.
    fields: dict[str, Any]
    #: The iterations that were not reported to the driver.
    unseen: int = 0


def scipy_calls(size: int) -> int:
    """MINPACK's default limit on calls."""
    return 200 * (size + 1)


def forward_differences(residual: Residual, point: Point, steps: Vector) -> Matrix:
    """The Jacobian from one call for each of `steps`."""
    points = point.x + np.diag(steps)
    return ((np.array(list(residual.many(points))) - point.f) / steps[:, None]).T


def minpack_differences(residual: Residual, epsfcn: float = 0.0) -> Jacobian:
    """Jacobians as MINPACK takes them, to the last bit."""

    def jacobian(point: Point) -> Matrix:
        relative = math.sqrt(max(residual.precision, epsfcn, _LEAST_EPSFCN))
        steps = relative * np.abs(point.x)
        return forward_differences(residual, point, np.where(steps == 0, relative, steps))

    return jacobian


class Follower:
    """The function and the Jacobian to give a solver.

    `visit` gets each new best point; with `every_trial`, again for each trial that is no better.
    """

    def __init__(
        self,
        at: Callable[[Vector], Point],
        jacobian: Jacobian,
        start: Point,
        visit: Visit,
        every_trial: bool = False,
    ) -> None:
        self._at, self._jacobian, self._visit = at, jacobian, visit
        self.best = start
        # MINPACK rejects at most two points in a row before it asks for a Jacobian.
        self._recent = deque([start], maxlen=3)
        self._linearised: tuple[Point, Matrix] | None = None
        self._every_trial = every_trial

    def fun(self, x: Vector) -> Vector:
        """The residual at a trial point. SciPy asks for the start more than once."""
        if len(self._recent) > 1 or (x != self.best.x).any():
            self._recent.append(trial := self._at(x.copy()))
            self.best = trial if trial.norm < self.best.norm else self.best
            if self._every_trial or self.best is trial:
                self._visit(self.best)
        return self._recent[-1].f.copy()

    def jac(self, x: Vector) -> Matrix:
        """The Jacobian at a point that the solver has accepted."""
        known = (p for p in (self.best, *self._recent) if (p.x == x).all())
        point = next(known, None) or self._at(x.copy())
        if self._linearised is None or self._linearised[0] is not point:
            self._linearised = point, self._jacobian(point)
        return self._linearised[1].copy(order="K")
