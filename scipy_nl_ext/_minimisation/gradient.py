"""Gradients by differences: forward while that is accurate enough, then central."""

import math

import numpy as np

from .._core.inputs import positive_vector
from .._core.points import Sample
from .._core.residual import Residual
from .._core.types import Vector
from .settings import DEFAULT_GTOL, Settings

_MOST_WIDENINGS = 8


class DifferenceGradient:
    """Steps follow the precision of the function and the size of each variable.

    A variable's size is at least that of its start, up to one. A step whose change is lost in
    rounding is lengthened, and one that proves too long for the function is shortened.
    """

    def __init__(self, residual: Residual, x0: Vector, central: bool, settings: Settings) -> None:
        self._residual = residual
        self._gtol = DEFAULT_GTOL if settings.gtol is None else settings.gtol
        self._fixed_step, self._relative_step = (
            None
            if (step := getattr(settings, name)) is None
            else positive_vector(step, name, x0.size)
            for name in ("eps", "finite_diff_rel_step")
        )
        self._least_sizes = np.where(x0 == 0, 1.0, np.minimum(np.abs(x0), 1.0))
        self._shortening = np.ones_like(x0)
        self._least_steps = np.zeros_like(x0)
        self._checked: Sample | None = None
        self._quadratic: tuple[Sample, Vector, Vector] | None = None
        self._unit_free = settings.gtol is None
        self.central = central
        #: How much of each entry of the latest gradient may be rounding error.
        self.uncertainty = np.zeros_like(x0)

    def _steps(self, x: Vector) -> Vector:
        relative = self._residual.precision ** (1 / 3 if self.central else 1 / 2)
        steps = self._shortening * self.sizes(x)
        steps *= relative if self._relative_step is None else self._relative_step
        return (
            np.maximum(steps, self._least_steps)
            if self._fixed_step is None
            else self._fixed_step.copy()
        )

    def _room(self, x: Vector) -> Vector:
        """The longest step that can be taken twice on one side."""
        box = self._residual.box
        return (
            np.full_like(x, np.inf) if box is None else np.maximum(x - box.lower, box.upper - x) / 2
        )

    def __call__(self, sample: Sample) -> Vector:
        """The gradient at `sample`."""
        x, value = sample.x, sample.value
        noise, steps = self._residual.precision * abs(value), self._steps(x)
        room = self._room(x)
        gradient, pending = np.zeros_like(x), np.flatnonzero(room > 0)
        unit, flat = np.maximum(np.abs(x), 1.0), np.zeros(x.size, bool)
        for widenings in range(_MOST_WIDENINGS):
            steps = np.maximum((x + np.minimum(steps, room)) - x, np.spacing(np.abs(x)))
            gradient[pending], change = self._slopes(x, value, pending, steps[pending])
            self.uncertainty = np.where(room > 0, noise / steps, 0.0)
            # A change from exactly zero to this much shows that the function is quantised.
            stepped = pending[
                flat[pending] & (change > 1e5 * noise) & (self._least_steps[pending] == 0)
            ]
            if stepped.size:
                self._least_steps[stepped] = np.minimum(100 * steps, 1e-2 * unit)[stepped]
                self.central = True
                return self(sample)
            # A step across a minimum may also change nothing, but a shorter one then has.
            flat[pending] = (change == 0) & (flat[pending] | (widenings == 0))
            matters = self.uncertainty > max(self._gtol / 10, 1e-4 * np.abs(gradient).max())
            wanted = flat & (steps < 1e-3 * unit)
            wanted |= matters & (steps < 1e-5 * unit) & (self._shortening == 1)
            pending = pending[(change <= 1000 * noise) & wanted[pending]]
            if pending.size == 0 or self._fixed_step is not None:
                break
            steps[pending] *= 100
        return gradient

    def refine(self, sample: Sample, gradient: Vector) -> bool:
        """Turn to central differences, then to shorter steps where those give another gradient."""
        if not self.central:
            self.central = True
            return True
        if sample is self._checked or self._fixed_step is not None:
            return False
        x = sample.x
        steps = np.minimum(self._steps(x), self._room(x)) / 8
        steps = np.maximum((x + steps) - x, np.spacing(np.abs(x)))
        finer, change = self._slopes(x, sample.value, np.arange(x.size), steps)
        # In any units, an error matters if it would move the minimum by a fraction of the step.
        allowed = np.minimum(self._gtol / 2, change / steps / 4 if self._unit_free else math.inf)
        rounding = 4 * self._residual.precision * abs(sample.value) / steps
        wrong = np.abs(finer - gradient) > allowed + rounding
        wrong &= np.isfinite(finer) & (self._shortening > 1e-4) & (self._least_steps == 0)
        self._shortening[wrong] /= 8
        self._checked = None if wrong.any() else sample
        return bool(wrong.any())

    def forget_steps(self) -> None:
        """Undo the shortening of steps, which noise may have misled."""
        self._shortening[:] = 1

    def one_sided(self, x: Vector) -> Vector:
        """The gradient from steps too short to straddle a kink near `x`."""
        steps = math.sqrt(self._residual.precision) * self.sizes(x)
        x = x if (box := self._residual.box) is None else box.project(x)
        steps = (x + steps) - x if box is None else box.inward(x, steps)
        changes = self._changes(x, self._residual(x.copy())[0], np.arange(x.size), steps)
        return changes / np.where(steps == 0, np.inf, steps)

    def quadratic(self, sample: Sample) -> tuple[Vector, Vector]:
        """The gradient and the Hessian, from ``n (n + 3) / 2`` values."""
        if self._quadratic is not None and self._quadratic[0] is sample:
            return self._quadratic[1:]
        x, size, box = sample.x, sample.x.size, self._residual.box
        steps = self._residual.precision**0.25 * self._shortening * self.sizes(x)
        steps = np.maximum(steps, self._least_steps)
        steps = steps if box is None else box.inward(x, 2 * steps) / 2
        moves, (rows, columns) = np.diag(steps), np.triu_indices(size)
        singles = self._changes(x, sample.value, np.arange(size), steps)
        pairs = (x + moves[i] + moves[j] for i, j in zip(rows, columns, strict=True))
        doubles = np.array([f[0] for f in self._residual.many(pairs)]) - sample.value
        bends, steps = np.empty((size, size)), np.where(steps == 0, np.inf, steps)
        bends[rows, columns] = bends[columns, rows] = doubles - singles[rows] - singles[columns]
        gradient = (singles - bends.diagonal() / 2) / steps
        self._quadratic = sample, gradient, bends / np.outer(steps, steps)
        return self._quadratic[1:]

    def sizes(self, x: Vector) -> Vector:
        """The size of each variable."""
        return np.maximum(np.abs(x), self._least_sizes)

    def too_coarse_for(self, old: Vector, new: Vector) -> bool:
        """Whether a move was so short that the error of forward differences dominates it."""
        return not self.central and bool((np.abs(new - old) < 10 * self._steps(new)).all())

    def _slopes(
        self, x: Vector, value: float, indices: Vector, steps: Vector
    ) -> tuple[Vector, Vector]:
        """The slopes along some axes, and the largest change in value along each."""
        ahead = self._changes(x, value, indices, steps)
        # A step that left the domain of the function is taken on the other side.
        both = np.isinf(ahead) | self.central
        behind = np.full_like(ahead, np.inf)
        behind[both] = self._changes(x, value, indices[both], -steps[both])
        rise = np.where(
            np.isinf(behind), ahead, np.where(np.isinf(ahead), -behind, (ahead - behind) / 2)
        )
        largest = np.maximum(np.abs(ahead), np.abs(behind) if self.central else 0)
        if self._residual.box is not None:
            sided = np.isinf(ahead) != np.isinf(behind)
            largest[sided] = np.abs(rise[sided])
            if self.central and sided.any():
                # A second point on the same side restores the order of central differences.
                signs = np.where(np.isinf(ahead), -1.0, 1.0)[sided]
                further = self._changes(x, value, indices[sided], 2 * signs * steps[sided])
                better = 2 * rise[sided] - signs * further / 2
                rise[sided] = np.where(np.isfinite(better), better, rise[sided])
        return rise / steps, largest

    def _changes(self, x: Vector, value: float, indices: Vector, steps: Vector) -> Vector:
        def shifted(index: int, step: float) -> Vector:
            point = x.copy()
            point[index] += step
            return point

        changes, inside = np.full(indices.size, np.inf), np.ones(indices.size, bool)
        if (box := self._residual.box) is not None:
            ends = x[indices] + steps
            inside = (box.lower[indices] <= ends) & (ends <= box.upper[indices])
        values = self._residual.many(map(shifted, indices[inside], steps[inside]))
        changes[inside] = np.array([f[0] for f in values]) - value
        return np.where(np.isfinite(changes), changes, np.inf)
