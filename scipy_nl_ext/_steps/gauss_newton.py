"""The linear model of a sum of squares at one point."""

from typing import Protocol

import numpy as np

from .._core.bounds import Box
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL
from .._core.types import Matrix, Vector
from .._linalg.least_squares.damped import DampedSystem
from .._linalg.matrices import scaled
from .scaling import ColumnScale


class SumOfSquares(Protocol):
    """What the model needs of a problem."""

    x_scale: Vector | None
    box: Box | None
    residual: Residual

    def damped(self, jacobian: Matrix, scale: Vector | None = None) -> DampedSystem:
        """The damped least squares problem of `jacobian`, whose columns have this `scale`."""

    def at(self, x: Vector) -> Point:
        """Evaluate a trial point."""

    def linearise(self, point: Point) -> tuple[Matrix, Vector, Vector | None]:
        """The model's Jacobian and residual, and the weights that its rows have been given."""


class Model:
    """``|f + J d|²``, in unknowns divided by `scale`. Those at an active bound are left out."""

    def __init__(self, problem: SumOfSquares, point: Point, scale_of: ColumnScale) -> None:
        self.problem, self.point, self.scale_of = problem, point, scale_of
        jacobian, self.f, self._weights = problem.linearise(point)
        self.scale = scale_of(jacobian)
        #: One for an unknown that may move, and zero for one at an active bound.
        self.free = np.ones_like(point.x)
        if problem.box is not None:
            # A gap that changes the residuals by less than this, or than noise, counts as zero.
            norms = np.where(scale_of.latest > 0, scale_of.latest, np.inf)
            gap = 1e-10 * point.norm / norms + 4 * problem.residual.precision * np.abs(point.x)
            self.free -= problem.box.blocks(point.x, -(jacobian.T @ self.f), gap)
        self.jacobian = scaled(jacobian, columns=self.scale * self.free)
        self._system = problem.damped(self.jacobian, self.scale)

    def step(self, damping: float) -> Vector:
        """The damped minimum, which may lie beyond the bounds."""
        return self._system.step(self.f, damping) * self.free

    def held_step(self, step: Vector, held: Vector, damping: float) -> Vector:
        """The damped minimum among the steps that agree with `step` where `held` is true."""
        fixed, others = step * held, 1.0 - held
        rest = self.problem.damped(scaled(self.jacobian, columns=others), self.scale)
        step = fixed + rest.step(self.f + self.jacobian @ fixed, damping) * others * self.free
        # The solvers share their factors, which now belong to another matrix.
        self._system = self.problem.damped(self.jacobian, self.scale)
        return step

    def correction(self, step: Vector, trial: Point, damping: float) -> Vector:
        """What to add to `step` to make up for the curvature that `trial` has revealed."""
        change = trial.f - self.point.f
        bend = (change if self._weights is None else change * self._weights) - self.jacobian @ step
        return self._system.step(bend, damping) * self.free

    def gain(self, step: Vector) -> float:
        """The fraction of the cost that `step` is expected to remove."""
        return predicted_gain(self.jacobian, self.f, step, self.point)

    def cosine(self, norms: Vector) -> float:
        """The largest cosine between the residual and a free column, given the columns' norms."""
        gradient = np.abs(self.jacobian.T @ (self.f / self.point.norm)) / self.scale
        return float(np.max(gradient / norms, where=norms > 0, initial=0.0))


def predicted_gain(jacobian: Matrix, f: Vector, step: Vector, point: Point) -> float:
    """The fraction of ``|F|²`` that the linear model expects `step` to remove."""
    change = (jacobian @ step) / point.norm
    return -SERIAL.dot(change, 2 * f / point.norm + change)


def actual_gain(point: Point, trial: Point) -> float:
    """The fraction of ``|F|²`` that the move to `trial` removed."""
    ratio = trial.norm / point.norm
    return (1 - ratio) * (1 + ratio)
