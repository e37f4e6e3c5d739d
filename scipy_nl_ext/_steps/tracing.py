"""Following MINPACK, which has no callback, by the points that it asks for."""

import math
from collections import deque
from collections.abc import Callable

from .._core.residual import Point, Residual
from .._core.types import Vector


class Tracer:
    """The function to give MINPACK. A trial point that lowers the residual is an iterate.

    `advance` gets each iterate; with `every_trial`, again for each trial point that fails.
    """

    def __init__(
        self,
        residual: Residual,
        start: Point,
        advance: Callable[[Point], None],
        every_trial: bool = False,
    ) -> None:
        self._residual = residual
        self._advance = advance
        self._every_trial = every_trial
        self._probe_size = 2 * math.sqrt(residual.precision)
        self.point = start
        # MINPACK may refuse a point that gains too little. It refuses at most two in a row before
        # it takes a Jacobian, so it stands on one of these.
        self._bases = deque([start], maxlen=3)
        #: The calls that were for differences.
        self.probes = 0

    def __call__(self, x: Vector) -> Vector:
        for place, base in enumerate(self._bases):
            moved = (x != base.x).nonzero()[0]
            if moved.size == 0 and base is self.point:
                return base.f.copy()
            if moved.size == 1:
                old, new = base.x.item(moved[0]), x.item(moved[0])
                if abs(new - old) <= self._probe_size * (abs(old) or 1.0) <= 4 * abs(new - old):
                    self._bases.rotate(-place)
                    self.probes += 1
                    return self._residual(x.copy())
        trial = self._residual.at(x.copy())
        self._bases.appendleft(trial)
        if trial.norm < self.point.norm:
            self.point = trial
        if self._every_trial or self.point is trial:
            self._advance(self.point)
        return trial.f.copy()

    def base_at(self, x: Vector) -> Point:
        """The point at which MINPACK asks for a Jacobian."""
        return next((base for base in self._bases if (base.x == x).all()), self.point)
