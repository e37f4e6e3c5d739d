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
from .crossings import StabilityStep
from .events import Event, Step
from .paths.branch import Branch
from .paths.curve import Arc, Node, Tangent
from .paths.follower import Follower
from .settings import BranchSettings
from .stability import Spectrum, Stability

_MOST_STEPS = 2000
# Crossing a level stretch takes some dozens of steps, most of them near its corners.
_MOST_LEVEL_STEPS = 200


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
        stability: Stability | None,
    ) -> None:
        self._residual = residual = branch.system.residual
        maxiter = _MOST_STEPS if settings.maxiter is None else settings.maxiter
        callback = callback and residual.restore_errstate(callback)
        super().__init__(maxiter, callback, settings.monitor(residual.space), residual.space)
        self._branch, self._settings, self._stops = branch, settings, stops
        self._as_given, self._stability = as_given, stability
        self._stored: list[tuple[float, Any, int]] = []
        self._folds: list[Node] = []
        self._hopf_points: list[OptimizeResult] = []
        self._branch_points: list[Event] = []
        #: Those of the main branch, at which a side branch ends.
        self._junctions: list[Event] = []
        self._spectrum, self._radius = Spectrum(0), math.inf
        #: The first p at which the branch runs along a kink, if stability is wanted.
        self._kink: float | None = None
        #: Why the branch ends at the latest point, if it does.
        self._end: Stop | None = None
        self._error = self._distance_when_moving = self._nit_when_moving = 0.0
        tol = math.sqrt(residual.rounding) if settings.xtol is None else settings.xtol
        self._tol = max(tol, 100 * residual.precision)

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
        point = Point(first.x, first.fun, self._space.norm(first.fun))
        self._start = self._last = Node(np.append(point.x, span[0]), point.f, point)
        self._residual.count_estimate(first.njev)
        if not first.success:
            message = f"No root was found at p = {span[0]:.6g}. {first.message}"
            result = self._result(first.status, message)
        else:
            stop = self.run(self._nodes(span[1] - span[0]))
            result = self._result(STATUS[stop.reason], self._worded(stop))
        return self.monitor.finish(self._completed(result, span[1] - span[0]))

    def _completed(self, result: OptimizeResult, width: float) -> OptimizeResult:
        """The `result` of the branch itself, with whatever else is wanted."""
        return result

    def _result(self, status: int, message: str) -> OptimizeResult:
        ps, values, counts = zip(*self._stored, strict=True) if self._stored else ((), (), ())
        stability = {"unstable": np.array(counts, int), "hopf_points": self._hopf_points}
        return OptimizeResult(
            p=np.array(ps),
            x=np.array(values) if values else np.array([self._kept(self._last)])[:0],
            folds=list(map(self._marked, self._folds)),
            branch_points=[self._marked(event.tangent.node) for event in self._branch_points],
            **stability if self._stability else {},
            last=self._marked(self._last),
            success=status == 1,
            status=status,
            message=message,
            nit=self.nit,
            nfev=self._residual.nfev,
            njev=self._residual.njev,
            method="pseudo-arclength",
            linear_solver=self._branch.system.solver_name,
        )

    def _nodes(self, width: float, first: Arc | None = None) -> Iterator[Node]:
        branch, settings = self._branch, self._settings
        start = self._start = self._last = branch.without_dust(self._start)
        max_step = settings.max_step or abs(width) / 10
        size = abs(width) / 100 if math.isfinite(width) else abs(start.p) / 20 or 0.05
        size = min(size, max_step)
        if self._stability:
            self._spectrum = self._stability(branch.jacobian(first.end.node if first else start))
        if self._stops is None or start.p in self._stops:
            self._store(start, self._spectrum.unstable)
        yield start
        if first is None:
            branch.measure_noise(start)
        follower = Follower(branch, start, math.copysign(size, width), self._tol, max_step, first)
        self._follower, tried = follower, list[Step]()
        if first is not None:
            self._distance_when_moving = 100 * self._space.max_abs(first.chord[:-1])
            yield from self._along(Step(branch, follower.corrector, first))

        def is_faithful(arc: Arc) -> bool:
            parts = branch, follower.corrector, arc, settings.switch
            stability = self._stability
            tried[:] = [
                StabilityStep(*parts, stability, self._spectrum) if stability else Step(*parts)
            ]
            return tried[0].is_faithful()

        while True:
            arc = follower.advance(is_faithful)
            self._error = max(self._error, follower.corrector.error)
            # Shorter steps are those round a corner.
            if self._stability and self._kink is None and arc.length > arc.metric.resolution:
                self._kink = arc.end.node.p if branch.is_on_kink(arc.end.node) else None
            yield from self._along(tried.pop())
            if self._levels_off(arc, follower.ranges):
                raise Stop(Reason.UNBOUNDED, "x grows without bound as p levels off.")
            if math.isinf(width) and follower.ranges[-1] > 1e30 * size:
                raise Stop(Reason.UNBOUNDED, "p grows without bound.", "Give p_span a finite end.")
            if first is None and (closing := self._closing_step(follower, arc)) is not None:
                fold = Event(1.0, closing.arc.end, closing.arc, is_fold=True)
                self._take(closing, fold, self._spectrum.unstable, self._spectrum.unstable)
                self._end = Stop(Reason.CONVERGED, "The branch has closed.")
                yield self._last

    def _along(self, step: Step) -> Iterator[Node]:
        """The end of each piece of a step. Stability changes only at a point that is stored."""
        before = self._spectrum
        after = step.spectrum if isinstance(step, StabilityStep) else before
        self._spectrum, self._radius = after, min(self._radius, before.radius, after.radius)
        cuts = []
        for event in step.events:
            if event.is_fold or self._stability or self._junctions:
                cuts.append(event)
            else:
                self._note(event)
        counts = before.unstable, *[after.unstable] * (len(cuts) + 1)
        for k, piece in enumerate(step.pieces(cuts)):
            cut = cuts[k] if k < len(cuts) else None
            if piece.arc.length or cut:
                self._take(piece, cut, counts[k], min(counts[k : k + 2]) if cut else after.unstable)
                yield self._last

    def _take(self, piece: Step, event: Event | None, unstable: int, at_end: int) -> None:
        """Store the points of a piece along which p is monotone, and see if the branch ends."""
        arc, (low, high) = piece.arc, self._branch.span
        before, p = arc.start.node.p, min(max(arc.end.node.p, low), high)
        self._last = node = piece.crossing(p)
        if self._stops is not None:
            passed = self._stops[(self._stops > min(before, p)) & (self._stops < max(before, p))]
            for stop in passed.tolist()[:: 1 if p > before else -1]:
                self._store(piece.crossing(stop), unstable)
        if (self._stops is None or p in self._stops) and arc.length:
            self._store(node, at_end)
        if event is not None and node is arc.end.node:
            self._note(event)
        if p in (low, high) and arc.length:
            self._end = Stop(Reason.CONVERGED, "The branch has reached the edge of p_span.")
        elif len(self._folds) >= (self._settings.max_folds or math.inf):
            self._end = Stop(Reason.CONVERGED, "The branch has reached max_folds.")

    def _note(self, event: Event) -> None:
        node = event.tangent.node

        def is_among(others: list[Node]) -> bool:
            metric = event.arc.metric
            return any(metric.norm(other.y - node.y) <= metric.resolution for other in others)

        crossed = [other.tangent.node for other in self._branch_points[-1:]]
        if event.is_branch_point and not is_among(crossed):
            self._branch_points.append(event)
            self.monitor.remark("branch point")
            if is_among([other.tangent.node for other in self._junctions]):
                self._end = Stop(Reason.CONVERGED, "The branch has come back to the main one.")
                return
        if event.is_fold:
            self._folds.append(node)
            self.monitor.remark("fold")
        if event.frequency is not None:
            self._hopf_points.append(OptimizeResult(self._marked(node), frequency=event.frequency))
            self.monitor.remark("Hopf point")

    def _levels_off(self, arc: Arc, ranges: Vector) -> bool:
        """Whether x has gone thirty times as far since p last moved, or p has faded to zero."""
        p, distance = abs(arc.end.node.p), self._space.max_abs(ranges[:-1])
        if abs(arc.chord[-1]) > 100 * max(self._tol * min(p, ranges[-1]), EPS * p):
            self._distance_when_moving, self._nit_when_moving = distance, self.nit
        elif self.nit > self._nit_when_moving + _MOST_LEVEL_STEPS:
            raise Stop(
                Reason.UNBOUNDED, f"x has moved for {_MOST_LEVEL_STEPS} steps, and p has not."
            )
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
        level = Tangent(start, np.append(follower.start.direction[:-1], 0.0), 0, last.end.slopes)
        step = Step(self._branch, corrector, arc := Arc(last.end, level, metric))
        if not (metric.norm(level.direction) and arc.bend <= 1 and step.is_continuous()):
            return None
        # Just before any other start, the branch is outside the span.
        back = math.sqrt(self._tol) / metric.norm(level.direction) * level.direction
        rise = unless_stalled(corrector.step, self._branch.at(start.y - back).h, back, metric)
        return step if rise is not None and rise[-1] * arc.chord[-1] <= 0 else None

    def _kept(self, node: Node) -> Any:
        x, keep = self._as_given(node.point.x), self._settings.keep
        # A view of x would keep all of it alive.
        return x if keep is None else np.array(self._space.guard(keep)(x, node.p))

    def _store(self, node: Node, unstable: int) -> None:
        value = self._kept(node)
        if self._stored and value.shape != self._stored[0][1].shape:
            raise ValueError(
                f"keep returned the shape {value.shape}, after {self._stored[0][1].shape} at first."
            )
        self._stored.append((node.p, value, unstable))

    def _marked(self, node: Node) -> OptimizeResult:
        kept = {} if self._settings.keep is None else {"kept": self._kept(node)[()]}
        return OptimizeResult(x=self._as_given(node.point.x), p=node.p, **kept)

    def _worded(self, stop: Stop) -> str:
        last, box, advice = self._last, self._residual.box, stop.advice
        if not stop.final:
            advice = (
                "The branch may end here, at the edge of the domain of fun or at a discontinuity. "
                "Otherwise give jac or x_scale, or loosen tol or fatol."
            )
            margin = 1e-5 * np.abs(last.point.x - self._start.point.x)
            if box is not None and self._space.any(
                np.minimum(last.point.x - box.lower, box.upper - last.point.x) <= margin
            ):
                advice = "x has reached its bounds."
        counts = f"{len(self._folds)} fold(s) and {len(self._branch_points)} branch point(s)"
        if self._stability:
            counts = f"{len(self._hopf_points)} Hopf point(s), {counts}"
        overruled = self._branch.overruled_at
        sentences = (
            stop.what,
            f"It was followed to p = {last.p:.9g}, and {counts} were found.",
            f"Rounding or noise in F limits the accuracy to {self._error:.1g}."
            if self._error > self._tol
            else "",
            f"Eigenvalues larger than {self._radius:.3g} were not always sought."
            if self._radius < math.inf
            else "",
            f"At p = {self._kink:.6g} it runs along a kink of fun, where differences mix the two "
            "sides: unstable and branch_points may be wrong. Give bounds, or jac of one side."
            if self._kink is not None
            else "",
            f"The given derivatives disagreed with fun at p = {overruled:.6g}, and were dropped."
            if overruled is not None
            else "",
            advice,
        )
        return " ".join(filter(None, sentences))
