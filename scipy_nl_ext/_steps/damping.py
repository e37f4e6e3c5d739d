"""The Levenberg-Marquardt iteration, for equations and for least squares alike."""

from collections.abc import Iterator
from typing import Protocol

from .._core.residual import Point
from .._core.space import SERIAL, irregular
from .._core.types import EPS, Matrix, Vector
from .._linalg.base import LinearSolveFailed
from .._linalg.damped import DampedSystem
from .._linalg.matrices import scaled
from .backtracking import no_descent
from .scaling import ColumnScale

# The damping grows ever faster, so this many refusals carry it across the range of a float.
_MOST_REFUSALS = 40


class SumOfSquares(Protocol):
    """What the iteration needs of a problem."""

    x_scale: Vector | None

    def at(self, x: Vector) -> Point:
        """Evaluate a trial point."""

    def linearise(self, point: Point) -> tuple[Matrix, Vector]:
        """The Jacobian and the residual of the Gauss-Newton model."""

    def damped(self, jacobian: Matrix) -> DampedSystem:
        """The solver for steps with `jacobian`."""


def levenberg_marquardt(problem: SumOfSquares, point: Point, damping: float) -> Iterator[Point]:
    """Minimise ``|F|`` by steps that solve ``(JᵀJ + λI) d = -JᵀF`` in scaled unknowns.

    λ follows Nielsen's rule (1999), and falls in proportion to ``|F|`` as well, which keeps the
    convergence quadratic at a root even where J is singular (Fan and Yuan, 2005).
    """
    scale_of, first = ColumnScale(problem.x_scale), True
    while True:
        jacobian, f = problem.linearise(point)
        scale = scale_of(jacobian)
        jacobian = scaled(jacobian, columns=scale)
        model = problem.damped(jacobian)
        if first:
            damping, first = damping * _mean_square_column(jacobian), False
        trial = point
        for refusals in range(1, _MOST_REFUSALS):
            try:
                step = model.step(f, damping)
            except LinearSolveFailed:
                damping = max(damping, EPS) * 10
                continue
            x = point.x + scale * step
            if (x == point.x).all():
                break
            trial = problem.at(x)
            predicted = predicted_gain(jacobian, f, step, point)
            if trial.norm < point.norm or not predicted > EPS:
                break
            damping *= 2**refusals
        if not trial.norm < point.norm:
            raise no_descent(trial)
        agreement = min(actual_gain(point, trial) / max(predicted, EPS), 1.0)
        damping *= max(1 / 3, 1 - (2 * agreement - 1) ** 3) * trial.norm / point.norm
        damping = max(damping, 1e-100)
        point = trial
        yield point


def predicted_gain(jacobian: Matrix, f: Vector, step: Vector, point: Point) -> float:
    """The fraction of ``|F|²`` that the linear model expects `step` to remove."""
    change = (jacobian @ step) / point.norm
    return -SERIAL.dot(change, 2 * f / point.norm + change)


def actual_gain(point: Point, trial: Point) -> float:
    """The fraction of ``|F|²`` that the move to `trial` removed."""
    ratio = trial.norm / point.norm
    return (1 - ratio) * (1 + ratio)


def _mean_square_column(jacobian: Matrix) -> float:
    probes = [irregular(jacobian.shape[1], which) for which in range(4)]
    size = max(SERIAL.norm(jacobian @ probe) / SERIAL.norm(probe) for probe in probes)
    return size * size if 1e-150 < size < 1e150 else 1.0
