"""How far a point is from the minimum, by the Newton step there. No result here has units.

With few variables the Hessian is measured. With many, conjugate gradients approach the step from
below, on products with the Hessian.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._core.points import Sample
from .._core.space import irregular
from .._core.types import Matrix, Vector
from .._linalg.iterative.iterations import conjugate_gradients
from .problem import Objective

# A variable with no curvature is taken to be this many of its own sizes from its minimum.
_LONGEST_STEP = 100
# A variable is given at least this share of the largest size, both measured by their curvatures.
_LEAST_SHARE = 1e-3
# With fewer variables, the calls that look for a band are too large a share of those it may save.
_FEWEST_FOR_BAND = 20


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
        least = np.maximum(np.abs(point.g) / _LONGEST_STEP, _coupling(hessian, sizes)) / sizes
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

    def distance(self, objective: Objective, x: Vector, gradient: Vector, x0: Vector) -> Distance:
        """The Newton step from `x`. A variable whose own step would cross a bound stops there."""
        own, free = -gradient / self._roots**2, np.ones(x.size, bool)
        if (box := objective.box) is not None:
            free = ~box.excludes(x + own) & ~box.blocks(x, own) & (box.lower < box.upper)
            own = box.project(x + own) - x
        step = np.where(free, -self.inverse(free) @ np.where(free, gradient, 0.0), own)
        sizes = np.abs(x)
        sizes = np.maximum(
            sizes, _LEAST_SHARE * (sizes * self._roots)[free].max(initial=0) / self._roots
        )
        first_sizes = np.where(x0 == 0, np.abs(x0 * self._roots).max() / self._roots, np.abs(x0))
        errors = _relative(np.abs(step), sizes, first_sizes)
        return Distance(float(errors.max()), float(-gradient @ step) / 2)


def _coupling(hessian: Matrix, sizes: Vector) -> Vector:
    """A floor for the diagonal, which keeps the scaled matrix finite where that is zero."""
    return 1e-12 * (np.abs(hessian) @ sizes)


def _relative(steps: Vector, sizes: Vector, first_sizes: Vector) -> Vector:
    """Steps over sizes. A variable that is on its way to zero has the size of its start."""
    sizes = np.where(
        sizes <= np.maximum(10 * steps, 1e-5 * first_sizes), np.maximum(sizes, first_sizes), sizes
    )
    return np.where(steps == 0, 0.0, steps / sizes)


def measured_curvature(objective: Objective, point: Sample, x0: Vector) -> Curvature | None:
    """The curvature, if that costs no more than twice the calls so far, or just a few hundred."""
    size, differences = point.x.size, objective.differences
    calls = size * (size + 3) // 2 if differences and not objective.hessian.exact else size
    if objective.space.distributed or size > 1000 or calls > max(2 * objective.residual.nfev, 200):
        return None
    sizes, precision = typical_sizes(point.x, x0), objective.residual.precision
    if objective.hessian.exact:
        hessian, accuracy = objective.hessian(point) @ np.eye(size), 1e4 * precision
    elif differences:
        hessian, accuracy = differences.quadratic(point)[1], 10 * math.sqrt(precision)
    else:
        steps = objective.inward(point.x, math.sqrt(precision) * sizes)
        hessian = _gradient_differences(objective, point, steps)
        hessian, accuracy = (hessian + hessian.T) / 2, 0.01 * math.sqrt(precision)
    return Curvature(point, hessian, sizes, accuracy) if np.isfinite(hessian).all() else None


def _gradient_differences(objective: Objective, point: Sample, steps: Vector) -> Matrix:
    """The transposed Jacobian of the gradient. A band takes one call for each of its diagonals.

    The middle variable suggests the width of the band, and one more difference checks it.
    """
    size, places = steps.size, np.arange(steps.size)

    def change(weights: Vector) -> Vector:
        return objective.gradient_at(point.x + weights * steps) - point.g

    def within(width: int) -> Matrix:
        colours = places % (2 * width + 1)
        changes = np.array([change(colours == colour) for colour in range(colours.max() + 1)])
        slopes = changes[colours] / np.where(steps == 0, math.inf, steps)[:, None]
        return slopes if width == size else np.tril(np.triu(slopes, -width), width)

    if size >= _FEWEST_FOR_BAND:
        width = int(np.abs(np.flatnonzero(change(places == size // 2)) - size // 2).max(initial=0))
        if 8 * width < size:
            band, weights = within(width), np.abs(irregular(size))
            error = np.abs(change(weights) - (weights * steps) @ band)
            allowed = 30 * math.sqrt(objective.residual.precision) * np.abs(steps) @ np.abs(band)
            if (error <= allowed).all():
                return band
    return within(size)


def typical_sizes(x: Vector, x0: Vector) -> Vector:
    """The size of each variable: at least that of its start, up to one."""
    return np.maximum(np.abs(x), np.where(x0 == 0, 1.0, np.minimum(np.abs(x0), 1.0)))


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
        left = iter(range(products - 1))
        return norm * conjugate_gradients(
            multiply,
            lambda v: weights * v,
            -gradient / norm,
            lambda residual: residual < 1e-2 or next(left, None) is None,
            space,
        )

    # The test may add a fifth to the cost of the solve. Exact products cost no calls.
    products = 100 if objective.hessian.given else max(5, objective.residual.njev // 5)
    steps = step(1.0, products), step(np.square(x / (size or 1.0)), 2)
    length = max(map(space.max_abs, steps)) or math.inf
    error = _relative(np.array(length), np.array(size), np.array(space.max_abs(x0)))
    gain = max(-space.dot(gradient, step) for step in steps) / 2
    return Distance(float(error), gain or math.inf)
