"""The driver of a fit: its budget, its end at an exact fit, and the best of its descents."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from .._blocks.fits import FitSearch
from .._blocks.search import failure
from .._core.driver import caught
from .._core.points import Point
from .._core.progress import Progress
from .._core.stages import Attempt, Stage, StagedDriver
from .._core.stop import Reason, Stop, calls_spent
from .._core.types import EPS
from .._equations.verdict import RelativeTest
from .._scipy_first.watching import Lead
from .descent import Descent, Outcome
from .identifiability import snapped_to_bounds
from .problem import Fit
from .result import fit_result
from .settings import Settings
from .verdict import ExactFit, Minimum, rounding_minimum

# In Jacobians, this is six times MINPACK's budget.
_BUDGET = 1200
_UNPLACED = (
    "Each block has been fitted to its other values, but only jac_sparsity or jac can tell which "
    "blocks those belong to."
)


class FitDriver(StagedDriver[Descent, Point]):
    """Keeps the best outcome of one or more descents."""

    def __init__(self, fit: Fit, start: Point, settings: Settings) -> None:
        maxiter = settings.maxiter
        if maxiter is None:
            finite = settings.max_nfev is not None and settings.max_nfev < math.inf
            maxiter = max(settings.max_nfev or 0, 5000) if finite else 5000
        descent = Descent(fit, settings, start, start)
        super().__init__(descent, start, fit.residual, settings, maxiter, settings.callback)
        self._fit, self._exact_fit = fit, RelativeTest(fit.residual, start, settings.xtol)
        limits = settings.maxiter, settings.maxfev, settings.max_nfev
        self._budget_is_ours = fit.is_small and all(limit is None for limit in limits)
        self.scipy_converged = False

    def report(self, point: Point) -> None:
        residual = self.residual
        measures = {"cost": self._fit.cost(point), "residual": residual.space.max_abs(point.f)}
        self.monitor.record(point.x, self.nit, residual.nfev, residual.njev, **measures)

    def snapshot(self, point: Point) -> OptimizeResult:
        fields = {"cost": self._fit.cost(point), "nit": self.nit, "nfev": self.residual.nfev}
        return OptimizeResult(x=point.x.copy(), fun=point.f.copy(), **fields)

    def height(self, point: Point) -> float:
        # A later descent begins elsewhere than the driver takes it to.
        is_left = point is self.start is not self.problem.first
        return math.inf if is_left else point.norm

    def has_gained(self, point: Point, before: Point) -> bool:
        rival = self.problem.rival
        return point.norm < 0.995 * min(before.norm, rival.point.norm if rival else math.inf)

    def spent(self) -> float:
        is_budgeted = self._budget_is_ours or self.problem.rival is not None
        return self.work(self.start.x.size) / _BUDGET * is_budgeted

    def allowance(self, stage: Stage[Descent, Point], spent: float) -> float:
        # Past the budget, each further hundred Jacobians must gain one per cent.
        return stage.share if spent < 1 else 100 / _BUDGET

    def given_up(self) -> Stop:
        return calls_spent(self.residual.nfev, "max_nfev")

    def may_begin(self) -> bool:
        return self.spent() < 1 and (self.is_far or not self.scipy_converged)

    def judge(self, point: Point) -> None:
        if point.norm > 1e-10 * self.start.norm:
            return
        try:
            root = self._exact_fit.root_at(point, Progress.FAST, 0.0)
        except Stop as stop:
            if stop.final:
                raise
            raise Stop(
                Reason.UNBOUNDED,
                "The residuals fade to zero by underflow, far from any minimum.",
                "The cost may have no minimum; otherwise try another start, or give bounds.",
                point,
            ) from None
        if root is not None:
            raise ExactFit(self._fit.weighed(root.point))

    def concluded(self, problem: Descent, attempt: Attempt[Point]) -> Attempt[Point]:
        point, stop, model = attempt.point, attempt.stop, problem.model
        if isinstance(stop, Lead):
            self.scipy_converged = stop.converged
            found = caught(self.judge, point) or stop
            return Attempt(attempt.stage, found.point or point, found)
        if model is None or stop.point is not None:
            return attempt
        try:
            if isinstance(stop, Minimum) and model.point is point:
                return replace(attempt, point=snapped_to_bounds(model, self.start.x))
            if stop.reason is Reason.STALLED and not self._fit.is_forward:
                return replace(attempt, stop=rounding_minimum(model, problem.error) or stop)
        except Stop:  # The budget allows no more calls.
            pass
        return attempt

    def solve(self, stages: Sequence[Stage[Descent, Point]]) -> Outcome:
        """Run to the end."""
        last = self.walk(stages)
        if last.stop.reason is Reason.CALLBACK:
            return Outcome(min((each.point for each in self.attempts), key=self.height), last.stop)
        if last.stop.reason is Reason.BUDGET and self.problem.rival is None:
            # A remedy or a search for another start may have been cut short after a success.
            last = next((each for each in self.attempts[::-1] if each.succeeded), last)
            if not last.succeeded and self.scipy_converged:
                what = "The budget allowed no test beyond SciPy's own."
                return Outcome(last.point, Minimum(2, what))
        return self.problem.best(last)

    def solve_blocks(self, search: FitSearch) -> OptimizeResult:
        """Run the search of many blocks, which judges them one by one."""
        fit, partition, descent = self._fit, search.partition, search.descent
        is_watched = self.monitor.active or self.callback
        stop = self.run((fit.weighed(p) if is_watched else p for p in search.iterates()), False)
        # A residual may belong to no block, if it depends on no parameter.
        is_spoilt = ~np.isfinite(descent.point.f)
        is_lost = (
            is_spoilt.any() and (is_spoilt > partition.equations_with(descent.x * 0 + 1)).any()
        )
        is_unplaced = fit.scheme is not None and fit.pattern is None and is_lost
        converged = descent.converged & (not is_unplaced)
        if converged.all() and not is_spoilt.any() and stop.reason is not Reason.CALLBACK:
            what = f"Each of {partition.count} independent blocks is at a minimum or on a plateau."
            stop = Minimum(2, what)
        else:
            advice = _UNPLACED if is_unplaced else "Those may need another start, or bounds."
            stop = failure(partition, converged, descent.f, stop, advice)
        if self.residual.precision > EPS:
            # Forward differences of noisy values would leave the result's jac a single digit.
            fit.refine_differences()
        outcome = Outcome(fit.weighed(descent.point), stop)
        fields = {"nit": self.nit, "converged": converged, "linear_solver": "dense"}
        return self.monitor.finish(fit_result(fit, outcome, stop, method="blocks", **fields))
