"""The evidence that a point is a root. None of it depends on the units of F.

Each function looks at values of F alone. `verdict` combines them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.backward import DIRECTIONS, unexplained_by
from .._core.noise import noise_size
from .._core.points import Point
from .._core.residual import Residual
from .._core.space import Space, irregular
from .._core.types import GREAT_GROWTH, ROUNDING_UNITS, Vector

#: Below this, a residual has lost digits to underflow.
UNDERFLOW = 1e-290


class Mark(NamedTuple):
    """An iterate, the norm of its residual, and its own largest entry."""

    x: Vector
    norm: float
    size: float


@dataclass(frozen=True, slots=True)
class Trail:
    """The history of a solve, as the iterates at which the residual had fallen another tenfold."""

    start: Mark
    latest: Mark
    previous: Mark | None = None
    #: The distance from the previous mark to the latest.
    distance: float = math.inf
    #: The size and the norm of every mark, those of earlier methods included.
    sizes_and_norms: tuple[tuple[float, float], ...] = ()

    def after(self, point: Point, space: Space) -> "Trail":
        """The trail with one more iterate."""
        if point.norm > self.latest.norm / 10:
            return self
        mark = Mark(point.x, point.norm, space.max_abs(point.x))
        distance = space.max_abs(point.x - self.latest.x)
        history = (*self.sizes_and_norms, (mark.size, mark.norm))
        return Trail(self.start, mark, self.latest, distance, history)

    def restarted(self) -> "Trail":
        """The trail of another method, which begins at the start again."""
        return replace(self, latest=self.start, previous=None, distance=math.inf)


def forward_error(trail: Trail, point: Point) -> float:
    """An estimate of the distance to the root; infinite until the residual has fallen tenfold.

    Near a root, the error is proportional to the residual. The last tenfold fall moved x by about
    the error before it, which gives the constant. This exposes a mesh residual that is tiny only
    because it carries a factor h².
    """
    if trail.previous is None:
        return math.inf
    return trail.distance * (point.norm / trail.previous.norm)


def perturbed(residual: Residual, point: Point, level: float, direction: int) -> Vector:
    """F where each unknown has changed by about the fraction `level` of itself."""
    x = irregular(point.x.size, direction) * level
    x *= point.x
    x += point.x
    return residual(x)


def unexplained(
    residual: Residual,
    point: Point,
    level: float,
    both_sides: bool = False,
    early_exit: bool = False,
) -> Vector:
    """The equations whose componentwise backward error is above `level`.

    The error is at most `level` if a relative change of that size in the unknowns changes the
    equation by as much as its residual. This exposes short steps, a residual that has merely
    fallen a long way, and unknowns or equations in small units.

    Rounding error shows on `both_sides` of x, and a discontinuity on one. If `early_exit`, stop
    after the first perturbation if it changes F by under a hundredth of the residual norm.
    """

    def changes() -> Iterator[Vector]:
        for direction in DIRECTIONS:
            change = _change(residual, point, level, direction)
            if both_sides:
                np.minimum(change, _change(residual, point, -level, direction), out=change)
            yield change
            if early_exit and not direction and point.norm > 100 * residual.space.norm(change) > 0:
                return

    return unexplained_by(changes(), point.f, residual.space)


def largest_change(residual: Residual, point: Point, level: float) -> float:
    """The most that a relative change of `level` in the unknowns does to any equation."""
    return residual.space.max_abs(_change(residual, point, level, 0))


def _change(residual: Residual, point: Point, level: float, direction: int) -> Vector:
    change = perturbed(residual, point, level, direction)
    change -= point.f
    return np.abs(change, out=change)


def is_nearly_a_root(residual: Residual, point: Point) -> bool:
    """Whether the backward error is within ten times the default tolerance."""
    level = 10 * math.sqrt(residual.rounding)
    return not residual.space.any(unexplained(residual, point, level, early_exit=True))


def crosses_zero(
    residual: Residual,
    point: Point,
    doubtful: Vector,
    distance: float,
    early_exit: bool = False,
    most: float = math.inf,
) -> Vector:
    """The equations that pass through zero when every unknown moves by the same `distance`.

    This serves where an unknown is far smaller than its error, as in the tail of a field. The
    slopes on the two sides must agree within a factor of three, which rules out a jump.
    `early_exit` is as for `unexplained`.
    A move that changes an equation by more than `most` shows nothing.
    """
    space, crossing = residual.space, ~doubtful
    for direction in DIRECTIONS:
        if not space.any(~crossing):
            break
        ahead = residual(point.x + distance * irregular(point.x.size, direction))
        behind = residual(point.x - distance * irregular(point.x.size, direction))
        opposed = np.sign(ahead) != np.sign(behind)
        ahead -= point.f
        behind -= point.f
        if early_exit and space.norm(point.f[doubtful]) > 100 * space.norm(ahead) > 0:
            break
        early_exit = False
        ahead /= behind
        crossing |= opposed & (np.abs(behind) <= most) & (ahead > -3) & (ahead < -1 / 3)
        del ahead, behind
    return crossing


def noise_that_explains(residual: Residual, trail: Trail, point: Point) -> float:
    """The noise in F, if no equation is further than three times that from zero; else zero.

    It is measured about the narrowest interval, of at most two per cent, over which every equation
    goes from five times its residual below zero to as much above. Equations are compared by their
    change over that interval.
    """
    space, size = residual.space, np.abs(point.f)
    # An unknown near zero takes its scale from the start.
    scale = np.maximum(np.abs(point.x), 1e-2 * np.minimum(np.abs(trail.start.x), 1.0))
    for level in 2 * np.logspace(-9, -2, 8):
        change = np.zeros_like(size)
        for direction in range(2):
            reach = level * scale * irregular(scale.size, direction)
            ahead, behind = residual(point.x + reach), residual(point.x - reach)
            crossing = np.sign(ahead) * np.sign(behind) < 0
            change = np.fmax(change, crossing * np.minimum(np.abs(ahead), np.abs(behind)))
        if not space.any(change < 5 * size):
            break
    else:
        return 0.0
    # Powers of two leave the bits of the values as they are.
    weights = np.ldexp(1.0 * (change > 0), -np.frexp(change)[1])
    noise = noise_size(lambda x: weights * residual(x), point.x, 10 * reach, space)
    largest = space.max_abs(weights * size)
    return space.max_abs(size) * noise / largest if 0 < largest <= 3 * noise else 0.0


def vanishing_unknowns(trail: Trail, point: Point, level: float) -> Vector:
    """The unknowns whose root seems to be zero, where relative accuracy means nothing.

    They have shrunk to the fraction `level` of their scale, and still move by a tenth.
    """
    size = np.abs(point.x)
    if trail.previous is None:
        return size < 0
    first = np.where(trail.start.x == 0, trail.start.size, np.abs(trail.start.x))
    small = (size > 0) & (size <= level * np.maximum(first, trail.latest.size))
    return small & (size <= 10 * np.abs(point.x - trail.previous.x))


def has_grown(trail: Trail, size: float) -> bool:
    """Whether x, at this `size`, is far larger than at the start.

    Any residual looks small beside such an x. That is how a singular system with no root ends.
    """
    return size > GREAT_GROWTH * trail.start.size


def has_drifted(residual: Residual, trail: Trail, point: Point) -> bool:
    """Whether x has grown to no purpose: an x of a fraction of its size does about as well.

    That is an earlier iterate, or this one with the unknowns that have grown halved. At a true
    root, halving changes F by more than a thousand times their rounding error does, or undoes a
    hundredth of the fall of the residual.
    """
    space, size = residual.space, residual.space.max_abs(point.x)
    # Marks are tenfold apart, and rounding may by chance leave a third of the usual residual.
    if any(10 * then < size and norm < 30 * point.norm for then, norm in trail.sizes_and_norms):
        return True
    if not (trail.start.size and has_grown(trail, size) and point.norm):
        return False
    halved = residual(np.where(np.abs(point.x) > size / GREAT_GROWTH, point.x / 2, point.x))
    if not space.norm(halved) < trail.start.norm / 100:
        return False
    level = 1000 * ROUNDING_UNITS * residual.rounding
    rounding = np.maximum(*(_change(residual, point, level, direction) for direction in range(2)))
    return not space.any(np.abs(halved - point.f) > rounding)


def has_underflowed(residual: Residual, point: Point, level: float, last_norm: float) -> bool:
    """Whether F is zero here only by underflow, as ``exp(-x)`` is far out.

    It is then zero nearby too, and NumPy reports an underflow or the last residual was near one.
    """
    space, events = residual.space, list[object]()
    with np.errstate(under="call", call=lambda *event: events.append(event)):
        # Any nearer, and single precision would hide the change at a true root.
        nearby = perturbed(residual, point, max(level, 1e-4), 0)
    faded = space.any(np.array(bool(events))) or 0 < last_norm < 1e10 * UNDERFLOW
    return faded and space.max_abs(nearby) < UNDERFLOW
