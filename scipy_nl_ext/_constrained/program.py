"""The problem as the interior point method sees it: ``min f(w)``, ``c(w) = 0``, w within bounds.

w begins with the variables that are not fixed. The rest are *elastic*: each enters one constraint,
with a factor of one or minus one, and has no curvature. Slacks are such, and so are the violations
in the restoration phase. Variables and functions are scaled.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._core.bounds import Box, whole_box
from .._core.points import Sample
from .._core.space import irregular
from .._core.types import Matrix, Vector
from .._linalg.matrices import canonical, diagonal_matrix, scaled
from .._minimisation.problem import Objective
from .constraints import Constraints
from .curvature import Curvature, Hessian

# Wächter and Biegler scale a gradient down to this. We also scale a small one up, to a sum of one.
_G_MAX = 100.0
# The weight of the violation in the restoration phase.
RHO = 1000.0


@dataclass(eq=False)
class Trial:
    """A point w with f and c there, and the user's own `sample` and `values` behind them."""

    w: Vector
    f: float
    c: Vector
    sample: Sample
    values: Vector

    def __post_init__(self) -> None:
        #: The violation; infinite unless f and c are finite.
        self.theta = float(np.abs(self.c).sum())
        self.theta = self.theta if math.isfinite(self.theta + self.f) else math.inf


@dataclass(frozen=True)
class Slopes:
    """The gradient by all of w, and the Jacobian by the variables that are not elastic."""

    gradient: Vector
    jacobian: Matrix
    #: The user's own Jacobian.
    given: Matrix


class Program(ABC):
    """`size` variables are not elastic. The others enter the `rows` of c with these `signs`."""

    size: int
    box: Box
    rows: Vector
    signs: Vector

    @abstractmethod
    def at(self, w: Vector) -> Trial:
        """Evaluate a point."""

    @abstractmethod
    def slopes(self, trial: Trial) -> Slopes:
        """The first derivatives."""

    @abstractmethod
    def hessian(self, trial: Trial, slopes: Slopes, y: Vector, weight: float = 1.0) -> Hessian:
        """That of ``weight · f + y·c``."""

    def transposed_times(self, slopes: Slopes, y: Vector) -> Vector:
        """The gradient of ``y·c`` by all of w."""
        return np.concatenate([slopes.jacobian.T @ y, self.signs * y[self.rows]])


class Scaled(Program):
    """The user's problem near `x`, in variables whose units are `sizes`."""

    def __init__(
        self,
        objective: Objective,
        constraints: Constraints,
        curvature: Curvature,
        x: Vector,
        sizes: Vector,
    ) -> None:
        self._objective, self._constraints, self._curvature = objective, constraints, curvature
        box, limits = whole_box(objective.box, x.size), constraints.limits
        self._x, self.free = x, np.flatnonzero(box.lower < box.upper)
        # Powers of two keep the bounds exact.
        self._sizes = np.exp2(np.round(np.log2(sizes)))
        self.units, self.size = self._sizes[self.free], self.free.size
        self._columns = canonical(diagonal_matrix(self._sizes)[:, self.free])
        self._is_plain = self.size == x.size and (self.units == 1).all()
        self.weight, self.weights = self._scaling(x)
        self.rows = np.flatnonzero(limits.lower < limits.upper)
        self.signs = np.full(self.rows.size, -1.0)
        self._targets = np.where(limits.lower < limits.upper, 0.0, limits.lower)
        sides = (box.lower, limits.lower), (box.upper, limits.upper)
        self.box = Box(*(self.scaled(*side) for side in sides))

    def _scaling(self, x: Vector) -> tuple[float, Vector]:
        """By the gradients at `x` and beside it, since those at a start often vanish."""
        objective = self._objective
        nudge = 1e-2 * self._sizes * irregular(x.size)
        largest, sums = np.zeros((2, self._constraints.size + 1))
        for each in x, x + objective.residual.inward(x, nudge, 2):
            sample = objective.at(each)
            if math.isfinite(sample.value + self._constraints.values(sample.x).sum()):
                rows = abs(self._by_free(self._constraints.jacobian(sample.x)))
                gradient = np.abs(objective.gradient(sample)[self.free] * self.units)
                peaks = rows.max(axis=1).toarray().ravel() if rows.nnz else np.zeros(rows.shape[0])
                largest = np.fmax(largest, np.append(peaks, gradient.max(initial=0)))
                sums = np.fmax(sums, np.append(rows.sum(axis=1), gradient.sum()))
        weights = np.where(sums < 1, 1 / sums, np.minimum(_G_MAX / largest, 1.0))
        weights[(weights == 0) | (weights == np.inf)] = 1.0
        return float(weights[-1]), weights[:-1]

    def scaled(self, x: Vector, values: Vector) -> Vector:
        """W for the user's `x`, with these `values` of the constraints as its slacks."""
        return np.append(x[self.free] / self.units, (self.weights * values)[self.rows])

    def at(self, w: Vector) -> Trial:
        x = self._x.copy()
        x[self.free] = w[: self.size] * self.units
        sample = self._objective.at(x)
        return self.trial(w, sample, self._constraints.values(sample.x))

    def trial(self, w: Vector, sample: Sample, values: Vector) -> Trial:
        """The point `w`, whose variables have been evaluated already."""
        c = self.weights * (values - self._targets)
        c[self.rows] -= w[self.size :]
        return Trial(w, self.weight * sample.value, c, sample, values)

    def _by_free(self, matrix: Matrix) -> Matrix:
        if self._is_plain:
            return matrix
        return scaled(canonical(matrix[:, self.free]), columns=self.units)

    def slopes(self, trial: Trial) -> Slopes:
        given = self._constraints.jacobian(trial.sample.x)
        gradient = self.weight * self._curvature.gradient(trial.sample)[self.free] * self.units
        jacobian = scaled(self._by_free(given), rows=self.weights)
        return Slopes(np.append(gradient, 0 * self.signs), jacobian, given)

    def hessian(self, trial: Trial, slopes: Slopes, y: Vector, weight: float = 1.0) -> Hessian:
        weights = weight * self.weight, y * self.weights
        matrix, vectors, signs = self._curvature(
            trial.sample, slopes.given, *weights, self._sizes**-2.0
        )
        if not self._is_plain:
            matrix = scaled(self._by_free(matrix[self.free]), rows=self.units)
        return Hessian(matrix, vectors[:, self.free] * self.units, signs)


class Restoration(Program):
    """``min ρ Σ (p + n) + ζ |D (x - x_R)|² / 2`` with ``c - p + n = 0``, near the point `start`.

    ζ is the root of the barrier parameter, which `follow` sets.
    """

    def __init__(self, program: Scaled, start: Trial, mu: float) -> None:
        self._program, self.size, self._count = program, program.size, start.w.size
        self._centre, rows = start.w[: self.size], np.arange(start.c.size)
        self._squares = np.maximum(np.abs(self._centre), 1.0) ** -2.0
        self.rows = np.concatenate([program.rows, rows, rows])
        self.signs = np.concatenate([program.signs, np.repeat([-1.0, 1.0], rows.size)])
        zeros = np.zeros(2 * rows.size)
        self.box = Box(
            np.append(program.box.lower, zeros), np.append(program.box.upper, zeros + np.inf)
        )
        self.follow(mu)
        # These minimise the barrier function while x stays (their equation 33).
        root = np.hypot(mu, RHO * start.c)
        larger = (mu + np.abs(RHO * start.c) + root) / (2 * RHO)
        smaller = (mu + mu * mu / (root + np.abs(RHO * start.c))) / (2 * RHO)
        p, n = np.where(start.c > 0, [larger, smaller], [smaller, larger])
        self.start = self._extended(start, np.concatenate([start.w, p, n]))

    def follow(self, mu: float) -> None:
        """Take up a new barrier parameter."""
        self._zeta = math.sqrt(mu)

    def at(self, w: Vector) -> Trial:
        return self._extended(self._program.at(w[: self._count]), w)

    def original(self, trial: Trial) -> Trial:
        """The same point in the problem whose feasibility is being restored."""
        return self._program.trial(trial.w[: self._count], trial.sample, trial.values)

    def _extended(self, trial: Trial, w: Vector) -> Trial:
        p, n = np.split(w[self._count :], 2)
        distance = self._squares @ np.square(w[: self.size] - self._centre)
        f = RHO * (p.sum() + n.sum()) + self._zeta * distance / 2 + 0 * trial.f
        return Trial(w, f, trial.c - p + n, trial.sample, trial.values)

    def slopes(self, trial: Trial) -> Slopes:
        slopes, gradient = self._program.slopes(trial), np.full(trial.w.size, RHO)
        gradient[: self.size] = self._zeta * self._squares * (trial.w[: self.size] - self._centre)
        gradient[self.size : self._count] = 0
        return Slopes(gradient, slopes.jacobian, slopes.given)

    def hessian(self, trial: Trial, slopes: Slopes, y: Vector, weight: float = 1.0) -> Hessian:
        hessian = self._program.hessian(trial, slopes, y, 0.0)
        nearness = diagonal_matrix(self._zeta * self._squares)
        return hessian._replace(matrix=canonical(hessian.matrix + nearness))
