"""What happens within one step: a jump to another branch, a fold or a branch point.

A step is refused if the curve is not near the cubic between its ends, if another branch is as near
as the prediction was, or if it may hide two folds. A fold is a zero of ``dp/ds``.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from .._core.stop import Reason, Stop, unless_stalled
from .._core.types import Vector
from .._equations.verdict import FIELD_SIZE
from .paths.branch import Branch
from .paths.corrector import Corrector
from .paths.curve import Arc, Node, Tangent
from .pencil import Pencil

# Off the centre, since a jump over one branch to the next would put the centre on that branch.
_PROBE = 0.4
# A branch point is approached from both sides by this share of its bracket, and never touched.
_GAP = 0.05
# From this far before a corner, a Jacobian shows how nearly singular that at the corner is.
_WAY_BACK = 1e-3


@dataclass(frozen=True, eq=False)
class Event:
    """Something at the fraction `t` of an `arc`."""

    t: float
    tangent: Tangent
    arc: Arc
    is_fold: bool = False
    is_branch_point: bool = False
    #: The null vector of a simple branch point, if that is wanted.
    null: Vector | None = None
    #: That of a Hopf point, in radians for each unit of time.
    frequency: float | None = None


class Lost(Exception):
    """The curve is not where the arc is."""


class Step:
    """The curve along one `arc`. `wants_null` asks for the null vector of each branch point."""

    def __init__(
        self, curve: Branch, corrector: Corrector, arc: Arc, wants_null: bool = False
    ) -> None:
        self._curve, self._corrector, self.arc, self._wants_null = curve, corrector, arc, wants_null
        #: How far from the arc the curve may be. A smooth one is far nearer than the arc's bend.
        self._reach = arc.length * (10 if arc.is_short else 0.05 * arc.bend + 1e-5)
        # Brent's method needs values of one scale, and the start's tangent may have any length.
        unit = arc.start.direction / (arc.metric.norm(arc.start.direction) or 1.0)
        self._known = {0.0: replace(arc.start, direction=unit), 1.0: arc.end}
        #: In order along the arc.
        self.events: list[Event] = []

    def is_faithful(self) -> bool:
        """Whether both ends are on one branch, with at most one fold. It locates what it finds."""
        arc = self.arc
        if arc.is_short:
            self._look_at_corner()
        elif self._may_hide_two_folds() or not (self.is_continuous() and self._is_isolated()):
            return False
        else:
            # Branches that nearly meet look like a branch point, until a cut finds the gap.
            try:
                self._find_branch_points(0.0, 1.0, self._singular_between(1.0, 0.0))
            except Lost:
                return False
        rates = arc.start.direction[-1], arc.end.direction[-1]
        return not (rates[0] and rates[0] * rates[1] <= 0) or self._has_found_fold()

    def _pencil(self, other: float) -> Pencil:
        space = self._curve.system.space
        return Pencil(self._corrector, self._known[other].slopes, self.arc, space)

    def _singular_between(self, here: float, other: float) -> list[float]:
        """Estimates of t, from the latest factors, which are those of `here`."""
        if (fractions := unless_stalled(self._pencil(other).fractions)) is None:
            raise Lost
        # The sign of a determinant is exact, where an iteration may have missed an eigenvalue.
        if not fractions and self._known[here].orientation * self._known[other].orientation < 0:
            fractions = [0.5]
        return [here + min(fraction, 1.0) * (other - here) for fraction in fractions]

    def _find_branch_points(self, low: float, high: float, estimates: list[float]) -> None:
        """Cut the bracket until the error of interpolating within it is under the tolerance."""
        if not estimates:
            return
        arc, t = self.arc, min(estimates)
        narrowest = arc.metric.resolution / arc.length
        if high - low <= narrowest:
            if not self.events or t - self.events[-1].t > narrowest:
                self._add_branch_point(low, high, t, is_simple=len(estimates) == 1)
            return
        gap = max(_GAP * (high - low), narrowest / 3)
        self._tangent_at(cut := t - gap if t - low > high - t else t + gap)
        below, above = (self._singular_between(cut, end) for end in (low, high))
        self._find_branch_points(low, cut, below)
        self._find_branch_points(cut, high, above)

    def _add_branch_point(self, low: float, high: float, t: float, is_simple: bool) -> None:
        ends, null = (self._known[low], self._known[high]), None
        local, share = Arc(*ends, self.arc.metric), (t - low) / (high - low)
        if self._wants_null and is_simple:
            further, nearer = (low, high) if share > 0.5 else (high, low)
            self._corrector.linearise(self._known[further].node)
            null = self._pencil(nearer).null_vector()
        tangent = Tangent(self._curve.at(local(share)), local.direction(share), 0, ends[0].slopes)
        self.events.append(Event(t, tangent, self.arc, is_branch_point=True, null=null))

    def _look_at_corner(self) -> None:
        """Bounds may turn the curve on to one that crosses it. Both tangents are then null."""
        arc, norm, (low, high) = self.arc, self._curve.system.space.norm, self._curve.span
        back = arc.start.node.y - _WAY_BACK * self._known[0.0].direction
        turn = arc.metric.norm(arc.end.direction - self._known[0.0].direction)
        if self._curve.system.box is None or turn < 0.01 or not low <= back[-1] <= high:
            return
        step = abs(back[-1] - arc.start.node.p)
        before = unless_stalled(self._curve.derivatives, self._curve.at(back), step)
        leaving = arc.end.direction
        if before and norm(arc.start.slopes.times(leaving)) < 0.1 * norm(before.times(leaving)):
            self.events.append(Event(1.0, arc.end, arc, is_branch_point=True))

    def _has_found_fold(self) -> bool:
        arc, known = self.arc, self._known
        heading = np.sign(arc.start.direction[-1])
        low, high = next(
            pair for pair in pairwise(sorted(known)) if heading * known[pair[1]].direction[-1] <= 0
        )
        for k, event in enumerate(self.events):
            if low <= event.t <= high:
                # As at a pitchfork, when it is met from the side.
                self.events[k] = replace(event, is_fold=True)
                return True
        try:
            # The cubic's own fold is a far better first guess than Brent's.
            if (rate := arc.p.deriv())(low) * rate(high) < 0:
                t = brentq(rate, low, high)
                low, high = (
                    (t, high) if heading * self._tangent_at(t).direction[-1] > 0 else (low, t)
                )
            t = self._zero(lambda t: self._tangent_at(t).direction[-1], low, high)
        except Lost:
            if not arc.is_short:
                return False
            t = 0.0
        # At a corner, or where noise has misled the tangents, the values of p tell better.
        furthest = max(known, key=lambda t: heading * known[t].node.p)
        margin = 0.0 if arc.is_short else arc.metric.tol * arc.metric.sizes[-1]
        t = furthest if abs(known[furthest].node.p - known[t].node.p) > margin else t
        self.events.append(Event(t, known[t], arc, is_fold=True))
        self.events.sort(key=lambda event: event.t)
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
        step = unless_stalled(self._corrector.step, node.h, arc.chord, arc.metric, 0.1)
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
            raise Lost
        return node

    def _tangent_at(self, t: float) -> Tangent:
        if t not in self._known:
            tangent = self._corrector.tangent(self._node_at(t), self.arc.chord, self.arc.metric)
            if tangent is None:
                raise Lost
            self._known[t] = tangent
        return self._known[t]

    def _zero(self, measure: Callable[[float], float], low: float, high: float) -> float:
        error = 0.1 * self.arc.metric.tol / self.arc.length
        return brentq(measure, low, high, xtol=error, disp=False)

    def pieces(self, cuts: list[Event]) -> list["Step"]:
        """The step, cut at some of its events. p is monotone along each piece between folds."""
        if not cuts:
            return [self]
        ends = self.arc.start, *(event.tangent for event in cuts), self.arc.end
        arcs = (Arc(*pair, self.arc.metric, self.arc.is_short) for pair in pairwise(ends))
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
        with suppress(Lost):
            y = self._node_at(brentq(lambda t: self._node_at(t).p - p, 0.0, 1.0, disp=False)).y
            node = self._curve.at(np.append(y[:-1], p))
            if self._curve.meets_bound(node):
                return node
        raise Stop(Reason.STALLED, f"The branch passes p = {p:.6g}, but no solve there converges.")
