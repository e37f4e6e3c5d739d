"""The points of a curve, and the cubic between two of them. A vector y holds x and then p."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.points import Point
from ..._core.types import Matrix, Vector
from .metric import Metric


@dataclass(frozen=True, eq=False)
class Node:
    """H at one point `y`, and the evaluation of the user's function that gave it."""

    y: Vector
    h: Vector
    point: Point

    @property
    def p(self) -> float:
        """The parameter."""
        return float(self.y[-1])


class Slopes(NamedTuple):
    """``∂H/∂x`` and ``∂H/∂p``."""

    jacobian: Matrix
    by_p: Vector

    def times(self, change: Vector) -> Vector:
        """The change in H for a small `change` in y."""
        return self.jacobian @ change[:-1] + self.by_p * change[-1]


@dataclass(frozen=True, eq=False)
class Tangent:
    """A point of the curve, and the direction of travel there."""

    node: Node
    direction: Vector
    #: The sign of ``det(∂H/∂x) dp/ds``, which changes only at a branch point; zero if unknown.
    orientation: int
    slopes: Slopes


class Arc:
    """Hermite's cubic from one point of the curve, at ``t = 0``, to another at ``t = 1``.

    The curve may have a corner within one that `is_short`.
    """

    def __init__(
        self, start: Tangent, end: Tangent, metric: Metric, is_short: bool = False
    ) -> None:
        self.start, self.end, self.metric, self.is_short = start, end, metric, is_short
        self.chord = end.node.y - start.node.y
        self.length = metric.norm(self.chord)
        first, last = (
            t.direction * (self.length / (metric.norm(t.direction) or 1.0)) for t in (start, end)
        )
        self._terms = first, 3 * self.chord - 2 * first - last, first + last - 2 * self.chord
        #: How far the first tangent should be from the curve at the end, by the two tangents.
        self.sag = (first - last) / 2
        #: About the angles between the chord and the two tangents, added up.
        self.bend = sum(metric.norm(v - self.chord) for v in (first, last)) / (self.length or 1.0)

    def __call__(self, t: float) -> Vector:
        """The point at `t`."""
        linear, square, cube = self._terms
        return self.start.node.y + t * (linear + t * (square + t * cube))

    def direction(self, t: float) -> Vector:
        """Its tangent at `t`, of about unit length."""
        linear, square, cube = self._terms
        return (linear + t * (2 * square + 3 * t * cube)) / self.length

    @property
    def p(self) -> np.polynomial.Polynomial:
        """The parameter, as a function of t."""
        return np.polynomial.Polynomial([self.start.node.p, *(term[-1] for term in self._terms)])
