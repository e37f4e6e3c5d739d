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


def reusing_factors(system: System, point: Point) -> Iterator[Point]:
    """One Newton step, then Broyden steps on its factors while each halves the residual."""
    step_at = NewtonSteps(system)

    def advance(point: Point, step: Vector) -> Point | None:
        if not len(inverse):
            return backtrack(system, point, step)
        trial = system.at(point.x + step)
        return trial if trial.norm < point.norm else None

    while True:
        step = step_at(point)
        inverse = SecantInverse(lambda f: system.linear.solve(f, 0.0), system.space)
        # An iterative solve costs the same with an old Jacobian as with a new one.
        memory = 0 if system.linear.iterative else _MEMORY
        point = yield from secant_iterates(inverse, point, step, advance, memory, slowest=0.5)
