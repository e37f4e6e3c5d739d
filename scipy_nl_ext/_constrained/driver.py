"""The driver of a constrained minimisation: the verdict on each stage's end, and the result."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.driver import caught
from .._core.stages import Attempt, Stage
from .._core.stop import Reason, Stop, iterations_spent
from .._core.types import Function, Vector
from .._minimisation.driver import PathDriver
from .._minimisation.objective import unbounded
from .._scipy_first.watching import Lead
from .stages import Conflict, Task, has_run_off
from .verdict import Candidate, Verdict

# SLSQP's numbers and opening words, where it has them.
_ENDS = {
    Reason.CONVERGED: (0, "Optimization terminated successfully."),
    Reason.BUDGET: (9, "Iteration limit reached."),
    Reason.CALLBACK: (99, ""),
}
_INFEASIBLE, _NO_PROGRESS = 4, 10
_MOST_ITERATIONS = 3000
_ROUGH = 1e-4


class ConstrainedDriver(PathDriver[Task, Candidate]):
    """Keeps the verdict on each point at which a stage has ended."""

    def __init__(self, task: Task, callback: Function | None) -> None:
        self._judge, self._settings = task.judge, (settings := task.settings)
        maxiter = _MOST_ITERATIONS if settings.maxiter is None else settings.maxiter
        start, residual = task.candidate(task.judge.start), task.judge.objective.residual
        super().__init__(task, start, residual, settings, maxiter, callback)
        self._verdicts: dict[Candidate, Verdict] = {}
        self._lead: Lead | None = None

    def _violation(self, point: Candidate) -> float:
        return float(self._judge.constraints.violations(point.values).max(initial=0))

    def report(self, point: Candidate) -> None:
        sample, counts = point.sample, (self.nit, self.residual.nfev, self.residual.njev)
        self.monitor.record(sample.x, *counts, fun=sample.value, residual=self._violation(point))

    def snapshot(self, point: Candidate) -> OptimizeResult:
        fields = {"nit": self.nit, "constr_violation": self._violation(point)}
        return OptimizeResult(x=point.sample.x.copy(), fun=point.sample.value, **fields)

    def judge(self, point: Candidate) -> None:
        """The verdict takes calls, and waits for the end of a stage."""

    def concluded(self, problem: Task, attempt: Attempt[Candidate]) -> Attempt[Candidate]:
        point, stop = attempt.point, attempt.stop
        if isinstance(stop, Lead):
            self._lead, self.nit = stop, self.nit + stop.unseen
        if attempt.stage is None or stop.reason in (Reason.CALLBACK, Reason.UNBOUNDED):
            return attempt
        if (spent := caught(self._weigh, point, self._settings.accuracy)) is not None:
            return Attempt(attempt.stage, point, spent)
        verdict = self._verdicts[point]
        if not verdict.fault and (stop.reason is not Reason.BUDGET or self.nit > 1):
            return Attempt(attempt.stage, point, Stop(Reason.CONVERGED, ""))
        if not self._rank(point)[0] and has_run_off(point.sample.value, self.start.sample.value):
            stop = unbounded(point.sample.value)
        elif self.nit >= self.maxiter:
            stop = stop if stop.final else iterations_spent(self.maxiter)
        elif verdict.lower is not None and not stop.final:
            # The next stage goes on from the lower point, since this one may be stationary.
            point = problem.candidate(verdict.lower)
        return Attempt(attempt.stage, point, stop)

    def _weigh(self, point: Candidate, accuracy: float) -> None:
        with self.residual.tolerating():
            if math.isfinite(point.sample.value) and self._judge.has_long_steps(point.sample.x):
                self._judge.objective.refine_differences(point.sample)
            self._verdicts[point] = self._judge(point, accuracy)

    def solve(self, stages: Sequence[Stage[Task, Candidate]]) -> OptimizeResult:
        """Run to the end."""
        last = self.walk(stages)
        point, stop = last.point, last.stop
        if not (last.succeeded or stop.reason in (Reason.CALLBACK, Reason.UNBOUNDED)):
            point = min(self._verdicts, key=self._rank, default=point)
            conflicts = (each.stop for each in self.attempts if isinstance(each.stop, Conflict))
            stop = next(conflicts, stop) if self._rank(point)[0] and not stop.final else stop
            if self.problem.has_lead and not stop.final and self._is_roughly_right(point):
                stop = Stop(
                    Reason.CONVERGED, f"No method could do better than a relative {_ROUGH:g}."
                )
        verdict = self._verdicts.get(point)
        method = last.stage.name if last.stage and last.stage.is_scipys else "interior-point"
        result = OptimizeResult(self._ending(stop, verdict), **self._fields(point, verdict))
        if (
            last.succeeded
            and self._lead is not None
            and self._lead.point is point
            and self._lead.converged
        ):
            theirs = self._lead.result
            result.update(message=theirs.message)
            # Least squares are only as good as the point, which a loose tolerance leaves rough.
            if self._settings.accuracy > _ROUGH and "multipliers" in theirs:
                result.update(multipliers=theirs.multipliers)
        if self.problem.runs or not result.success:
            violation, solver = self._violation(point), self.problem.solver.name
            result.update(method=method, linear_solver=solver, constr_violation=violation)
        return self.monitor.finish(result)

    def _is_roughly_right(self, point: Candidate) -> bool:
        """At a kink or a cusp, that is all that SciPy's success can mean."""
        caught(self._weigh, point, _ROUGH)
        return point in self._verdicts and not self._verdicts[point].fault

    def _rank(self, point: Candidate) -> tuple[float, float]:
        """The feasible points come first, by their values."""
        verdict = self._verdicts.get(point)
        is_feasible = verdict is not None and verdict.violation <= self._settings.accuracy
        return 0.0 if is_feasible else self._violation(point) or math.inf, point.sample.value

    def _ending(self, stop: Stop, verdict: Verdict | None) -> dict[str, Any]:
        status, opening = _ENDS.get(stop.reason, (_NO_PROGRESS, ""))
        if isinstance(stop, Conflict):
            status, opening = _INFEASIBLE, "Inequality constraints incompatible."
        fault = f"At the returned x, {verdict.fault}." if verdict and verdict.fault else ""
        advice = stop.advice or "Check the derivatives, or try another start." * (
            status == _NO_PROGRESS
        )
        message = " ".join(filter(None, (opening, stop.what, fault, advice)))
        return {"success": status == 0, "status": status, "message": message}

    def _fields(self, point: Candidate, verdict: Verdict | None) -> dict[str, Any]:
        sample, constraints, counts = point.sample, self._judge.constraints, self.residual
        is_known = verdict is not None and not verdict.fault
        y = verdict.multipliers if verdict and is_known else np.full(point.values.size, np.nan)
        gradient = np.nan * sample.x if sample.known_gradient is None else sample.g
        fields = {
            "x": sample.x.copy(),
            "fun": np.float64(sample.value if sample.is_number else math.nan),
            "jac": gradient,
            "multipliers": constraints.in_slsqps_order(y),
            "nit": self.nit,
            "nfev": counts.nfev,
            "njev": counts.njev,
        } | self.path_fields
        if self.problem.runs:
            unbalanced = verdict.unbalanced if verdict else np.nan * gradient
            fields |= self._as_from_trust_constr(point, y, gradient, unbalanced)
        return fields

    def _as_from_trust_constr(
        self, point: Candidate, y: Vector, gradient: Vector, unbalanced: Vector
    ) -> dict[str, Any]:
        """The fields that large calls have always had. Bounds come last, as a constraint."""
        constraints, has_bounds = self._judge.constraints, self._judge.objective.box is not None
        x, parts = point.sample.x, constraints.parts
        held = (
            unbalanced - gradient + constraints.jacobian(x).T @ y
            if has_bounds and np.isfinite(y).all()
            else np.nan * x
        )
        return {
            "grad": gradient,
            "lagrangian_grad": unbalanced,
            "optimality": np.abs(unbalanced).max(),
            "constr": constraints.split(point.values) + [x.copy()] * has_bounds,
            "v": constraints.split(-y) + [held] * has_bounds,
            "niter": self.nit,
            "nhev": self._judge.objective.hessian.nhev,
            "constr_nfev": [part.residual.nfev for part in parts] + [0] * has_bounds,
            "constr_njev": [part.residual.njev for part in parts] + [0] * has_bounds,
            "constr_nhev": [part.nhev for part in parts] + [0] * has_bounds,
            "barrier_parameter": self.problem.runs[-1].mu,
            "barrier_tolerance": self._settings.barrier_accuracy,
            # These belong to trust regions, and to a clock that would make results differ.
            **dict.fromkeys(("cg_niter", "cg_stop_cond"), 0),
            **dict.fromkeys(("tr_radius", "constr_penalty", "execution_time"), math.nan),
        }
