"""Is this point a minimum? The verdict looks and says. What to do next is for the stages.

With ``gtol``, the projected gradient must be at most that. Without, the point must also be a
minimum to relative accuracy. The slower the progress, the more is put down to rounding.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.points import Sample
from .._core.progress import Progress
from .._core.space import irregular
from .._core.types import Vector
from .accuracy import COARSE, FINE, Accuracy
from .curvature import Distance
from .problem import Objective
from .settings import Settings


def gradient_norm(objective: Objective, x: Vector, gradient: Vector, order: float) -> float:
    """The norm of the gradient, of which each entry is cut at the distance to its bound."""
    if (box := objective.box) is not None:
        gradient = np.minimum(np.maximum(gradient, x - box.upper), x - box.lower)
    if order == math.inf:
        return objective.space.max_abs(gradient)
    return objective.space.norm(gradient) if order == 2 else float(np.linalg.norm(gradient, order))


@dataclass(frozen=True)
class Evidence:
    """A point with its gradient's `norm`, and the means to measure the curvature there."""

    objective: Objective
    settings: Settings
    accuracy: Accuracy
    point: Sample
    norm: float
    progress: Progress

    @property
    def is_flat(self) -> bool:
        """Whether the gradient is within gtol, and a measurement of the curvature is due."""
        is_due = self.settings.gtol is not None or self.progress >= Progress.SLOW
        return self.norm <= self.settings.flat and (
            is_due or self.accuracy.is_promising(self.point)
        )

    @property
    def is_measurable(self) -> bool:
        """Whether a gradient as small as gtol can be told from rounding error."""
        differences = self.objective.differences
        return differences is None or differences.uncertainty.max() <= 10 * self.settings.flat

    @property
    def is_near(self) -> bool:
        """Whether the Newton step is short, where that is asked for."""
        allowed = COARSE if self.progress >= Progress.STALLED else FINE
        return self.settings.gtol is not None or self.accuracy.passes(self.point, allowed)


def _is_flat_and_near(evidence: Evidence) -> bool:
    is_sound = evidence.objective.has_sound_gradient(evidence.point)
    return evidence.is_flat and is_sound and evidence.is_measurable and evidence.is_near


def _is_flat_by_values(evidence: Evidence) -> bool:
    """Forward and second differences agree. The Hessian is needed anyway, so this spares calls."""
    objective, point, settings = evidence.objective, evidence.point, evidence.settings
    is_forward = objective.differences is not None and not objective.differences.central
    if not (is_forward and settings.gtol is None and evidence.is_measurable and evidence.is_flat):
        return False
    better = evidence.accuracy.gradient_if_passing(point)
    flat = settings.flat
    return better is not None and gradient_norm(objective, point.x, better, settings.norm) <= flat


def _is_within_ftol(evidence: Evidence) -> bool:
    """L-BFGS-B's ftol, applied to the decrease that remains and not to the last one."""
    settings, point, ftol = evidence.settings, evidence.point, evidence.settings.ftol
    # As in L-BFGS-B, tol sets ftol too.
    if ftol is None and evidence.progress is Progress.STALLED and evidence.objective.box:
        ftol = settings.tol
    if ftol is None or evidence.progress is Progress.FAST:
        return False
    return evidence.accuracy.distance(point).gain <= 10 * ftol * max(abs(point.value), 1)


def _has_rounding_gradient(evidence: Evidence) -> bool:
    """Each entry of the gradient is under gtol, or within its own rounding error."""
    objective, point, differences = (
        evidence.objective,
        evidence.point,
        evidence.objective.differences,
    )
    if evidence.progress is not Progress.STALLED or evidence.settings.gtol is not None:
        return False
    precision, space = objective.residual.precision, objective.space
    # Along a valley, a gradient that is small in every entry may still have far to lead.
    nearby = Distance(COARSE.error, max(COARSE.gain, 4 * precision))
    if differences and (
        not evidence.accuracy.passes(point, nearby) or differences.is_at_kink(point)
    ):
        return False
    # Values alone place a minimum only to the square root of their precision.
    level = 4 * math.sqrt(precision) if differences else 32 * precision

    def change(level: float, directions: int) -> Vector:
        points = (point.x * (1 + level * irregular(point.x.size, k)) for k in range(directions))
        changes = (np.abs(objective.gradient_at(x) - point.g) for x in points)
        return np.nan_to_num(list(changes), posinf=0).max(axis=0)

    # Curvature shows in proportion to the distance. The jump at a kink is the same at any.
    near, far = change(level, 4), change(1e4 * level, 2)
    allowed = near * (space.max_abs(far) >= 1e3 * space.max_abs(near))
    allowed += 10 * differences.uncertainty if differences else 0.0
    gtol = evidence.settings.flat * evidence.is_near
    return not space.any(np.abs(point.free_gradient) > np.maximum(allowed, gtol))


_TESTS: tuple[tuple[Callable[[Evidence], bool], str], ...] = (
    (_is_flat_and_near, ""),
    (_is_flat_by_values, ""),
    (_is_within_ftol, "A Newton step would lower the objective by less than ftol."),
    (_has_rounding_gradient, "x is a minimum as far as rounding or noise in the objective allows."),
)


def verdict(evidence: Evidence) -> str | None:
    """What the message says of the first test that the point passes; None if there is none."""
    return next((grounds for holds, grounds in _TESTS if holds(evidence)), None)
