"""Steps along a curve: predict along the tangent, correct across it, and adapt the length."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.stop import Reason, Stop, unless_stalled
from ..._core.types import MOST_CUTS, Vector
from ..._equations.verdict import FIELD_SIZE
from .branch import Branch
from .corrector import Corrector
from .curve import Arc, Node, Slopes, Tangent
from .metric import Metric, least_scales
from .zeros import DUST

# The tangent should turn by about this angle in a step, and may turn by twice that.
_BEND = 0.25
# A step of this length is taken whatever its shape, so that corners can be passed. It is still
# longer than a difference step. Many in a row mean that the tangents are wrong.
_SHORT, _MOST_SHORT_STEPS = 1e-6, 50
# An unknown that hardly moves is still solved for with an error of this share of the tolerance.
_FARTHEST = 1e-4


class Follower:
    """Follows `curve` from `start`, where it sets off by at most `p_step`.

    The points have the relative accuracy `tol`. No step changes p by more than `max_step`. A side
    branch goes on from the end of its `first` arc.
    """

    def __init__(
        self,
        curve: Branch,
        start: Node,
        p_step: float,
        tol: float,
        max_step: float,
        first: Arc | None = None,
    ) -> None:
        self._curve, self._space = curve, curve.system.space
        self._tol, self._max_step, self._short_steps = tol, (1 - 1e-9) * max_step, 0
        #: The last arc, if it was smooth.
        self._behind: Arc | None = None
        #: The last chord, which points the right way even where a tangent does not.
        self._heading = np.append(0 * start.h, p_step)
        self._lowest = self._highest = start.y
        self.corrector = Corrector(curve, abs(p_step))
        # From a fold, p sets off too slowly to have a range.
        self._least_p_range = abs(p_step) * (1e-2 if first is None else 1.0)
        if first is not None:
            self.start = self._here = first.start
            self._accept(first, 1.0)
            return
        #: The next step along the tangent.
        self.step = p_step * self.corrector.linearise(start, abs(p_step))
        sign = int(math.copysign(1, p_step)) * curve.system.linear.determinant_sign()
        self.start = self._here = Tangent(start, self.step, sign, self.corrector.slopes)

    @property
    def ranges(self) -> Vector:
        """The distance that each unknown has covered."""
        return self._highest - self._lowest

    def advance(self, is_faithful: Callable[[Arc], bool]) -> Arc:
        """Take one step, whose arc `is_faithful` to the curve."""
        is_first = self._here.node is self.start.node
        may_leap = not is_first
        for cuts in range(MOST_CUTS if self._short_steps < _MOST_SHORT_STEPS else 0):
            metric = self._metric(self.step)
            arc = self._attempt(metric)
            arc = self._leave_start() if arc is None and is_first and cuts >= 4 else arc
            if arc is None and may_leap and metric.norm(self.step) <= _SHORT:
                arc, may_leap = self._leap(metric), False
            if arc is not None and is_faithful(arc):
                self._accept(arc, longest=1.0 if cuts else 2.0)
                return arc
            if metric.relative(self.step, self._here.node.y) <= 1e-3 * self._tol:
                break
            self.step = self.step / (2 if cuts < 2 else 4)
            if cuts == 0 and self._curve.sharpen_if_rough(self._here.node):
                self._renew_tangent(metric, 2)
            elif cuts == 2 and self._curve.measure_noise(self._here.node):
                self._renew_tangent(metric, 16)
        raise Stop(Reason.STALLED, "No step along the curve converges, however short.")

    def _renew_tangent(self, metric: Metric, growth: float) -> None:
        """With better differences, and a step that is `growth` times as long."""
        self._here = self.corrector.tangent(self._here.node, self._heading, metric) or self._here
        self.step = self._here.direction * (growth * metric.norm(self.step))

    def _metric(self, step: Vector, slopes: Slopes | None = None) -> Metric:
        system, step = self._curve.system, np.abs(step)
        tol = max(self._tol, 3 * self.corrector.error, 100 * system.residual.precision)
        sizes, ranges = np.abs(self._here.node.y) + step, np.maximum(self.ranges, step)
        # An unknown that has shrunk by orders of magnitude may have features on its new scale.
        ranges = np.clip(10 * sizes, 1e-2 * ranges, ranges)
        if system.x_scale is not None:
            ranges[:-1] = np.maximum(ranges[:-1], 1e-2 * system.x_scale)
        elif self._space.size(sizes[:-1]) >= FIELD_SIZE:
            # The tail of a field may grow by many orders of magnitude, to no effect.
            ranges[:-1] = np.maximum(ranges[:-1], 0.1 * self._space.max_abs(ranges[:-1]))
        ranges[-1] = max(ranges[-1], self._least_p_range)
        # Beside a far origin, an error is measured against the range, as far as rounding allows.
        shares = np.full(sizes.size, max(_FARTHEST, 100 * system.residual.precision / tol))
        shares[-1], widths = (
            100 * system.residual.precision / tol,
            100 * np.maximum(self.ranges, step),
        )
        sizes = np.minimum(sizes, np.maximum(widths, shares * sizes))
        # Below this, a range would be no more than a few digits above the error of the points.
        digits = math.sqrt(max(tol, math.sqrt(system.residual.precision)))
        least = digits * least_scales(self._space, sizes, *slopes or self._here.slopes)
        return Metric(self._space, np.maximum(ranges, least), sizes, least, tol)

    def _attempt(self, metric: Metric, leaps: bool = False) -> Arc | None:
        here, (low, high) = self._here, self._curve.span
        edge = high if self.step[-1] > 0 else low
        # A step that would nearly reach the edge is stretched, so that no sliver is left.
        if lands := abs(edge - here.node.p) < min(1.2 * abs(self.step[-1]), self._max_step):
            self.step = self.step * ((edge - here.node.p) / self.step[-1])
        guess, normal, length = here.node.y + self.step, self.step, metric.norm(self.step)
        guess[-1], is_short = edge if lands else guess[-1], length <= _SHORT
        if (is_short or leaps) and not lands and (turn := self._past_corner(guess, metric)):
            (normal, metric), is_short = turn, True
            guess, length = guess + 10 * normal, metric.norm(normal)
        elif self._behind is not None and not lands:
            guess -= self._behind.sag * (length / metric.norm(self._behind.chord)) ** 2
        reach = length * (10 if is_short else 2 * _BEND)
        node = self.corrector.correct(guess, None if lands else normal, metric, reach)
        if node is None and lands:
            return self._to_fold_on_edge(guess, metric)
        if node is not None and (share := abs(node.p - here.node.p) / self._max_step) > 1 + 1e-9:
            guess = here.node.y + (node.y - here.node.y) / share
            node, length = self.corrector.correct(guess, None, metric, reach), length / share
        # Bounds may have kept the point from moving on. Where they first hold it is a corner.
        least = length * metric.norm(normal) / 2
        if node is None or not metric.dot(node.y - here.node.y, normal) > least:
            return None
        # The first range of p is a guess, beside which a whole rise and fall may look level.
        if here.node is self.start.node and not (node.p - here.node.p) / self.step[-1] > 0.5:
            return None
        if not is_short and not lands and self._curve.is_newly_held(here.node, node):
            return None
        # An unknown may have come to rest at zero, where it has no size to measure its errors by.
        if is_short and self._space.any(is_dust := np.abs(node.y) < DUST * self.ranges):
            at_rest = np.append(np.where(is_dust, 0.0, node.y)[:-1], node.p)
            node = self.corrector.correct(at_rest, None if lands else normal, metric, reach) or node
        arc = self._arc_to(node, normal, metric, is_short)
        # A short step seeks no branch point, so a flip may be the way back round a hairpin.
        has_flipped = arc and is_short and arc.end.orientation * here.orientation < 0
        return None if has_flipped and self._curve.system.box is None else arc

    def _leap(self, metric: Metric) -> Arc | None:
        """A step right over a corner, since differences blur one as far as a short step goes."""
        step, ranges, largest = self.step, self.ranges + 1e-290, self._space.max_abs
        # The metric may have shrunk with an unknown that is near zero; the blur has not.
        share = max(largest(step[:-1]) / largest(ranges[:-1]), abs(step[-1]) / ranges[-1])
        for length in 10 * _SHORT, 100 * _SHORT:
            self.step = step / max(share / length, 10 * metric.norm(step))
            if arc := self._attempt(self._metric(self.step), leaps=True):
                return arc
        self.step = step
        return None

    def _to_fold_on_edge(self, guess: Vector, metric: Metric) -> Arc | None:
        """The last step to an edge that the curve only touches, where p does not fix x.

        The vertex of a parabola is twice as far as where its tangent meets the edge.
        """
        here, level = self._here, np.append(self.step[:-1], 0.0)
        if not 0.9 * metric.norm(self.step) < metric.norm(level) < _BEND / 10:
            return None
        node, error = self._curve.at(guess + level), metric.tol * (metric.sizes + self.ranges)
        # An error in p leaves its square root in x, so it is allowed only when p is that near.
        error[-1] = metric.tol * metric.sizes[-1]
        error[-1] *= abs(self.step[-1]) < error[-1]
        if not (self._curve.meets_bound(node) and self._curve.is_explained(node, error)):
            return None
        return Arc(here, Tangent(node, level, 0, here.slopes), metric, is_short=True)

    def _leave_start(self) -> Arc | None:
        """A step in p alone, for a start like that of ``x = p²``, whose shape no cut changes."""
        guess = self.start.node.y.copy()
        guess[-1] += self.step[-1]
        if guess[-1] == self.start.node.p:
            return None
        metric = self._metric(self.step)
        # An unknown that grows as the square of another shows its range in the second Newton step.
        for _ in range(2):
            node = self._curve.at(guess)
            if node.point.norm == math.inf or not self.corrector.tangent(node, self.step, metric):
                return None
            if (step := unless_stalled(self.corrector.step, node.h, None, metric)) is None:
                return None
            guess = node.y + step
        metric = self._metric(step := guess - self.start.node.y)
        end = self.corrector.correct(guess, None, metric, metric.norm(step))
        return None if end is None else self._arc_to(end, step, metric, is_short=True)

    def _arc_to(self, node: Node, heading: Vector, metric: Metric, is_short: bool) -> Arc | None:
        end = self.corrector.tangent(node, heading, metric, abs(node.p - self._here.node.p))
        if end is None:
            return None
        arc = Arc(self._here, end, metric, is_short)
        return arc if is_short or arc.bend <= 2 * _BEND else None

    def _past_corner(self, guess: Vector, metric: Metric) -> tuple[Vector, Metric] | None:
        """The step from `guess`, with its metric, if the curve has turned on the way there."""
        node = self._curve.at(guess)
        tangent = node.point.norm < math.inf and self.corrector.tangent(node, self.step, metric)
        if not tangent:
            return None
        step = metric.norm(self.step) * tangent.direction
        # An unknown that has been at rest may set off here, and so far has had no scale.
        metric = self._metric(np.abs(self.step) + 10 * np.abs(step), tangent.slopes)
        # A smooth curve hardly turns in so short a step, and a hairpin may look nearly straight.
        if metric.dot(step, self.step) > 0.999 * metric.norm(step) * metric.norm(self.step):
            return None
        # The turn may be by more than a right angle, which only the orientation shows.
        return step * (tangent.orientation * self._here.orientation or 1), metric

    def _accept(self, arc: Arc, longest: float) -> None:
        self._here, self._behind, y = arc.end, None if arc.is_short else arc, arc.end.node.y
        self._lowest, self._highest = np.minimum(self._lowest, y), np.maximum(self._highest, y)
        self._heading = arc.chord
        self._short_steps = self._short_steps + 1 if arc.is_short else 0
        growth = min(max(_BEND / (arc.bend or 1e-3), 0.5), longest)
        self.step = arc.end.direction * (growth * arc.length / arc.metric.norm(arc.end.direction))
        self.step = self.step / max(1.0, abs(self.step[-1]) / self._max_step)
