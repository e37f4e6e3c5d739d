"""Newton's method for equations that are linear on each orthant."""

import hashlib
from collections.abc import Iterator

from .._core.residual import Point
from .._core.stop import Reason, Stop
from .._linalg.matrices import has_transpose
from .._steps.backtracking import full_step
from .._steps.damping import levenberg_marquardt
from .._steps.progress import until_stalled, while_improving
from .._steps.system import System
from ._method import root_method

# An inexact step can put x in the wrong orthant, and so cost more steps than it saves.
_INNER_TOLERANCE = 1e-4


@root_method(patience=None)
def generalised_newton(system: System, point: Point) -> Iterator[Point]:
    """Mangasarian's full Newton steps (2009); LM takes over on a cycle or a singular Jacobian."""
    while True:
        record = point.norm
        yield from until_stalled(
            while_improving(_full_steps(system, point), point.norm, 50, gain=0)
        )
        point = system.best
        if has_transpose(system.jacobian(point)):
            damped = levenberg_marquardt(system, point, 1e-2)
            yield from until_stalled(while_improving(damped, point.norm, 3))
            point = system.best
        if not point.norm < 0.99 * record:
            raise Stop(
                Reason.STALLED,
                "Newton's steps cycle or are singular, and the residual is at a local minimum.",
                "Try another x0.",
            )


def _full_steps(system: System, point: Point) -> Iterator[Point]:
    """Steps until an orthant comes round again with no better residual."""
    visited: dict[bytes, float] = {}
    while True:
        orthant = hashlib.blake2b((point.x > 0).tobytes() + (point.x < 0).tobytes()).digest()
        if orthant in visited and point.norm > visited[orthant] / 2:
            return
        visited[orthant] = point.norm
        system.factorise(system.jacobian(point))
        point = full_step(system, point, system.newton_step(point, _INNER_TOLERANCE))
        yield point
