"""Whether a point is a minimum to relative accuracy, from as few Hessians as possible."""

import math

import numpy as np

from .._core.points import Sample
from .._core.types import EPS, Vector
from .curvature import (
    Curvature,
    Distance,
    distance_by_products,
    measured_curvature,
)
from .gradient import typical_sizes
from .problem import Objective

#: A Newton step may change a variable by this fraction, or else the objective by that one.
FINE = Distance(1e-5, 1e-12)
#: The same, after stagnation. Without derivatives, x has half the digits of the objective.
COARSE = Distance(1e-3, 1e-8)
# A Hessian serves while no variable has moved by more than this fraction.
_NEARBY = 1e-3


class Accuracy:
    """The distance to the minimum along one descent from `start`."""

    def __init__(self, objective: Objective, start: Sample) -> None:
        self._objective, self._start = objective, start
        #: The latest curvature that has been measured.
        self.measured: Curvature | None = None
        self._steps: Vector | float = 0.0
        #: The norm of the gradient at which a test by products is worth repeating.
        self._retest_below = math.inf

    def curvature(self, point: Sample) -> Curvature | None:
        """The curvature at or near `point`, if it is affordable."""
        known, x0 = self.measured, self._start.x
        if known is None or not self._is_near(known, point):
            self.measured = measured_curvature(self._objective, point, x0)
            self._steps = self._second_steps(point)
        return self.measured

    def _is_near(self, known: Curvature, point: Sample) -> bool:
        """Whether `known` is from near `point`, and from steps that have not proved wrong."""
        sizes = known.sizes(point, self._start)
        sizes = np.where(
            sizes < np.abs(point.x),
            sizes,
            np.maximum(sizes, _NEARBY * typical_sizes(point.x, self._start.x)),
        )
        has_steps = np.allclose(self._second_steps(point), self._steps, rtol=0.5, atol=0)
        return has_steps and not (np.abs(point.x - known.x) > _NEARBY * sizes).any()

    def _second_steps(self, point: Sample) -> Vector | float:
        differences = self._objective.differences
        return np.abs(differences.second_steps(point.x)) if differences else 0.0

    def is_promising(self, point: Sample) -> bool:
        """Whether `point` passes by the last measurement, so that a new one is worth its calls."""
        if self.measured is None:
            return self._objective.space.norm(point.free_gradient) <= self._retest_below
        return self._is_within(FINE, self._by(self.measured, point, point.g), point)

    def passes(self, point: Sample, allowed: Distance = FINE) -> bool:
        """Whether the Newton step at `point` is within `allowed`."""
        return self._is_within(allowed, self.distance(point), point)

    def distance(self, point: Sample) -> Distance:
        """The Newton step at `point`."""
        if (curvature := self.curvature(point)) is not None:
            return self._by(curvature, point, point.g)
        distance = distance_by_products(self._objective, point, self._start.x)
        fall = min(max(1e-3, FINE.error / (distance.error or 1.0)), 1.0) / 2
        self._retest_below = fall * self._objective.space.norm(point.free_gradient)
        return distance

    def gradient_if_passing(self, point: Sample) -> Vector | None:
        """The gradient from the values that give the Hessian, if `point` passes by those two."""
        differences = self._objective.differences
        curvature = differences and not self._objective.hessian.exact and self.curvature(point)
        if not (differences and curvature and curvature.hessian.diagonal().min() > 0):
            return None
        gradient = differences.quadratic(point)[0]
        distances = (self._by(curvature, point, each) for each in (gradient, point.g))
        return gradient if all(self._is_within(FINE, each, point) for each in distances) else None

    def _by(self, curvature: Curvature, point: Sample, gradient: Vector) -> Distance:
        return curvature.distance(self._objective, point, gradient, self._start)

    def _is_within(self, allowed: Distance, distance: Distance, point: Sample) -> bool:
        noise = self._objective.residual.precision
        size, fall = abs(point.value), self._start.value - point.value
        # A constant in the objective counts only as far as its rounding error does.
        size = min(size, max(1e4 * fall, 300 * EPS / FINE.gain * size))
        least_gain = max(allowed.gain * size, noise * abs(point.value))
        # An objective such as exp(-x) fades to zero, and x never settles.
        least_gain += EPS**2 * fall
        return distance.error <= allowed.error or distance.gain <= least_gain
