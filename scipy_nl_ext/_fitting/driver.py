"""The driver of a fit: SciPy's solver, a descent from its end, then other starts."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

from scipy.optimize import OptimizeResult

from .._core.driver import Driver
from .._core.points import Point
from .._core.stop import Reason, Stop, calls_spent
from .._equations.verdict import Progress, RelativeTest
from .._scipy_first.following import Lead, Visit, scipy_calls
from .descent import DAMPED, UNDAMPED, Descent, Outcome
from .identifiability import snapped_to_limits, starts_off_plateau
from .problem import Fit
from .settings import Settings
from .verdict import Minimum

#: Runs SciPy's solver from a point, and reports each iterate.
Leader = Callable[[Fit, Point, Visit], Lead]


class FitDriver(Driver[Point]):
    """Keeps the best outcome of one or more descents."""

    def __init__(self, fit: Fit, start: Point, settings: Settings) -> None:
        maxiter = settings.maxiter
        if maxiter is None:
            finite = settings.max_nfev is not None and settings.max_nfev < math.inf
            maxiter = max(settings.max_nfev or 0, 5000) if finite else 5000
        callback = settings.callback and fit.residual.restore_errstate(settings.callback)
        super().__init__(maxiter, callback, settings.monitor(fit.residual.space))
        self._fit, self._settings, self._far = fit, settings, settings.reach == "far"
        self._start = self._lowest = start
        self._exact_fit = RelativeTest(fit.residual, start, settings.xtol)
        self._best: Outcome | None = None
        limits = settings.maxiter, settings.maxfev, settings.max_nfev
        self._budget_is_ours = fit.is_small and all(limit is None for limit in limits)
        self._record = 0, start.norm
        self.lead: Lead | None = None

    def report(self, point: Point) -> None:
        residual = self._fit.residual
        measures = {"cost": self._fit.cost(point), "residual": residual.space.max_abs(point.f)}
        self.monitor.record(point.x, self.nit, residual.nfev, residual.njev, **measures)

    def snapshot(self, point: Point) -> OptimizeResult:
        fields = {"cost": self._fit.cost(point), "nit": self.nit, "nfev": self._fit.residual.nfev}
        return OptimizeResult(x=point.x.copy(), fun=point.f.copy(), **fields)

    def advance(self, point: Point) -> None:
        self._lowest = min(point, self._lowest, key=lambda p: p.norm)
        super().advance(point)
        # Past the default budget, each further hundred Jacobians must gain one per cent.
        calls, norm = self._fit.residual.nfev + self.nit, self._lowest.norm
        allowance = scipy_calls(self._start.x.size)
        if norm < 0.995 * self._record[1]:
            self._record = calls, norm
        elif self._budget_is_ours and calls > max(6 * allowance, self._record[0] + allowance / 2):
            raise calls_spent(calls - self.nit, "max_nfev")

    def count(self, point: Point) -> None:
        self._lowest = point
        super().count(point)

    def judge(self, point: Point) -> None:
        if point.norm > 1e-10 * self._start.norm:
            return
        try:
            root = self._exact_fit.root_at(point, Progress.FAST, 0.0)
        except Stop as stop:
            if stop.final:
                raise
            raise Stop(
                stop.reason,
                "The residuals fade to zero by underflow, far from any minimum.",
                "The cost may have no minimum; otherwise try another start, or give bounds.",
            ) from None
        if root is not None:
            self._lowest, self._best = self._fit.weighed(root.point), None
            raise Minimum(1, "The residuals are zero, to the accuracy of x.")

    def solve(self, leader: Leader | None) -> Outcome:
        """Run to the end."""
        stop, best = self.run(self._iterates(leader)), self._best
        if stop.reason is Reason.BUDGET and best is None and self.lead and self.lead.converged:
            stop = Minimum(2, "The budget allowed no test beyond SciPy's own.")
        succeeded = best is not None and isinstance(best.stop, Minimum)
        if best is None or (stop.what and not (succeeded and stop.reason is Reason.BUDGET)):
            return Outcome(self._lowest, stop)
        return best

    def _iterates(self, leader: Leader | None) -> Iterator[Point]:
        residual, start = self._fit.residual, self._start
        yield start
        if leader is not None:
            try:
                self.lead = leader(self._fit, start, self.count)
            except Exception as error:
                # Our own path may stay inside the domain where SciPy's leaves it.
                if not residual.is_outside_domain(error):
                    raise
        if self.lead is None:
            self._best = yield from self._descend(start, DAMPED)
        else:
            residual.tolerate_usual_errors()
            self.nit, self._lowest = self.nit + self.lead.unseen, self.lead.point
            self.judge(self.lead.point)
            self._best = yield from self._descend(self.lead.point, UNDAMPED)
        if self._far or not (self.lead and self.lead.converged):
            yield from self._search_further()
        raise Stop(Reason.STALLED, "")

    def _descend(self, point: Point, damping: float) -> Generator[Point, None, Outcome]:
        descent = Descent(self._fit, self._settings, self._start, point)
        outcome = yield from descent(damping)
        model = outcome.model
        if isinstance(outcome.stop, Minimum) and model and model.point is outcome.point:
            self._best = self._best or outcome  # The next call may exceed the budget.
            self._fit.residual.tolerate_usual_errors()
            return replace(outcome, point=snapped_to_limits(model, self._start.x))
        return outcome

    def _search_further(self) -> Iterator[Point]:
        """Descend from other starts, for as long as the best outcome is in doubt."""
        residual = self._fit.residual
        limit = residual.nfev + (3 if self._far else 1) * scipy_calls(self._start.x.size)
        starts = self._other_starts(from_x0=self.lead is not None)
        while (start := next(starts, None)) is not None:
            assert self._best is not None
            steps = self._descend(start, DAMPED)
            try:
                while residual.nfev < limit or self._lowest.norm < 0.999 * self._best.point.norm:
                    yield next(steps)
                return
            except StopIteration as end:
                if self._is_better(end.value):
                    self._best, starts = end.value, self._other_starts(from_x0=False)

    def _other_starts(self, from_x0: bool) -> Iterator[Point]:
        best = self._best
        assert best is not None
        model, succeeded = best.model, isinstance(best.stop, Minimum)
        regular = succeeded and model and model.free.all() and not best.undetermined.any()
        if from_x0 and not regular:
            yield self._start
        if model is not None and (succeeded or self._fit.is_small):
            self._fit.residual.tolerate_usual_errors()
            for start in starts_off_plateau(model, self._start.x):
                # A descent of a large fit is too costly unless its start has a lower cost.
                if self._fit.is_small or start.norm < best.point.norm:
                    yield start

    def _is_better(self, new: Outcome) -> bool:
        """Lower, or as low and less in doubt. A failure never takes the place of a success."""
        best = self._best
        assert best is not None

        def doubts(outcome: Outcome) -> tuple[bool, bool]:
            return not (isinstance(outcome.stop, Minimum) or outcome.runs_off), outcome.runs_off

        if new.point.norm < (1 - 1e-6) * best.point.norm:
            return doubts(new)[0] <= doubts(best)[0]
        return new.point.norm <= (1 + 1e-9) * best.point.norm and doubts(new) < doubts(best)
