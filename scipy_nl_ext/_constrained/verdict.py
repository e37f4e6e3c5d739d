"""Is this point a constrained minimum? No test depends on the units of any function.

It must be feasible. On a small problem, a quadratic model of the Lagrangian along the active
constraints must then promise no gain; or else its step must fail to give one, as at a kink. That
also tells a minimum from a maximum. On a large one, the multipliers must balance the gradient.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._core.bounds import whole_box
from .._core.forking import cached_property
from .._core.points import Sample
from .._core.space import irregular
from .._core.types import EPS, Matrix, Vector
from .._linalg.matrices import as_sparse
from .._minimisation.problem import Objective
from .constraints import Constraint, Constraints, is_at_origin, typical_sizes

#: SLSQP's dense work grows with the cube of the size, and passes a second a solve about here.
MOST_FOR_SLSQP = 300
# As a share of the variables' sizes: how near a constraint is active, and the model's probes.
_REACH = 1e-3
# The model has all the curvature of up to this many directions, and else that of two.
_MOST_DIRECTIONS = 8
# From the origin, these reach any small unit in which variables are likely to be written.
_LENGTHS = np.logspace(-2, -30, 15)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point with the constraints' `values`. The interior point method also has multipliers."""

    sample: Sample
    values: Vector
    multipliers: Vector | None = None
    #: About how far the barrier and the violation keep the objective from its minimum.
    duality_gap: float = 0.0


class Verdict(NamedTuple):
    """`fault` is empty for a minimum. `lower` is a better point, if one has come to light."""

    fault: str
    multipliers: Vector
    violation: float
    #: The gradient of the Lagrangian, but for what the bounds hold.
    unbalanced: Vector
    lower: Sample | None = None


@dataclass(frozen=True)
class Judge:
    """Gives the verdict on the points of one solve."""

    objective: Objective
    constraints: Constraints
    start: Sample

    def sizes(self, x: Vector, is_guess: bool = False) -> Vector:
        """The size of each variable. One that `is_guess` allows for a long way still to go.

        A tiny start may be only kept off zero, but a verdict must take it for small units.
        """
        unit = 100 * self._unit if is_guess else 0.0 if self.start.x.any() else self._unit
        return typical_sizes(x, self.start.x, self.objective.box, unit)

    def has_long_steps(self, x: Vector) -> bool:
        """Whether differences, which take a variable at zero for one of size one, are far off."""
        differences = self.objective.differences
        return bool(differences and (self.sizes(x) < _REACH * differences.sizes(x)).any())

    @cached_property
    def _unit(self) -> float:
        """One, unless the objective's fall and the violation both end far nearer to the origin."""
        start, objective, constraints = self.start, self.objective, self.constraints
        if not is_at_origin(start.x):
            return 1.0
        with objective.residual.tolerating():
            gradient, slopes = objective.gradient(start), abs(constraints.jacobian(start.x))
            violations = constraints.violations(constraints.values(start.x))
            distances = (violations / (slopes @ np.ones(start.x.size)))[violations > 0]
            # Differences that are far too long may have the wrong sign.
            way, lengths = gradient / np.abs(gradient).max(), np.outer(_LENGTHS, [-1, 1]).ravel()
            trials = (objective.at(start.x + t * way) for t in lengths)
            falls = (np.abs(each.x - start.x).max() for each in trials if each.value < start.value)
            fall = next(falls, 0.0) if 0 < np.abs(gradient).max() < np.inf else 0.0
        unit = distances.max(initial=fall)
        # A fall over the longest probe, rounded either way, shows no small unit.
        return unit if 0 < unit < _LENGTHS[0] / 2 else 1.0

    def __call__(self, point: Candidate, accuracy: float) -> Verdict:
        """`accuracy` bounds the relative violation, and the relative gain that may be left."""
        sample, constraints, x = point.sample, self.constraints, point.sample.x
        if not math.isfinite(sample.value + point.values.sum()):
            nothing = np.full(point.values.size, np.nan)
            return Verdict("a function is not finite", nothing, math.inf, np.nan * x)
        sizes, is_small = self.sizes(x), x.size <= MOST_FOR_SLSQP or point.multipliers is None
        if is_small:
            rows = [self._rows(part, x, sizes) for part in constraints.parts]
            jacobian = np.vstack([np.empty((0, x.size)), *rows])
        else:
            jacobian = constraints.jacobian(x)
        units = abs(jacobian) @ sizes
        units = np.where((units > 0) & (units < np.inf), units, 1.0)
        violation = float((constraints.violations(point.values) / units).max(initial=0))
        change = np.nan_to_num(np.abs(self.objective.gradient(sample)) @ sizes, posinf=0)
        span = max(abs(self.start.value - sample.value), change)
        # A constant in the objective counts only as far as its rounding error does.
        allowed = accuracy * max(min(abs(sample.value), 1e3 * span), 1e-3 * span) / 2
        allowed += 100 * self.objective.residual.precision * abs(sample.value)
        if is_small:
            verdict = _Model(self, point, jacobian * sizes / units[:, None], units, sizes).verdict(
                allowed
            )
        else:
            verdict = self._by_multipliers(point, jacobian, sizes, allowed, accuracy)
        if violation > accuracy:
            fault = f"a constraint is violated by {violation:.2g} of its size"
            verdict = verdict._replace(fault=fault, lower=None)
        return verdict._replace(violation=violation)

    def _rows(self, part: Constraint, x: Vector, sizes: Vector) -> Vector:
        """A dense Jacobian, in as few calls as can be."""
        if part.matrix is not None or part.jac is not None:
            matrix = part.jacobian(x)
            return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        steps, here = part.residual.inward(x, part.residual.precision**0.5 * sizes), part.at(x).f
        changes = np.array([part.residual(moved) for moved in x + np.diag(steps)]) - here
        return changes.T / np.where(steps == 0, np.inf, steps)

    def _by_multipliers(
        self, point: Candidate, jacobian: Matrix, sizes: Vector, allowed: float, accuracy: float
    ) -> Verdict:
        x, y = point.sample.x, point.multipliers
        assert y is not None
        box, left = whole_box(self.objective.box, x.size), point.sample.g - jacobian.T @ y
        terms = np.abs(point.sample.g) + abs(as_sparse(jacobian)).T @ np.abs(y)
        # To first order, this is the most that moves of the variables' own sizes could gain.
        room = np.minimum(np.where(left > 0, x - box.lower, box.upper - x), sizes)
        is_balanced = np.abs(left) @ room <= 10 * max(allowed, accuracy * terms @ sizes)
        fault = "" if is_balanced else "the multipliers do not balance the gradient"
        if point.duality_gap > 2 * allowed:
            fault = f"the objective may be {point.duality_gap:.2g} from its minimum"
        return Verdict(fault, y, 0.0, left * (room >= _REACH * sizes))


class _Model:
    """The Lagrangian near one point. Variables are relative to their `sizes`, and `rows` too."""

    def __init__(
        self, judge: Judge, point: Candidate, rows: Vector, units: Vector, sizes: Vector
    ) -> None:
        self._judge, self._sample, self._units, self._sizes = judge, point.sample, units, sizes
        x, limits = point.sample.x, judge.constraints.limits
        box = whole_box(judge.objective.box, x.size)
        self._slope, self._values = point.sample.g * sizes, self._stacked(x, point.values)
        self._lower, self._upper = (
            self._stacked(box.lower, limits.lower),
            self._stacked(box.upper, limits.upper),
        )
        self._normals = np.nan_to_num(np.vstack([rows, np.eye(x.size)]), posinf=0, neginf=0)
        self._y = self._multipliers()

    def _stacked(self, x: Vector, values: Vector) -> Vector:
        """Bounds are constraints like the others."""
        return np.concatenate([values / self._units, x / self._sizes])

    def _within_reach(self) -> tuple[Vector, Vector]:
        return self._values - self._lower <= _REACH, self._upper - self._values <= _REACH

    def _multipliers(self) -> Vector:
        """Those of least squares with the right signs, for the constraints within reach."""
        low, high = self._within_reach()
        y, active, slope = np.zeros(low.size), low | high, np.nan_to_num(self._slope)
        if active.any():
            y[active] = np.linalg.lstsq(self._normals[active].T, slope, rcond=1e-7)[0]
        if ((y < 0) & ~high).any() or ((y > 0) & ~low).any():
            size, columns = (
                np.abs(slope).max(),
                np.vstack([self._normals[low], -self._normals[high]]).T,
            )
            # Before SciPy 1.15, nnls uses the normal equations, which this keeps regular.
            ridge = 1e-7 * np.linalg.norm(columns) * np.eye(count := columns.shape[1])
            stacked = np.vstack([columns, ridge]), np.append(slope / size, np.zeros(count))
            try:
                found = size * nnls(*stacked, maxiter=20 * count)[0]
            except (RuntimeError, np.linalg.LinAlgError):  # It may cycle on dependent columns.
                found = np.zeros(columns.shape[1])
            y[:] = 0
            y[low] = found[: low.sum()]
            y[high] -= found[low.sum() :]
        return y

    def _at(self, step: Vector) -> tuple[Sample, Vector]:
        sample = self._judge.objective.at(self._sample.x + self._sizes * step)
        return sample, self._stacked(sample.x, self._judge.constraints.values(sample.x))

    def verdict(self, allowed: float) -> Verdict:
        """Whether more than `allowed` can be gained."""
        y, count, left = self._y, self._units.size, self._slope - self._normals.T @ self._y
        verdict = Verdict("", y[:count] / self._units, 0.0, left / self._sizes)
        if not np.isfinite(left).all():
            return verdict._replace(fault="the gradient is not finite")
        held = (y != 0) | (self._lower == self._upper)
        vectors, values, directions = np.linalg.svd(self._normals[held])
        rank = np.count_nonzero(values > 1e-7)
        inverse = directions[:rank].T @ (vectors[:, :rank] / values[:rank]).T
        targets = np.where(y > 0, self._lower, self._upper)[held]
        along, gain = self._newton_step(directions[rank:], left)
        gain += np.abs(y[held]) @ np.abs(targets - self._values[held])
        if gain <= allowed:
            return verdict
        onto = inverse @ (targets - self._values[held])
        # The gain of a point that is not quite feasible is measured as if it were put right.
        best = self._sample.value + y[held] @ np.where(
            self._violations(self._values)[held] > 0, targets - self._values[held], 0
        )
        if best - self._sample.value > allowed:
            return verdict._replace(
                fault="a constraint is violated, by enough to lower the objective"
            )
        penalty = 10 * max(np.abs(y).max(), np.abs(self._slope).max())
        # Beside a far origin, a feature is a tiny share of the sizes. A wrong jac points uphill.
        for share in np.outer(np.logspace(0, -9, 10), [1, -1]).ravel():
            step = onto + share * along
            for _ in range(3):
                sample, reached = self._at(step)
                merit = sample.value + penalty * self._violations(reached).sum()
                if merit < best - allowed:
                    fault = "the objective still falls along the constraints"
                    return verdict._replace(fault=fault, lower=sample)
                if not (merit < math.inf and rank):
                    break
                step = step + inverse @ (targets - reached[held])
        return verdict

    def _violations(self, values: Vector) -> Vector:
        return np.maximum(np.maximum(self._lower - values, values - self._upper), 0.0)

    def _newton_step(self, directions: Vector, left: Vector) -> tuple[Vector, float]:
        """The model's step within the variables' sizes, along these `directions`, and its gain."""
        if len(directions) > _MOST_DIRECTIONS:
            two = np.stack([directions @ left, irregular(len(directions))], axis=1)
            directions = np.linalg.qr(two)[0].T @ directions
        slopes, size = directions @ self._slope, len(directions)
        if not size:
            return 0 * left, 0.0

        def bend(weights: Vector) -> float:
            sample, values = self._at(_REACH * weights @ directions)
            step = (sample.x - self._sample.x) / self._sizes
            change = sample.value - self._sample.value - self._y @ (values - self._values)
            return 2 * (change - left @ step) / _REACH**2

        axes = np.eye(size)
        hessian = np.diag([bend(axis) for axis in axes])
        for i in range(size):
            for j in range(i):
                hessian[i, j] = (bend(axes[i] + axes[j]) - hessian[i, i] - hessian[j, j]) / 2
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
        slopes = slopes @ vectors
        # Where it is this flat, as at an inflection, only a long step can tell.
        fall = abs(self._judge.start.value - self._sample.value)
        is_flat = values <= 1e-2 * fall + 10 * EPS * abs(self._sample.value) / _REACH**2
        lengths = -slopes / np.maximum(np.maximum(values, np.abs(slopes)), 1e-290)
        gain = math.inf if is_flat.any() else -lengths @ (slopes + values * lengths / 2)
        lengths[0] = math.copysign(0.3, lengths[0]) if is_flat[0] else lengths[0]
        # In a corner, only a step away from all its sides may gain.
        low, high = self._within_reach()
        inwards = is_flat * (directions @ (self._normals.T @ (1.0 * low - high)) @ vectors)
        if np.abs(inwards).max() > _REACH:
            lengths = np.where(is_flat, 0.3 * inwards / np.abs(inwards).max(), lengths)
        return (vectors @ lengths) @ directions, float(gain)
