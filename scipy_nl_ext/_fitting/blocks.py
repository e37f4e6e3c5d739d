"""A fit that falls into many small blocks: the verdict on each, and the driver."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._blocks.descent import Blocks, Descent, Goal, Trials
from .._blocks.partition import FEWEST_BLOCKS, Partition, with_unseen_rows
from .._blocks.problem import BlockProblem
from .._blocks.region import damped_solve, dots, norms
from .._blocks.search import BlockFinder, failure
from .._core.points import Point
from .._core.space import irregular
from .._core.stop import Reason, Stop, calls_spent
from .._core.types import Matrix, Vector
from .._derivatives.detection import find_pattern, union
from .descent import Outcome
from .driver import FitDriver
from .problem import Fit
from .result import fit_result
from .settings import Settings
from .verdict import Minimum

# MINPACK allows a block about this many Jacobians.
_MOST_ITERATIONS = 200
# A long first step is what most often lands a fit on a plateau.
_CAUTIOUS_REACH = 0.3
# Every call serves all the blocks, so the few in doubt get no more than a regular fit needs.
_CAUTIOUS_ITERATIONS = 25
# Differences leave the cosine of a minimum at about this.
_COARSEST_COSINE = 1e-3
_UNPLACED = (
    "Each block has been fitted to its other values, but only jac_sparsity or jac can tell which "
    "blocks those belong to."
)


def solve_in_blocks(fit: Fit, start: Point, settings: Settings) -> OptimizeResult | None:
    """The result; None unless the fit has many small blocks and the options allow their use."""
    chosen = settings.linear_solver, settings.preconditioner
    if start.x.size < FEWEST_BLOCKS or any(option is not None for option in chosen):
        return None
    finder = BlockFinder(square=False)
    # The solve of the whole fit will meet and report whatever stops this.
    with suppress(Stop):
        if fit.pattern is not None:
            finder.look_at(fit.pattern)
        elif fit.scheme is not None and start.norm == math.inf:
            finder.look_at(_spoilt_pattern(fit, start))
        else:
            finder.look_at(fit.jacobian(start))
    return finder.solve(lambda blocks: _BlockDriver(fit, start, settings, blocks).solve_blocks())


def _spoilt_pattern(fit: Fit, start: Point) -> Matrix | None:
    """The pattern of a fit in which some residuals are not finite."""
    if (pattern := find_pattern(fit.residual, start)) is None:
        return None
    if (np.isfinite(start.f) & (np.diff(pattern.indptr) == 0)).any():
        # Rows in the tail of a peak answer only to long moves, and would pass for spoilt ones.
        with fit.residual.tolerating():
            wide = find_pattern(fit.residual, start, 50 * np.where(start.x == 0, 1.0, abs(start.x)))
        pattern = pattern if wide is None else union(pattern, wide)
    fit.take_pattern(pattern)
    return with_unseen_rows(pattern, np.flatnonzero(~np.isfinite(start.f)))


class _Minima(Goal):
    """SciPy's three tests, made of the whole Gauss-Newton step and not of a damped one."""

    def __init__(self, fit: Fit, start: Point, settings: Settings) -> None:
        self._first_values = np.append(start.f, 0.0)
        self._loss, self._settings, self._residual = fit.loss, settings, fit.residual
        #: The parameters of the blocks that have ended where the data do not determine them all.
        self.undetermined = np.zeros(fit.shape[1], bool)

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


class _BlockDriver(FitDriver):
    """A descent in every block, and a cautious one in those that end in doubt."""

    def __init__(self, fit: Fit, start: Point, settings: Settings, partition: Partition) -> None:
        super().__init__(fit, start, settings)
        scheme = fit.scheme
        self._problem = BlockProblem(
            fit.residual,
            partition,
            start,
            None if scheme else fit.jacobian,
            fit.x_scale,
            None if scheme is None else scheme.relative_step,
            bool(scheme and scheme.central),
        )
        self._goal = _Minima(fit, start, settings)
        f, wanted = np.append(start.f, 0.0), np.ones(start.x.size, bool)
        self._descent = Descent(self._problem, self._goal, start.x, f, wanted)

    def advance(self, point: Point) -> None:
        self.nit += 1
        self._visit(self._fit.weighed(point) if self.monitor.active or self.callback else point)

    def judge(self, point: Point) -> None:
        """The blocks are judged one by one."""

    def solve_blocks(self) -> OptimizeResult:
        """Run to the end."""
        stop, descent, partition = (
            self.run(self._block_iterates()),
            self._descent,
            self._problem.partition,
        )
        # A residual may belong to no block, if it depends on no parameter.
        is_finite = descent.point.norm < math.inf
        is_lost = ~np.isfinite(descent.point.f) & ~partition.equations_with(np.ones_like(descent.x))
        is_unplaced = self._fit.scheme is not None and self._fit.pattern is None and is_lost.any()
        converged = descent.converged & (not is_unplaced)
        if converged.all() and is_finite and stop.reason is not Reason.CALLBACK:
            stop = Minimum(
                2, f"Each of {partition.count} independent blocks is at a minimum or on a plateau."
            )
        else:
            advice = _UNPLACED if is_unplaced else "Those may need another start, or bounds."
            stop = failure(partition, converged, descent.f, stop, advice)
        outcome = Outcome(self._fit.weighed(descent.point), stop)
        fields: dict[str, Any] = {
            "nit": self.nit,
            "converged": converged,
            "linear_solver": "dense",
        }
        return self.monitor.finish(fit_result(self._fit, outcome, stop, method="blocks", **fields))

    def _block_iterates(self) -> Iterator[Point]:
        first, start = self._descent, self._start
        yield start
        yield from self._descend_blocks(first, _MOST_ITERATIONS)
        stuck = ~first.converged & ~self._problem.partition.unknowns_with(~np.isfinite(start.f))
        if stuck.any() and self._problem.allow_for_noise(first.x, stuck):
            again = Descent(self._problem, self._goal, first.x, first.f.copy(), stuck)
            yield from self._descend_blocks(again, _CAUTIOUS_ITERATIONS)
            first.adopt(again, stuck)
        doubtful = self._goal.undetermined | ~first.converged
        if self._far and doubtful.any():
            self._fit.residual.tolerate_usual_errors()
            f = np.append(start.f, 0.0)
            second = Descent(self._problem, self._goal, start.x, f, doubtful, reach=_CAUTIOUS_REACH)
            for _ in self._descend_blocks(second, _CAUTIOUS_ITERATIONS):
                yield first.point
            first.adopt(second, doubtful & (self._costs(second) < (1 - 1e-6) * self._costs(first)))

    def _costs(self, descent: Descent) -> Vector:
        """For each parameter, a multiple of the cost of its block."""
        partition, loss, squares = self._problem.partition, self._fit.loss, descent.f[:-1] ** 2
        terms = squares if loss is None else loss.terms(squares / loss.scale**2)[0]
        return np.bincount(partition.of_row, terms, partition.of_column.max() + 1)[
            partition.of_column
        ]

    def _descend_blocks(self, descent: Descent, most: int) -> Iterator[Point]:
        limit = self._settings.max_nfev
        for point in descent.iterates(most):
            if self._fit.scheme is not None:
                self._fit.residual.count_estimate()
            yield point
            if limit is not None and self.nit + 1 >= limit:
                raise calls_spent(limit, "max_nfev")
        descent.confirm()
