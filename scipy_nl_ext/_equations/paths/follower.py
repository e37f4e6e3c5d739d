"""Steps along a curve: predict along the tangent, correct across it, and adapt the length."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.stop import Reason, Stop
from ..._core.types import Vector
from ..verdict import FIELD_SIZE
from .corrector import Corrector
from .curve import Arc, Curve, Node, Tangent
from .metric import Metric, least_scales

# The tangent should turn by about this angle in a step, and may turn by twice that.
_BEND = 0.25
# A step of this length is taken whatever its shape, so that corners can be passed.
_SHORT = 1e-5
# Fourfold cuts bring a step back from anywhere in the range of a float.
_MOST_CUTS = 520


class Follower:
    """Follows `curve` from `start`, where it sets off by at most `p_step`.

    The points have the relative accuracy `tol`.
    """

    def __init__(self, curve: Curve, start: Node, p_step: float, tol: float) -> None:
        self._curve, self._space, self._tol = curve, curve.system.space, tol
        self._lowest = self._highest = start.y
        self._first_p_step = abs(p_step)
        self.corrector = Corrector(curve, abs(p_step))
        self._set_off(start, p_step)

    def _set_off(self, start: Node, p_step: float) -> None:
        #: The next step along the tangent.
        self.step = p_step * self.corrector.linearise(start, abs(p_step))
        sign = int(math.copysign(1, p_step)) * self._curve.system.linear.determinant_sign()
        self.start = self._here = Tangent(start, self.step, sign)
        self._derivatives = self.corrector.derivatives

    def advance(self, is_faithful: Callable[[Arc], bool] = lambda arc: True) -> Arc:
        """Take one step, whose arc `is_faithful` to the curve."""
        for cuts in range(_MOST_CUTS):
            metric = self._metric()
            if (arc := self._attempt(metric)) is not None and is_faithful(arc):
                self._accept(arc, longest=1.0 if cuts else 2.0)
                return arc
            if metric.relative(self.step, self._here.node.y) <= 1e-3 * self._tol:
                break
            self.step = self.step / (2 if cuts < 2 else 4)
            if cuts == 2 and self._curve.measure_noise(self._here.node):
                self._here = (
                    self.corrector.tangent(self._here.node, self.step, metric) or self._here
                )
                self.step = self._here.direction * (16 * metric.norm(self.step))
            elif self._lowest is self._highest and cuts % 4 == 3:
                # The first difference in p was taken for a far longer step.
                self._set_off(self._here.node, self.step[-1])
        raise Stop(Reason.STALLED, "No step along the curve converges, however short.")

    def _metric(self) -> Metric:
        y, step, system = self._here.node.y, np.abs(self.step), self._curve.system
        tol = max(self._tol, 3 * self.corrector.error, 100 * system.residual.precision)
        sizes, ranges = np.abs(y) + step, np.maximum(self._highest - self._lowest, step)
        # An unknown that has shrunk by orders of magnitude may have features on its new scale.
        ranges = np.clip(10 * sizes, 1e-2 * ranges, ranges)
        # Below this, a range would be no more than a few digits above the error of the points.
        digits = math.sqrt(max(tol, math.sqrt(system.residual.precision)))
        least = digits * least_scales(self._space, sizes, *self._derivatives)
        if system.x_scale is not None:
            ranges[:-1] = np.maximum(ranges[:-1], 1e-2 * system.x_scale)
        elif self._space.size(y[:-1]) >= FIELD_SIZE:
            # The tail of a field may grow by many orders of magnitude, to no effect.
            ranges[:-1] = np.maximum(ranges[:-1], 0.1 * self._space.max_abs(ranges[:-1]))
        ranges[-1] = max(ranges[-1], 1e-7 * self._first_p_step)
        sizes[:-1] = np.maximum(sizes[:-1], np.maximum(least, 1e-6 * ranges)[:-1])
        return Metric(self._space, np.maximum(ranges, least), sizes, tol)

    def _attempt(self, metric: Metric) -> Arc | None:
        here, (low, high) = self._here, self._curve.span
        edge, normal = high if self.step[-1] > 0 else low, self.step
        # A step that would nearly reach the edge is stretched, so that no sliver is left.
        if lands := abs(edge - here.node.p) < 1.2 * abs(self.step[-1]):
            self.step = self.step * ((edge - here.node.p) / self.step[-1])
        guess, length = here.node.y + self.step, metric.norm(self.step)
        guess[-1] = edge if lands else guess[-1]
        turned = self._past_corner(guess, metric) if length <= _SHORT and not lands else None
        if turned is not None:
            guess, normal = guess + (10 * length) * turned, turned
        reach = length * (10 if length <= _SHORT else 2 * _BEND)
        node = self.corrector.correct(guess, None if lands else normal, metric, reach)
        if node is None:
            return None
        # Bounds may have kept the point from moving on.
        if not metric.dot(chord := node.y - here.node.y, normal) > length * metric.norm(normal) / 2:
            return None
        if (end := self.corrector.tangent(node, normal, metric, abs(chord[-1]))) is None:
            return None
        self._end_derivatives = self.corrector.derivatives
        arc = Arc(here, end, metric, is_short=length <= _SHORT)
        return arc if arc.is_short or arc.bend <= 2 * _BEND else None

    def _past_corner(self, guess: Vector, metric: Metric) -> Vector | None:
        """The direction of the curve at `guess`, if it has turned sharply on the way there."""
        node = self._curve.at(guess)
        tangent = node.point.norm < math.inf and self.corrector.tangent(node, self.step, metric)
        if not tangent or metric.dot(tangent.direction, self.step) > 0.9 * metric.norm(self.step):
            return None
        # The turn may be by more than a right angle, which only the orientation shows.
        return tangent.direction * (tangent.orientation * self._here.orientation or 1)

    def _accept(self, arc: Arc, longest: float) -> None:
        self._here, self._derivatives, y = arc.end, self._end_derivatives, arc.end.node.y
        self._lowest, self._highest = np.minimum(self._lowest, y), np.maximum(self._highest, y)
        growth = min(max(_BEND / (arc.bend or 1e-3), 0.5), longest)
        self.step = arc.end.direction * (growth * arc.length)
        # Longer steps could pass over a feature, and would draw a poor diagram.
        low, high = self._curve.span
        self.step = self.step / max(1.0, 10 * abs(self.step[-1]) / (high - low))

    @property
    def ranges(self) -> Vector:
        """The distance that each unknown has covered."""
        return self._highest - self._lowest
