"""Newton's method that keeps its factors for as long as they work."""

from collections.abc import Iterator

from .._core.residual import Point
from .._core.types import Vector
from .backtracking import backtrack
from .newton import NewtonSteps
from .secant import SecantInverse, secant_iterates
from .system import System

# Beyond this many updates, applying them costs more than the solve they improve.
_MEMORY = 15
# A first step may multiply the residual by this much on trust. On a fine mesh, a step that is good
# for x can still leave a large residual in a thin layer.
_TRUSTED_GROWTH = 100


def reusing_factors(system: System, point: Point) -> Iterator[Point]:
    """One Newton step, then Broyden steps on its factors while each halves the residual."""
    step_at, watchdog = NewtonSteps(system), _Watchdog(system)

    def advance(point: Point, step: Vector) -> Point | None:
        if not len(inverse):
            return watchdog(point, step)
        trial = system.at(point.x + step)
        return trial if trial.norm < point.norm else None

    while True:
        step = step_at(point)
        inverse = SecantInverse(lambda f: system.linear.solve(f, 0.0), system.space)
        # An iterative solve costs the same with an old Jacobian as with a new one.
        memory = 0 if system.linear.iterative else _MEMORY
        point = yield from secant_iterates(inverse, point, step, advance, memory, slowest=0.5)


class _Watchdog:
    """Lets one full step raise the residual, as long as the next ones bring it steadily down.

    If they do not, it goes back and searches, and trusts no step again (Chamberlain, Powell,
    Lemaréchal and Pedersen, 1982).
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._trusting = True
        self._checkpoint: tuple[Point, Vector] | None = None

    def __call__(self, point: Point, step: Vector) -> Point:
        system = self._system
        if self._checkpoint and point.norm < self._checkpoint[0].norm / 2:
            self._checkpoint = None
        trial = system.at(point.x + step)
        if self._checkpoint:
            if trial.norm < 0.7 * point.norm:
                return trial
            (point, step), self._checkpoint, self._trusting = self._checkpoint, None, False
            return backtrack(system, point, step / 2)
        if self._trusting and 2 * point.norm < trial.norm < _TRUSTED_GROWTH * point.norm:
            self._checkpoint = point, step
            return trial
        return backtrack(system, point, step, first=trial)
