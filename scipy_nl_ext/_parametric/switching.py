"""The branches that cross the main one.

The first point of each lies in a plane that is parallel to the known branch, a little way along
the null vector (Keller, 1977).
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import tee

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.driver import caught
from .._core.stop import Reason, Stop, unless_stalled
from .._core.types import Vector
from .._equations.result import STATUS
from .driver import BranchDriver
from .events import Event
from .paths.branch import Branch
from .paths.corrector import Corrector
from .paths.curve import Arc, Tangent
from .paths.metric import Metric

# The new branch is met about this far from the branch point, as lengths go on the known one.
_DISTANCE = 0.01
_NEWTON_STEPS = 12


class SwitchingDriver(BranchDriver):
    """Follows the main branch, and then both ways from each of its simple branch points."""

    def _completed(self, result: OptimizeResult, width: float) -> OptimizeResult:
        sides: list[OptimizeResult] = []
        simple = [event for event in self._branch_points if event.null is not None]
        residual, settings = self._residual, replace(self._settings, switch=False)

        def follow_all() -> None:
            for event in simple:
                for arc in _first_arcs(self._branch, self._follower.corrector, event):
                    given = self._stops, self.callback, self._as_given, self._stability
                    side = _SideDriver(self._branch, settings, *given)
                    sides.append(side.follow_side(event, arc, self._branch_points, width))
                    if sides[-1].status == STATUS[Reason.CALLBACK]:
                        return

        stop = None if result["status"] == STATUS[Reason.CALLBACK] else caught(follow_all)
        message = f"{result['message']} {len(sides)} side branch(es) were followed"
        if failed := sum(not side.success for side in sides):
            message += f", of which {failed} ended in a failure"
        if skipped := len(self._branch_points) - len(simple):
            message += f"; none from {skipped} branch point(s) that are multiple or on a bound"
        message += f". {stop.what}" if stop else "."
        counts = {"nfev": residual.nfev, "njev": residual.njev}
        return OptimizeResult(result, side_branches=sides, message=message, **counts)


class _SideDriver(BranchDriver):
    """Follows a branch that crosses the main one."""

    def follow_side(
        self, origin: Event, first: Arc | None, junctions: list[Event], width: float
    ) -> OptimizeResult:
        """From a branch point along a `first` arc, to an end or one of the `junctions`."""
        self._start = self._last = origin.tangent.node
        self._junctions, calls, derivatives = junctions, self._residual.nfev, self._residual.njev
        if first is None:
            stop = Stop(Reason.STALLED, "No branch was found on this side of the branch point.")
        else:
            stop = self.run(self._nodes(width, first))
        result = self._result(STATUS[stop.reason], self._worded(stop))
        result.update(nfev=result.nfev - calls, njev=result.njev - derivatives)
        return self.monitor.finish(result)


def _first_arcs(branch: Branch, corrector: Corrector, event: Event) -> Iterator[Arc | None]:
    """From a simple branch point to the other branch, each way; None where none is found."""
    assert event.null is not None
    origin, known = event.tangent, event.arc.metric
    along = origin.direction / known.norm(origin.direction)
    box, null = branch.system.box, event.null
    is_outward = box is not None and branch.system.space.any(
        box.blocks(origin.node.y[:-1], null[:-1])
    )
    offset = _offset(branch, event, -null if is_outward else null)
    for sign in 1, -1:
        attempts = (
            unless_stalled(_first_arc, branch, corrector, origin, along, share * offset, known)
            for share in sign * np.logspace(0, -3, 4)
        )
        arcs, spare = tee(filter(None, attempts))
        yield next(filter(_is_simple, arcs), None) or next(spare, None)


def _is_simple(arc: Arc) -> bool:
    """Whether p grows as about the first or second power of the distance, and so hides no fold.

    Where the known branch itself has curved into the plane, p grows as the square root.
    """
    rise, at_start = arc.chord[-1], arc.start.direction[-1]
    return bool(abs(at_start - rise / 2) <= 0.75 * abs(rise))


def _offset(branch: Branch, event: Event, null: Vector) -> Vector:
    """As much of `null` as F is nearly linear over. Nothing else gives its size where x is zero.

    Its curvature then counts for as much as a move by `_DISTANCE` along the known branch.
    """
    node, arc, norm = event.tangent.node, event.arc, branch.system.space.norm
    rate = norm(arc.end.slopes.times(null) - arc.start.slopes.times(null)) / arc.length

    def is_linear(size: float) -> bool:
        return norm(branch.at(node.y + size * null).h - node.h) <= _DISTANCE * rate * size

    largest = branch.system.space.max_abs
    size = (largest(np.abs(arc.chord[:-1])) or 1.0) / largest(null[:-1])
    grows = is_linear(size)
    for _ in range(60):
        if is_linear(trial := size * 3 if grows else size / 3) != grows:
            return min(size, trial) * null
        size = trial
    return size * null


def _first_arc(
    branch: Branch,
    corrector: Corrector,
    origin: Tangent,
    along: Vector,
    offset: Vector,
    known: Metric,
) -> Arc | None:
    metric = known.reaching(np.abs(offset) / _DISTANCE)
    normal = offset - metric.dot(offset, along) / metric.dot(along, along) * along
    node = branch.at(origin.node.y + offset)
    for _ in range(_NEWTON_STEPS):
        corrector.linearise(node)
        step = corrector.step(node.h, normal, metric)
        node = branch.at(node.y + step / max(1.0, known.norm(step * (along != 0)) / 0.1))
        if not metric.norm(step) > 1e-3 * metric.norm(offset) or node.point.norm == np.inf:
            break
    end = corrector.correct(node.y, normal, metric, metric.norm(offset) / 10)
    # Bounds may have put it back on the known branch.
    if (
        end is None
        or not metric.dot(end.y - origin.node.y, normal) > metric.dot(normal, normal) / 2
    ):
        return None
    end = branch.without_dust(end)
    chord = end.y - origin.node.y
    if (tangent := corrector.tangent(end, normal, metric)) is None:
        return None
    # The branch is nearly a parabola, on which this is the tangent at the other end.
    leaving = 2 * chord - tangent.direction * (
        metric.dot(chord, normal) / metric.dot(tangent.direction, normal)
    )
    return Arc(Tangent(origin.node, leaving, 0, origin.slopes), tangent, metric, is_short=True)
