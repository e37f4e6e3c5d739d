"""How far a point is from the minimum, by the Newton step there. No result here has units.

With few variables the Hessian is measured. With many, conjugate gradients approach the step from
below, on products with the Hessian.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._core.points import Sample
from .._core.types import EPS, Matrix, Vector
from .._linalg.iterative.iterations import conjugate_gradients, until
from .gradient import typical_sizes
from .problem import Objective

# A variable with no curvature is taken to be this many of its own sizes from its minimum.
_LONGEST_STEP = 100
# A variable is given at least this share of the largest size, both measured by their curvatures.
_LEAST_SHARE = 1e-3


class Distance(NamedTuple):
    """What a Newton step would change."""

    #: The largest change in a variable, relative to its size.
    error: float
    #: The fall of the objective.
    gain: float


class Curvature:
    """The Hessian at one point, with negative eigenvalues reflected and tiny ones raised.

    `accuracy` is that of the entries. It applies once the diagonal has been scaled to one.
    """

    def __init__(self, point: Sample, hessian: Matrix, sizes: Vector, accuracy: float) -> None:
        self.x, self.hessian, self._accuracy = point.x, hessian, accuracy
        least = np.abs(point.g) / _LONGEST_STEP / sizes
        diagonal = np.maximum(np.abs(hessian.diagonal()), least)
        self._roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        self._scaled = hessian / self._roots / self._roots[:, None]
        np.fill_diagonal(self._scaled, np.where(hessian.diagonal() < 0, -1.0, 1.0))

    def inverse(self, free: Vector) -> Matrix:
        """A definite inverse, in which the variables that are not `free` are uncoupled."""
        scaled = self._scaled
        if not np.isfinite(scaled).all():
            scaled = np.eye(free.size)
        elif not free.all():
            scaled = np.where(np.outer(free, free), scaled, np.eye(free.size))
        values, vectors, _ = lapack.dsyevd(scaled)
        half = vectors / np.sqrt(np.maximum(np.abs(values), self._accuracy)) / self._roots[:, None]
        return half @ half.T

    def concave_direction(self) -> Vector | None:
        """That of the most negative curvature, if there is any beyond the errors."""
        if not np.isfinite(self._scaled).all():
            return None
        values, vectors, _ = lapack.dsyevd(self._scaled)
        return vectors[:, 0] / self._roots if values[0] < -self._accuracy else None

    def sizes(self, point: Sample, start: Sample) -> Vector:
        """The size of each variable, wherever its origin is."""
        return _near_origin(np.abs(point.x), self._travel(point, start))

    def _travel(self, point: Sample, start: Sample) -> Vector:
        """How far each variable alone would have moved, for the fall since the start."""
        return math.sqrt(2 * max(start.value - point.value, 0.0)) / self._roots

    def distance(
        self, objective: Objective, point: Sample, gradient: Vector, start: Sample
    ) -> Distance:
        """The Newton step. A variable whose own step would cross a bound stops there."""
        x, x0 = point.x, start.x
        own, free = -gradient / self._roots**2, np.ones(x.size, bool)
        if (box := objective.box) is not None:
            free = ~box.excludes(x + own) & ~box.blocks(x, own) & (box.lower < box.upper)
            own = box.project(x + own) - x
        step = np.where(free, -self.inverse(free) @ np.where(free, gradient, 0.0), own)
        sizes = self.sizes(point, start)
        sizes = np.maximum(
            sizes, _LEAST_SHARE * (sizes * self._roots)[free].max(initial=0) / self._roots
        )
        shared = (_near_origin(np.abs(x0), self._travel(point, start)) * self._roots).max()
        first_sizes = np.where(x0 == 0, shared / self._roots, np.abs(x0))
        errors = _relative(np.abs(step), sizes, first_sizes, np.abs(x))
        return Distance(float(errors.max()), float(-gradient @ step) / 2)


def _near_origin(sizes: Vector, travel: Vector | float) -> Vector:
    """`sizes`, cut to ten times the `travel` from the start, as far as rounding allows."""
    return np.clip(10 * travel, 1e-5 * sizes, sizes)


def _relative(steps: Vector, sizes: Vector, first_sizes: Vector, values: Vector) -> Vector:
    """Steps over sizes. On the way to zero, the whole value is error, and the start is the size."""
    vanishes = np.maximum(sizes, values) <= np.maximum(10 * steps, 1e-5 * first_sizes)
    left = np.maximum(steps, values) / np.maximum(sizes, first_sizes)
    return np.where(steps == 0, 0.0, np.where(vanishes, left, steps / sizes))


def measured_curvature(objective: Objective, point: Sample, x0: Vector) -> Curvature | None:
    """The curvature, if that costs no more than twice the calls so far, or just a few hundred."""
    size, differences = point.x.size, objective.differences
    calls = size * (size + 3) // 2 if differences and not objective.hessian.exact else size
    if objective.space.distributed or size > 1000 or calls > max(2 * objective.residual.nfev, 200):
        return None
    sizes, precision = typical_sizes(point.x, x0), objective.residual.precision
    # A variable that starts at zero shows its unit only to the search for difference steps.
    sizes = np.maximum(sizes, differences.found_widths) if differences else sizes
    if objective.hessian.exact:
        hessian, accuracy = objective.hessian(point) @ np.eye(size), 1e4 * precision
        # The sizes are only a guess, and must not overrule a curvature that is known.
        sizes = np.where(hessian.diagonal() > 0, np.inf, sizes)
    elif differences and precision > EPS:
        hessian, accuracy = differences.central_hessian(point), math.sqrt(precision)
    elif differences:
        hessian, accuracy = differences.quadratic(point)[1], 10 * math.sqrt(precision)
    else:
        hessian, accuracy = objective.hessian.whole(point, x0), 0.01 * math.sqrt(precision)
    return Curvature(point, hessian, sizes, accuracy) if np.isfinite(hessian).all() else None


def distance_by_products(objective: Objective, point: Sample, x0: Vector) -> Distance:
    """The longer of two steps: in the user's units, and in those of the variables' sizes.

    The second shows a large variable whose gradient is small only because of its units.
    """
    space, x, gradient = objective.space, point.x, point.free_gradient
    norm, size = space.norm(gradient), space.max_abs(x)
    if norm == 0:
        return Distance(0.0, 0.0)
    product = objective.hessian.product_at(point)
    free = 1.0 if objective.box is None else ~objective.box.touches(x) | (gradient != 0)

    def multiply(v: Vector) -> Vector:
        image = free * product(v)
        return image if space.dot(v, image) > 0 else -image

    def step(weights: Vector | float, products: int) -> Vector:
        rhs, done = -gradient / norm, until(1e-2, products)
        return norm * conjugate_gradients(multiply, lambda v: weights * v, rhs, done, space)

    # The test may add a fifth to the cost of the solve. Exact products cost no calls.
    products = 100 if objective.hessian.given else max(5, objective.residual.njev // 5)
    steps = step(1.0, products), step(np.square(x / (size or 1.0)), 2)
    length = max(map(space.max_abs, steps)) or math.inf
    value, first = np.array(size), np.array(space.max_abs(x0))
    error = _relative(np.array(length), _near_origin(value, space.max_abs(x - x0)), first, value)
    gain = max(-space.dot(gradient, step) for step in steps) / 2
    return Distance(float(error), gain or math.inf)
