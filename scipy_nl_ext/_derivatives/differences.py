"""Jacobians by differences, with steps that follow each unknown's own scale.

A step is the square root of the precision of F, times the size of its unknown. That is too short
for an unknown that happens to be near zero, so every column is checked against the rounding error
of the equations it enters, and one dominated by that error is recomputed with a longer step.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from .._core.memory import check_dense_fits
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import irregular
from .._core.types import Matrix, Vector
from .._linalg.matrices import entry_rows, is_finite, with_data
from .colouring import colour_columns, members

_MOST_RETRIES = 4


def _column_signals(
    jacobian: Matrix, x: Vector, f: Vector, precision: float
) -> tuple[Vector, Vector]:
    """For each column, the sum of its entries over their rows' rounding error, and their number."""
    is_sparse = sparse.issparse(jacobian)
    sizes = with_data(jacobian, np.abs(jacobian.data)) if is_sparse else np.abs(jacobian)
    terms = np.abs(f) + sizes @ np.abs(x)
    noise = precision * np.where(terms > 1e-200, terms, 1e-200)
    if is_sparse:
        entries = with_data(sizes, np.sign(sizes.data)).T @ np.ones(noise.size)
    else:
        entries = np.sign(sizes).sum(axis=0)
    return sizes.T @ (1 / noise), entries


class DenseLayout:
    """Every column is a group of its own."""

    signals = staticmethod(_column_signals)

    def __init__(self, shape: tuple[int, int]) -> None:
        check_dense_fits(shape, "Give jac_sparsity or a sparse jac, or use a matrix-free method.")
        self.shape = shape
        self.colours = np.arange(shape[1])
        self.groups = list(self.colours[:, None])

    def empty(self) -> Vector:
        """Uninitialised storage for the changes in F."""
        return np.empty(self.shape, order="F")

    def store(self, changes: Vector, group: int, change: Vector) -> None:
        """Keep the `change` in F from perturbing one group."""
        changes[:, group] = change

    def quotients(self, *terms: tuple[Vector, Vector]) -> Matrix:
        """The sum over `terms` of the changes in F, divided by one divisor for each column."""
        return reduce(np.add, (changes / divisors for changes, divisors in terms))


class SparseLayout:
    """The columns of a pattern, in groups that share no row. Methods as for `DenseLayout`."""

    signals = staticmethod(_column_signals)

    def __init__(self, pattern: Matrix) -> None:
        colours = colour_columns(pattern)
        self._lay_out(pattern, colours, colours[pattern.indices], int(colours.max()) + 1)

    def _lay_out(self, pattern: Matrix, colours: Vector, of_entries: Vector, count: int) -> None:
        self.pattern, self.colours = pattern, colours
        self.groups, self._entries = members(colours, count), members(of_entries, count)
        rows = entry_rows(pattern)
        self._rows = [rows[entries] for entries in self._entries]

    def empty(self) -> Vector:
        return np.empty(self.pattern.nnz)

    def store(self, changes: Vector, group: int, change: Vector) -> None:
        changes[self._entries[group]] = change.take(self._rows[group])

    def quotients(self, *terms: tuple[Vector, Vector]) -> Matrix:
        parts = (changes / divisors.take(self.pattern.indices) for changes, divisors in terms)
        return with_data(self.pattern, reduce(np.add, parts))


Layout = DenseLayout | SparseLayout


@dataclass
class DifferenceScheme:
    """How steps are taken."""

    #: The size of an unknown that is at zero.
    x_scale: Vector | None = None
    #: Whether to take two steps in each unknown, for second-order accuracy.
    central: bool = False
    #: The user's step, relative to each unknown.
    relative_step: Vector | None = None
    #: Whether steps shrink with the change in x, as convergence to a singular root requires.
    shrinking: bool = True
    #: Whether the values can be compared with one another, as the residuals of a fit can.
    common_units: bool = False

    def make_central(self) -> None:
        """Take central differences from now on."""
        self.central = True


class Differences:
    """The Jacobian of `residual` at one point after another."""

    def __init__(
        self, residual: Residual, layout: Layout, scheme: DifferenceScheme | None = None
    ) -> None:
        self._residual = residual
        self._layout = layout
        self._scheme = scheme = scheme or DifferenceScheme()
        self._unit = 1.0 if scheme.x_scale is None else scheme.x_scale
        self._last_x: Vector | None = None
        self._needed_steps: Vector | float = 0.0

    def __call__(self, point: Point) -> Matrix:
        """The Jacobian at `point`."""
        layout, precision, space = self._layout, self._residual.precision, self._residual.space
        steps = self._first_steps(point.x)
        changes = layout.empty()
        groups = np.arange(len(layout.groups))
        # A column should keep a quarter of the digits of F; a good one keeps half.
        enough = precision**-0.25
        for retry in range(_MOST_RETRIES + 1):
            steps = self._taken(point.x, steps)
            self._measure(point, steps, groups, changes)
            jacobian = layout.quotients((changes, steps))
            total, entries = layout.signals(jacobian, point.x, point.f, precision)
            signal = total * np.abs(steps) / np.maximum(entries, 1)
            if self._scheme.common_units and not sparse.issparse(jacobian):
                signal = np.minimum(signal, _overall_signal(jacobian, steps, point, precision))
            if not space.any(~(signal >= enough)) or retry == _MOST_RETRIES:
                break
            better = self._longer_steps(point.x, steps, signal, enough)
            if retry == 0:
                # The step may have left the domain of F; the other side may not.
                better = np.where(np.isfinite(signal), better, -steps)
            changed = np.bincount(layout.colours[better != steps], minlength=len(layout.groups))
            groups = np.flatnonzero(space.sum(changed))
            if groups.size == 0:
                break
            steps = better
        self._needed_steps = np.where(
            signal > 1, np.abs(steps) * (10 * enough / np.maximum(signal, 1)), 0.0
        )
        if not self._scheme.central:
            return jacobian
        second_order = self._second_order(point, steps, changes)
        return second_order if is_finite(second_order) else jacobian

    def _second_order(self, point: Point, steps: Vector, changes: Vector) -> Matrix:
        """The slope of the parabola through a second step: backwards, or half as far by a bound."""
        box, others = self._residual.box, -steps
        if box is not None:
            others = np.where(box.excludes(point.x + others), steps / 2, others)
        others, more = (point.x + others) - point.x, self._layout.empty()
        self._measure(point, others, np.arange(len(self._layout.groups)), more)
        gap = others - steps
        return self._layout.quotients(
            (changes, steps * gap / others), (more, -others * gap / steps)
        )

    def _taken(self, x: Vector, steps: Vector) -> Vector:
        """The steps that rounding and the bounds allow."""
        box = self._residual.box
        if box is None:
            return (x + steps) - x
        # An unknown with equal bounds does not move, and its column comes out as zero.
        return np.where(box.lower < box.upper, box.inward(x, steps), steps)

    def _first_steps(self, x: Vector) -> Vector:
        relative = self._residual.precision ** (1 / 3 if self._scheme.central else 1 / 2)
        size = np.abs(x)
        if self._last_x is not None:
            moved = np.abs(x - self._last_x)
            # An unknown that is passing through zero has the scale of its last move.
            size = np.maximum(size, np.minimum(moved, self._unit))
            if self._scheme.shrinking:
                relative = within_reach(relative, np.max(moved / size, where=size > 0, initial=0.0))
        self._last_x = x
        steps = np.where(size > 1e-280, size, self._unit)
        steps *= relative if self._scheme.relative_step is None else self._scheme.relative_step
        needed = np.minimum(self._needed_steps, 1e-5 * np.maximum(size, self._unit))
        return np.copysign(np.maximum(steps, needed), x)

    def _longer_steps(self, x: Vector, steps: Vector, signal: Vector, enough: float) -> Vector:
        size = np.abs(steps)
        unit = np.maximum(np.abs(x), self._unit)
        longer = size * 10 * enough / np.maximum(signal, 1.0)
        usual = math.sqrt(self._residual.precision) * unit
        longer = np.where(signal == 0, np.maximum(longer, usual), longer)
        if signal.any():
            # F may not depend on this unknown at all, so the step is kept bounded.
            longer = np.minimum(longer, 1e-3 * unit)
        return np.where((signal < enough) & (longer > 2 * size), np.copysign(longer, steps), steps)

    def _measure(self, point: Point, steps: Vector, groups: Vector, changes: Vector) -> None:
        def shifted(group: int) -> Vector:
            x, columns = point.x.copy(), self._layout.groups[group]
            x[columns] += steps[columns]
            return x

        numbers = groups.tolist()
        for group, f in zip(numbers, self._residual.many(map(shifted, numbers)), strict=True):
            change = f - point.f
            if self._scheme.common_units and self._is_wall(point, shifted(group), change):
                change = change * np.nan
            self._layout.store(changes, group, change)

    def _is_wall(self, point: Point, x: Vector, change: Vector) -> bool:
        """Whether the step to `x` met a large penalty value that marks the domain's boundary."""
        size = np.abs(change).max()
        if not size > 1e3 * max(point.norm, self._residual.first_size):
            return False
        return bool(size > 1e4 * np.abs(self._residual(2 * point.x - x) - point.f).max())


def straightened(residual: Residual, point: Point, jacobian: Matrix) -> tuple[Matrix, bool]:
    """`jacobian` with a long secant for each column in which F is linear; and whether all are.

    A secant has no truncation error there, and a thousandth of the rounding error of a difference.
    """
    if sparse.issparse(jacobian):
        return jacobian, False
    noise = 10 * residual.precision * (np.abs(point.f) + np.abs(jacobian) @ np.abs(point.x))
    jacobian, straight = jacobian.copy(), 0
    for column, step in enumerate(np.diag(np.where(point.x == 0, 1.0, point.x) / 16)):
        ends = point.x + step, point.x - step
        if residual.box is not None and any(residual.box.excludes(x).any() for x in ends):
            continue
        ahead, behind = (residual(x.copy()) for x in ends)
        chord = (ahead - behind) / (ends[0] - ends[1])[column]
        # An odd function also has a zero second difference, so compare the slopes too.
        agrees = np.abs(chord - jacobian[:, column]).max() <= 1e-6 * np.abs(chord).max()
        if agrees and (np.abs(ahead + behind - 2 * point.f) <= noise).all():
            jacobian[:, column], straight = chord, straight + 1
    return jacobian, straight == point.x.size


def within_reach(relative_step: float, relative_move: float) -> float:
    """Keep a difference step below the last change in x, as is needed near a singular root."""
    return max(min(relative_step, (relative_move or 1.0) / 4), relative_step**1.4)


def _overall_signal(jacobian: Matrix, steps: Vector, point: Point, precision: float) -> Vector:
    """Each column's largest change over the largest rounding error, if some row has not changed.

    The step in an unknown near zero may register where F is zero, and be rounded away elsewhere.
    """
    sizes = np.abs(jacobian)
    noise = precision * (np.abs(point.f) + sizes @ np.abs(point.x)).max()
    return np.where(sizes.all(axis=0), np.inf, sizes.max(axis=0) * np.abs(steps) / (noise or 1.0))


def explains(
    jacobian: Matrix, residual: Residual, point: Point, rows: Vector | bool = True
) -> bool:
    """Whether a sparse `jacobian` predicts the change in these `rows` of F along one direction."""
    sizes = np.abs(point.x)
    step = np.copysign(np.maximum(sizes, 1e-3 * sizes.mean() or 1.0), point.x)
    step *= residual.precision**0.45 * np.abs(irregular(step.size))
    if residual.box is not None:
        step = residual.box.inward(point.x, step)
    error = np.abs(residual(point.x + step) - point.f - jacobian @ step)
    terms = with_data(jacobian, np.abs(jacobian.data))
    noise = 1e3 * residual.precision * (np.abs(point.f) + terms @ sizes)
    allowed = residual.precision**0.2 * (terms @ np.abs(step)) + noise
    # Where a row's slope vanishes, only its curvature is left, and that is small beside the rest.
    return not (rows & (error > allowed + 1e-3 * allowed.mean())).any()
