"""The test of a minimum.

With ``gtol``, its projected gradient must be at most that. Without, it must be a minimum to
relative accuracy, and the descent goes on until the gradient is also under SciPy's default, or as
small as the objective allows.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._core.points import Sample
from .._core.space import irregular
from .._core.stop import Reason, Stop
from .._core.types import EPS, Vector
from .._scipy_first.following import MOST_FOR_MINIMA
from .._steps.kinks import Landscape, follow_kinks
from .accuracy import COARSE, FINE, Accuracy
from .curvature import Distance
from .problem import Objective, unbounded
from .settings import DEFAULT_GTOL, Settings
from .steps.wolfe import UNBOUNDED_FALL

# Iterations allowed with neither a lower value nor a smaller gradient.
_PATIENCE = 100
# An old measurement of the curvature is trusted for this many iterations, and two for a variable.
_RETEST = 20
_WITHIN_ROUNDING = "x is a minimum as far as rounding or noise in the objective allows."
_WITHIN_FTOL = "A Newton step would lower the objective by less than ftol."


class GradientTest:
    """Judges the iterates of one descent, of which the first is x0."""

    def __init__(self, objective: Objective, settings: Settings, start: Sample) -> None:
        self._objective, self._space, self._settings = objective, objective.space, settings
        self.gtol = DEFAULT_GTOL if settings.gtol is None else settings.gtol
        self._start = start
        self.accuracy = Accuracy(objective, start)
        #: Whether the last point was far from the minimum by its curvature, or progress is poor.
        self.needs_restart = False
        #: The value and the gradient's norm at x0.
        self._first: tuple[float, float] | None = None
        #: The least norm of the gradient, and its point.
        self._flattest: tuple[float, Sample] | None = None
        self._lowest = self._last_value = self._value_then = math.inf
        self._waited = self._since_test = 0
        #: The value at which the gradient was first within gtol.
        self._first_flat: float | None = None

    def norm(self, point: Sample) -> float:
        """The norm of the gradient, of which each entry is cut at the distance to its bound."""
        return self._norm_of(self._objective.gradient(point), point.x)

    def _norm_of(self, gradient: Vector, x: Vector) -> float:
        order = self._settings.norm
        if (box := self._objective.box) is not None:
            gradient = np.minimum(np.maximum(gradient, x - box.upper), x - box.lower)
        if order == math.inf:
            return self._space.max_abs(gradient)
        return self._space.norm(gradient) if order == 2 else float(np.linalg.norm(gradient, order))

    def judge(self, point: Sample, strict: bool = True, has_slowed: bool = False) -> None:
        """Raise `Stop` if `point` ends the descent. Unless `strict`, gtol alone decides.

        `has_slowed` says that SciPy's solver has stopped here.
        """
        is_start, objective = self._first is None, self._objective
        norm = self.norm(point) if math.isfinite(point.value) else math.inf
        if not math.isfinite(norm):
            raise Stop(
                Reason.NOT_FINITE,
                f"The objective or its gradient is not finite at {'x0' if is_start else 'x'}.",
                "Start inside the domain of the objective.",
            )
        self._first = self._first or (point.value, norm)
        if self._first_flat is None and norm <= self.gtol:
            self._first_flat = point.value
        relative = strict and self._settings.gtol is None
        self._since_test += 1
        overdue = self._since_test > _RETEST + 2 * self._space.size(point.x)
        small = norm <= self.gtol and (not relative or overdue or self.accuracy.is_promising(point))
        if small and strict and is_start:
            self.judge_by_values(point, point.g)
        # A better gradient is worth one more step, which removes the bias of the last one.
        refined = strict and small and objective.refine_differences(point)
        if refined:
            norm, self._flattest = self.norm(point), None
        self._waited += 1
        if point.value < self._lowest - 1e-9 * abs(point.value):
            self._lowest, self._waited = point.value, 0
        if self._flattest is None or norm < self._flattest[0]:
            self._flattest, self._waited = (norm, point), 0
        self.needs_restart = self._waited == _PATIENCE // 5
        if overdue:
            self.needs_restart |= self._value_then - point.value < 0.01 * abs(point.value)
            self._since_test, self._value_then = 0, point.value
        small = small and norm <= self.gtol and not (refined and norm and not is_start)
        if small and self._is_measurable():
            if not relative or self.accuracy.passes(point):
                self._flattest = norm, point
                raise Stop(Reason.CONVERGED, "")
            self.needs_restart, self._since_test = True, 0
        if (ftol := self._settings.ftol) is not None:
            fall, self._last_value = self._last_value - point.value, point.value
            if (has_slowed or fall <= ftol * max(abs(point.value), 1)) and self._meets(ftol, point):
                self._flattest = norm, point
                raise Stop(Reason.CONVERGED, _WITHIN_FTOL)
        if relative and self._waited == _PATIENCE // 20 and self._is_lowest_by_values(point):
            self._flattest = norm, point
            raise Stop(Reason.CONVERGED, _WITHIN_ROUNDING)
        # Long before x overflows, and far beyond any minimum that a start could have missed.
        if self._has_fallen(point, UNBOUNDED_FALL) or self._runs_off(point, 1e100):
            raise unbounded(point.value)
        if self._waited > _PATIENCE / 10 and objective.refine_differences(point):
            self._waited = 0
        if self._waited > _PATIENCE:
            raise Stop(
                Reason.STALLED,
                f"Neither the objective nor its gradient has fallen in {_PATIENCE} iterations: "
                "x is in a very narrow valley, or at the limit of rounding or noise.",
                "Rescale the variables, give jac or hess, or loosen gtol.",
            )

    def judge_by_values(self, point: Sample, slope: Vector) -> None:
        """Accept `point` if forward differences, which gave `slope`, and second differences agree.

        The Hessian is needed anyway, so this spares the calls of central differences.
        """
        differences, x = self._objective.differences, point.x
        if (
            differences is None
            or self._settings.gtol is not None
            or self._norm_of(slope, x) > self.gtol
        ):
            return
        sample = replace(point, known_gradient=slope)
        better = self.accuracy.gradient_if_passing(sample)
        if better is not None and self._norm_of(better, x) <= self.gtol:
            self._flattest = 0.0, sample
            raise Stop(Reason.CONVERGED, "")

    def conclude(self, stop: Stop, lead: Sample | None) -> tuple[Stop, Sample]:
        """The final verdict on a descent, and its point. `lead` is where SciPy's solver ended."""
        objective, best = self._objective, self._objective.best
        assert best is not None
        if self._flattest is None:
            return stop, best
        point = self._flattest[1] if stop.reason is Reason.CONVERGED else best
        with suppress(Stop):  # The budget may allow no more calls.
            if stop.reason in (Reason.STALLED, Reason.BUDGET):
                stop, point = self._reconsider(stop, best, self._flattest[1])
            elif (
                lead and objective.differences and point.value > lead.value + 1e-8 * abs(lead.value)
            ):
                # Central differences across a kink vanish beside it, where SciPy may do better.
                lower, is_minimum = self._follow_kinks(lead)
                point = lower if is_minimum and self._settings.gtol is None else point
            objective.gradient(point)
        return stop, point

    def describe(self, point: Sample) -> str:
        """How the gradient at `point` stands against gtol."""
        if point.known_gradient is None:
            return ""
        norm = self.norm(point)
        comparison = "at most" if norm <= self.gtol else "above"
        doubt = "" if self._is_measurable() else ", as far as differences can tell"
        which = "gradient" if self._objective.box is None else "projected gradient"
        return f"The {which}'s norm, {norm:.3g}, is {comparison} gtol = {self.gtol:.3g}{doubt}."

    def _meets(self, ftol: float, point: Sample) -> bool:
        """L-BFGS-B's ftol, applied to the decrease that remains and not to the last one."""
        return self.accuracy.distance(point).gain <= 10 * ftol * max(abs(point.value), 1)

    def _is_lowest_by_values(self, point: Sample) -> bool:
        """Whether the predicted decrease is below the rounding error of the objective."""
        differences = self._objective.differences
        if differences is None or not differences.central:
            return False
        distance = self.accuracy.distance(point)
        is_lowest = distance.gain <= FINE.gain * abs(point.value) and distance.error <= FINE.error
        return is_lowest and not differences.is_at_kink(point)

    def _is_measurable(self) -> bool:
        """Whether a gradient as small as gtol can be told from rounding error."""
        differences = self._objective.differences
        return differences is None or differences.uncertainty.max() <= 10 * self.gtol

    def _has_fallen(self, point: Sample, multiple: float) -> bool:
        assert self._first is not None
        return point.value < -multiple * max(abs(self._first[0]), 1.0)

    def _reconsider(self, stop: Stop, best: Sample, flattest: Sample) -> tuple[Stop, Sample]:
        """A method that has stopped may be at the minimum, or the objective may be unbounded."""
        if self._runs_off(best, 1 / EPS):
            return unbounded(best.value), best
        level = flattest.value - best.value <= 1e-6 * max(abs(best.value), self.gtol)
        lenient = self._settings.gtol is None and not stop.final
        # As in L-BFGS-B, tol sets ftol too.
        ftol = self._settings.tol if self._objective.box and not stop.final else None
        for point in (flattest, best) if level else (best,):
            self._objective.refine_differences(point)
            is_near = self._settings.gtol is not None or self.accuracy.passes(point, COARSE)
            if is_near and self.norm(point) <= self.gtol and self._is_measurable():
                return Stop(Reason.CONVERGED, ""), point
            if ftol is not None and self._meets(ftol, point):
                return Stop(Reason.CONVERGED, _WITHIN_FTOL), point
            if lenient and (
                self._is_lowest_by_values(point) or self._is_rounding(point, self.gtol * is_near)
            ):
                return Stop(Reason.CONVERGED, _WITHIN_ROUNDING), point
        if stop.reason is Reason.BUDGET and self._is_on_plateau(best):
            what = "x is on a plateau: a long descent beyond it gained next to nothing."
            return Stop(Reason.CONVERGED, what), flattest
        if self._has_fallen(best, 1e12):
            stop = unbounded(best.value)
        elif lenient and best.x.size <= MOST_FOR_MINIMA and not self._space.distributed:
            point, is_minimum = self._follow_kinks(best)
            if is_minimum:
                what = "x is at a kink, where the objective rises on every side."
                return Stop(Reason.CONVERGED, what), point
        if stop.reason is Reason.STALLED and self._is_gradient_wrong(best):
            what = "jac is wrong: it disagrees with differences of the objective."
            stop = Stop(stop.reason, what, "Check it with check_jacobian.")
        return stop, self._objective.best or best

    def _is_on_plateau(self, best: Sample) -> bool:
        """Whether the default budget went on a valley that was already flat within gtol."""
        settings, first = self._settings, self._first_flat
        if first is None or settings.maxiter is not None or settings.maxfev is not None:
            return False
        fall = self._start.value - best.value
        return first - best.value <= min(0.01 * abs(best.value), 100 * COARSE.gain * fall)

    def _runs_off(self, point: Sample, growth: float) -> bool:
        """Whether x is `growth` times its start, and the objective falls on beyond it."""
        if self._space.max_abs(point.x) < 1 / EPS:
            return False
        x, first = point.x, np.where(self._start.x == 0, 1.0, np.abs(self._start.x))
        if not self._space.any(grown := np.abs(x) > growth * first):
            return False
        gain = point.value - self._objective.at(np.where(grown, 2 * x, x)).value
        return gain > COARSE.gain * (self._start.value - point.value)

    def _is_gradient_wrong(self, point: Sample) -> bool:
        """Whether differences over two distances agree on a slope other than the gradient's."""
        objective, space = self._objective, self._space
        unit = (
            point.free_gradient
            * (space.max_abs(point.x) or 1.0)
            / (space.max_abs(point.free_gradient) or 1.0)
        )
        if objective.differences is not None or not math.isfinite(space.norm(unit)):
            return False

        def ratio(step: float) -> float:
            ahead, behind = (objective.at(point.x + sign * step * unit) for sign in (1, -1))
            return (ahead.value - behind.value) / (
                space.dot(point.g, ahead.x - behind.x) or math.nan
            )

        long, short = ratio(1e-5), ratio(1e-6)
        return abs(long - short) < 0.01 * abs(short) and abs(short - 1) > 0.1

    def _is_rounding(self, point: Sample, gtol: float) -> bool:
        """Whether each entry of the gradient is under `gtol` or within its own rounding error."""
        objective, differences = self._objective, self._objective.differences
        precision = objective.residual.precision
        # Along a valley, a gradient that is small in every entry may still have far to lead.
        nearby = Distance(COARSE.error, max(COARSE.gain, 4 * precision))
        if differences and (
            not self.accuracy.passes(point, nearby) or differences.is_at_kink(point)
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
        allowed = near * (self._space.max_abs(far) >= 1e3 * self._space.max_abs(near))
        allowed += 10 * differences.uncertainty if differences else 0.0
        return not self._space.any(np.abs(point.free_gradient) > np.maximum(allowed, gtol))

    def _follow_kinks(self, point: Sample) -> tuple[Sample, bool]:
        objective, differences = self._objective, self._objective.differences
        assert self._first is not None
        sizes = np.maximum(np.abs(point.x), 1e-3 * np.abs(point.x).max() or 1.0)
        sizes = differences.sizes(point.x) if differences else sizes
        # The gradient at the start is of the size of the jumps.
        slope = self._first[1] * sizes.max() or 1.0
        gradient = differences.one_sided if differences else objective.gradient_at
        box, wall = objective.box, 10 * slope / sizes

        # Beyond a bound the objective is continued as a steep wall, which makes it one more kink.
        def walled_value(x: Vector) -> float:
            sample = objective.at(x)
            return sample.value + float(wall @ np.abs(x - sample.x))

        def walled_gradient(x: Vector) -> Vector:
            if box is None:
                return gradient(x)
            return np.where(box.excludes(x), wall * np.sign(x - box.project(x)), gradient(x))

        landscape = Landscape(
            walled_value,
            walled_gradient,
            np.diag(sizes) / math.sqrt(slope),
            100 * math.sqrt(objective.residual.precision) * sizes,
        )
        left = 1e-5 * min(max(abs(point.value), self._start.value - point.value), slope)
        x, is_minimum = follow_kinks(landscape, point.x, left * left / (2 * slope))
        return point if x is point.x else objective.at(x), is_minimum
