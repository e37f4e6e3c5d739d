"""The driver of continuation: which points are stored, and where the branch ends."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.driver import Driver
from .._core.points import Point
from .._core.stop import Reason, Stop, unless_stalled
from .._core.types import EPS, Function, Vector, VectorMap
from .._equations.result import STATUS
from .branch import Branch
from .events import Step
from .paths.curve import Arc, Node, Tangent
from .paths.follower import Follower
from .settings import BranchSettings

_MOST_STEPS = 2000


class BranchDriver(Driver[Node]):
    """Follows one branch. `as_given` turns a vector of ours into a new x for the user."""

    callback_arguments = ("x", "p")

    def __init__(
        self,
        branch: Branch,
        settings: BranchSettings,
        stops: Vector | None,
        callback: Function | None,
        as_given: VectorMap,
    ) -> None:
        self._residual = residual = branch.system.residual
        maxiter = _MOST_STEPS if settings.maxiter is None else settings.maxiter
        callback = callback and residual.restore_errstate(callback)
        super().__init__(maxiter, callback, settings.monitor(residual.space), residual.space)
        self._branch, self._settings, self._stops = branch, settings, stops
        self._as_given = as_given
        self._stored: list[tuple[float, Any]] = []
        self._folds: list[OptimizeResult] = []
        self._branch_points: list[OptimizeResult] = []
        #: Why the branch ends at the latest point, if it does.
        self._end: Stop | None = None
        self._error = self._distance_when_moving = 0.0

    def report(self, node: Node) -> None:
        counts, largest = self._residual, self._space.max_abs(node.h)
        self.monitor.record(
            node.point.x, self.nit, counts.nfev, counts.njev, p=node.p, residual=largest
        )

    def snapshot(self, node: Node) -> OptimizeResult:
        x, f = self._as_given(node.point.x), self._as_given(node.h)
        return OptimizeResult(x=x, p=node.p, fun=f, nit=self.nit)

    def judge(self, node: Node) -> None:
        if self._end is not None:
            raise self._end

    def follow(self, first: OptimizeResult, span: tuple[float, float]) -> OptimizeResult:
        """Go on from `first`, which is the result of the solve at the start of `span`."""
        residual = self._residual
        tol = math.sqrt(residual.rounding) if self._settings.xtol is None else self._settings.xtol
        self._tol = max(tol, 100 * residual.precision)
        start = Point(first.x, first.fun, self._space.norm(first.fun))
        self._start = self._last = Node(np.append(start.x, span[0]), start.f, start)
        if first.success:
            stop = self.run(self._nodes(span[1] - span[0]))
            message, status = self._worded(stop), STATUS[stop.reason]
        else:
            message = f"No root was found at p = {span[0]:.6g}. {first.message}"
            status = first.status
        values = [value for _, value in self._stored]
        result = OptimizeResult(
            p=np.array([p for p, _ in self._stored]),
            x=np.array(values) if values else np.array([self._kept(self._last)])[:0],
            folds=self._folds,
            branch_points=self._branch_points,
            last=self._marked(self._last),
            success=status == 1,
            status=status,
            message=message,
            nit=self.nit,
            nfev=residual.nfev,
            njev=residual.njev + first.njev,
            method="pseudo-arclength",
            linear_solver=self._branch.system.solver_name,
        )
        return self.monitor.finish(result)

    def _nodes(self, width: float) -> Iterator[Node]:
        start = self._start
        if self._stops is None or start.p in self._stops:
            self._store(start)
        yield start
        self._branch.measure_noise(start)
        max_step = self._settings.max_step or abs(width) / 10
        first = min(
            abs(width) / 100 if math.isfinite(width) else abs(start.p) / 20 or 0.05, max_step
        )
        follower = Follower(self._branch, start, math.copysign(first, width), self._tol, max_step)
        tried: list[Step] = []

        def is_faithful(arc: Arc) -> bool:
            tried[:] = [Step(self._branch, follower.corrector, arc)]
            return tried[0].is_faithful()

        while True:
            arc = follower.advance(is_faithful)
            step, self._error = tried.pop(), max(self._error, follower.corrector.error)
            if step.branch_point is not None:
                self._branch_points.append(self._marked(step.branch_point))
            for number, piece in enumerate(step.pieces()):
                self._take(piece, ends_at_fold=step.fold is not None and number == 0)
                yield self._last
            if self._levels_off(arc, follower.ranges):
                raise Stop(Reason.UNBOUNDED, "x grows without bound as p levels off.")
            if math.isinf(width) and follower.ranges[-1] > 1e30 * first:
                raise Stop(Reason.UNBOUNDED, "p grows without bound.", "Give p_span a finite end.")
            if (closing := self._closing_step(follower, arc)) is not None:
                self._take(closing, ends_at_fold=True)
                self._end = Stop(Reason.CONVERGED, "The branch has closed.")
                yield self._last

    def _take(self, piece: Step, ends_at_fold: bool) -> None:
        """Store the points of a piece along which p is monotone, and see if the branch ends."""
        arc, (low, high) = piece.arc, self._branch.span
        before, p = arc.start.node.p, min(max(arc.end.node.p, low), high)
        self._last = node = piece.crossing(p)
        if self._stops is not None:
            passed = self._stops[(self._stops > min(before, p)) & (self._stops < max(before, p))]
            for stop in passed.tolist()[:: 1 if p > before else -1]:
                self._store(piece.crossing(stop))
        if (self._stops is None or p in self._stops) and arc.length:
            self._store(node)
        if ends_at_fold and node is arc.end.node:
            self._folds.append(self._marked(node))
            self.monitor.remark("fold")
        if p in (low, high):
            self._end = Stop(Reason.CONVERGED, "The branch has reached the edge of p_span.")
        elif len(self._folds) >= (self._settings.max_folds or math.inf):
            self._end = Stop(Reason.CONVERGED, "The branch has reached max_folds.")

    def _levels_off(self, arc: Arc, ranges: Vector) -> bool:
        """Whether x has gone thirty times as far since p last moved, or p has faded to zero."""
        p, distance = abs(arc.end.node.p), self._space.max_abs(ranges[:-1])
        if abs(arc.chord[-1]) > 100 * self._tol * min(p, ranges[-1]):
            self._distance_when_moving = distance
        has_faded = max(p, abs(arc.start.node.p)) < EPS * ranges[-1]
        has_faded = has_faded and self._branch.span[0] <= 0 <= self._branch.span[1]
        is_moving = self._space.max_abs(arc.chord[:-1]) > 1e-3 * distance
        return (has_faded and is_moving) or distance > 30 * self._distance_when_moving > 0

    def _closing_step(self, follower: Follower, last: Arc) -> Step | None:
        """The way to the start, if that is just ahead.

        The start is on an edge of the span, so the branch can come back to it only at a fold.
        """
        start, metric, corrector = self._start, last.metric, follower.corrector
        if not self._folds or metric.norm(start.y - last.end.node.y) > 3 * last.length:
            return None
        level = Tangent(start, np.append(follower.start.direction[:-1], 0.0), 0)
        step = Step(self._branch, corrector, arc := Arc(last.end, level, metric))
        if not (arc.bend <= 1 and step.is_continuous()):
            return None
        # Just before any other start, the branch is outside the span.
        back = math.sqrt(self._tol) / metric.norm(level.direction) * level.direction
        rise = unless_stalled(corrector.step, self._branch.at(start.y - back).h, back, metric)
        return step if rise is not None and rise[-1] * arc.chord[-1] <= 0 else None

    def _kept(self, node: Node) -> Any:
        x, keep = self._as_given(node.point.x), self._settings.keep
        # A view of x would keep all of it alive.
        return x if keep is None else np.array(self._space.guard(keep)(x, node.p))

    def _store(self, node: Node) -> None:
        value = self._kept(node)
        if self._stored and value.shape != self._stored[0][1].shape:
            raise ValueError(
                f"keep returned the shape {value.shape}, after {self._stored[0][1].shape} at first."
            )
        self._stored.append((node.p, value))

    def _marked(self, node: Node) -> OptimizeResult:
        kept = {} if self._settings.keep is None else {"kept": self._kept(node)[()]}
        return OptimizeResult(x=self._as_given(node.point.x), p=node.p, **kept)

    def _worded(self, stop: Stop) -> str:
        last, box, advice = self._last, self._residual.box, stop.advice
        if not stop.final:
            advice = (
                "The branch may end here, at the edge of the domain of fun or at a discontinuity; "
                "otherwise check jac with check_jacobian, give x_scale, or loosen tol or fatol."
            )
            margin = 1e-5 * np.abs(last.point.x - self._start.point.x)
            if box is not None and self._space.any(
                np.minimum(last.point.x - box.lower, box.upper - last.point.x) <= margin
            ):
                advice = "x has reached its bounds."
        counts = f"{len(self._folds)} fold(s) and {len(self._branch_points)} branch point(s)"
        sentences = (
            stop.what,
            f"It was followed to p = {last.p:.9g}, and {counts} were found.",
            f"Rounding or noise in F limits the accuracy to {self._error:.1g}."
            if self._error > self._tol
            else "",
            advice,
        )
        return " ".join(filter(None, sentences))
