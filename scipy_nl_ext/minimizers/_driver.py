"""The driver of a minimiser: when to stop, and what to return."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.driver import Driver
from .._core.inputs import check_nonnegative
from .._core.objective import Sample, unbounded
from .._core.settings import CommonSettings
from .._core.space import irregular
from .._core.stop import Reason, Stop
from .._core.types import Function
from .._steps.descent import Task
from .._steps.wolfe import BOTTOMLESS

# The numbers of SciPy's BFGS, where it has one.
_STATUS = {
    Reason.CONVERGED: 0,
    Reason.BUDGET: 1,
    Reason.STALLED: 2,
    Reason.NOT_FINITE: 3,
    Reason.UNBOUNDED: 4,
    Reason.CALLBACK: 99,
}
DEFAULT_GTOL = 1e-5
# Iterations allowed with neither a lower value nor a smaller gradient.
_PATIENCE = 100


@dataclass(slots=True)
class Settings(CommonSettings):
    """The options that every minimiser takes; ``minimize`` documents them."""

    tol: float | None = None
    gtol: float | None = None
    norm: float = math.inf
    return_all: bool = False
    hess_sparsity: Any = None
    eps: Any = None
    finite_diff_rel_step: Any = None

    def __post_init__(self) -> None:
        CommonSettings.__post_init__(self)
        check_nonnegative(tol=self.tol, gtol=self.gtol)
        self.gtol = self.tol if self.gtol is None else self.gtol


class MinimiserDriver(Driver[Sample]):
    """Ends the solve when the gradient is small, or cannot get smaller."""

    def __init__(
        self, task: Task, settings: Settings, size: int, callback: Function | None
    ) -> None:
        self.task, self.settings = task, settings
        self.objective, self.space = task.objective, task.objective.space
        maxiter = max(200 * size, 2000) if settings.maxiter is None else settings.maxiter
        monitor = settings.monitor(self.space)
        super().__init__(maxiter, callback, monitor, self.space)
        self.gtol = DEFAULT_GTOL if settings.gtol is None else settings.gtol
        self._path: list[Any] = []
        self._waited = 0
        self._flattest: tuple[float, Sample] | None = None

    def _size_of_gradient(self, point: Sample) -> float:
        gradient, order = self.objective.gradient(point), self.settings.norm
        if order == math.inf:
            return self.space.max_abs(gradient)
        return self.space.norm(gradient) if order == 2 else float(np.linalg.norm(gradient, order))

    def report(self, point: Sample) -> None:
        counts = self.objective.residual
        size = self._size_of_gradient(point)
        self.monitor.record(
            point.x, self.nit, counts.nfev, counts.njev, fun=point.value, residual=size
        )

    def snapshot(self, point: Sample) -> OptimizeResult:
        return OptimizeResult(x=point.x.copy(), fun=point.value, nit=self.nit)

    def judge(self, point: Sample) -> None:
        if self.settings.return_all:
            self._path.append(point.x.copy())
        size = self._size_of_gradient(point) if math.isfinite(point.value) else math.inf
        if not math.isfinite(size):
            raise Stop(
                Reason.NOT_FINITE,
                f"The objective or its gradient is not finite at {'x' if self.nit else 'x0'}.",
                "Start inside the domain of the objective.",
            )
        if self.nit == 0:
            self._first_value, self._first_size = point.value, size
            # An objective in small units has a small gradient from the start.
            self._target = min(self.gtol, 1e-3 * size) if self.settings.gtol is None else self.gtol
        # A better gradient is worth one more step, which removes the bias of the last one.
        sharpened = size <= self._target and self.task.sharpen(point)
        if sharpened:
            size, self._flattest = self._size_of_gradient(point), None
        self._waited = 0 if point is self.objective.best else self._waited + 1
        if self._flattest is None or size < self._flattest[0]:
            self._flattest, self._waited = (size, point), 0
        if size <= self._target and self._is_measurable() and not (sharpened and size and self.nit):
            raise Stop(Reason.CONVERGED, "Converged.")
        if self._has_fallen(BOTTOMLESS):
            raise unbounded(point.value)
        if self._waited > _PATIENCE / 10 and self.task.sharpen(point):
            self._waited = 0
        if self._waited > _PATIENCE:
            raise Stop(Reason.STALLED, "Rounding error has ended all progress.", "Loosen gtol.")

    def _is_measurable(self) -> bool:
        """Whether a gradient as small as gtol can be told from rounding error."""
        differences = self.task.differences
        return differences is None or differences.uncertainty.max() <= 10 * self.gtol

    def _has_fallen(self, multiple: float) -> bool:
        assert self.objective.best is not None
        return self.objective.best.value < -multiple * max(abs(self._first_value), 1.0)

    def solve(self, iterates: Iterator[Sample], name: str) -> OptimizeResult:
        """Run a method to its end. The first of its `iterates` is the start."""
        stop, point = self.run(iterates), self.objective.best
        assert point is not None
        if stop.reason is Reason.CONVERGED and self._flattest:
            point = self._flattest[1]
        elif self._flattest:
            with contextlib.suppress(Stop):  # The budget may allow no more calls.
                stop, point = self._reconsider(stop, point, self._flattest[1])
        return self.monitor.finish(self._result(point, stop, name))

    def _reconsider(self, stop: Stop, best: Sample, flattest: Sample) -> tuple[Stop, Sample]:
        """A method that has stopped may be at the minimum, or on its way to none."""
        if stop.reason in (Reason.STALLED, Reason.BUDGET):
            level = flattest.value - best.value <= 1e-6 * max(abs(best.value), self.gtol)
            for point in (flattest, best) if level else (best,):
                self.task.sharpen(point)
                if self._size_of_gradient(point) <= self.gtol and self._is_measurable():
                    return Stop(Reason.CONVERGED, "Converged."), point
                if self.settings.gtol is None and not stop.final and self._is_noise(point):
                    return Stop(Reason.CONVERGED, "Converged as far as rounding allows."), point
            if self._has_fallen(1e12):
                stop = unbounded(best.value)
        self.objective.gradient(best)
        return stop, best

    def _is_noise(self, point: Sample) -> bool:
        """Whether each entry of the gradient is under gtol or within its own rounding error."""
        noise = np.zeros_like(point.x)
        # Values alone place a minimum only to the square root of their precision.
        precision = self.objective.residual.precision
        level = 4 * math.sqrt(precision) if self.task.differences else 32 * precision
        for which in range(4):
            nudge = level * irregular(point.x.size, which)
            change = np.abs(self.objective.gradient_at(point.x * (1 + nudge)) - point.g)
            noise = np.maximum(noise, np.where(np.isfinite(change), change, 0))
        if self.task.differences:
            noise += 10 * self.task.differences.uncertainty
        # At a kink the gradient jumps by its whole size, which no rounding does.
        smooth = self.space.max_abs(point.g) <= 1e-3 * self._first_size or self.nit == 0
        return smooth and not self.space.any(np.abs(point.g) > np.maximum(noise, self.gtol))

    def _result(self, point: Sample, stop: Stop, name: str) -> OptimizeResult:
        known = point.known_gradient is not None
        size = self._size_of_gradient(point) if known else math.nan
        comparison = "at most" if size <= self.gtol else "above"
        doubt = "" if self._is_measurable() else ", as far as differences can tell"
        verdict = f"The gradient's norm, {size:.3g}, is {comparison} gtol = {self.gtol:.3g}{doubt}."
        result = OptimizeResult(
            x=point.x.copy(),
            fun=point.value if point.value < math.inf else math.nan,
            jac=point.g if known else np.full_like(point.x, np.nan),
            success=stop.reason is Reason.CONVERGED,
            status=_STATUS[stop.reason],
            message=" ".join(filter(None, (stop.what, verdict if known else "", stop.advice))),
            nit=self.nit,
            method=name,
            linear_solver=None,
        )
        result.update({field: value() for field, value in self.task.extras.items()})
        result.update(nfev=self.objective.residual.nfev, njev=self.objective.residual.njev)
        if self.settings.return_all:
            result.allvecs = self._path
        return result
