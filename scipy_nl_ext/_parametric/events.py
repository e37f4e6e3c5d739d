"""What happens within one step: a jump to another branch, a fold, a branch point, a value of p."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from .._core.stop import Reason, Stop, unless_stalled
from .._core.types import Vector
from .._equations.verdict import FIELD_SIZE
from .paths.corrector import Corrector
from .paths.curve import Arc, Curve, Node, Tangent

# Off the centre, since a jump over one branch to the next would put the centre on that branch.
_PROBE = 0.4
# Nearer to a branch point than this length, differences no longer give the tangent.
_BRANCH_POINT_ERROR = 1e-6


class _Lost(Exception):
    """The curve is not where the arc is."""


class Step:
    """The curve along one `arc`."""

    def __init__(self, curve: Curve, corrector: Corrector, arc: Arc) -> None:
        self._curve, self._corrector, self.arc = curve, corrector, arc
        #: How far from the arc the curve may be. A smooth one is far nearer than the arc's bend.
        self._reach = arc.length * (10 if arc.is_short else 0.05 * arc.bend + 1e-5)
        self._known = {0.0: arc.start, 1.0: arc.end}
        self.fold: Tangent | None = None
        self.branch_point: Node | None = None

    def is_faithful(self) -> bool:
        """Whether both ends are on one branch, with at most one fold. It locates what it finds."""
        arc = self.arc
        if not arc.is_short and (
            self._may_hide_two_folds() or not (self.is_continuous() and self._is_isolated())
        ):
            return False
        if arc.start.orientation * arc.end.orientation < 0:
            # Branches that nearly meet look like a branch point, until bisection finds the gap.
            try:
                self.branch_point = self._locate(lambda t: t.orientation, _BRANCH_POINT_ERROR).node
            except _Lost:
                return arc.is_short
        if (arc.start.direction[-1] > 0) != (arc.end.direction[-1] > 0):
            with suppress(_Lost):
                self.fold = self._locate(lambda t: t.direction[-1], 0.1 * arc.metric.tol)
            if self.fold is None and (arc.is_short or self.branch_point):
                heading = np.sign(arc.start.direction[-1])
                self.fold = max(self._known.values(), key=lambda t: heading * t.node.p)
            return self.fold is not None
        return True

    def _may_hide_two_folds(self) -> bool:
        """Whether p nearly comes to rest, and then goes on in the same direction."""
        rate, metric = self.arc.p.deriv(), self.arc.metric
        slower, faster = sorted(np.abs(rate(np.array([0.0, 1.0]))))
        if rate(0.0) * rate(1.0) <= 0 or faster <= 100 * metric.tol * metric.sizes[-1]:
            return False
        # The cubic is uncertain by a few per cent, and may put the slowest point just outside.
        rates = np.sign(rate(0.0)) * rate(np.linspace(-0.2, 1.2, 15))
        return bool(0 < rates.argmin() < 14 and rates.min() < max(slower / 4, faster / 30))

    def is_continuous(self) -> bool:
        """Whether the curve is near the inside of the arc too."""
        return all(self._miss(y, 0.0) <= self._reach for y in self._probes())

    def _probes(self) -> Iterator[Vector]:
        """One anywhere, and one where each of a few unknowns is zero: the usual place of a pole."""
        arc, first, last = self.arc, self.arc.start.node.y[:-1], self.arc.end.node.y[:-1]
        yield arc(_PROBE)
        is_small = not self._curve.system.space.distributed and first.size < FIELD_SIZE
        for i in np.flatnonzero(np.sign(first) * np.sign(last) < 0)[: 5 * is_small]:
            y = arc(brentq(lambda t, i=i: arc(t)[i] if t < 1 else last[i], 0.0, 1.0))
            y[i] = 1e-9 * first[i]
            yield y

    def _is_isolated(self) -> bool:
        """Whether no other branch is as near to the end as the prediction should have been.

        The prediction may have met such a branch by chance. From half way to it or beyond, a
        Newton step does not lead back.
        """
        arc, (low, high) = self.arc, self._curve.span
        offset, end = arc.sag, arc.end.node.y
        offset = offset if low <= end[-1] + offset[-1] <= high else -offset
        allowed = arc.metric.norm(offset) / 2 + 1e-5 * arc.length
        return self._miss(end + offset, -offset) <= allowed

    def _miss(self, y: Vector, expected: Vector | float) -> float:
        """How far the Newton step at `y`, with the Jacobian of the end, is from the `expected`."""
        arc, node = self.arc, self._curve.at(y)
        if node.point.norm == np.inf:
            return np.inf
        step = unless_stalled(self._corrector.step, node.h, arc.chord, arc.metric)
        return np.inf if step is None else arc.metric.excess(node.y - y + step - expected)

    def _node_at(self, t: float) -> Node:
        """The curve beside the arc at `t`. Its known distance from the arc improves the guess."""
        arc, guess = self.arc, self.arc(t)
        below = max(known for known in self._known if known <= t)
        above = min(known for known in self._known if known >= t)
        if below == above:
            return self._known[t].node
        for end, other in (below, above), (above, below):
            guess += (t - other) / (end - other) * (self._known[end].node.y - arc(end))
        reach = min(self._reach, 10 * (above - below) * arc.length)
        if (node := self._corrector.correct(guess, arc.chord, arc.metric, reach)) is None:
            raise _Lost
        return node

    def _locate(self, measure: Callable[[Tangent], float], error: float) -> Tangent:
        """The point where `measure` changes sign, to within the length `error`."""
        arc = self.arc

        def value(t: float) -> float:
            if t not in self._known:
                tangent = self._corrector.tangent(self._node_at(t), arc.chord, arc.metric)
                if tangent is None:
                    raise _Lost
                self._known[t] = tangent
            return measure(self._known[t])

        # Brent's method needs values of one scale, and the start's tangent may have any length.
        self._known[0.0] = Tangent(
            arc.start.node,
            arc.start.direction / arc.metric.norm(arc.start.direction),
            arc.start.orientation,
        )
        return self._known[brentq(value, 0.0, 1.0, xtol=error / arc.length, disp=False)]

    def pieces(self) -> list["Step"]:
        """The step, cut at its fold, so that p is monotone along each piece."""
        if self.fold is None:
            return [self]
        ends = (self.arc.start, self.fold), (self.fold, self.arc.end)
        arcs = (Arc(*pair, self.arc.metric, self.arc.is_short) for pair in ends)
        return [Step(self._curve, self._corrector, arc) for arc in arcs]

    def crossing(self, p: float) -> Node:
        """The point of a monotone step at which the parameter is exactly `p`."""
        arc = self.arc
        if p == arc.end.node.p:
            return arc.end.node
        cubic = arc.p - p
        guess = arc(brentq(cubic, 0.0, 1.0) if cubic(0.0) * cubic(1.0) < 0 else 1.0)
        guess[-1] = p
        if (node := self._corrector.correct(guess, None, arc.metric, arc.length / 10)) is not None:
            return node
        # Beside a fold, p does not fix x well.
        self._reach = max(self._reach, arc.length / 10)
        with suppress(_Lost):
            y = self._node_at(brentq(lambda t: self._node_at(t).p - p, 0.0, 1.0, disp=False)).y
            node = self._curve.at(np.append(y[:-1], p))
            if self._curve.meets_bound(node):
                return node
        raise Stop(Reason.STALLED, f"The branch passes p = {p:.6g}, but no solve there converges.")
