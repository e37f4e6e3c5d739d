"""Line searches for minimisation: one bracketing loop, and the conditions that end it."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.inputs import check_between, choice
from .._core.points import Sample
from .._core.space import moved
from .._core.stop import Reason, Stop
from .._core.types import Vector
from .._minimisation.objective import UNBOUNDED_FALL, unbounded
from .._minimisation.problem import Objective

SEARCHES = ("approximate-wolfe", "strong-wolfe", "weak-wolfe", "mwwp", "mwwp-k")
_MOST_TRIALS = 400
# Hager and Zhang's allowance for error in the values, relative to their recent size.
_VALUE_ERROR = 1e-6


@dataclass(slots=True)
class _Trial:
    """A point of the line. The slope is NaN where it was not needed."""

    length: float
    value: float
    slope: float = math.nan


class LineSearch:
    """Finds α along d, where ``p = g·d < 0``, with enough decrease and a slope that has risen.

    ============== ==============================================================================
    weak-wolfe     ``f(α) <= f + c1 α p`` and ``f'(α) >= c2 p``
    strong-wolfe   The same, and ``f'(α) <= -c2 p``
    approximate-   Where values differ by no more than their error, ``f'(α) <= (2 c1 - 1) p``
    wolfe          stands for the decrease (Hager and Zhang, 2005). Strong if ``c2 < 1/2``.
    mwwp, mwwp-k   ``f(α) <= f + c1 α p + α min(-δ₁p, c1 α |d|² / 2K)`` and
                   ``f'(α) >= c2 p + min(-δ₁p, c1 α |d|² / K)``; K is 1, or the iteration.
    ============== ==============================================================================

    With bounds, the line is projected on to them.
    """

    def __init__(
        self,
        objective: Objective,
        kind: str,
        c1: float,
        c2: float,
        delta1: float | None = None,
        bisect: bool = False,
    ) -> None:
        self._objective = objective
        self._kind = choice(
            "approximate-wolfe" if kind == "hager-zhang" else kind, "line_search", SEARCHES
        )
        check_between(0, 1, c1=c1)
        check_between(c1, 1, c2=c2)
        self._c1, self._c2 = c1, c2
        self._delta1 = c1 / 2 if delta1 is None else delta1
        check_between(0, c1, delta1=self._delta1)
        self._bisect = bisect
        self._approximate = self._kind == "approximate-wolfe"
        self._strong = self._kind == "strong-wolfe" or (self._approximate and c2 < 0.5)
        self._iteration = 1
        self._recent_size = 0.0

    def __call__(self, start: Sample, direction: Vector, slope: float, length: float) -> Sample:
        """The next iterate. `slope` is p, and `length` the first α to try."""
        objective, space, box = self._objective, self._objective.space, self._objective.box
        self._recent_size = max(abs(start.value), 0.7 * self._recent_size)
        error = max(_VALUE_ERROR, 10 * objective.residual.precision) * self._approximate
        error *= min(self._recent_size, 1e6 * abs(start.value) or math.inf)
        bend = self._bend(direction)
        origin = low = _Trial(0.0, start.value, slope)
        high = fallback = sample = None
        for _ in range(_MOST_TRIALS):
            sample = objective.at(moved(start.x, length, direction))
            trial = _Trial(length, sample.value)
            rise = sample.value - start.value
            allowed = length * (self._c1 * slope + min(-self._delta1 * slope, bend * length / 2))
            along = direction
            if box is not None and (stopped := box.blocks(sample.x, direction)).any():
                along = np.where(stopped, 0.0, direction)
                allowed = self._c1 * min(space.dot(start.g, sample.x - start.x), 0.0) or -math.inf
            if rise <= allowed or abs(rise) <= error:
                trial.slope = space.dot(objective.gradient(sample), along)
            decreased = rise <= allowed or trial.slope <= (2 * self._c1 - 1) * slope
            if not (decreased and math.isfinite(trial.slope)):
                high = trial
            elif trial.slope < self._c2 * slope + min(-self._delta1 * slope, bend * length):
                origin, low, fallback = low, trial, sample if rise < 0 else fallback
                if rise < -UNBOUNDED_FALL * max(abs(start.value), 1.0):
                    raise unbounded(sample.value)
            elif self._strong and trial.slope > -self._c2 * slope:
                high, fallback = trial, sample if rise < 0 else fallback
            else:
                self._iteration += 1
                return sample
            if high is None:
                length = 2 * length if self._bisect else _extrapolate(origin, low)
                continue
            width = high.length - low.length
            if width < 1e-4 * low.length or (rise == 0 and not space.any(sample.x != start.x)):
                break
            halve = self._bisect and high.length > 1e-6
            length = low.length + width * (0.5 if halve else _interpolate(low, high))
        if fallback is None:
            raise no_decrease(finite=high is None or high.value < math.inf)
        self._iteration += 1
        return fallback

    def _bend(self, direction: Vector) -> float:
        """``c1 |d|² / K``, or zero for a search that is not modified."""
        if not self._kind.startswith("mwwp"):
            return 0.0
        divisor = self._iteration if self._kind == "mwwp-k" else 1
        return self._c1 * self._objective.space.dot(direction, direction) / divisor


def _extrapolate(before: _Trial, last: _Trial) -> float:
    """Where the slope would reach zero, but between 1.5 and 100 times as far as the last trial."""
    rate = (last.slope - before.slope) / (last.length - before.length)
    zero = last.length - last.slope / rate if rate > 0 else 10 * last.length
    return min(max(zero, 1.5 * last.length), 100 * last.length)


def _interpolate(low: _Trial, high: _Trial) -> float:
    """The minimum of the cubic or parabola that fits the bracket, as a safe fraction of it."""
    width = high.length - low.length
    first, last, rise = low.slope * width, high.slope * width, high.value - low.value
    if not math.isfinite(last):
        fraction = -first / (2 * (rise - first)) if rise > first else 0.5
        return min(max(fraction, 0.1), 0.5) if math.isfinite(fraction) else 0.1
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    discriminant = square * square - 3 * cube * first
    # Values that differ only by rounding would mislead the cubic; the slopes still hold.
    if (
        abs(rise) > 1e-10 * abs(low.value)
        and discriminant > 0
        and square + math.sqrt(discriminant) > 0
    ):
        fraction = -first / (square + math.sqrt(discriminant))
    else:
        fraction = first / (first - last) if last > first else 0.5
    return min(max(fraction, 0.01), 0.9) if math.isfinite(fraction) else 0.5


def no_decrease(finite: bool = True) -> Stop:
    """Why no step could be taken."""
    if not finite:
        return Stop(
            Reason.NOT_FINITE,
            "The objective is not finite at any trial point, however near.",
            "Start further inside its domain, or give bounds to minimize.",
        )
    return Stop(
        Reason.STALLED,
        "No step lowers the objective: the gradient is wrong, the function is noisy or not "
        "smooth, or gtol is below rounding.",
        "Check any jac with check_jacobian, give a larger difference step eps, or loosen gtol.",
    )
