"""The driver of a chain of methods: who runs next, under what budget, and what a failure returns.

The *first descent* is MINPACK's hybrid method on a small dense problem, and else the stages that
go on from one another. Any other stage is a *later search*, which may find a root far from x0.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._core.points import Point
from .._core.stop import Reason, Stop
from .._core.types import Function
from .._linalg.petsc.matrix import DistributedMatrix
from .._scipy_first.following import MOST_FOR_HYBRID, Lead, minpack_differences, scipy_calls
from .._scipy_first.roots import followed_hybrid, hybrid_fields, is_last_step_conclusive
from .driver import RootDriver
from .evidence import is_nearly_a_root
from .problem import System, Workspace
from .result import CONVERGED
from .settings import Settings
from .steps.progress import until_stalled
from .verdict import Progress, RelativeTest, Root, accurate_grounds

# Work is counted in default budgets, each three times SciPy's.
_BUDGETS = {"near": 1 / 3, "far": 1.0}
# A stage may outrun the budget while each hundredth of it, six Jacobians, halves the residual.
_CONVERGING = 0.01
# The search ends when this many nonmonotone stages end at the residual of the first descent.
_AGREEING = 3
# With more entries than this in the Jacobian, that budget would take seconds or hours. The later
# searches then share a number of factorisations, of which each may spend four times its usual share
# without halving its residual. A solve by Newton's method takes the time of about three.
_MANY_ENTRIES = 30_000
_FACTORISATIONS = 34


@dataclass(frozen=True)
class Stage:
    """One row of a chain."""

    name: str
    iterates: Callable[[System, Point], Iterator[Point]]
    #: Whether it suits the problem, given the point that it would start from.
    when: Callable[[System, Point], bool] = lambda system, point: True
    #: Whether it goes on from the best point so far, in place of x0.
    continues: bool = False
    #: Whether its residual may rise, so that it can leave a local minimum.
    climbs: bool = False
    #: The share of the default budget that it may spend without halving its residual.
    share: float = 0.06
    #: Gives it Jacobians or linear solvers of its own.
    equip: Callable[[Workspace, Point], Workspace] = lambda workspace, point: workspace


class ChainDriver(RootDriver):
    """Walks a table of stages until one reaches a root."""

    def __init__(
        self,
        workspace: Workspace,
        settings: Settings,
        maxiter: float,
        callback: Function | None,
        lead: Lead | None,
    ) -> None:
        super().__init__(workspace, settings, maxiter, callback)
        #: MINPACK's run, once that has been made.
        self._lead = lead
        #: The start, the best point of the first descent, and that of the latest stage.
        self._start = self._descended = self._stage_best = self.system.best
        #: MINPACK's last two iterates, and its last Jacobian.
        self._trail = deque([self._start], maxlen=2)
        self._last_jacobian: Any = None
        self._tried: list[str] = []
        self._failure: Stop | None = None
        #: Whether MINPACK goes first, and whether a later search has begun.
        self._small = self._later = False
        #: The factorisations before the later searches, where those are what is counted.
        self._factorised: int | None = None
        #: The work of steps that were plainly converging, which the budget leaves out.
        self._uncharged = 0.0

    def solve_chain(self, stages: Sequence[Stage], factor: float) -> OptimizeResult:
        """Run the chain. `factor` is MINPACK's."""
        stop = self.run(self._walk(stages, factor))
        if self._tried == ["hybr"] and stop.reason is Reason.BUDGET:
            self._descended = self._trail[-1]
            stop = self._out_of_calls(stop)
        stop = self.reconsider(stop)
        point = self.system.best if stop.reason is Reason.CALLBACK else self._descended
        method = self._tried[-1] if self.root and self._tried else "auto"
        fields = self._minpack_fields(self.root.point if self.root else point)
        return self.result(point, self._worded(stop), method=method, tried=self._tried, **fields)

    def count(self, point: Point) -> None:
        if point is not self._trail[-1]:
            self._trail.append(point)
        super().count(point)

    def judge(self, point: Point, progress: Progress = Progress.FAST) -> None:
        if not self._is_out_of_reach(point):
            super().judge(point, progress)

    def _walk(self, stages: Sequence[Stage], factor: float) -> Iterator[Point]:
        workspace, start, floors = self.system.workspace, self._start, 0
        self._small, descending = self.suits_minpack(), True
        budget = _BUDGETS[self.settings.reach]
        yield start
        if self._small:
            self._run_minpack(factor)
        for stage in stages:
            if descending and not stage.continues and self._is_minpacks_root():
                break
            descending = descending and stage.continues
            point = self._stage_best if stage.continues else start
            self._later = self._small or not descending
            if self._later:
                self.residual.tolerate_usual_errors()
            if not stage.when(self.system, point):
                continue
            if not descending and self._factorised is None and self._has_many_entries():
                self._factorised = self.system.factorisations
            if (equipped := stage.equip(workspace, point)) is not workspace:
                self.system = System(equipped, self.test.reduction_needed)
            yield from self._attempt(stage, point)
            floors += stage.climbs and self._is_on_floor(self._stage_best)
            if self._budget_is_ours and (floors >= _AGREEING or self._spent() >= budget):
                break
            if self.system.workspace is not workspace:
                self.system = System(workspace, self.test.reduction_needed)
        raise Stop(Reason.STALLED, "")

    def _has_many_entries(self) -> bool:
        matrix = self.system.linear.matrix
        matrix = matrix.rows if isinstance(matrix, DistributedMatrix) else matrix
        entries = np.array([matrix.nnz if sparse.issparse(matrix) else 0.0], float)
        return not self._small and bool(self.system.space.sum(entries)[0] > _MANY_ENTRIES)

    def suits_minpack(self) -> bool:
        """Whether the problem is small and dense, and asks for nothing that MINPACK lacks."""
        settings, workspace, start = self.settings, self.system.workspace, self._start
        beyond_it = (settings.jac_sparsity, settings.linear_solver, settings.preconditioner)
        # MINPACK leaves nothing that a later solve could use.
        if (
            start.x.size > MOST_FOR_HYBRID
            or workspace.repeated
            or self.system.space.distributed
            or any(option is not None for option in (*beyond_it, self.system.box))
        ):
            return False
        if not workspace.has_jac or start.norm == math.inf:
            return True
        return isinstance(workspace.jacobians.at(start), np.ndarray)

    def _jacobian_for_minpack(self) -> Callable[[Point], Any]:
        workspace = self.system.workspace
        if workspace.has_jac:
            return workspace.jacobians.at
        if workspace.has_derivatives:
            return lambda point: workspace.jacobians.at(point).toarray()
        return minpack_differences(self.residual)

    def _run_minpack(self, factor: float) -> None:
        self._tried.append("hybr")
        tol = self.test.tol if isinstance(self.test, RelativeTest) else self.residual.rounding**0.5
        jacobian = self._jacobian_for_minpack()

        def remembered(point: Point) -> Any:
            self._last_jacobian = jacobian(point)
            return self._last_jacobian

        self._lead = lead = self._lead or followed_hybrid(
            self.residual,
            self._start,
            remembered,
            self.count,
            tol,
            factor=factor,
            diag=self.settings.diag,
        )
        self.nit += lead.unseen
        self._descended = self._stage_best = self.residual.remember(lead.point)
        self.residual.tolerate_usual_errors()
        self.judge(lead.point)
        self.judge(lead.point, Progress.STALLED)

    def _attempt(self, stage: Stage, point: Point) -> Iterator[Point]:
        self.monitor.remark(f"turning to {stage.name}" if self._tried else "")
        self._tried.append(stage.name)
        if point is self._start:
            self.test.restart()
        self._stage_best = point
        failure = yield from until_stalled(self._within_budget(stage, point))
        self._failure = self._failure or failure
        self.judge(self._stage_best, Progress.STALLED)

    def _within_budget(self, stage: Stage, point: Point) -> Iterator[Point]:
        """The stage's iterates, until it has had its share of the default budget."""
        record, halved_at, is_first = point.norm, self._spent(), True
        for iterate in stage.iterates(self.system, point):
            if iterate.norm < self._stage_best.norm:
                self._stage_best = iterate
                if stage.continues and self._extends_descent(iterate):
                    self._descended = iterate
            yield iterate
            if self._is_out_of_reach(iterate) and iterate.norm <= 1e-6 * self._descended.norm:
                return
            spent = self._spent()
            # On a large system the first step often rises, and progress is counted from there.
            has_risen = is_first and self._factorised is not None and iterate.norm > record
            is_first = False
            if iterate.norm < record / 2 and spent - halved_at < _CONVERGING / 2 and self._is_far:
                self._uncharged, spent = self._uncharged + spent - halved_at, halved_at
            if iterate.norm < record / 2 or has_risen:
                record, halved_at = iterate.norm, spent
            share, overrun = (
                (stage.share, _CONVERGING) if self._factorised is None else (4 * stage.share, 1 / 8)
            )
            overrun *= self._is_far
            allowed = share if spent < _BUDGETS[self.settings.reach] else overrun
            if self._budget_is_ours and self._later and spent - halved_at >= allowed:
                return

    @property
    def _is_far(self) -> bool:
        return self.settings.reach == "far"

    @property
    def _budget_is_ours(self) -> bool:
        return not self.settings.maxfev and self.settings.maxiter is None

    def _spent(self) -> float:
        """The share of the default budget. A Jacobian from `jac` counts as n calls."""
        if self._factorised is not None:
            return (self.system.factorisations - self._factorised) / _FACTORISATIONS
        residual, size = self.residual, self.system.space.size(self._start.x)
        work = residual.nfev + size * residual.njev
        return work / (3 * scipy_calls(size)) - self._uncharged

    def _is_minpacks_root(self) -> bool:
        """A root that MINPACK has converged to is never swapped for another, even unconfirmed."""
        lead = self._lead
        if lead is None or not lead.converged or self.settings.fatol is not None:
            return False
        return is_nearly_a_root(self.residual, lead.point)

    def _is_on_floor(self, point: Point) -> bool:
        return point is not self._start and abs(point.norm / self._descended.norm - 1) < 0.01

    def _extends_descent(self, point: Point) -> bool:
        """Beside a local minimum of the residual, a Newton step may be arbitrarily long."""
        if self._lead is None:
            return True
        x0, end = self._start.x, self._lead.point.x
        reach = max(np.abs(end - x0).max(), np.abs(x0).max())
        return self._is_far and np.abs(point.x - end).max() <= reach

    def _is_polished(self, point: Point) -> bool:
        """Whether `point` is MINPACK's own, with more digits."""
        if self._lead is None:
            return False
        end = self._lead.point.x
        return bool(np.abs(point.x - end).max() <= 1e-3 * np.abs([end, end - self._start.x]).max())

    def _is_out_of_reach(self, point: Point) -> bool:
        """With ``reach="near"``, a later search may not change the sign of any unknown.

        Where MINPACK has reported success, the caller would have taken its point as it is. Only a
        root within half of that point's size may then replace it.
        """
        if self._is_far or not self._later or self._is_polished(point):
            return False
        lead, crossed = self._lead, np.sign(point.x) * np.sign(self._start.x) < 0
        if lead is not None and lead.converged:
            crossed |= np.abs(point.x - lead.point.x) > (np.abs(lead.point.x).max() or math.inf) / 2
        return self.system.space.any(crossed)

    def _out_of_calls(self, stop: Stop) -> Stop:
        """A limit that SciPy converges within may leave no call for the test of a root."""
        test, trail = self.test, self._trail
        if isinstance(test, RelativeTest) and is_last_step_conclusive(
            trail[0], trail[-1], test.tol
        ):
            self.root = Root(trail[-1], accurate_grounds(test.tol))
            return Stop(Reason.CONVERGED, CONVERGED)
        return stop

    def _worded(self, stop: Stop) -> Stop:
        """`stop`, with what the stages have shown."""
        tried, failure = self._tried, self._failure
        if self.root is not None:
            if not self._later or self._is_polished(self.root.point):
                return stop
            found = f"A later search ({tried[-1]}) found it after {tried[0]} had failed"
            return Stop(stop.reason, stop.what, f"{found}; it need not be the nearest root.")
        if stop.final or not tried:
            earlier = f" Before that: {failure.what}" if failure else ""
            return Stop(stop.reason, stop.what + earlier, stop.advice)
        failure = failure or Stop(Reason.STALLED, "The residual does not fall to zero.")
        further = "reach='far'" if self.settings.reach == "near" else "a maxfev of your own"
        advice = f"{failure.advice} With {further}, the search goes further."
        if self._factorised is not None and "ptc" not in tried:
            advice += " For the steady state of a process, try method='ptc'."
        return Stop(
            failure.reason,
            f"All of {len(tried)} methods failed. {failure.what}",
            advice.strip() if self._budget_is_ours else failure.advice,
        )

    def _minpack_fields(self, point: Point) -> dict[str, Any]:
        """``fjac``, ``r`` and ``qtf`` at `point`; from an earlier Jacobian if no call is left."""
        if not self._small:
            return {}
        if self._lead is not None and self._lead.fields and self._tried == ["hybr"]:
            return self._lead.fields
        jacobian = self._last_jacobian
        if point.norm < math.inf:
            self.residual.tolerate_usual_errors()
            with suppress(Stop):
                jacobian = self._jacobian_for_minpack()(point)
        if jacobian is None:
            jacobian = np.full((point.x.size,) * 2, np.nan)
        return hybrid_fields(jacobian, point.f)
