"""The function of all the blocks at once, and its Jacobian as stacks of dense blocks."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._core.points import Point
from .._core.residual import Residual
from .._core.space import SERIAL, irregular
from .._core.types import EPS, Matrix, Vector
from .._derivatives.detection import find_pattern
from .._derivatives.differences import Differences, DifferenceScheme, Estimate
from .._derivatives.layouts import SparseLayout
from .._derivatives.steps import relative_step
from .._linalg.matrices import canonical
from .partition import Batch, Partition


class Coupled(Exception):
    """The blocks have proved not to be independent. `jacobian` shows how, if it is known."""

    def __init__(self, jacobian: Matrix = None) -> None:
        super().__init__()
        self.jacobian = jacobian


@dataclass
class BlockProblem:
    """Every call of the function serves all the blocks."""

    residual: Residual
    partition: Partition
    start: Point
    #: The user's Jacobian; None for differences.
    given: Callable[..., Matrix] | None
    x_scale: Vector | None = None
    relative_step: Vector | None = None
    central: bool = False
    #: The widths that a search has found, and else zero.
    _found: Vector | float = field(default=0.0, init=False)
    _is_checked: bool = field(default=False, init=False)

    def values(self, x: Vector) -> Vector:
        """F, with a zero at the end for the padding of short blocks."""
        return np.append(self.residual.value_at(x), 0.0)

    def stacks(self, x: Vector, f: Vector, sizes: Vector, batches: list[Batch]) -> list[Vector]:
        """The Jacobians of each batch. Differences, set by `sizes`, cover only `batches`."""
        if self.given is not None:
            jacobian = self.given(self.start if x is self.start.x else Point(x, f, 0.0))
            jacobian = canonical(jacobian) if isinstance(jacobian, np.ndarray) else jacobian
            if (stacks := self.partition.stacks(jacobian)) is None:
                raise Coupled(jacobian)
            return stacks
        stacks = self._quick(x, f, sizes, batches)
        if not self._is_checked:
            self._is_checked = True
            if self.relative_step is None and not self._passes(x, f, sizes, batches, stacks):
                self._refine(x, f, np.ones(x.size, bool))
                return self._quick(x, f, sizes, batches)
        return stacks

    def check_independence(self, x: Vector, f: Vector, x0: Vector) -> None:
        """Raise `Coupled` if moving half the blocks from `x` back to `x0` changes the others.

        Differences at the start can miss a coupling, and those of all the blocks at once hide it.
        """
        if self.given is None:
            partition = self.partition
            stays = (irregular(partition.of_column.max() + 1) > 0).take(partition.of_column)
            with self.residual.tolerating():
                gaps = np.abs(self.residual(np.where(stays, x, x0)) - f)
                if (~partition.equations_with(~stays) & (gaps > self.allowed_gaps(f))).any():
                    # The probes then reach about as far as the solve has gone.
                    widths = 100 * np.maximum(np.abs(x - x0), 1e-6 * np.abs(x))
                    raise Coupled(find_pattern(self.residual, Point(x, f, 0.0), widths))

    def allowed_gaps(self, f: Vector) -> Vector:
        """How far two calls may differ in a block that has not moved."""
        return 1e-6 * np.abs(f) + 1e3 * EPS * self.residual.first_size

    def allow_for_noise(self, x: Vector, stuck: Vector) -> bool:
        """Measure the noise in F near `x`, and search for the steps of the `stuck` unknowns.

        Returns whether they now have more to go on.
        """
        self.residual.tolerate_usual_errors()
        first = np.where(self.start.x == 0, 1.0, np.abs(self.start.x))
        near = np.where(np.abs(x) < 100 * first, x, self.start.x)
        self.residual.measure_noise(near, self.residual(near.copy()))
        self._refine(x, self.residual(x.copy()), stuck)
        return self.residual.precision > EPS or bool(np.any(self._found * stuck))

    def measured(self, x: Vector, f: Vector, columns: Vector) -> tuple[Estimate, Vector]:
        """The marked `columns` by the best differences, and the widths that their search found."""
        layout = SparseLayout(self.partition.pattern(columns), self.partition.colours)
        differences = Differences(self.residual, layout, DifferenceScheme(self.x_scale, True))
        estimate = differences.measured(Point(x, f, SERIAL.norm(f)), columns=columns)
        return estimate, differences.found_widths

    def _refine(self, x: Vector, f: Vector, columns: Vector) -> None:
        """Search for the steps of some `columns`. Differences are central from then on."""
        if self.given is None and self.relative_step is None:
            self._found = np.where(columns, self.measured(x, f, columns)[1], self._found)
            self.central = True

    def _passes(
        self, x: Vector, f: Vector, sizes: Vector, batches: list[Batch], stacks: list[Vector]
    ) -> bool:
        """The check of `Differences`, on `stacks`. Later ones go without, for speed."""
        precision = self.residual.precision
        step = np.copysign(sizes, x) * relative_step(precision, self.central) / 2
        step *= np.abs(irregular(self.partition.width)).take(self.partition.colours)
        step = self.residual.inward(x, step)
        with self.residual.tolerating():
            change = np.append(np.where(np.isfinite(f), self.residual(x + step) - f, 0.0), 0.0)
        for batch, stack in zip(batches, stacks, strict=True):
            moves = step.take(batch.columns)
            error = change.take(batch.rows) - np.einsum("irk,ik->rk", stack, moves)
            effects = np.abs(stack).sum(axis=1) * np.abs(moves)
            # A block that no step changes has lost its steps in rounding.
            if (np.abs(error).sum(axis=0) >= precision**0.25 * effects.sum(axis=0)).any():
                return False
        return True

    def _quick(self, x: Vector, f: Vector, sizes: Vector, batches: list[Batch]) -> list[Vector]:
        relative = relative_step(self.residual.precision, self.central)
        if isinstance(self._found, np.ndarray):
            sizes = np.where(self._found > 0, self._found, sizes)
        steps = np.copysign(sizes, x) * (
            relative if self.relative_step is None else self.relative_step
        )
        stacks = self._differences(x, f, steps, batches)
        if self.central or not all(np.isfinite(stack).all() for stack in stacks):
            # The other side may be inside the domain where this one is not.
            for stack, other in zip(stacks, self._differences(x, f, -steps, batches), strict=True):
                mean = (stack + other) / 2 if self.central else stack
                stack[:] = np.where(
                    np.isfinite(stack), np.where(np.isfinite(mean), mean, stack), other
                )
        return stacks

    def _differences(
        self, x: Vector, f: Vector, steps: Vector, batches: list[Batch]
    ) -> list[Vector]:
        partition, steps = self.partition, self.residual.inward(x, steps)
        stacks = [np.empty((len(batch.columns), *batch.rows.shape)) for batch in batches]
        points = (x + steps * (partition.colours == j) for j in range(partition.width))
        for j, moved in enumerate(self.residual.many(points)):
            change = np.zeros(f.size + 1)
            np.subtract(moved, f, out=change[:-1])
            for batch, stack in zip(batches, stacks, strict=True):
                if j < len(stack):
                    step = steps.take(batch.columns[j])
                    stack[j] = change.take(batch.rows) / np.where(step == 0, np.inf, step)
        return stacks
