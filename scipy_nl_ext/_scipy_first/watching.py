"""The function that one of SciPy's solvers is given, and what comes back."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.points import Point
from .._core.residual import Residual
from .._core.stop import Reason, Stop
from .._core.types import Matrix, Vector

#: Up to here MINPACK, which has no blocked linear algebra, solves a system as fast as LAPACK.
MOST_FOR_HYBRID = 300
#: Above this many variables, the time of a fit or of BFGS goes into dense linear algebra.
MOST_FOR_MINIMA = 100
#: A point counts as an iterate if it lowers the residual's norm this much. A difference does not.
ITERATE_GAIN = 1 - 1e-4

Jacobian = Callable[[Point], Matrix]
Visit = Callable[[Any], None]


class Lead(Stop):
    """Where SciPy's solver ended, with its `result`. Ours have yet to judge the point."""

    def __init__(self, point: Any, converged: bool, result: Any = None, unseen: int = 0) -> None:
        super().__init__(Reason.STALLED, "", point=point)
        self.converged, self.result = converged, result
        #: The iterations that were not reported to the driver.
        self.unseen = unseen


def scipy_calls(size: int) -> int:
    """MINPACK's default limit on calls."""
    return 200 * (size + 1)


class Watched:
    """A residual and its Jacobian for a solver that has no callback. `visit` gets the iterates."""

    def __init__(
        self,
        residual: Residual,
        start: Point,
        visit: Visit,
        jacobian: Jacobian | None,
        weighed: Callable[[Point], Point] = lambda point: point,
    ) -> None:
        self._residual, self._visit, self._weighed = residual, visit, weighed
        self.best = self._reported = start
        self._recent = deque([start], maxlen=3)
        self._jacobian = jacobian
        #: The argument ``jac``; None for the solver's own differences.
        self.jac = jacobian and self._jac

    def fun(self, x: Vector) -> Vector:
        """The residual. SciPy asks for the start more than once."""
        if len(self._recent) > 1 or (x != self.best.x).any():
            self._recent.append(trial := self._weighed(self._residual.at(x.copy())))
            self.best = trial if trial.norm < self.best.norm else self.best
            if trial.norm < ITERATE_GAIN * self._reported.norm:
                self._reported = trial
                self._visit(trial)
        return self._recent[-1].f.copy()

    def _jac(self, x: Vector) -> Matrix:
        assert self._jacobian is not None
        return self._jacobian(self._known(x) or self._residual.at(x.copy())).copy(order="K")

    def _known(self, x: Vector) -> Point | None:
        return next((point for point in (*self._recent, self.best) if (point.x == x).all()), None)

    def lead(self, x: Vector, f: Vector, converged: bool, result: Any = None) -> Lead:
        """The solver's end at `x`, which is its last iterate."""
        f = np.asarray(f, float)
        point = self._known(x) or self._weighed(Point(x, f, self._residual.space.norm(f)))
        if (x != self._reported.x).any():
            self._visit(point)
        return Lead(point, converged, result)
