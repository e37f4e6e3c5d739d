"""The iteration of all the blocks. Each has its own scaling, trust region and end."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from .._core.points import Point
from .._core.space import SERIAL
from .._core.types import EPS, Vector
from .partition import Batch
from .problem import BlockProblem, Coupled
from .region import damped_solve, dots, norms, step_within

# MINPACK's first radius, as a multiple of the scaled start.
_FIRST_RADIUS = 100.0
# Blocks that are rejected this often in a row wait for the next Jacobian.
_TRIALS = 4

Arrays = TypeVar("Arrays", "Blocks", "Trials")


@dataclass
class Blocks:
    """The unfinished blocks of a batch. The last axis of every field runs over them."""

    #: Their places in the batch, and the indices of their equations and unknowns.
    slots: Vector
    rows: Vector
    columns: Vector
    #: The largest norm that each column has had, and the radius in those units.
    scale: Vector
    radius: Vector
    #: The weights that the equations have had.
    weights: Vector
    #: The fraction of the cost that the last step removed.
    gain: Vector


@dataclass
class Trials:
    """The linear models of some blocks, in scaled unknowns, while they look for a step."""

    #: Their places among the unfinished blocks.
    which: Vector
    rows: Vector
    columns: Vector
    x: Vector
    scale: Vector
    radius: Vector
    #: The weights of the equations, the weighted Jacobian and residual, and twice the cost.
    weights: Vector
    jacobian: Vector
    residual: Vector
    squares: Vector
    normal: Vector
    gradient: Vector
    newton: Vector


def part_of(whole: Arrays, mask: Vector) -> Arrays:
    """The blocks that `mask` picks."""
    if mask.all():
        return whole
    kept = np.flatnonzero(mask)
    return type(whole)(*(getattr(whole, field.name).take(kept, axis=-1) for field in fields(whole)))


class Goal(ABC):
    """What the blocks are solved for: a root, or a least cost."""

    #: Whether a step across zero must show that there is no pole on the way.
    checks_for_poles = False

    @abstractmethod
    def weighted(
        self, blocks: Blocks, jacobian: Vector, x: Vector, f: Vector
    ) -> tuple[Vector, Vector]:
        """The weights of the rows, and the residual of the linear model."""

    @abstractmethod
    def squares(self, trials: Trials, f: Vector) -> Vector:
        """Twice the cost of each block, for the padded values `f`."""

    @abstractmethod
    def is_reached(self, trials: Trials, f: Vector, step: Vector, squares: Vector) -> Vector:
        """Which blocks are done, now that `step` has been tried and has given `squares` and `f`."""

    @abstractmethod
    def is_reached_when_stuck(self, trials: Trials, f: Vector) -> Vector:
        """Which blocks are done, given that no step improves them."""


class Descent:
    """Descends from `x`, in the blocks whose unknowns are marked `wanted`.

    With `undamped`, every finite step is taken. The first may be `reach` times the size of x.
    """

    def __init__(
        self,
        problem: BlockProblem,
        goal: Goal,
        x: Vector,
        f: Vector,
        wanted: Vector,
        undamped: bool = False,
        reach: float = _FIRST_RADIUS,
    ) -> None:
        self._problem, self._goal, self._undamped = problem, goal, undamped
        self._reach = reach
        self.x, self.f, self._x0 = x, f, x
        self.converged = np.zeros(x.size, bool)
        #: What the steps of differences are a share of.
        self.sizes = self._largest_sizes = np.where(x == 0, 1.0, np.abs(x))
        self._batches = []
        for batch in problem.partition.batches:
            count = batch.rows.shape[1]
            unset = (
                np.zeros(batch.columns.shape),
                np.full(count, np.nan),
                np.zeros((len(batch.rows) * goal.checks_for_poles, count)),
                np.ones(count),
            )
            blocks = Blocks(np.arange(count), batch.rows, batch.columns, *unset)
            usable = wanted.take(batch.columns[0]) & np.isfinite(f.take(batch.rows)).all(axis=0)
            self._batches.append(part_of(blocks, usable))

    def iterates(self, most: int) -> Iterator[Point]:
        """One point for each Jacobian, until every block has ended or `most` have been taken."""
        for _ in range(most):
            if not any(blocks.slots.size for blocks in self._batches):
                break
            unfinished = [Batch(blocks.rows, blocks.columns) for blocks in self._batches]
            stacks = self._problem.stacks(self.x, self.f[:-1], self.sizes, unfinished)
            waiting = list(map(self._linearised, self._batches, stacks))
            del stacks
            ended = [np.zeros(blocks.slots.size, bool) for blocks in self._batches]
            for _ in range(_TRIALS):
                if any(trials.which.size for trials in waiting):
                    waiting = self._try_steps(waiting, ended)
            self._batches = [
                part_of(*pair)
                for pair in zip(self._batches, map(np.logical_not, ended), strict=True)
            ]
            yield self.point

    @property
    def point(self) -> Point:
        """Each block at its latest iterate."""
        return Point(self.x, self.f[:-1], SERIAL.norm(self.f))

    def adopt(self, later: "Descent", found: Vector) -> None:
        """Take over from a `later` descent the blocks whose unknowns are marked `found`."""
        rows = self._problem.partition.equations_with(found)
        self.x, self.f = (
            np.where(found, later.x, self.x),
            np.where(np.append(rows, False), later.f, self.f),
        )
        self.converged = np.where(found, later.converged, self.converged)

    def confirm(self) -> None:
        """Check that the values, which are pieced together from many calls, are those at x."""
        self._problem.check_independence(self.x, self.f[:-1], self._x0)
        if self._problem.residual.was_last_called_at(self.x):
            return
        pieced, self.f = self.f, self._problem.values(self.x)
        if (np.abs(self.f - pieced) > self._problem.allowed_gaps(pieced)).any():
            raise Coupled

    def _linearised(self, blocks: Blocks, stack: Vector) -> Trials:
        problem, box = self._problem, self._problem.residual.box
        stack = stack if blocks.slots.size == stack.shape[-1] else stack.take(blocks.slots, axis=-1)
        x = self.x.take(blocks.columns)
        weights, residual = self._goal.weighted(blocks, stack, x, self.f)
        jacobian = stack * weights
        blocks.weights[:] = weights[: len(blocks.weights)] if len(blocks.weights) else 0.0
        lengths = norms(jacobian)
        if problem.x_scale is not None:
            scale = 1 / problem.x_scale.take(blocks.columns)
            scale = scale * (lengths / scale).max(axis=0)
        else:
            # As in MINPACK a scale never falls, unless its column has shrunk 10,000-fold.
            scale = np.fmax(np.minimum(blocks.scale, 1e4 * lengths), lengths)
        scale = np.where(scale > 0, scale, 1.0)
        jacobian /= scale[:, None]
        gradient = np.einsum("irk,rk->ik", jacobian, residual)
        if box is not None:
            lower, upper = box.lower.take(blocks.columns), box.upper.take(blocks.columns)
            free = ~(((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0)))
            jacobian, gradient = jacobian * free[:, None], gradient * free
        normal = np.einsum("irk,jrk->ijk", jacobian, jacobian)
        newton, radius = damped_solve(normal, 0.0, -gradient), blocks.radius
        if np.isnan(radius).any() or self._undamped:
            # A start at zero gives no radius, so the size of the residual is used.
            extent = norms(scale * x)
            first = np.where(extent > 0, self._reach * extent, 2 * norms(residual))
            radius = np.where(np.isnan(radius) | self._undamped, first, radius)
        if problem.given is None:
            # An unknown near zero needs a step that shows above the rounding error of the others.
            resolvable = (norms(scale * x) + norms(residual)) / (100 * lengths)
            largest = np.maximum(self._largest_sizes.take(blocks.columns), 1.0)
            self.sizes = self.sizes.copy() if self.sizes is self._largest_sizes else self.sizes
            self.sizes[blocks.columns] = np.fmax(np.abs(x), np.fmin(resolvable, largest)) + 1e-290
        which = np.arange(blocks.slots.size)
        model = weights, jacobian, residual, which, normal, gradient, newton
        trials = Trials(which, blocks.rows, blocks.columns, x, scale, radius, *model)
        trials.squares = self._goal.squares(trials, self.f)
        return trials

    def _try_steps(self, waiting: list[Trials], ended: list[Vector]) -> list[Trials]:
        """One call for a step in every waiting block. Returns those that must try again."""
        x = self.x.copy()
        steps = [self._step_into(x, trials) for trials in waiting]
        probe = self._probe_before_zero(waiting, x) if self._goal.checks_for_poles else None
        f, again = self._problem.values(x), []
        old_f, self.x, self.f = self.f, x, f
        for trials, step, blocks, over in zip(waiting, steps, self._batches, ended, strict=True):
            squares = self._goal.squares(trials, f)
            ratio, radius = _agreement(trials, step, squares, probe)
            taken = (np.isfinite(squares) & step.any(axis=0)) if self._undamped else ratio > 1e-4
            blocks.radius[trials.which], blocks.scale[:, trials.which] = radius, trials.scale
            blocks.gain[trials.which] = np.where(
                taken, 1 - squares / trials.squares, blocks.gain[trials.which]
            )
            rejected = part_of(trials, ~taken)
            if rejected.which.size:
                self.x = self.x.copy() if self.x is x else self.x
                self.x[rejected.columns], f[rejected.rows] = rejected.x, old_f.take(rejected.rows)
            done = self._goal.is_reached(trials, f, step, squares)
            stuck = ~taken
            if rejected.which.size:
                tiny = EPS * norms(rejected.scale * rejected.x) + 1e-10 * norms(rejected.newton)
                stuck[~taken] = self._undamped | ~(radius[~taken] > tiny)
                done[stuck] |= self._goal.is_reached_when_stuck(part_of(trials, stuck), f)
            self.converged[trials.columns[:, done]] = True
            over[trials.which[done | stuck]] = True
            trials.radius = radius
            again.append(part_of(trials, ~(taken | done | stuck)))
        return again

    def _step_into(self, x: Vector, trials: Trials) -> Vector:
        """Write the trial points of a batch into `x`, and return their scaled steps."""
        step = step_within(trials.normal, trials.gradient, trials.newton, trials.radius)
        moved = trials.x + step / trials.scale
        if not (finite := np.isfinite(moved).all(axis=0)).all():
            moved, step = np.where(finite, moved, trials.x), np.where(finite, step, 0.0)
        if self._problem.residual.box is not None:
            moved = self._short_of_bounds(trials, moved)
            step = (moved - trials.x) * trials.scale
        x[trials.columns] = moved
        return step

    def _short_of_bounds(self, trials: Trials, moved: Vector) -> Vector:
        """A step goes nine tenths of the way to a bound, until a thousandth of the gap is left.

        A model often loses a parameter on its bound, and a block that jumped there would stay.
        """
        box, start = self._problem.residual.box, self._x0.take(trials.columns)
        assert box is not None
        for limit, keep in (box.lower, np.maximum), (box.upper, np.minimum):
            limit = limit.take(trials.columns)
            gap = trials.x - limit
            far = np.isfinite(gap) & (np.abs(gap) > 1e-3 * np.abs(start - limit)) & (start != limit)
            moved = keep(moved, np.where(far, limit + gap / 10, limit))
        return moved

    def _probe_before_zero(self, waiting: list[Trials], x: Vector) -> tuple[Vector, Vector] | None:
        """How far along its step each block was probed, and F there; None if no sign changes.

        Concentrations, lengths and rates have their poles at zero or just beyond it.
        """
        crossing = self.x * x < 0
        if self._undamped or not crossing.any():
            return None
        fractions, shares = np.where(crossing, self.x / (self.x - x), np.inf), np.zeros(x.size)
        for trials in waiting:
            first = fractions.take(trials.columns).min(axis=0)
            shares[trials.columns] = np.where(first <= 1, 0.9 * first, 0.0)
        return shares, self._problem.values(self.x + shares * (x - self.x))


def _agreement(
    trials: Trials, step: Vector, squares: Vector, probe: tuple[Vector, Vector] | None
) -> tuple[Vector, Vector]:
    """The fall in cost over the predicted fall, and the next radius, by MINPACK's rules."""
    slope, length = dots(trials.gradient, step), norms(step)
    predicted = -2 * slope - np.einsum("ik,ijk,jk->k", step, trials.normal, step)
    fall = trials.squares - squares
    ratio = np.where(predicted > 0, fall / predicted, 0.0)
    radius = np.where((ratio >= 0.75) | (length < 0.9 * trials.radius), 2 * length, trials.radius)
    poor = np.flatnonzero(~(ratio > 0.25))
    cut = np.where(fall[poor] >= 0, 0.5, np.fmax(slope[poor] / (2 * slope[poor] + fall[poor]), 0.1))
    radius[poor] = np.minimum(cut, 0.5) * np.where(length[poor] > 0, length[poor], 0.0)
    if probe is not None:
        pole = _is_bent(trials, step, *probe)
        ratio[pole], radius[pole] = 0.0, (probe[0].take(trials.columns[0]) * length)[pole]
    return ratio, radius


def _is_bent(trials: Trials, step: Vector, shares: Vector, f: Vector) -> Vector:
    """Whether F at the probe is further from the linear model than that has changed."""
    share = shares.take(trials.columns[0])
    change = share * np.einsum("irk,ik->rk", trials.jacobian, step)
    error = trials.weights * f.take(trials.rows) - trials.residual - change
    return (share > 0) & ~(norms(error) <= norms(change) + 1e-6 * norms(trials.residual))
