"""The driver of the default method: its budget, its reach, and what a failure returns.

A failure returns the point of the first descent, since a later search may have gone far from x0.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from .._core.driver import caught
from .._core.points import Point
from .._core.progress import Progress
from .._core.stages import Attempt, Stage
from .._core.stop import Reason, Stop
from .._linalg.petsc.matrix import DistributedMatrix
from .._scipy_first.roots import is_last_step_conclusive
from .._scipy_first.watching import Lead
from .driver import RootDriver
from .evidence import is_nearly_a_root
from .minpack import minpack_fields
from .problem import System
from .result import CONVERGED
from .verdict import RelativeTest, Root, accurate_grounds

# In Jacobians, this is three times SciPy's budget.
_BUDGET = 600
# With more entries than this in the Jacobian, that budget would take seconds or hours. The later
# searches then get a smaller one. A solve by Newton's method takes the time of about three.
_MANY_ENTRIES = 30_000
_LARGE_BUDGET = 34


class ChainDriver(RootDriver):
    """Walks a table of stages until one reaches a root."""

    #: MINPACK's run, if it has gone first and come to its end.
    _lead: Lead | None = None
    _last_two: tuple[Point, ...] = ()
    #: The work of the first descent, where the later searches have a budget of their own.
    _descent_work: float | None = None

    def solve(self, stages: Sequence[Stage[System, Point]]) -> OptimizeResult:
        """Run the chain."""
        stop = self.reconsider(self._within_limit(self.walk(stages)))
        point = self.system.best if stop.reason is Reason.CALLBACK else self._descended
        tried = self._tried
        fields = {"method": tried[-1] if self.root and tried else "auto", "tried": tried}
        if stages[0].is_scipys:
            fields |= minpack_fields(
                self.problem, self.root.point if self.root else point, self._lead
            )
        return self.result(point, self._worded(stop), **fields)

    def count(self, point: Point) -> None:
        self._last_two = *self._last_two[-1:], point
        super().count(point)

    def _within_limit(self, last: Attempt[Point]) -> Stop:
        """A limit that SciPy converges within may leave no call for the test of a root."""
        test, steps = self.test, self._last_two
        is_cut = last.stop.reason is Reason.BUDGET and self._tried == ["hybr"] and len(steps) == 2
        if (
            is_cut
            and isinstance(test, RelativeTest)
            and is_last_step_conclusive(steps[0], steps[1], test.tol)
        ):
            self.root = Root(steps[1], accurate_grounds(test.tol))
            return Stop(Reason.CONVERGED, CONVERGED)
        return last.stop

    def judge(self, point: Point, progress: Progress = Progress.FAST) -> None:
        if not self._is_out_of_reach(point):
            super().judge(point, progress)
        elif point.norm <= 1e-6 * self._descended.norm:
            raise Stop(Reason.STALLED, "")

    def begin(self, stage: Stage[System, Point], problem: System) -> None:
        self.monitor.remark(f"turning to {stage.name}" if self._tried else "")
        if not stage.continues or self.attempts[-1].point is self.start:
            self.test.restart()
        if not stage.continues and self._descent_work is None and self._has_many_entries():
            self._descent_work = self.work(self._size)
        if not stage.continues:
            problem.linear.start_afresh()
        self.system = problem

    def concluded(self, problem: System, attempt: Attempt[Point]) -> Attempt[Point]:
        stop, point = attempt.stop, attempt.point
        if attempt.stage is None or stop.final:
            return attempt
        if isinstance(stop, Lead):
            self._lead, self.nit = stop, self.nit + stop.unseen
            if (found := caught(self.judge, point)) is not None:
                return replace(attempt, stop=found)
        return replace(attempt, stop=caught(self.judge, point, Progress.STALLED) or stop)

    def height(self, point: Point) -> float:
        return point.norm

    def has_gained(self, point: Point, before: Point) -> bool:
        return point.norm < before.norm / 2

    def spent(self) -> float:
        if not self.is_later_search:
            return 0.0
        if self._descent_work is not None:
            share = (self.work(self._size) - self._descent_work) / _LARGE_BUDGET
        else:
            share = self.work(self._size) / _BUDGET
        return share - self.rewarded if self.is_far else 3 * share

    def allowance(self, stage: Stage[System, Point], spent: float) -> float:
        share = stage.share * (1 if self._descent_work is None else 4) * (1 if self.is_far else 3)
        is_open = spent < 1 or share == math.inf
        return 10 * share if self._is_limited else share * is_open

    @property
    def _is_limited(self) -> bool:
        """Whether the user's limit takes the place of the budget."""
        return bool(self.settings.maxfev) or self.settings.maxiter is not None

    def may_begin(self) -> bool:
        """A root that MINPACK has converged to is never swapped for another, even unconfirmed."""
        lead, last = self._lead, self.attempts[-1].stage
        is_first = last is not None and last.continues and self.settings.fatol is None
        if is_first and lead and lead.converged and is_nearly_a_root(self.residual, lead.point):
            return False
        # The first descent of a large system is not charged, however long it was.
        is_free = self._descent_work is None and self._has_many_entries()
        return is_free or self._is_limited or self.spent() < 1

    @property
    def _size(self) -> int:
        return self.system.space.size(self.start.x)

    @property
    def _tried(self) -> list[str]:
        return [attempt.stage.name for attempt in self.attempts if attempt.stage]

    @property
    def _descended(self) -> Point:
        """The best point of the first descent."""
        point, lead = self.start, self._lead
        for attempt in self.attempts[1:]:
            if attempt.stage is None or not attempt.stage.continues:
                break
            if lead is not None and attempt.point is not lead.point:
                # Beside a local minimum of the residual, a Newton step may be arbitrarily long.
                reach = np.abs([self.start.x, lead.point.x - self.start.x]).max()
                if not (self.is_far and np.abs(attempt.point.x - lead.point.x).max() <= reach):
                    break
            point = attempt.point
        return point

    def _has_many_entries(self) -> bool:
        matrix = self.system.linear.matrix
        matrix = matrix.rows if isinstance(matrix, DistributedMatrix) else matrix
        entries = np.array([matrix.nnz if sparse.issparse(matrix) else 0.0], float)
        return bool(self.system.space.sum(entries)[0] > _MANY_ENTRIES)

    def _is_polished(self, point: Point) -> bool:
        """Whether `point` is MINPACK's own, with more digits."""
        if self._lead is None:
            return False
        end = self._lead.point.x
        return bool(np.abs(point.x - end).max() <= 1e-3 * np.abs([end, end - self.start.x]).max())

    def _is_out_of_reach(self, point: Point) -> bool:
        """With ``reach="near"``, a later search may not change the sign of any unknown.

        Where MINPACK has reported success, the caller would have taken its point as it is. Only a
        root within half of that point's size may then replace it.
        """
        if self.is_far or not self.is_later_search or self._is_polished(point):
            return False
        lead, crossed = self._lead, np.sign(point.x) * np.sign(self.start.x) < 0
        if lead is not None and lead.converged:
            crossed |= np.abs(point.x - lead.point.x) > (np.abs(lead.point.x).max() or math.inf) / 2
        return self.system.space.any(crossed)

    def _worded(self, stop: Stop) -> Stop:
        """`stop`, with what the stages have shown."""
        tried, stops = self._tried, (attempt.stop for attempt in self.attempts)
        failure = next((each for each in stops if each.what and not each.final), None)
        if self.root is not None:
            is_first = self._lead is None and all(
                a.stage.continues for a in self.attempts if a.stage
            )
            if is_first or self._is_polished(self.root.point):
                return stop
            found = f"A later search ({tried[-1]}) found it after {tried[0]} had failed"
            return Stop(stop.reason, stop.what, f"{found}; it need not be the nearest root.")
        if stop.final or not tried:
            earlier = f" Before that: {failure.what}" if failure and tried else ""
            return Stop(stop.reason, stop.what + earlier, stop.advice)
        failure = failure or Stop(Reason.STALLED, "The residual does not fall to zero.")
        further = "a maxfev of your own" if self.is_far else "reach='far'"
        advice = f"{failure.advice} With {further}, the search goes further."
        if self._descent_work is not None and "ptc" not in tried:
            advice += " For the steady state of a process, try method='ptc'."
        return Stop(
            failure.reason,
            f"All of {len(tried)} methods failed. {failure.what}",
            failure.advice if self._is_limited else advice.strip(),
        )
