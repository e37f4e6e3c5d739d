"""The driver of an equation solver: when to stop, and what to return."""

import math
from collections.abc import Iterator

from scipy.optimize import OptimizeResult

from .._core.driver import Driver
from .._core.residual import Point
from .._core.stop import Reason, Stop
from .._core.types import Function, Vector
from .._core.verdict import AbsoluteTest, RelativeTest, RootTest
from .._steps.system import System

# MINPACK's numbers, where it has one.
_STATUS = {
    Reason.CONVERGED: 1,
    Reason.BUDGET: 2,
    Reason.SINGULAR: 4,
    Reason.STALLED: 5,
    Reason.NOT_FINITE: 6,
    Reason.CALLBACK: 99,
}


class RootDriver(Driver[Point]):
    """Judges each iterate by values of F alone, and keeps the root when it has one."""

    callback_arguments = ("x", "fun")

    def __init__(
        self,
        system: System,
        start: Point,
        tol: float | None,
        maxiter: float,
        callback: Function | None,
    ) -> None:
        settings = system.settings
        monitor = settings.monitor(system.space)
        super().__init__(maxiter, callback, monitor, system.space)
        self.system = system
        self.residual = system.residual
        self.test: RootTest = (
            RelativeTest(self.residual, start, tol)
            if settings.fatol is None
            else AbsoluteTest(self.residual, start, settings.fatol, settings.tol_norm)
        )
        system.test, system.driver = self.test, self
        self.root: Point | None = None

    def report(self, point: Point) -> None:
        residual = self.residual
        largest = residual.space.max_abs(point.f)
        self.monitor.record(point.x, self.nit, residual.nfev, residual.njev, residual=largest)

    def snapshot(self, point: Point) -> OptimizeResult:
        return OptimizeResult(x=self._shaped(point.x), fun=point.f.copy(), nit=self.nit)

    def judge(self, point: Point, stalled: bool = False, last: bool = False) -> None:
        if point.norm == math.inf:
            raise Stop(Reason.NOT_FINITE, "F is not finite at x0.", "Start inside the domain of F.")
        self.root = self.test.root_at(point, stalled, last)
        if self.root is not None:
            raise Stop(Reason.CONVERGED, "Converged.")

    def solve(self, iterates: Iterator[Point], name: str) -> OptimizeResult:
        """Run a method to its end. The first of its `iterates` is the start."""
        stop = self.run(iterates)
        best = self.system.best
        if self.root is None and best.norm < math.inf:
            # A method that has stopped may still be standing on a root.
            try:
                self.judge(best, stalled=not stop.final, last=not stop.final)
            except Stop as verdict:
                stop = verdict if verdict.reason is Reason.CONVERGED else stop
        result = self._result(self.root or best, stop, name)
        result.update(self.system.extras)
        result.method = result.method if result.success else name
        return self.monitor.finish(result)

    def _result(self, point: Point, stop: Stop, name: str) -> OptimizeResult:
        success = self.root is not None
        verdict = self.test.passed if success else self.test.failed(point)
        largest = self.residual.space.max_abs(point.f)
        advice = "" if success else self.system.remark or stop.advice
        where = "" if success else "At the best point seen, "
        box = self.residual.box
        if not success and box and self.residual.space.any(box.touches(point.x)):
            advice = f"x is on the bounds, which may hold no root. {advice}"
        return OptimizeResult(
            x=self._shaped(point.x),
            fun=point.f,
            success=success,
            status=_STATUS[stop.reason],
            message=f"{stop.what} {where}max|F| = {largest:.3g} {verdict}. {advice}".strip(),
            nit=self.nit,
            nfev=self.residual.nfev,
            njev=self.residual.njev,
            method=name,
            linear_solver=self.system.last_solver.name or None,
        )

    def _shaped(self, x: Vector) -> Vector:
        return x.reshape(self.residual.shape).copy()
