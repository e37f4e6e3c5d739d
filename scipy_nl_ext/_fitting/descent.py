"""One descent of Levenberg-Marquardt: its iterates, and how it has ended."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._core.points import Point
from .._core.stages import FAILURES, SUCCESS, Attempt
from .._core.stop import Reason, Stop
from .._core.types import EPS, Vector
from .._steps.damping import levenberg_marquardt
from .._steps.gauss_newton import Model, actual_gain
from .._steps.scaling import ColumnScale
from .identifiability import dependent, has_grown, idle
from .problem import Fit, dense
from .settings import Settings
from .verdict import ExactFit, Minimum, RoundingMinimum, cost_noise, minimum_at, rounding_minimum

# A cost that has fallen by less than ftol in this many successive steps has stagnated.
_STAGNANT_STEPS = 5
# A parameter that doubles and lowers the cost by less than this fraction is diverging.
_NO_GAIN = 1e-6
_OWN_ENDS = FAILURES | SUCCESS


@dataclass
class Outcome:
    """How a descent ended. A `Minimum` is a success."""

    point: Point
    stop: Stop
    #: The model at the point, or at the iterate before it.
    model: Model | None = None
    undetermined: Vector = field(default_factory=lambda: np.zeros(1, bool))
    runs_off: bool = False

    def beats(self, best: "Outcome") -> bool:
        """Lower, or as low and less in doubt. A failure never takes the place of a success."""
        if isinstance(self.stop, ExactFit):
            return True
        if self.point.norm < (1 - 1e-6) * best.point.norm:
            return self._doubts[0] <= best._doubts[0]
        return self.point.norm <= (1 + 1e-9) * best.point.norm and self._doubts < best._doubts

    @property
    def _doubts(self) -> tuple[bool, bool]:
        return not (isinstance(self.stop, Minimum) or self.runs_off), self.runs_off


@dataclass
class Descent:
    """It begins at `first`. A later one has the best earlier outcome as its `rival`."""

    fit: Fit
    settings: Settings
    start: Point
    first: Point
    rival: Outcome | None = None
    #: The starts that remain to be tried after this one.
    other_starts: Iterator[Point] | None = None

    def __post_init__(self) -> None:
        self.scale_of = ColumnScale(self.fit.x_scale)
        self.model: Model | None = None
        self._stagnant_steps = 0
        self._outcome: tuple[Attempt[Point], Outcome] | None = None

    def steps(self, point: Point, damping: float) -> Iterator[Point]:
        """The iterates from `point`, to a minimum or until they stagnate."""
        self._doubled = point
        # Large residuals keep the agreement middling, where a higher power would hold the damping.
        return levenberg_marquardt(self.fit, point, damping, self._review, self.scale_of, power=1)

    @property
    def error(self) -> float:
        """The error of the residuals as measured. The user's steps never loosen the tests."""
        return max(self.fit.residual.rounding, self.fit.residual.noise)

    def has_dependent(self, level: float) -> bool:
        """Whether the columns of a small Jacobian are so nearly dependent."""
        model = self.model
        return model is not None and self.fit.is_small and bool(dependent(model, level).any())

    def _review(self, model: Model, step: Vector, damping: float) -> None:
        point, mark, is_small = model.point, self._doubled, self.fit.is_small
        slow = self.model and actual_gain(self.model.point, point) <= self.settings.ftol
        self.model, self._stagnant_steps = model, self._stagnant_steps + 1 if slow else 0
        minimum = minimum_at(model, step, damping, self.settings, self.start.norm)
        if self._stagnant_steps >= _STAGNANT_STEPS and not isinstance(model.jacobian, np.ndarray):
            minimum = minimum or rounding_minimum(model, self.error)
        if minimum:
            raise minimum
        if ((np.abs(point.x) > 2 * np.abs(mark.x)) & has_grown(point.x, self.start.x)).any():
            self._doubled = point
            if is_small and actual_gain(mark, point) < _NO_GAIN:
                raise Stop(Reason.STALLED, "")

    def best(self, last: Attempt[Point]) -> Outcome:
        """The better of its rival and of itself, whose `last` attempt is given."""
        if self._outcome is None or self._outcome[0] is not last:
            self._outcome = last, self._diagnosis(last.point, last.stop)
        own = self._outcome[1]
        return own if self.rival is None or own.beats(self.rival) else self.rival

    def _diagnosis(self, point: Point, stop: Stop) -> Outcome:
        fit, model, x0 = self.fit, self.model, self.start.x
        if model is None or isinstance(stop, ExactFit) or stop.reason not in _OWN_ENDS:
            return Outcome(point, stop)
        has_stalled = stop.reason is Reason.STALLED or isinstance(stop, RoundingMinimum)
        if not model.scale_of.largest.any():
            what = "The Jacobian is zero: no parameter has any effect here."
            stop = Stop(Reason.STALLED, what, "Try another start.")
        elif stop.reason is Reason.STALLED:
            stop = Stop(
                Reason.STALLED,
                "No step lowers the cost, yet the gradient's cosine is "
                f"{model.cosine(model.scale_of.largest):.3g}, where a minimum has zero.",
                "Check jac (with check_jacobian) or jac_sparsity; for a noisy fun, set diff_step.",
            )
        if not fit.is_small:
            return Outcome(point, stop, model)
        weak = undetermined = idle(model, x0)
        if has_stalled and self._promises_gain(model):
            weak = weak | dependent(model, 1e-4)
        if (weak & has_grown(point.x, x0)).any():
            return Outcome(point, stop, model, weak, runs_off=True)
        if not fit.is_forward:
            level = max(5 * fit.jacobian_error, 1e-13)
            undetermined = undetermined | dependent(model, level)
        return Outcome(point, stop, model, undetermined)

    def _promises_gain(self, model: Model) -> bool:
        """Whether the undamped step should gain more than the noise in the cost could hide."""
        step = np.linalg.lstsq(dense(model.jacobian), -model.f, rcond=EPS)[0]
        return model.gain(step) > max(_NO_GAIN, cost_noise(model, self.error))
