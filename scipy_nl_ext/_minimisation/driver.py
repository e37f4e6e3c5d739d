"""The driver of a minimiser: it judges each iterate, and makes the result of the best descent."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from scipy.optimize import OptimizeResult

from .._core.driver import P, caught
from .._core.points import Sample
from .._core.residual import Residual
from .._core.stages import Attempt, S, Stage, StagedDriver
from .._core.stop import Reason, Stop, calls_spent
from .._core.types import Function, Vector
from .._scipy_first.watching import Lead
from .descent import Descent, Ending, Task
from .result import as_from_lbfgsb, minimum_result
from .settings import Settings
from .verdict import verdict


def default_iterations(size: int) -> int:
    """SciPy's limit for BFGS, but enough for a narrow valley in a few variables."""
    return max(200 * size, 2000)


def iteration_limit(task: Task) -> float:
    """The user's, or the default."""
    maxiter = task.settings.maxiter
    return (
        default_iterations(task.objective.space.size(task.start.x)) if maxiter is None else maxiter
    )


class PathDriver(StagedDriver[S, P]):
    """Serves the options ``return_all`` and ``maxfun``, with constraints or without."""

    def __init__(
        self,
        problem: S,
        start: P,
        residual: Residual,
        settings: Settings,
        maxiter: float,
        callback: Function | None,
    ) -> None:
        super().__init__(problem, start, residual, settings, maxiter, callback)
        self._maxfun = settings.maxfun
        self.path_fields: dict[str, list[Vector]] = {"allvecs": []} if settings.return_all else {}

    def _visit(self, point: P, judged: bool = True) -> None:
        if self.path_fields:
            self.path_fields["allvecs"].append(self.snapshot(point).x)
        super()._visit(point, judged)
        # As in L-BFGS-B, this limit is checked between iterations.
        if self._maxfun is not None and self.nit and self.residual.nfev > self._maxfun:
            raise calls_spent(self._maxfun, "maxfun")


class MinimiserDriver(PathDriver[Descent, Sample]):
    """Keeps the better outcome of one or two descents."""

    def __init__(self, task: Task, callback: Function | None) -> None:
        self._objective, self._settings, start = task[:3]
        residual, maxiter = task.objective.residual, iteration_limit(task)
        super().__init__(Descent(task), start, residual, task.settings, maxiter, callback)
        #: The last attempt of each descent.
        self._ends: dict[Descent, Attempt[Sample]] = {}

    def report(self, point: Sample) -> None:
        # SciPy's own iterates go on without the gradient that is taken for this.
        norm = self.problem.norm(replace(point) if point.known_gradient is None else point)
        counts = self.residual.nfev, self.residual.njev
        self.monitor.record(point.x, self.nit, *counts, fun=point.value, residual=norm)

    def snapshot(self, point: Sample) -> OptimizeResult:
        return OptimizeResult(x=point.x.copy(), fun=point.value, nit=self.nit)

    def height(self, point: Sample) -> float:
        return point.value

    def has_gained(self, point: Sample, before: Sample) -> bool:
        size = min(abs(point.value), abs(self.start.value - point.value))
        return point.value < before.value - 1e-6 * size

    def judge(self, point: Sample) -> None:
        descent = self.problem
        if not math.isfinite(norm := descent.norm(point)):
            where = "x0" if point is self.start else "x"
            what = f"The objective or its gradient is not finite at {where}."
            raise Stop(Reason.NOT_FINITE, what, "Start inside the domain of the objective.")
        descent.record(point, norm)
        if (grounds := verdict(descent.evidence(point))) is not None:
            raise Stop(Reason.CONVERGED, grounds, point=point)
        if (trouble := descent.trouble(point)) is not None:
            raise trouble

    def concluded(self, problem: Descent, attempt: Attempt[Sample]) -> Attempt[Sample]:
        point, stop = attempt.point, attempt.stop
        if isinstance(stop, Lead):
            # A package's own tests pin SciPy's numbers, so those stand if they pass gtol.
            stands = not self.is_far and problem.norm(point) <= self._settings.flat
            stop = (
                Stop(Reason.CONVERGED, "")
                if stands
                else caught(self.judge, point) or Stop(Reason.STALLED, "")
            )
        self._ends[problem] = attempt = Attempt(attempt.stage, point, stop)
        return attempt

    def solve(self, stages: Sequence[Stage[Descent, Sample]], name: str) -> OptimizeResult:
        """Run to the end."""
        self._ends[self.problem] = self.walk(stages)
        (descent, best), *others = self._ends.items()
        for later, other in others:
            is_lower = other.point.value < best.point.value - 1e-9 * abs(best.point.value)
            if (other.succeeded, is_lower) > (best.succeeded, False):
                descent, best = later, other
        point = best.point
        if best.succeeded:
            ending = descent.ending(point)
        else:
            ending = Ending(descent.run.fields())
            point = point if others else self._objective.best or point
        with suppress(Stop):  # The budget may allow no more calls.
            descent.norm(point)
        like_lbfgsb = descent.task.is_default and descent.task.bounded
        # Packages compare the whole message.
        is_plain = not self.is_far and best.succeeded and not best.stop.what
        is_unbounded = best.stop.reason is Reason.UNBOUNDED
        standing = "" if is_plain or is_unbounded else self._standing(descent, point)
        has_inverse = like_lbfgsb or "hess_inv" in ending.fields
        if standing and best.succeeded and has_inverse and not ending.is_measured:
            standing += " hess_inv is only a rough estimate."
        fields = {"nit": self.nit, "method": name} | ending.fields
        fields |= {"nhev": self._objective.hessian.nhev} if "nhev" in fields else {}
        fields |= self.path_fields
        result = minimum_result(self.residual, point, best.stop, standing, **fields)
        return self.monitor.finish(as_from_lbfgsb(result) if like_lbfgsb else result)

    def _standing(self, descent: Descent, point: Sample) -> str:
        """How the gradient at `point` stands against gtol."""
        if point.known_gradient is None or not math.isfinite(descent.norm(point)):
            return ""
        evidence, gtol = descent.evidence(point), self._settings.flat
        comparison = "at most" if evidence.norm <= gtol else "above"
        doubt = "" if evidence.is_measurable else ", as far as differences can tell"
        which = "gradient" if self._objective.box is None else "projected gradient"
        return f"The {which}'s norm, {evidence.norm:.3g}, is {comparison} gtol = {gtol:.3g}{doubt}."
