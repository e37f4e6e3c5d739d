"""Lengths along a curve, which depend on neither the units nor the origins of x and p."""

import math

import numpy as np

from ..._core.space import Space
from ..._core.types import Matrix, Vector
from ..._equations.verdict import FIELD_SIZE


class Metric(Space):
    """Measures each of x and p against its own range so far. All of x weighs as much as p.

    Parameters
    ----------
    ranges : array
        The distance that each unknown has covered, or will in the next step.
    sizes : array
        Their magnitudes, or less beside a far origin. The error allowed is `tol` times these.
    least : array
        The magnitude below which each is only rounding error.
    """

    def __init__(
        self, space: Space, ranges: Vector, sizes: Vector, least: Vector, tol: float
    ) -> None:
        self._space, self.sizes, self.tol = space, np.maximum(sizes, least), tol
        self._ranges, self._floors = ranges, least
        self._least = np.maximum(1e-2 * sizes, least) + 1e-290
        self._weights = np.divide(1, ranges, out=np.zeros_like(ranges), where=ranges > 1e-290)
        self._weights[:-1] /= math.sqrt(space.size(ranges[:-1]))

    @property
    def resolution(self) -> float:
        """The length within which branch points count as one. Errors grow to their root there."""
        return 2 * math.sqrt(self.tol)

    def reaching(self, ranges: Vector) -> "Metric":
        """The metric for a branch that sets off to cover these `ranges` of x."""
        ranges = np.append(np.maximum(ranges[:-1], 0.1 * self._space.max_abs(ranges[:-1])), 0.0)
        sizes, floors = np.maximum(self.sizes, ranges / 100), np.maximum(self._floors, ranges / 1e6)
        return Metric(self._space, np.maximum(self._ranges, ranges), sizes, floors, self.tol)

    def dot(self, a: Vector, b: Vector) -> float:
        a, b = self._weights * a, self._weights * b
        return self._space.dot(a[:-1], b[:-1]) + a[-1] * b[-1]

    def dots(self, *pairs: tuple[Vector, Vector]) -> Vector:
        return np.array([self.dot(a, b) for a, b in pairs])

    def norm(self, a: Vector) -> float:
        return math.sqrt(self.dot(a, a))

    def relative(self, change: Vector, y: Vector) -> float:
        """The largest relative `change` in any unknown of `y`."""
        return self._space.max_abs(change / np.clip(np.abs(y), self._least, self.sizes + 1e-290))

    def excess(self, change: Vector) -> float:
        """The length of the part of `change` that the error allowed in a point does not explain."""
        return self.norm(np.maximum(np.abs(change) - self.tol * self.sizes, 0.0))


def least_scales(
    space: Space, sizes: Vector, jacobian: Matrix, slope: Vector, capped: bool = True
) -> Vector:
    """For each unknown, the size of the terms that determine it, in its own units.

    An unknown that is zero by cancellation moves by their rounding error, which is no range.
    `slope` is ``∂H/∂p``. At a fold a column may vanish, so the result is `capped` at the largest x.
    """
    scales, largest = sizes.copy(), space.max_abs(sizes[:-1])
    if space.distributed or sizes.size > FIELD_SIZE:
        scales[:-1] = largest
        return scales
    entries = np.abs(jacobian @ np.eye(slope.size))
    terms = entries @ sizes[:-1] + np.abs(slope) * sizes[-1]
    scales[:-1] = np.fmin.reduce(terms[:, None] / entries)
    scales[:-1] = np.where(scales[:-1] < (largest if capped else np.inf), scales[:-1], largest)
    return scales
