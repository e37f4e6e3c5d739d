"""One descent of Levenberg-Marquardt, with the remedies for stagnation."""

from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from .._core.points import Point
from .._core.stop import Reason, Stop
from .._core.types import EPS, Vector
from .._steps.damping import levenberg_marquardt
from .._steps.gauss_newton import Model, actual_gain
from .._steps.kinks import Landscape, follow_kinks
from .._steps.scaling import ColumnScale
from .identifiability import dependent, has_grown, idle
from .problem import Fit, dense
from .settings import Settings
from .verdict import Minimum, check_minimum, cost_noise, rounding_minimum

#: The initial damping from a new start, and from the end of another descent.
DAMPED, UNDAMPED = 1e-4, 1e-24
# A cost that has fallen by less than ftol in this many successive steps has stagnated.
_STAGNANT_STEPS = 5
# In this many, steps that were only too short would have grown a billionfold. A kink holds them.
_CREEPING_STEPS = 30
# A parameter that doubles and lowers the cost by less than this fraction is diverging.
_NO_GAIN = 1e-6

Steps = Generator[Point, None, None]


@dataclass
class Outcome:
    """How a descent ended. A `Minimum` is a success."""

    point: Point
    stop: Stop
    #: The model at the point, or at the iterate before it.
    model: Model | None = None
    undetermined: Vector = field(default_factory=lambda: np.zeros(1, bool))
    runs_off: bool = False


class Descent:
    """Iterates from `point` to a minimum, or until it stagnates."""

    def __init__(self, fit: Fit, settings: Settings, start: Point, point: Point) -> None:
        self._fit, self._settings = fit, settings
        self._x0, self._first_norm = start.x, start.norm
        self._point = self._doubled = point
        self._scale_of = ColumnScale(fit.x_scale)
        self._model: Model | None = None
        self._stop = Stop(Reason.STALLED, "")
        self._stagnant_steps = 0
        self._at_rounding = False

    def __call__(self, damping: float) -> Generator[Point, None, Outcome]:
        """The iterates, and then the outcome."""
        fit, residual = self._fit, self._fit.residual
        # Each rejected step of a large fit costs a factorisation.
        again = UNDAMPED if fit.is_small else DAMPED
        yield from self._run(damping)
        # Forward differences have too few digits for single precision or nearly dependent columns.
        coarse = residual.rounding > EPS or self._has_dependent(1e-5)
        refined = (self._stalled or coarse) and fit.refine_differences()
        if refined or (self._stalled and fit.is_small):
            yield from self._run(again)
        if coarse and self._has_dependent(1e-7) and fit.straighten():
            yield from self._run(again)
        remedies = (
            lambda: residual.measure_noise(self._point.x, self._point.f),
            lambda: self._scale_of.stop_forgetting(self._least_norms()),
            # If no step at all was accepted, the Jacobian is wrong, and that must be reported.
            lambda: bool((self._point.x != self._x0).any()) and fit.use_own_differences(),
        )
        for remedy in remedies:
            if self._is_stuck() and remedy():
                yield from self._run(again)
        if self._is_stuck() and fit.is_small:
            yield from self._follow_kinks()
        return self._outcome()

    @property
    def _stalled(self) -> bool:
        return self._stop.reason is Reason.STALLED and self._model is not None

    def _least_norms(self) -> Vector:
        """Columns that would remove the residual over ten times their parameters' sizes."""
        sizes = np.maximum(np.abs(self._point.x), np.where(self._x0 == 0, 1.0, np.abs(self._x0)))
        return self._point.norm / (10 * sizes)

    def _has_dependent(self, level: float) -> bool:
        model = self._model
        return model is not None and self._fit.is_small and bool(dependent(model, level).any())

    def _run(self, damping: float) -> Steps:
        self._at_rounding, self._doubled = False, self._point
        steps = levenberg_marquardt(self._fit, self._point, damping, self._review, self._scale_of)
        try:
            for self._point in steps:
                yield self._point
        except Stop as stop:
            if stop.final and not isinstance(stop, Minimum):
                raise
            self._stop = stop.with_traceback(None)

    def _review(self, model: Model, step: Vector, damping: float) -> None:
        point, mark = model.point, self._doubled
        slow = self._model and actual_gain(self._model.point, point) <= self._settings.ftol
        self._model, self._stagnant_steps = model, self._stagnant_steps + 1 if slow else 0
        check_minimum(model, step, damping, self._settings, self._first_norm)
        stagnant = self._stagnant_steps >= _STAGNANT_STEPS and not isinstance(
            model.jacobian, np.ndarray
        )
        if stagnant and (minimum := rounding_minimum(model, self._error)):
            raise minimum
        if self._fit.is_small and self._stagnant_steps >= _CREEPING_STEPS:
            self._stagnant_steps = 0
            raise Stop(Reason.STALLED, "")
        if ((np.abs(point.x) > 2 * np.abs(mark.x)) & has_grown(point.x, self._x0)).any():
            self._doubled = point
            if self._fit.is_small and actual_gain(mark, point) < _NO_GAIN:
                raise Stop(Reason.STALLED, "")

    @property
    def _error(self) -> float:
        """The error of the residuals as measured. The user's steps never loosen the tests."""
        return max(self._fit.residual.rounding, self._fit.residual.noise)

    def _is_stuck(self) -> bool:
        """Whether it has stalled on a gradient that rounding and noise do not explain."""
        if not self._stalled:
            return False
        assert self._model is not None
        if (minimum := rounding_minimum(self._model, self._error)) is None:
            return True
        self._stop, self._at_rounding = minimum, True
        if self._error > EPS:
            # Where noise in the cost hides a decrease, the Gauss-Newton step is still useful.
            model = self._model
            trial = self._fit.at(model.point.x + model.scale * model.step(1e-6))
            if trial.norm <= (1 + self._fit.residual.rounding) * model.point.norm:
                self._point = trial
        return False

    def _follow_kinks(self) -> Steps:
        fit, model, point = self._fit, self._model, self._point
        assert model is not None
        jacobian = dense(model.jacobian)
        curvatures, axes = np.linalg.eigh(jacobian.T @ jacobian)
        roots = np.sqrt(np.maximum(curvatures, 1e-12 * curvatures.max()))
        # A kink within a hundred difference steps cannot be told from one at the point.
        sizes = np.maximum(np.abs(point.x), 1e-3 * point.norm * model.scale)
        landscape = Landscape(
            lambda x: fit.at(x).norm ** 2 / 2,
            fit.one_sided_gradient,
            axes.T / roots[:, None] * model.scale * model.free,
            100 * fit.residual.precision**0.5 * sizes,
        )
        least_gain = max(self._settings.ftol, 1e-8) * point.norm**2
        x, is_minimum = follow_kinks(landscape, point.x, least_gain)
        if is_minimum:
            self._stop = Minimum(2, "x is at a kink, where the cost rises on every side.")
        if x is not point.x:
            self._point = fit.at(x)
            yield self._point

    def _promises_gain(self, model: Model) -> bool:
        """Whether the undamped step should gain more than the noise in the cost could hide."""
        jacobian = dense(model.jacobian)
        step = np.linalg.lstsq(jacobian, -model.f, rcond=EPS)[0]
        return model.gain(step) > max(_NO_GAIN, min(cost_noise(model, self._error), 0.1))

    def _outcome(self) -> Outcome:
        point, stop, model, x0 = self._point, self._stop, self._model, self._x0
        if model is None:
            return Outcome(point, stop)
        if not model.scale_of.largest.any():
            what = "The Jacobian is zero: no parameter has any effect here."
            stop = Stop(Reason.STALLED, what, "Try another start.")
        elif self._stalled:
            stop = Stop(
                Reason.STALLED,
                "No step lowers the cost, yet the gradient's cosine is "
                f"{model.cosine(model.scale_of.largest):.3g}, where a minimum has zero.",
                "Check jac (with check_jacobian) or jac_sparsity; for a noisy fun, set diff_step.",
            )
        if not self._fit.is_small:
            return Outcome(point, stop, model)
        undetermined = idle(model, x0)
        weak = undetermined
        if (self._stalled or self._at_rounding) and self._promises_gain(model):
            weak = idle(model, x0, 1e-4) | dependent(model, 1e-4)
        if (weak & has_grown(point.x, x0)).any():
            return Outcome(point, stop, model, weak, runs_off=True)
        if self._fit.scheme is None or self._fit.scheme.central:
            level = max(5 * self._fit.jacobian_error, 1e-13)
            undetermined = undetermined | dependent(model, min(level, 1e-6))
        return Outcome(point, stop, model, undetermined)
