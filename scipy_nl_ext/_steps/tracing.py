"""Following MINPACK, which has no callback, by the points that it asks for."""

import math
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
        #: The calls that were for differences.
        self.probes = 0

    def __call__(self, x: Vector) -> Vector:
        base = self.point.x
        moved = (x != base).nonzero()[0]
        if moved.size == 0:
            return self.point.f.copy()
        if moved.size == 1:
            old, new = base.item(moved[0]), x.item(moved[0])
            if abs(new - old) <= self._probe_size * (abs(old) or 1.0) <= 4 * abs(new - old):
                self.probes += 1
                return self._residual(x.copy())
        trial = self._residual.at(x.copy())
        if trial.norm < self.point.norm:
            self.point = trial
        if self._every_trial or self.point is trial:
            self._advance(self.point)
        return trial.f.copy()
