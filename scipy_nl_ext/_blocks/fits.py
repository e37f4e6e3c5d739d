"""A fit that falls into many small blocks: the verdict on each, and the searches."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.losses import Loss
from .._core.points import Point
from .._core.space import irregular
from .._core.stop import calls_spent
from .._core.types import Vector
from .descent import Blocks, Descent, Goal, Trials
from .problem import BlockProblem
from .region import damped_solve, dots, norms

# MINPACK allows a block about this many Jacobians.
_MOST_ITERATIONS = 200
# A long first step is what most often lands a fit on a plateau.
_CAUTIOUS_REACH = 0.3
# Every call serves all the blocks, so the few in doubt get no more than a regular fit needs.
_CAUTIOUS_ITERATIONS = 25
# Differences leave the cosine of a minimum at about this.
_COARSEST_COSINE = 1e-3


class Tolerances(NamedTuple):
    """As for `least_squares`."""

    ftol: float
    xtol: float
    gtol: float
    max_nfev: float | None = None


class _Minima(Goal):
    """SciPy's three tests, made of the whole Gauss-Newton step and not of a damped one."""

    def __init__(self, problem: BlockProblem, loss: Loss | None, settings: Tolerances) -> None:
        self._first_values = np.append(problem.start.f, 0.0)
        self._loss, self._settings, self._residual = loss, settings, problem.residual
        #: The parameters of the blocks that have ended where the data do not determine them all.
        self.undetermined = np.zeros(problem.start.x.size, bool)
        #: Those of the blocks that have ended with a zero column, which rounding may have caused.
        self.has_blank = self.undetermined.copy()

    def weighted(
        self, blocks: Blocks, jacobian: Vector, x: Vector, f: Vector
    ) -> tuple[Vector, Vector]:
        if self._loss is None:
            return np.ones((1, x.shape[-1])), f.take(blocks.rows)
        # Reweighting is robust far from the minimum; the true curvature converges faster near it.
        far, near = (self._loss.model(f[:-1], least) for least in (1.0, 0.05))
        weights, residual = (
            np.where(
                blocks.gain < 0.02,
                np.append(b, 0.0).take(blocks.rows),
                np.append(a, 0.0).take(blocks.rows),
            )
            for a, b in zip(far, near, strict=True)
        )
        return weights, residual

    def squares(self, trials: Trials, f: Vector) -> Vector:
        if self._loss is None:
            return dots(values := f.take(trials.rows), values)
        terms = self._loss.terms(np.square(f[:-1] / self._loss.scale))[0]
        # A bounded loss would hide an overflow.
        terms = np.append(terms + 0 * f[:-1], 0.0)
        return self._loss.scale**2 * terms.take(trials.rows).sum(axis=0)

    def is_reached(self, trials: Trials, f: Vector, step: Vector, squares: Vector) -> Vector:
        settings, cosine = self._settings, _cosine(trials)
        allowed = settings.ftol * trials.squares
        level = np.abs(trials.squares - squares) <= allowed
        # Where parameters are idle or run off, the Gauss-Newton step is long and means nothing.
        flat = (-dots(trials.gradient, trials.newton) <= allowed) | (
            (cosine <= _COARSEST_COSINE) & (-dots(trials.gradient, step) <= allowed)
        )
        short = norms(trials.newton) <= settings.xtol * self._sizes(trials)
        is_model_right = (squares <= trials.squares / 4) | (cosine <= _COARSEST_COSINE)
        done = (level & flat) | (short & is_model_right) | (cosine <= settings.gtol)
        return self._noted(trials, done | (squares == 0))

    def is_reached_when_stuck(self, trials: Trials, f: Vector) -> Vector:
        exact = norms(trials.residual) <= 1e-10 * self._sizes(trials)
        # The rounding error of the model's terms hides a gain of this size.
        noise = (
            10 * self._residual.precision * norms(trials.scale * trials.x) * norms(trials.residual)
        )
        hidden = -dots(trials.gradient, trials.newton) <= noise
        return self._noted(trials, exact | hidden | (_cosine(trials) <= _COARSEST_COSINE))

    def _sizes(self, trials: Trials) -> Vector:
        """The size of x, in the residuals' units. Beside a far origin, the first residual tells."""
        size = norms(trials.scale * trials.x)
        return np.clip(100 * norms(self._first_values.take(trials.rows)), 1e-4 * size, size)

    def _noted(self, trials: Trials, done: Vector) -> Vector:
        """`done`, after a note of those among them whose scaled normal matrix is near singular."""
        columns = trials.columns[:, done]
        self.has_blank[columns] = (np.einsum("iik->ik", trials.normal)[:, done] == 0).any(axis=0)
        probe = irregular(len(columns))[:, None] * np.ones(columns.shape)
        self.undetermined[columns] = ~(
            norms(damped_solve(trials.normal[..., done], 0.0, probe)) < 1e5
        )
        return done


def _cosine(trials: Trials) -> Vector:
    """The largest cosine of the angle between the residual and a free column."""
    lengths = np.sqrt(np.einsum("iik->ik", trials.normal))
    slopes = np.abs(trials.gradient) / np.where(lengths == 0, 1.0, lengths)
    return slopes.max(axis=0) / norms(trials.residual)


class FitSearch:
    """A descent in every block, and a cautious one in those that end in doubt."""

    def __init__(
        self, problem: BlockProblem, loss: Loss | None, tolerances: Tolerances, is_far: bool
    ) -> None:
        self._problem, self._loss, self._far = problem, loss, is_far
        self.partition, self._goal = problem.partition, _Minima(problem, loss, tolerances)
        self._limit, self._steps = tolerances.max_nfev, 0
        f, wanted = np.append(problem.start.f, 0.0), np.ones(problem.start.x.size, bool)
        #: The first descent, into which the better ends of later ones are copied.
        self.descent = Descent(problem, self._goal, problem.start.x, f, wanted)

    @property
    def doubtful(self) -> Vector:
        """The parameters of the blocks that have not ended at a regular minimum."""
        return self._goal.undetermined | ~self.descent.converged

    def iterates(self) -> Iterator[Point]:
        """The start, and a point for each Jacobian."""
        first, start = self.descent, self._problem.start
        yield start
        yield from self._descend_blocks(first, _MOST_ITERATIONS)
        stuck = self._goal.has_blank | ~first.converged
        stuck &= ~self.partition.unknowns_with(~np.isfinite(start.f))
        if stuck.any() and self._problem.allow_for_noise(first.x, stuck):
            again = Descent(self._problem, self._goal, first.x, first.f.copy(), stuck)
            yield from self._descend_blocks(again, _CAUTIOUS_ITERATIONS)
            first.adopt(again, stuck & (~first.converged | self._is_lower(again)))
        if self._far and (doubtful := self.doubtful).any():
            self._problem.residual.tolerate_usual_errors()
            f = np.append(start.f, 0.0)
            second = Descent(self._problem, self._goal, start.x, f, doubtful, reach=_CAUTIOUS_REACH)
            for _ in self._descend_blocks(second, _CAUTIOUS_ITERATIONS):
                yield first.point
            first.adopt(second, doubtful & self._is_lower(second))

    def _is_lower(self, later: Descent) -> Vector:
        return self.squares(later) < (1 - 1e-6) * self.squares(self.descent)

    def squares(self, descent: Descent) -> Vector:
        """For each parameter, twice the cost of its block."""
        partition, loss, squares = self._problem.partition, self._loss, descent.f[:-1] ** 2
        terms = squares if loss is None else loss.scale**2 * loss.terms(squares / loss.scale**2)[0]
        return np.bincount(partition.of_row, terms, partition.of_column.max() + 1)[
            partition.of_column
        ]

    def _descend_blocks(self, descent: Descent, most: int) -> Iterator[Point]:
        for point in descent.iterates(most):
            if self._problem.given is None:
                self._problem.residual.count_estimate()
            yield point
            self._steps += 1
            if self._limit is not None and self._steps + 1 >= self._limit:
                raise calls_spent(self._limit, "max_nfev")
        descent.confirm()
