"""The Levenberg-Marquardt iteration, for equations and for least squares alike."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._core.points import Point, no_descent
from .._core.space import SERIAL
from .._core.types import EPS, Vector
from .._linalg.base import LinearSolveFailed
from .._linalg.matrices import is_operator
from .backtracking import halved
from .gauss_newton import Model, SumOfSquares, actual_gain
from .scaling import ColumnScale

#: Sees each model, with its first step and the damping; it may end the solve.
Review = Callable[[Model, Vector, float], None]

# The damping grows ever faster, so this many rejected steps carry it across the range of a float.
_MOST_REJECTIONS = 40
# A step that is over thirty times too long has the wrong direction too.
_MOST_HALVINGS = 5
# The fraction of the distance to a bound that remains after successive steps that would cross it.
_SHORT_OF_BOUND = np.array([1e-1, 1e-2, 1e-4, 0.0])


def levenberg_marquardt(
    problem: SumOfSquares,
    point: Point,
    damping: float,
    review: Review | None = None,
    scale_of: ColumnScale | None = None,
    power: int = 3,
) -> Iterator[Point]:
    """Minimise ``|F|`` by steps that solve ``(JᵀJ + λI) d = -JᵀF`` in scaled unknowns.

    λ follows Nielsen's rule (1999) with this `power`. It falls in proportion to ``|F|`` as well,
    which keeps the convergence quadratic at a root even where J is singular (Fan and Yuan, 2005).
    """
    scale_of, inside = scale_of or ColumnScale(problem.x_scale), _Feasibility()
    model = Model(problem, point, scale_of)
    typical = SERIAL.norm(scale_of.latest * model.scale) / math.sqrt(point.x.size)
    damping *= typical * typical if 1e-150 < typical < 1e150 else 1.0
    # On an operator every step starts an iteration afresh, so a few bold ones are cheaper.
    damping /= 100 if is_operator(model.jacobian) else 1
    while True:
        trial, agreement = point, 0.0
        for rejections in range(_MOST_REJECTIONS):
            try:
                step = model.step(damping)
                if review is not None and rejections == 0:
                    review(model, step, damping)
                step, x = inside(model, step, damping)
                predicted = model.gain(step)
                if abs(predicted) <= EPS or (x == point.x).all():
                    break
                if predicted > 0:
                    trial, agreement = _attempt(model, step, x, predicted, damping)
            except LinearSolveFailed:
                damping = max(damping, EPS)
            if agreement > 0:
                break
            damping *= 2 ** (rejections + 1)
        if not agreement > 0:
            raise no_descent(trial)
        damping *= max(1 / 3, 1 - (2 * min(agreement, 1) - 1) ** power) * trial.norm / point.norm
        damping, point = max(damping, 1e-100), trial
        del model
        yield point
        model = Model(problem, point, scale_of)


def _attempt(
    model: Model, step: Vector, x: Vector, predicted: float, damping: float
) -> tuple[Point, float]:
    """The point that a step reaches, and its gain over the predicted one.

    A poor ratio is attributed to curvature, and the step is corrected for it. This is geodesic
    acceleration (Transtrum and Sethna, 2012) with the trial point as the probe, so it costs
    nothing where the linear model is good. On an operator it would cost as much as a new step, and
    so would more damping: a step that has failed is halved first.
    """
    start, trial = model.point, model.problem.at(x)
    is_poor = trial.norm < math.inf and actual_gain(start, trial) < 0.75 * predicted > 1e-12
    if is_operator(model.jacobian):
        if trial.norm >= start.norm:
            trial = (halved(model.problem.at, start, x - start.x, _MOST_HALVINGS) or (trial,))[0]
    elif is_poor:
        correction = model.correction(step, trial, damping)
        if 1e-4 < SERIAL.norm(correction) / SERIAL.norm(step) < 0.375:
            bent = model.problem.at(x + model.scale * correction)
            trial = bent if bent.norm < trial.norm else trial
    return trial, actual_gain(start, trial) / predicted


class _Feasibility:
    """Keeps steps within the bounds.

    An unknown stops short of a bound until several steps in a row would have crossed it. A model
    often degenerates there: with an amplitude of zero, no other parameter of a peak has any effect.
    """

    def __init__(self) -> None:
        self._pressing = self._presses = np.zeros(1, int)
        self._point: Point | None = None

    def __call__(self, model: Model, step: Vector, damping: float) -> tuple[Vector, Vector]:
        """The feasible step, and the x that it leads to."""
        box, start = model.problem.box, model.point.x
        x = start + model.scale * step
        if box is None:
            return step, x
        if model.point is not self._point:
            self._point, self._presses = model.point, (self._presses + 1) * self._pressing
        held = self._pressing = box.excludes(x)
        if not held.any():
            return step, x

        def short_of_bounds(x: Vector) -> Vector:
            inside, shares = box.project(x), _SHORT_OF_BOUND.take(self._presses, mode="clip")
            return inside + (inside != x) * shares * (start - inside)

        x = short_of_bounds(x)
        if not model.gain(cut := (x - start) / model.scale) > model.gain(step) / 2:
            # The step in the other unknowns assumed the full move, so solve for them again.
            rest = start + model.scale * model.held_step(cut, held, damping)
            x = short_of_bounds(np.where(held, x, rest))
        return (x - start) / model.scale, x
