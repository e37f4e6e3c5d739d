"""Halley steps for many scalar equations, which cost a fifth of the general ones.

An equation drops out when it is nearly solved, or when its line search fails. The trust region
iteration then goes on from there.
"""

from collections.abc import Iterator

import numpy as np

from .._core.points import Point
from .._core.space import SERIAL
from .._core.types import Vector
from .problem import BlockProblem

_MOST_STEPS = 10
_MOST_CUTS = 3
# This lengthens a step 1.6-fold. Twice its length would reach the singular point of a square.
_MOST_BEND = 0.75


def scalar_newton(problem: BlockProblem, fatol: float | None) -> Iterator[Point]:
    """The iterates from the problem's start; none unless equation i has unknown i alone."""
    partition, x, f = problem.partition, problem.start.x, problem.start.f
    if partition.width > 1 or problem.residual.box is not None or not partition.is_diagonal:
        return
    sizes, reach = np.abs(f), 100 * np.abs(x)
    going, crossed = sizes > (fatol or 0.0), np.zeros(x.size, bool)
    last: tuple[Vector, Vector] | None = None
    for _ in range(_MOST_STEPS):
        if not going.any():
            return
        scale = x if problem.given else np.abs(x) + (x == 0)
        slopes = problem.stacks(x, f, scale, partition.batches)[0].ravel()
        step = f / slopes
        step *= going
        if last is not None:
            step /= _halley_divisor(step, slopes, *last)
        lengths = np.abs(step)
        # A step stops short of zero, where a pole may be. A second crossing ends these steps.
        crosses = ~(step / x < 1)
        odd = np.flatnonzero(crosses | (lengths > reach))
        going[odd] &= np.isfinite(step[odd]) & ~(crosses & crossed)[odd] & (x[odd] != 0)
        lengths[odd] = np.minimum(reach[odd], np.where(crosses[odd], 0.9 * np.abs(x[odd]), np.inf))
        step[odd] = np.where(going[odd], np.copysign(lengths[odd], step[odd]), 0.0)
        if fatol is None:
            going &= lengths > 1e-4 * np.abs(x)
            step *= going
        x, f, sizes = _searched(problem, x, sizes, step, going)
        reach, crossed, last = 2 * lengths, crosses, (step, slopes)
        if fatol is not None:
            going &= sizes > fatol
        yield Point(x, f, SERIAL.norm(f))


def _halley_divisor(step: Vector, slopes: Vector, last_step: Vector, last_slopes: Vector) -> Vector:
    """``1 - f f'' / 2f'²``, with the curvature of the last step, kept near one."""
    share = last_slopes / slopes
    share -= 1
    share *= step
    share /= last_step
    # NaN, where an equation has finished, goes to a limit too.
    return 1 - np.fmax(np.fmin(share, _MOST_BEND, out=share), -_MOST_BEND, out=share) / 2


def _searched(
    problem: BlockProblem, x: Vector, sizes: Vector, step: Vector, going: Vector
) -> tuple[Vector, Vector, Vector]:
    """x, F and its sizes, after each `step` is cut until it helps. `going` loses the failures."""
    trial = x - step
    for cuts in range(_MOST_CUTS + 2):
        new_sizes = np.abs(f := problem.residual.value_at(trial))
        worse = np.flatnonzero(going & ~(new_sizes < sizes))
        if worse.size == 0:
            break
        going[worse] = cuts < _MOST_CUTS
        # If the step has passed the root, this is where the chord crosses zero.
        share = sizes[worse] / (sizes[worse] + new_sizes[worse])
        step[worse] *= np.fmin(np.fmax(share, 0.1), 0.25) * going[worse]
        trial = trial.copy()
        trial[worse] = x[worse] - step[worse]
    return trial, f, new_sizes
