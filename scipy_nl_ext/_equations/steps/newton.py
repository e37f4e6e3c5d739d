"""The Newton step, exact or inexact."""

from ..._core.points import Point
from ..._core.types import Matrix, Vector
from ..problem import System


class NewtonSteps:
    """Solves ``J d = -F``; an iterative solver goes only as far as the next step can use.

    The forcing term is Eisenstat and Walker's second choice (1996).
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._last_norm: float | None = None
        self._forcing = 0.03

    def __call__(self, point: Point, matrix: Matrix | None = None) -> Vector:
        """The step at `point`, with its Jacobian or with `matrix` in place of it."""
        system = self._system
        system.factorise(system.jacobian(point) if matrix is None else matrix)
        return system.solve(-point.f, self._forcing_at(point))

    def _forcing_at(self, point: Point) -> float:
        if self._last_norm is not None:
            # A cap of a tenth makes their safeguard against a sudden fall unnecessary.
            self._forcing = min(0.9 * min(point.norm / self._last_norm, 1.0) ** 2, 0.1)
        self._last_norm = point.norm
        if not self._system.linear.iterative:
            return self._forcing
        return max(self._forcing, last_forcing(self._system, point))


def last_forcing(system: System, point: Point) -> float:
    """The forcing term of a last step. Solving far past the whole solve's tolerance is wasted."""
    return max(min(0.2 * system.reduction_needed(point), 0.1), 1e-8)
