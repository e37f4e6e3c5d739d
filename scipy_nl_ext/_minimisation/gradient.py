"""Gradients by differences: forward while that is accurate enough, then central."""

import numpy as np

from .._core.inputs import positive_vector
from .._core.points import Point, Sample
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import EPS, Vector
from .._derivatives.differences import Differences, DifferenceScheme
from .._derivatives.layouts import DenseLayout
from .._derivatives.steps import relative_step
from .settings import Settings


class DifferenceGradient:
    """The Jacobian of one value, of the `kind` that ``jac`` names.

    A gradient vanishes where it matters most, so a small or a contradicted one is no fault of its
    steps. They are searched for only when a better gradient is asked for.
    """

    def __init__(self, residual: Residual, x0: Vector, kind: str, settings: Settings) -> None:
        self._residual = residual
        self._gtol = settings.flat
        self._fixed_step, relative = (
            None
            if (step := getattr(settings, name)) is None
            else positive_vector(step, name, x0.size)
            for name in ("eps", "finite_diff_rel_step")
        )
        self._scheme = DifferenceScheme(
            central=kind != "2-point",
            relative_step=relative,
            complex_steps=kind == "cs",
            least_widths=typical_sizes(0 * x0, x0),
        )
        self._differences = Differences(residual, DenseLayout((1, x0.size)), self._scheme)
        #: The sample of the latest search, with its gradient; and that of the latest check.
        self._measured: tuple[Sample, Vector] | None = None
        self._checked: Sample | None = None
        self._quadratic: tuple[Sample, Vector, Vector, Vector] | None = None
        #: How much of each entry of the latest gradient may be rounding error.
        self.uncertainty = np.zeros_like(x0)

    @property
    def central(self) -> bool:
        """Whether the differences are."""
        return self._scheme.central

    @property
    def is_complex(self) -> bool:
        """Whether the steps are, so that the gradient has all its digits."""
        return self._differences.is_complex

    @property
    def found_widths(self) -> Vector:
        """The widths that a search has found, and else zero."""
        return self._differences.found_widths

    def __call__(self, sample: Sample) -> Vector:
        """The gradient at `sample`."""
        point, differences = _as_point(sample), self._differences
        if self.central and self._measured is None and self._fixed_step is None:
            self._measure(sample)
        if self._measured is not None and self._measured[0] is sample:
            gradient = self._measured[1].copy()
        elif (exact := differences.by_complex_steps(point)) is not None:
            gradient = exact
        else:
            gradient = differences.slopes(point, steps := self._steps(sample.x), self.central)
            # Noise leaves no step short enough for plain central differences.
            if self._measured is not None and self._residual.precision > EPS:
                gradient += (differences.slopes(point, steps / 2, True) - gradient) * 4 / 3
        if (outside := ~np.isfinite(gradient)).any():
            gradient[outside] = differences.measured(point, self._target, outside).matrix[
                0, outside
            ]
        self.uncertainty = self._rounding(sample) * (not differences.is_complex)
        return gradient

    def refine(self, sample: Sample, gradient: Vector) -> bool:
        """Turn to central differences, then to other steps where those give another gradient."""
        if not self.central:
            self._scheme.make_central()
            return True
        checked, self._checked = self._checked, sample
        if sample is checked or self._fixed_step is not None:
            return False
        if self._measured is not None and self._still_serve(self._measured[0], sample, gradient):
            return False
        before = self._steps(sample.x), self._differences.is_complex
        self._measure(sample)
        return (
            before[1] != self._differences.is_complex or (before[0] != self._steps(sample.x)).any()
        )

    def make_central(self) -> None:
        """Take central differences from now on."""
        self._scheme.make_central()

    def is_checked(self, sample: Sample) -> bool:
        """Whether `refine` has nothing more to do at `sample`."""
        return sample is self._checked

    def _still_serve(self, measured: Sample, sample: Sample, gradient: Vector) -> bool:
        """Whether the steps that were searched for at `measured` are right at `sample`."""
        # A long step may have been right only where a term vanished.
        is_long = self.found_widths > 10 * self.sizes(sample.x)
        if is_long.any() and (np.abs(sample.x - measured.x) > np.abs(self._steps(sample.x))).any():
            return False
        point = _as_point(sample)
        return measured is sample or not self._differences.contradicted(point, gradient).any()

    def search_fully(self, sample: Sample) -> None:
        """Find the very best steps at `sample`, however well the present ones serve a gradient."""
        self._differences.measured(_as_point(sample), EPS)

    def forget_steps(self) -> None:
        """Search for steps anew, since noise may have misled the last search."""
        self._measured = self._checked = None

    def one_sided(self, x: Vector) -> Vector:
        """The gradient from steps too short to straddle a kink near `x`."""
        x = x if (box := self._residual.box) is None else box.project(x)
        steps = relative_step(self._residual.precision, False) * self.sizes(x)
        return self._differences.slopes(Point(x, self._residual(x.copy()), 0.0), steps, False)

    def sizes(self, x: Vector) -> Vector:
        """The size of each variable."""
        assert self._scheme.least_widths is not None
        return np.maximum(np.abs(x), self._scheme.least_widths)

    def second_steps(self, x: Vector) -> Vector:
        """The steps for second differences. One that was searched for has little room to grow."""
        steps = self._residual.precision**0.25 * self._differences.widths_at(x)
        found = self.found_widths * relative_step(self._residual.precision, True)
        return self._residual.inward(x, np.where(found > 0, 3 * found, steps), 2)

    def quadratic(self, sample: Sample, steps: Vector | None = None) -> tuple[Vector, Vector]:
        """The gradient and the Hessian, from ``n (n + 3) / 2`` values."""
        x, size, last = sample.x, sample.x.size, self._quadratic
        steps = self.second_steps(x) if steps is None else (x + steps) - x
        if last is not None and last[0] is sample and (last[1] == steps).all():
            return last[2:]
        moves, (rows, columns) = np.diag(steps), np.triu_indices(size)
        pairs = (x + moves[i] + moves[j] for i, j in zip(rows, columns, strict=True))
        singles, doubles = (
            np.array([f[0] for f in self._residual.many(points)]) - sample.value
            for points in (x + moves, pairs)
        )
        bends, divisors = np.empty((size, size)), np.where(steps == 0, np.inf, steps)
        bends[rows, columns] = bends[columns, rows] = doubles - singles[rows] - singles[columns]
        gradient = (singles - bends.diagonal() / 2) / divisors
        self._quadratic = sample, steps, gradient, bends / np.outer(divisors, divisors)
        return self._quadratic[2:]

    def is_at_kink(self, sample: Sample) -> bool:
        """Whether the objective rises as a V, not a U, beyond the steps of differences."""
        x, box = sample.x, self._residual.box
        # Over more than a hundredth of x, many a smooth function looks like a V too.
        steps = np.minimum(np.abs(self.second_steps(x)), 1e-4 * self.sizes(x)) * irregular(x.size)
        steps *= box is None or ~(box.excludes(x + 100 * steps) | box.excludes(x - 100 * steps))
        near, far = (
            sum(self._residual(x + sign * length * steps)[0] - sample.value for sign in (1, -1))
            for length in (10, 100)
        )
        return bool(5 * near < far < 20 * near)

    def central_hessian(self, sample: Sample, share: Vector | float = 1.0) -> Vector:
        """The Hessian to second order, from twice the values, at a `share` of the usual steps."""
        x, box, steps = sample.x, self._residual.box, share * self.second_steps(sample.x)
        # By a bound the second step is half as long, and the two are extrapolated to zero.
        is_inside = box is None or not box.excludes(x - 2 * steps).any()
        others, weight = (-steps, 0.5) if is_inside else (steps / 2, 2.0)
        first, second = (self.quadratic(sample, each)[1] for each in (steps, others))
        return first + weight * (second - first)

    @property
    def _target(self) -> float:
        """At a minimum, the error of central differences is this share of the slope nearby."""
        return relative_step(self._residual.precision, True)

    def _measure(self, sample: Sample) -> None:
        point, differences, residual = _as_point(sample), self._differences, self._residual
        gradient, _, rough = (part[0] for part in differences.measured(point, self._target))
        matters = (residual.precision > EPS) | (np.abs(gradient - rough) > self._gtol / 10)
        if matters.any():
            gradient[matters] = differences.measured(point, EPS, matters).matrix[0, matters]
        self._measured = sample, gradient

    def _steps(self, x: Vector) -> Vector:
        fixed = self._fixed_step
        return self._differences.steps(x, self.central) if fixed is None else fixed

    def _rounding(self, sample: Sample) -> Vector:
        box, noise = self._residual.box, self._residual.precision * abs(sample.value)
        return noise / np.abs(self._steps(sample.x)) * (box is None or box.lower < box.upper)


def typical_sizes(x: Vector, x0: Vector) -> Vector:
    """The size of each variable: at least that of its start, up to one."""
    return np.maximum(np.abs(x), np.where(x0 == 0, 1.0, np.minimum(np.abs(x0), 1.0)))


def _as_point(sample: Sample) -> Point:
    return Point(sample.x, np.array([sample.value]), 0.0)
