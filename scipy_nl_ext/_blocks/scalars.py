"""Plain Newton steps for many scalar equations, which cost a fifth of the general ones.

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
# Far from the root of a power, or near a multiple root, a step cuts the residual fourfold at most.
_FAST_FALL = 5


def scalar_newton(problem: BlockProblem, fatol: float | None) -> Iterator[Point]:
    """The iterates from the problem's start; none unless equation i has unknown i alone."""
    partition, x, f = problem.partition, problem.start.x, problem.start.f
    if partition.width > 1 or problem.residual.box is not None or not partition.is_diagonal:
        return
    sizes, reach = np.abs(f), 100 * np.abs(x)
    going, crossed = sizes > (fatol or 0.0), np.zeros(x.size, bool)
    secants = None
    for _ in range(_MOST_STEPS):
        if not going.any():
            return
        slopes = _slopes(problem, x, f) if secants is None else secants
        step = f / slopes
        lengths = np.abs(step)
        # A step stops short of zero, where a pole may be. A second crossing ends these steps.
        crosses = ~(step / x < 1)
        odd = np.flatnonzero(crosses | (lengths > reach))
        going[odd] &= np.isfinite(step[odd]) & ~(crosses & crossed)[odd] & (x[odd] != 0)
        lengths[odd] = np.minimum(reach[odd], np.where(crosses[odd], 0.9 * np.abs(x[odd]), np.inf))
        step[odd], crossed = np.copysign(lengths[odd], step[odd]), crosses
        if fatol is None:
            going &= lengths > 1e-4 * np.abs(x)
        step = np.where(going, step, 0.0)
        old_f, old_sizes = f, sizes
        x, f, sizes = _searched(problem, x, sizes, step, going)
        reach = 2 * lengths
        if fatol is not None:
            going &= sizes > fatol
        # Where every residual falls fast, a secant does most of a derivative's work, for free.
        is_fast = not (going & (_FAST_FALL * sizes > old_sizes)).any()
        secants = (old_f - f) / step if is_fast else None
        yield Point(x, f, SERIAL.norm(f))


def _slopes(problem: BlockProblem, x: Vector, f: Vector) -> Vector:
    sizes = x if problem.given else np.abs(x) + (x == 0)
    return problem.stacks(x, f, sizes, problem.partition.batches)[0].ravel()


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
        step[worse] *= 0.25 * going[worse]
        trial = trial.copy()
        trial[worse] = x[worse] - step[worse]
    return trial, f, new_sizes
