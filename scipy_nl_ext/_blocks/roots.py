"""A system that falls into many small blocks: the verdict on each, and the searches."""

import math
from collections.abc import Iterator

import numpy as np

from .._core.backward import DIRECTIONS, unexplained_by
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL, irregular
from .._core.types import EPS, GREAT_GROWTH, ROUNDING_UNITS, Vector
from .descent import Blocks, Descent, Goal, Trials
from .partition import Partition
from .problem import BlockProblem
from .region import norms
from .scalars import scalar_newton

# Newton's method takes about 60 steps to come down from a far start, or to reach a multiple root.
_DESCENT, _LATER_DESCENT = 100, 40
# Later searches start from these multiples of x0, after one undamped from x0 itself. Before
# those, the first descent goes on with steps that have been searched for.
_RESTARTS = (0.1, 10.0, -1.0)


class _Roots(Goal):
    """``max|F| <= fatol`` in a block; or else its forward and backward errors are within `tol`."""

    checks_for_poles = True

    def __init__(self, residual: Residual, start: Point, fatol: float | None, tol: float) -> None:
        self._residual = residual
        self._x0 = x0 = start.x
        self._first_values = np.abs(start.f)
        self._first_sizes, self._fatol, self._tol = np.where(x0 == 0, 1.0, np.abs(x0)), fatol, tol

    def weighted(
        self, blocks: Blocks, jacobian: Vector, x: Vector, f: Vector
    ) -> tuple[Vector, Vector]:
        """Each equation is measured by the relative change in x that it asks for."""
        f = f.take(blocks.rows)
        if len(f) == 1:
            return np.ones_like(f), f
        sizes = np.maximum(np.abs(x), 0.1 * self._first_sizes.take(blocks.columns))
        terms = np.einsum("irk,ik->rk", np.abs(jacobian), sizes)
        weights = 1 / np.where(terms > 0, terms, 1.0)
        # Weights that changed at every step would let a block cycle.
        kept = ((weights < 100 * blocks.weights) & (blocks.weights < 100 * weights)).all(axis=0)
        weights = np.where(kept, blocks.weights, weights)
        return weights, weights * f

    def squares(self, trials: Trials, f: Vector) -> Vector:
        weighted = trials.weights * f.take(trials.rows)
        return np.einsum("rk,rk->k", weighted, weighted)

    def is_reached(self, trials: Trials, f: Vector, step: Vector, squares: Vector) -> Vector:
        if self._fatol is not None:
            return np.abs(f.take(trials.rows)).max(axis=0) <= self._fatol
        # Near a root the error is in proportion to the residual, or at most that of the step.
        left = np.fmin(10 * np.sqrt(squares / trials.squares), 1.0)
        # Beside a far origin, only the way that x has come says what a small error is.
        is_near = norms(trials.newton) * left <= math.sqrt(self._tol) * self._travel(trials)
        return self._is_within_tol(trials, f, left) & (is_near | (squares == 0))

    def is_reached_when_stuck(self, trials: Trials, f: Vector) -> Vector:
        """Rounding or noise holds a block whose residual has fallen, and asks for a tiny step."""
        sizes = np.maximum(np.abs(trials.x) * trials.scale, self._start_sizes(trials))
        allowed = max(self._tol, ROUNDING_UNITS * self._residual.noise) * sizes
        values, first = np.abs(f.take(trials.rows)), self._first_values.take(trials.rows)
        explained = np.einsum("irk,ik->rk", np.abs(trials.jacobian), allowed)
        is_held = (
            (np.abs(trials.newton) <= allowed).all(axis=0)
            & (values * trials.weights <= explained).all(axis=0)
            & (values.max(axis=0) <= 1e-3 * first.max(axis=0))
        )
        return (self._fatol is None) & (is_held | self._is_within_tol(trials, f, 1.0))

    def _travel(self, trials: Trials) -> Vector:
        """The distance from the start, in scaled unknowns, as the first residual shows it."""
        return norms(trials.weights * self._first_values.take(trials.rows))

    def _start_sizes(self, trials: Trials) -> Vector:
        """The scaled sizes of x0. One that is zero says nothing of its units."""
        sizes = self._first_sizes.take(trials.columns) * trials.scale
        return np.where(
            self._x0.take(trials.columns) == 0, np.fmin(sizes, self._travel(trials)), sizes
        )

    def _is_within_tol(self, trials: Trials, f: Vector, left: Vector | float) -> Vector:
        """`left` is the error after the step, as a fraction of the Newton step before it."""
        step, here = np.abs(trials.newton), np.abs(trials.x) * trials.scale
        sizes = np.maximum(here, 1e-3 * here.max(axis=0))
        # An unknown that is on its way to zero has the size of its start.
        vanishing = sizes <= 10 * step
        sizes = np.where(
            vanishing,
            np.maximum(sizes, self._start_sizes(trials)),
            sizes,
        )
        error = step * np.where(vanishing, 1.0, left)
        forward = ((error <= 0.3 * self._tol * sizes) & (step <= 1e-2 * sizes)).all(axis=0)
        values = np.abs(f.take(trials.rows))
        explained = self._tol * np.einsum("irk,ik->rk", np.abs(trials.jacobian), sizes)
        backward = (values * trials.weights <= explained).all(axis=0)
        # Growth of x, as along a periodic function, can make any error look small beside it.
        first = self._first_sizes.take(trials.columns)
        grown = (np.abs(trials.x) > GREAT_GROWTH * first).any(axis=0)
        fallen = values.max(axis=0) <= self._tol * self._first_values.take(trials.rows).max(axis=0)
        rounded = (values * trials.weights <= explained * (ROUNDING_UNITS * EPS / self._tol)).all(
            axis=0
        )
        return (forward & backward & (fallen | rounded | ~grown)) | ~values.any(axis=0)


class RootSearch:
    """A descent in every block, and later searches in those that it leaves."""

    def __init__(
        self, problem: BlockProblem, fatol: float | None, tol: float | None, is_far: bool
    ) -> None:
        self._problem, self._fatol, self._is_far = problem, fatol, is_far
        self.residual, self.partition = problem.residual, problem.partition
        self.tol = math.sqrt(self.residual.rounding) if tol is None else tol
        self._start = self._latest = problem.start
        self._goal = _Roots(self.residual, problem.start, fatol, self.tol)
        #: The first descent, into which the roots of later ones are copied.
        self._best: Descent | None = None

    def _unsolved(self, f: Vector) -> Vector:
        """The unknowns of the blocks that fatol, if there is one, does not pass."""
        partition, fatol = self._problem.partition, self._fatol
        above = np.ones(f.size, bool) if fatol is None else ~(np.abs(f) <= fatol)
        return partition.unknowns_with(above)

    def outcome(self) -> tuple[Point, Vector]:
        """The point so far, and the unknowns of the blocks that have a root there."""
        best = self._best
        point = self._latest if best is None else best.point
        is_absolute = self._fatol is not None
        return point, ~self._unsolved(point.f) if best is None or is_absolute else best.converged

    def iterates(self) -> Iterator[Point]:
        """The start, and a point for each Jacobian."""
        x0 = self._start.x
        yield self._start
        for point in scalar_newton(self._problem, self._fatol):
            self._latest = point
            yield point
        x, f = self._latest.x, self._latest.f
        if not (wanted := self._unsolved(f)).any():
            return
        self._best = best = Descent(self._problem, self._goal, x, np.append(f, 0.0), wanted)
        best.converged[~wanted] = True
        yield from best.iterates(_DESCENT)
        self.residual.tolerate_usual_errors()
        self._check(best)
        hopeful = ~self._problem.partition.unknowns_with(~np.isfinite(self._start.f))
        for factor in (None, 1.0, *_RESTARTS) if self._is_far else (None,):
            wanted = ~best.converged & hopeful
            if not wanted.any():
                break
            if factor is None:
                self._problem.allow_for_noise(x := best.x, wanted)
            else:
                x = np.where(wanted, factor * x0 + (factor != 1) * (x0 == 0) * factor, best.x)
            x = x if self.residual.box is None else self.residual.box.project(x)
            later = Descent(
                self._problem, self._goal, x, self._problem.values(x), wanted, factor == 1
            )
            yield from later.iterates(_LATER_DESCENT)
            self._check(later)
            best.adopt(later, later.converged)

    def _check(self, descent: Descent) -> None:
        """Hold a descent's roots to values of F alone, since the user's Jacobian may be wrong."""
        descent.confirm()
        if self._fatol is not None or self._problem.given is None:
            return
        partition, x, f = self._problem.partition, descent.x, descent.f[:-1]
        sizes = np.maximum(
            np.abs(x), 1e-3 * np.where(self._start.x == 0, 1.0, np.abs(self._start.x))
        )
        moves = (1000 * self.tol * sizes * _signs(partition, direction) for direction in DIRECTIONS)
        changes = (np.abs(self.residual(x + move) - f) for move in moves)
        claimed = np.where(partition.equations_with(descent.converged), f, 0.0)
        left = unexplained_by(changes, claimed, SERIAL)
        descent.converged[partition.unknowns_with(left)] = False


def _signs(partition: Partition, direction: int) -> Vector:
    """A perturbation that depends on an unknown's place in its block, and not on the block's."""
    return irregular(partition.width, direction).take(partition.colours)
