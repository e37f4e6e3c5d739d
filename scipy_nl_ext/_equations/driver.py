"""The driver of a system of equations: it judges each iterate, and makes the result."""

import math
from collections.abc import Sequence
from typing import Any

from scipy.optimize import OptimizeResult

from .._blocks.roots import RootSearch
from .._blocks.search import failure
from .._core.driver import caught
from .._core.points import Point
from .._core.progress import Progress
from .._core.stages import Stage, StagedDriver
from .._core.stop import Reason, Stop
from .._core.types import Function
from .problem import System, Workspace
from .result import CONVERGED, root_result
from .verdict import AbsoluteTest, RelativeTest, Root, RootTest, accurate_grounds


class RootDriver(StagedDriver[System, Point]):
    """Judges each iterate by values of F alone, and keeps the root when it has one."""

    callback_arguments = ("x", "fun")

    def __init__(self, workspace: Workspace, maxiter: float, callback: Function | None) -> None:
        residual, self.settings = workspace.residual, workspace.settings
        start, settings = residual.best, workspace.settings
        assert start is not None
        self.test: RootTest = (
            RelativeTest(residual, start, settings.xtol)
            if settings.fatol is None
            else AbsoluteTest(residual, start, settings.fatol, settings.tol_norm)
        )
        #: As the latest stage has it.
        self.system = System(workspace, self.test.reduction_needed)
        super().__init__(self.system, start, residual, settings, maxiter, callback)
        self.root: Root | None = None
        self._advice = ""

    def report(self, point: Point) -> None:
        residual = self.residual
        largest = residual.space.max_abs(point.f)
        self.monitor.record(point.x, self.nit, residual.nfev, residual.njev, residual=largest)

    def snapshot(self, point: Point) -> OptimizeResult:
        x = point.x.reshape(self.residual.shape).copy()
        return OptimizeResult(x=x, fun=point.f.copy(), nit=self.nit)

    def judge(self, point: Point, progress: Progress = Progress.FAST) -> None:
        if point.norm == math.inf:
            raise Stop(Reason.NOT_FINITE, "F is not finite at x0.", "Start inside the domain of F.")
        self._advice = point.advice or self._advice
        self.root = self.test.root_at(point, progress, self.system.correction)
        if self.root is not None:
            raise Stop(Reason.CONVERGED, CONVERGED)

    def solve(self, stages: Sequence[Stage[System, Point]]) -> OptimizeResult:
        """Run one method, the only row of `stages`, to its end."""
        stop = self.reconsider(self.walk(stages).stop)
        if self.root is None:
            what = stop.what or "The method can make no more progress."
            stop = Stop(stop.reason, what, self._advice or stop.advice)
        return self.result(self.system.best, stop, method=stages[0].name)

    def solve_blocks(self, search: RootSearch) -> OptimizeResult:
        """Run the search of many blocks, which judges them one by one."""
        stop, fatol = self.run(search.iterates(), judged=False), self.settings.fatol
        (point, converged), partition = search.outcome(), search.partition
        if converged.all() and stop.reason is not Reason.CALLBACK:
            stop = Stop(Reason.CONVERGED, CONVERGED)
            grounds = (
                accurate_grounds(search.tol) if fatol is None else f"is at most fatol = {fatol:.3g}"
            )
            self.root = Root(point, f"{grounds}, in each of {partition.count} independent blocks")
        else:
            advice = "Those may have no root, or need another start."
            stop = failure(partition, converged, point.f, stop, advice)
        fields = {"method": "blocks", "linear_solver": "dense", "tried": ["blocks"]}
        return self.result(point, stop, converged=converged, **fields)

    def reconsider(self, stop: Stop) -> Stop:
        """A method that has stopped may still have evaluated a root."""
        if self.root is not None or self.system.best.norm == math.inf:
            return stop
        found = caught(self.judge, self.system.best, Progress.FAST if stop.final else Progress.OVER)
        return found if found and found.reason is Reason.CONVERGED else stop

    def result(self, point: Point, stop: Stop, **fields: Any) -> OptimizeResult:
        """The result at the root, or else at `point`."""
        point, verdict = self.root or (point, self.test.failed)
        fields = {"nit": self.nit, "linear_solver": self.system.solver_name} | fields
        return self.monitor.finish(root_result(self.residual, point, stop, verdict, **fields))
