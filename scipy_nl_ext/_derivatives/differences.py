"""Jacobians by differences, at one point after another.

A step is a fixed share of its unknown's *width*, the distance over which F changes its slope. The
first guess at that is the unknown's own size. One more call checks each Jacobian, and the columns
that it puts in doubt get the search of `steps`, whose widths then serve at later points too.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.points import Point
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import EPS, Matrix, Vector
from .confirming import change_along, changes_at
from .layouts import Layout, SparseLayout
from .stencils import Stencil
from .steps import Aim, StepSearch, finite_sizes, least_steps, relative_step, steps_away

# With this relative error, a slope is of little use even to an iteration.
_USELESS = 0.03


@dataclass
class DifferenceScheme:
    """How steps are taken."""

    #: The size of an unknown that is at zero.
    x_scale: Vector | None = None
    #: Whether to take two steps in each unknown, for second-order accuracy.
    central: bool = False
    #: The user's step, relative to each unknown.
    relative_step: Vector | None = None
    #: Whether the values can be compared with one another, as the residuals of a fit can.
    common_units: bool = False
    #: Whether to take complex steps, for as long as differences agree with them.
    complex_steps: bool = False
    #: A floor for the first guess at each width.
    least_widths: Vector | None = None
    #: Whether a column counts as zero only after steps far beyond the size of its unknown.
    is_thorough: bool = False

    def make_central(self) -> None:
        """Take central differences from now on."""
        self.central = True


class Estimate(NamedTuple):
    """A Jacobian, the error of each entry, and a rougher one that is about that far off."""

    matrix: Matrix
    errors: Matrix
    rough: Matrix


class Differences:
    """The Jacobian of `residual`. Rows in which F is not finite come out as zeros."""

    def __init__(
        self, residual: Residual, layout: Layout, scheme: DifferenceScheme | None = None
    ) -> None:
        self._residual, self._layout, self._space = residual, layout, residual.space
        self._scheme = scheme = scheme or DifferenceScheme()
        size = layout.colours.size
        self._unit = np.ones(size) if scheme.x_scale is None else scheme.x_scale
        #: The widths that a search has found, and else zero.
        self._found = np.zeros(size)
        #: Likewise the forward steps, where those of the widths would not do.
        self._forward = np.zeros(size)
        #: The widths that the latest Jacobian used, and the least that rounding then allowed.
        self.widths = self._unit
        self._least = np.zeros(size) if scheme.least_widths is None else scheme.least_widths
        self._precision = residual.precision
        #: The check moves this far, to show an entry that a smaller unknown has lost in rounding.
        self._reach = self._unit
        #: The columns that the latest search left as zeros, or as noise.
        self.is_idle = np.zeros(size, bool)
        self._last_x: Vector | None = None
        self.is_complex = scheme.complex_steps
        self._has_central_widths = self._has_sought_noise = False
        #: The largest relative error that the check of the latest Jacobian has shown.
        self.misfit = np.inf
        #: Searches in a row that changed nothing, as at a kink, and the Jacobians until the next.
        self._fruitless = self._pause = 0

    def __call__(self, point: Point) -> Matrix:
        """The Jacobian at `point`, to about a quarter of the digits of F or better."""
        central, self.misfit = self._scheme.central, np.inf
        self.widths_at(point.x)
        # A central step is so long that it may straddle a feature, which no check then shows.
        if central and not self._has_central_widths and self._scheme.relative_step is None:
            return self.measured(point).matrix
        values = self.by_complex_steps(point)
        if values is not None:
            is_wrong = self._space.any(self.contradicted(point, values))
            return self.measured(point).matrix if is_wrong else self._layout.matrix(values)
        values = self.slopes(point, steps := self.steps(point.x, central), central)
        rounding = self._rounding(point, values)
        if self._matters(np.where(rounding < np.inf, rounding, 0.0)):
            self.widths = np.where(self._found > 0, self.widths, self._floored(self.widths))
            if self._space.any((longer := self.steps(point.x, central)) != steps):
                values = self.slopes(point, longer, central)
                rounding = self._rounding(point, values)
        # A few spoilt columns would fail the check in all their rows, so they are mended first.
        self._pause, payoffs = self._pause - 1, list[bool]()
        is_due = self._pause < 0
        values = self._mended(point, values, self._spoilt(rounding, is_due), payoffs)
        if is_due and self._scheme.relative_step is None:
            values = self._mended(point, values, self._failing_check(point, values), payoffs)
        if payoffs:
            self._fruitless = 0 if any(payoffs) else self._fruitless + 1
            self._pause = 2**self._fruitless // 2 - 1
        return self._layout.matrix(values)

    def measured(
        self, point: Point, target: float | None = None, columns: Vector | None = None
    ) -> Estimate:
        """The Jacobian, or some `columns`, to half the digits of F or a relative error `target`."""
        self.widths_at(point.x)
        self._has_central_widths |= columns is None
        columns = np.ones(point.x.size, bool) if columns is None else columns
        target = target or self._residual.precision**0.5
        values, errors, rough = self._search(
            point, np.zeros(self._layout.size), columns, True, target
        )
        self._reach = np.where(columns & ~self.is_idle, self.widths, self._reach)
        if (exact := self.by_complex_steps(point)) is not None:
            gaps, sizes = (
                self._layout.times(v, self.widths) for v in (abs(exact - values), errors)
            )
            self.is_complex = not self._space.any(~(gaps <= 10 * sizes))
            if self.is_complex:
                values, errors, rough = exact, self._residual.precision * np.abs(exact), exact
        return Estimate(*map(self._layout.matrix, (values, errors, rough)))

    def sharpen(self, point: Point) -> None:
        """Take central differences from now on, with the very best steps at `point`."""
        self._scheme.make_central()
        self.measured(point, EPS)

    def explains(
        self, jacobian: Matrix, point: Point, rows: Vector | bool = True, errors: Matrix = None
    ) -> bool:
        """Whether the latest, sparse `jacobian` has all the entries of these `rows`.

        It may lack those that are too small to hold up Newton's method, or that its `errors` hide.
        """
        if self.misfit <= self._tolerance:
            return True
        precision, step = self._residual.precision, self._check_step(point.x, 5.0)
        error, size, rounding = self._check(point, jacobian.data, step)
        if errors is None:
            allowed = precision**0.2 * size + 100 * rounding
            # Where a row's slope vanishes only its curvature is left, which is small beside others.
            allowed += 1e-3 * np.median(allowed)
        else:
            allowed = 100 * (precision**0.5 * size + rounding + errors @ np.abs(step))
        return not (rows & ~(error <= allowed)).any()

    def slopes(self, point: Point, steps: Vector, central: bool) -> Vector:
        """The entries from these `steps`, unchecked."""
        x, box, layout = point.x, self._residual.box, self._layout
        steps = self._residual.inward(x, steps)
        values = self._quotients(point, steps)
        if not central:
            return values
        # The slope of the parabola through a second step: backwards, or half as far by a bound.
        others = -steps if box is None else np.where(box.excludes(x - steps), steps / 2, -steps)
        others = (x + others) - x
        share = layout.spread(np.where(steps == others, 0.0, steps / (steps - others)))
        return values + share * (self._quotients(point, others) - values)

    @property
    def found_widths(self) -> Vector:
        """The widths that a search has found, and else zero."""
        return self._found

    @property
    def _tolerance(self) -> float:
        return self._residual.precision**0.25

    def widths_at(self, x: Vector) -> Vector:
        """The widths for a new point."""
        if self._residual.precision > 100 * self._precision:
            # Noise has been measured, and may have misled the searches.
            self._precision = self._residual.precision
            self._found = self._forward = np.zeros_like(x)
        elif x is self._last_x:
            return self.widths
        sizes = np.abs(x)
        self._reach = np.where(self._found > 0, self._reach, np.maximum(self._reach, sizes))
        if self._last_x is not None:
            # An unknown that is passing through zero has the scale of its last move.
            sizes = np.maximum(sizes, np.minimum(np.abs(x - self._last_x), self._unit))
        sizes = self._floored(np.where(sizes > 1e-280, sizes, self._unit))
        self.widths, self._last_x = np.where(self._found > 0, self._found, sizes), x
        return self.widths

    def steps(self, x: Vector, central: bool) -> Vector:
        """The steps at `x`, which lead away from zero."""
        relative: Vector | float = relative_step(self._residual.precision, central)
        if self._scheme.relative_step is not None:
            relative = np.where(self._found > 0, relative, self._scheme.relative_step)
        steps = relative * self.widths_at(x)
        steps = steps if central else np.where(self._forward > 0, self._forward, steps)
        return np.copysign(np.maximum(steps, least_steps(x)), x)

    def _floored(self, widths: Vector) -> Vector:
        return np.maximum(widths, np.minimum(self._least, 1e3 * self._unit))

    def _matters(self, errors: Vector) -> bool:
        """Whether relative errors could hold up Newton's method: one gross one, or many small."""
        if (largest := self._space.max_abs(errors)) <= self._tolerance:
            return False
        counts = np.array([np.count_nonzero(errors > self._tolerance), errors.size], float)
        large, count = self._space.sum(counts)
        return not largest <= _USELESS or large > 0.01 * count

    def _column_sums(self, values: Vector) -> Vector:
        return self._layout.transposed_times(values, np.ones(self._residual.size or 0))

    def _quotients(self, point: Point, steps: Vector) -> Vector:
        layout = self._layout

        def shifted(columns: Vector) -> Vector:
            x = point.x.copy()
            x[columns] += steps[columns]
            return x

        values = np.empty(layout.size)
        changes = changes_at(self._residual, point, map(shifted, layout.groups))
        for group, change in enumerate(changes):
            layout.store(values, group, change)
        # An unknown with equal bounds does not move, and its column comes out as zero.
        values /= layout.spread(np.where(steps == 0, np.inf, steps))
        return values

    def by_complex_steps(self, point: Point) -> Vector | None:
        """The entries (Squire and Trapp, 1998); None if `fun` does not allow that."""
        layout, steps = self._layout, np.maximum(1e-20 * self.widths_at(point.x), 1e-290)
        values = np.empty(layout.size if self.is_complex else 0)
        for group in range(len(layout.groups) if self.is_complex else 0):
            change = self._residual.imaginary_part(point.x + 1j * steps * (layout.colours == group))
            if change is None:
                self.is_complex = False
                break
            layout.store(values, group, change)
        return values / layout.spread(steps) if self.is_complex else None

    def _rounding(self, point: Point, values: Vector) -> Vector:
        """The relative error that rounding gives each column: infinite if it is zero."""
        layout, precision, sizes = self._layout, self._residual.precision, np.abs(values)
        terms = np.abs(point.f) + layout.times(sizes, np.abs(point.x))
        # The change that a unit step makes in each column's rows, in their rounding errors.
        if self._scheme.common_units and isinstance(layout, SparseLayout):
            signal = self._column_sums(sizes) / layout.transposed_times(
                np.ones_like(sizes), np.fmax(terms, 1e-200)
            )
        else:
            signal = layout.transposed_times(sizes, 1 / np.fmax(terms, 1e-200))
            signal /= np.maximum(self._column_sums(np.sign(sizes)), 1)
        signal /= precision
        needed = np.where(signal > 0, 1 / (self._tolerance * signal), 0.0)
        self._least = 10 * needed / relative_step(precision, False)
        if self._scheme.least_widths is not None:
            self._least = np.maximum(self._least, self._scheme.least_widths)
        steps = np.abs(self.steps(point.x, self._scheme.central))
        return np.where(signal < np.inf, 1 / (signal * steps), np.nan)

    def _spoilt(self, rounding: Vector, is_due: bool) -> Vector:
        """The columns that are not finite, or that `rounding` spoils."""
        spoilt = np.isnan(rounding) | ((rounding == np.inf) & (is_due | ~self.is_idle))
        if is_due and self._matters(np.where(rounding < np.inf, rounding, 0.0)):
            spoilt |= rounding > self._tolerance
        return spoilt

    def _failing_check(self, point: Point, values: Vector) -> Vector:
        if not self._matters(misfits := self._misfits(point, values)):
            return np.zeros(point.x.size, bool)
        rows = 1.0 * ~(misfits <= self._tolerance)
        return self._layout.transposed_times(np.ones_like(values), rows) > 0

    def _mended(self, point: Point, old: Vector, columns: Vector, payoffs: list[bool]) -> Vector:
        """The entries after a search in any marked `columns`. `payoffs` gets whether that paid."""
        box, before = self._residual.box, self._found + self._forward
        columns = columns if box is None else columns & (box.lower < box.upper)
        if not self._space.any(columns):
            return old
        # This much error in a search's steps leaves forward ones within the tolerance.
        target = self._tolerance * self._residual.precision ** (1 / 6)
        values = self._search(point, old, columns, self._scheme.central, target)[0]
        # A search that turns away from a penalty keeps its widths.
        was, now = (self._column_sums(abs(each)) for each in (old, values))
        has_changed = self._found + self._forward != before
        payoffs.append(self._space.any(has_changed | ~(was <= 1e3 * now)))
        if not payoffs[-1]:
            self._reach = np.where(columns & ~self.is_idle, self.widths, self._reach)
        return values

    def contradicted(self, point: Point, values: Vector) -> Vector:
        """The rows whose change along one direction is not what `values` predict."""
        return ~(self._misfits(point, values) <= self._tolerance)

    def _misfits(self, point: Point, values: Vector) -> Vector:
        error, size, rounding = self._check(point, values, self._check_step(point.x, 0.5))
        error = np.where(error <= rounding, 0.0, (error - rounding) / size)
        self.misfit = self._space.max_abs(error)
        return error

    def _check_step(self, x: Vector, length: float) -> Vector:
        """A move in every unknown, of about `length` times the step for its reach."""
        step = self.steps(x, self._scheme.central) * abs(irregular(x.size))
        step *= length * np.maximum(self._reach / self.widths, 1.0)
        return self._residual.inward(x, step, 2)

    def _check(self, point: Point, values: Vector, step: Vector) -> tuple[Vector, Vector, Vector]:
        """For each row: the error of the predicted change, its terms, and their rounding."""
        layout, sizes, precision = self._layout, finite_sizes(values), self._residual.precision
        change, bend = change_along(self._residual, point, step, self._scheme.central)
        size = layout.times(sizes, np.abs(step)) + steps_away(precision) * bend
        terms = finite_sizes(point.f) + layout.times(sizes, np.abs(point.x))
        return np.abs(change - layout.times(values, step)), size, 10 * precision * terms

    def _has_found_noise(self, point: Point, is_noisy: Vector) -> bool:
        """Measure the noise in F, once, if a search has met some. Every test must know of it."""
        if self._has_sought_noise or not self._space.any(is_noisy):
            return False
        self._has_sought_noise = True
        with self._residual.tolerating():
            return self._residual.measure_noise(point.x, point.f)

    def _search(
        self, point: Point, values: Vector, columns: Vector, central: bool, target: float
    ) -> tuple[Vector, Vector, Vector]:
        """`values` with new `columns`, and for those the errors and the rougher values."""
        x, residual, box = point.x, self._residual, self._residual.box
        columns = columns if box is None else columns & (box.lower < box.upper)
        (places, entries), others = self._layout.entries(columns), finite_sizes(values)
        others[places] = 0
        sizes = np.maximum(np.abs(x), self._unit)
        wall = 1e3 * max(point.norm, residual.first_size) if self._scheme.common_units else np.inf
        first, relative = np.abs(self.steps(x, True)), relative_step(residual.precision, True)
        longest = sizes * np.clip(residual.precision / target, 1e-3, 0.03)
        longest *= (residual.precision / EPS) ** 0.5
        # An unknown at zero says nothing of its units.
        longest[
            (np.abs(x) < 1e-8 * self._unit) & (point.f.size > 1) | self._scheme.is_thorough
        ] *= 1e12
        search = StepSearch(
            Stencil(partial(changes_at, residual, point), x, entries, box, central, wall or np.inf),
            residual.precision,
            finite_sizes(point.f) + self._layout.times(others, np.abs(x)),
            self._scheme.common_units,
            not self._space.any(others),
            Aim(target, relative * self._reach, longest),
        )
        with residual.tolerating():
            trial, by_entry, score, is_noisy = search(first, columns)
        responds = entries.totals(finite_sizes(trial.slopes) + finite_sizes(trial.bend)) > 0
        self.is_idle = np.where(columns, ~(score.relative_error < _USELESS), self.is_idle)
        has_changed = columns & ~self.is_idle & (np.abs(trial.steps / first - 1) > 0.5)
        if self._has_found_noise(point, is_noisy & (x != 0)):
            self.widths_at(x)
            ratio = math.log(self._residual.precision) / math.log(search.precision)
            return self._search(point, values, np.ones_like(columns), central, target**ratio)
        self._found = np.where(
            has_changed, trial.steps / relative, self._found * (responds | ~columns)
        )
        self._forward = np.where(has_changed | (columns & ~responds), 0.0, self._forward)
        self.widths = np.where(has_changed, self._found, self.widths)
        present = np.abs(self.steps(x, central=False)) / trial.steps
        share = score.forward_share(present, self._tolerance / 10)
        self._forward = np.where(
            columns & ~self.is_idle & (share != present), share * trial.steps, self._forward
        )
        values, errors = values.copy(), np.zeros_like(values)
        values[places], errors[places] = trial.slopes, by_entry
        if not central:
            # As a forward difference, this is not singular at a fold, and is a secant at a jump.
            forward = trial.slopes + trial.drift * entries.spread(np.fmin(share, 1.0))
            values[places] = np.where(
                entries.spread(self.is_idle), trial.rough + trial.drift, forward
            )
        rough = values.copy()
        rough[places] = trial.rough
        return values, errors, rough
