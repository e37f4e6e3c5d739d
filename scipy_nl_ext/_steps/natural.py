"""Damping by Deuflhard's natural monotonicity test, which is invariant to row scaling.

A trial point passes if the Newton correction there, with the old Jacobian, is shorter than the
step (Deuflhard, *Newton Methods for Nonlinear Problems*, 2004, section 3.3).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core.points import Point, no_descent
from .._core.space import Space
from .._core.types import MOST_CUTS, Vector
from .._equations.problem import System
from .._linalg.matrices import has_entries, row_sizes

# Deuflhard's least damping for highly nonlinear problems.
_LEAST_DAMPING = 1e-8
# Twice a step would reach the singular point of a square. This much does the work of about two.
_EXTRAPOLATION = 1.6


class Damped(NamedTuple):
    """A trial point, with what the test has shown of it."""

    point: Point
    #: The fraction of the step that reached it.
    length: float
    #: The length of its correction over that of the step.
    contraction: float = math.inf
    #: The old Jacobian's inverse times its residual, if that was needed.
    image: Vector | None = None

    @property
    def passes(self) -> bool:
        """Whether the correction has shrunk by a quarter of what a linear F would give."""
        return self.contraction < 1 - self.length / 4


def natural_search(
    system: System,
    point: Point,
    step: Vector,
    length: float,
    norm: Callable[[Vector], float],
    needs_no_test: Callable[[Point], bool] = lambda trial: False,
    trusted: float = 0.0,
    whole: Point | None = None,
) -> Damped:
    """The first point from `length` down that passes, by the factors that gave `step`.

    The whole step is also taken if its contraction is below `trusted`, unless it overshoots.
    Its point is `whole`, if that has been evaluated.
    """
    size, rejected = norm(step), length

    def tested(length: float) -> Damped:
        trial = (length == 1 and whole) or system.at(point.x + length * step)
        if trial.norm == math.inf:
            return Damped(trial, length)
        if needs_no_test(trial):
            return Damped(trial, length, 0.0)
        image = system.solve(trial.f, 0.1)
        return Damped(trial, length, norm(image) / size if size else math.inf, image)

    for _ in range(MOST_CUTS):
        trial = tested(length)
        is_trusted = length == 1 and trial.contraction < trusted
        if trial.passes or (is_trusted and not _overshoots(system, point, step, trial)):
            break
        # A correction that is still far longer than the step shows that the step was far too long.
        hopeless = length < _LEAST_DAMPING and trial.contraction < 2
        if hopeless or not system.space.any(trial.point.x != point.x):
            raise no_descent(trial.point)
        bend = math.inf if trial.image is None else norm(trial.image + (1 - length) * step)
        rejected, length = length, length * min(max(0.1, length * size / (2 * bend or 1.0)), 0.5)
    else:
        raise no_descent(trial.point)
    # Where F is steep, a tenfold cut is far too much, and trials are cheaper than Jacobians.
    while rejected > 3 * trial.length:
        longer = tested(math.sqrt(rejected * trial.length))
        if longer.passes and longer.contraction <= trial.contraction:
            trial = longer
        else:
            rejected = longer.length
    return trial


def _overshoots(system: System, point: Point, step: Vector, trial: Damped) -> bool:
    """Whether a root lies on the way: the correction points back, and the residual has reversed.

    After a step that stretches a slender solid the correction points back too, but the residual is
    a new one, at right angles to the load. Along a soft mode it does so with next to no residual.
    Newton's method removes either at once.
    """
    assert trial.image is not None
    space = system.space
    if not _compared(space, trial.image, step)[1] > 0.8:
        return False
    matrix = system.linear.matrix
    units = row_sizes(matrix) if has_entries(matrix) else 1.0
    ratio, cosine = _compared(space, trial.point.f / units, point.f / units)
    return min(ratio, 1.0) * cosine < -0.25


def _compared(space: Space, after: Vector, before: Vector) -> tuple[float, float]:
    """The ratio of their lengths, and the cosine of their angle."""
    left, size = space.norm(after) or 1e-300, space.norm(before) or 1e-300
    return left / size, space.dot(after, before / size) / left


def extrapolated(system: System, point: Point, step: Vector, trial: Damped) -> Damped:
    """A longer step in place of a full one that shows linear convergence, if it does far better.

    Far from the root of a power of degree p, or near a multiple root, a Newton step leaves the
    fraction ``(1 - 1/p)^p`` of F, from 1/4 to 1/e, and does not change its direction.
    """
    space, is_tested = system.space, trial.image is not None
    rate = trial.contraction if is_tested else trial.point.norm / point.norm
    if trial.length != 1 or not 0.2 < rate < 0.4:
        return trial
    before = -step if is_tested else point.f
    if not _compared(space, trial.point.f if trial.image is None else trial.image, before)[1] > 0.9:
        return trial
    longer = system.at(point.x + _EXTRAPOLATION * step)
    if longer.norm == math.inf:
        return trial
    image = system.solve(longer.f, 0.1) if is_tested else None
    new_rate, cosine = _compared(space, longer.f if image is None else image, before)
    # A change of sign would mean that the step has passed the root.
    if not (new_rate < 0.6 * rate and cosine > 0):
        return trial
    return Damped(longer, _EXTRAPOLATION, new_rate if is_tested else 0.0, image)
