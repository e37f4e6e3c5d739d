"""The Newton step, exact or inexact."""

import math

from .._core.points import Point
from .._core.types import EPS, GREAT_GROWTH, ROUNDING_UNITS, Matrix, Vector
from .._equations.problem import System
from .._linalg.base import singular
from .._linalg.matrices import is_operator

# Over this fraction of x, a smooth F is linear to half the digits.
_SHORT = 1e-4
# About as far as an iteration can go before its own rounding stops it.
_ACCURATE = 1e-11


class NewtonSteps:
    """Solves ``J d = -F``; an iterative solver goes only as far as the next step can use.

    The forcing term is Eisenstat and Walker's second choice (1996).
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._last_norm: float | None = None
        self._forcing = 0.03
        #: The norm of the residual where a step was last polished.
        self._polished = math.inf

    def __call__(self, point: Point, matrix: Matrix | None = None) -> Vector:
        """The step at `point`, with its Jacobian or with `matrix` in place of it."""
        system = self._system
        system.factorise(system.jacobian(point) if matrix is None else matrix)
        step = system.solve(-point.f, self._forcing_at(point))
        if not system.linear.iterative and _has_no_digits(system, point, step):
            raise singular()
        return step

    def sharpened(self, point: Point, step: Vector) -> tuple[Vector, Point]:
        """The step and its end. An inexact one that leaves the domain is solved further first."""
        system, whole = self._system, self._system.at(point.x + step)
        matrix = system.linear.matrix
        if whole.norm < math.inf or not system.linear.iterative or is_operator(matrix):
            return step, whole
        step = step + system.solve(-point.f - matrix @ step, 1e-2)
        return step, system.at(point.x + step)

    def polished(self, point: Point, step: Vector, reached: Point) -> Point:
        """`reached`, or the end of an accurate step if a short inexact one has not halved |F|.

        Rounding in a few heavy equations, such as penalties, hides the others from an iteration.
        """
        system, norm = self._system, self._system.space.norm
        stuck = system.linear.iterative and point.norm < min(2 * reached.norm, self._polished / 2)
        if not stuck or is_operator(system.linear.matrix) or norm(step) > _SHORT * norm(point.x):
            return reached
        self._polished = point.norm
        accurate = system.at(point.x + system.solve(-point.f, _ACCURATE))
        return accurate if accurate.norm < 2 * reached.norm else reached

    def _forcing_at(self, point: Point) -> float:
        if self._last_norm is not None:
            # A cap of a tenth makes their safeguard against a sudden fall unnecessary.
            self._forcing = min(0.9 * min(point.norm / self._last_norm, 1.0) ** 2, 0.1)
        self._last_norm = point.norm
        if not self._system.linear.iterative:
            return self._forcing
        return max(self._forcing, last_forcing(self._system, point))


def _has_no_digits(system: System, point: Point, step: Vector) -> bool:
    """Whether iterative refinement changes the first digit, because a pivot is rounding error.

    Such a step goes so far along the null space that rounding hides what F cannot lose.
    """
    space, matrix = system.space, system.linear.matrix
    size = space.max_abs(step)
    if is_operator(matrix) or not size > GREAT_GROWTH * space.max_abs(point.x):
        return False
    left = matrix @ step + point.f
    if not (missed := space.norm(left)) > math.sqrt(EPS) * point.norm:
        return False
    # More than rounding explains is the error of an approximate solver of the user's.
    if not missed < ROUNDING_UNITS * EPS * space.norm(abs(matrix) @ abs(step)):
        return False
    return space.max_abs(system.solve(left, 0.1)) > size / 10


def last_forcing(system: System, point: Point) -> float:
    """The forcing term of a last step. Solving far past the whole solve's tolerance is wasted."""
    return max(min(0.2 * system.reduction_needed(point), 0.1), 1e-8)
