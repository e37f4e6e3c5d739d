"""Lower and upper limits on the unknowns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .inputs import real_array
from .types import Vector


@dataclass(frozen=True)
class Box:
    """The points with ``lower <= x <= upper``."""

    lower: Vector
    upper: Vector

    def project(self, x: Vector) -> Vector:
        """The nearest point inside."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def excludes(self, x: Vector) -> Vector:
        """Which entries are outside."""
        return (x < self.lower) | (x > self.upper)

    def touches(self, x: Vector) -> Vector:
        """Which entries sit on a bound."""
        return (x <= self.lower) | (x >= self.upper)

    def interior(self, x: Vector) -> Vector:
        """`x`, with entries that sit on a bound moved inside by as much as SciPy moves them."""
        if not self.touches(x).any():
            return x
        shift = np.minimum(1e-10 * np.maximum(np.abs(x), 1.0), (self.upper - self.lower) / 2)
        return x + shift * (1.0 * (x <= self.lower) - (x >= self.upper))

    def inward(self, x: Vector, steps: Vector) -> Vector:
        """`steps`, each reversed or shortened where it would leave the box."""
        ahead, behind = self.project(x + steps) - x, self.project(x - steps) - x
        return np.where(self.excludes(x + steps) & (np.abs(behind) > np.abs(ahead)), behind, ahead)

    def blocks(self, x: Vector, step: Vector, gap: Vector | float = 0.0) -> Vector:
        """Which entries are within `gap` of a bound that `step` pushes against."""
        return ((x - self.lower <= gap) & (step < 0)) | ((self.upper - x <= gap) & (step > 0))


def as_box(bounds: Any, size: int) -> Box | None:
    """A `scipy.optimize.Bounds`, ``(lower, upper)``, or one ``(low, high)`` for each unknown.

    For two unknowns the last two forms look alike, and the meaning is ``(lower, upper)``
    unless that makes both intervals a single point.
    """
    if bounds is None:
        return None
    if hasattr(bounds, "lb"):
        bounds = bounds.lb, bounds.ub
    count = len(bounds) if hasattr(bounds, "__len__") else 0
    if count != 2:
        if count != size or any(np.shape(pair) != (2,) for pair in bounds):
            raise ValueError(
                f"bounds must be (lower, upper), a Bounds, or {size} pairs, got {bounds!r:.80}."
            )
        bounds = tuple(zip(*bounds, strict=True))
    lower, upper = _limits(bounds[0], -np.inf, size), _limits(bounds[1], np.inf, size)
    if size == 2 and (lower == upper).all() and lower[0] < lower[1]:
        lower, upper = np.full(2, lower[0]), np.full(2, lower[1])
    if not (lower <= upper).all():
        i = np.argmin(lower <= upper)
        raise ValueError(
            "Each lower bound must be strictly less than each upper bound, or equal to it: "
            f"bounds must have lower <= upper, but entry {i} has {lower[i]} and {upper[i]}."
        )
    return Box(lower, upper)


def box_of_pairs(bounds: Any, size: int) -> Box | None:
    """The bounds of `minimize`: a `scipy.optimize.Bounds` or pairs. None if none is finite."""
    if bounds is None:
        return None
    if hasattr(bounds, "lb"):
        sides = bounds.lb, bounds.ub
    else:
        pairs: Any = bounds if isinstance(bounds, np.ndarray) else list(bounds)
        numeric = isinstance(pairs, np.ndarray) and pairs.dtype != object and pairs.ndim == 2
        sides = tuple(pairs.T) if numeric else _sides(pairs)
        if len(sides) != 2 or len(pairs) not in (1, size):
            raise ValueError(
                "The number of bounds is not compatible with the length of `x0`: "
                f"expected {size} pairs (low, high), got {bounds!r:.80}."
            )
    box = Box(_limits(sides[0], -np.inf, size), _limits(sides[1], np.inf, size))
    # As in SciPy, NaN is no bound.
    box = Box(np.fmax(box.lower, -np.inf), np.fmin(box.upper, np.inf))
    if (box.lower > box.upper).any():
        i = np.argmax(box.lower > box.upper)
        raise ValueError(
            "An upper bound is less than the corresponding lower bound. "
            f"Entry {i} of bounds has {box.lower[i]} and {box.upper[i]}."
        )
    return box if np.isfinite(box.lower).any() or np.isfinite(box.upper).any() else None


def _sides(pairs: Any) -> tuple[Any, ...]:
    try:
        lower, upper = zip(*pairs, strict=True)
    except (TypeError, ValueError):
        return ()
    # A limit may be an array of one element.
    return tuple(
        [limit.item() if isinstance(limit, np.ndarray) else limit for limit in side]
        for side in (lower, upper)
    )


def _limits(value: Any, missing: float, size: int) -> Vector:
    given = np.asarray(value)
    if given.dtype == object:
        given = np.array([missing if limit is None else limit for limit in given.flat])
    limits = real_array(given, "bounds").ravel()
    if limits.size not in (1, size):
        raise ValueError(f"bounds has {limits.size} limits on a side, expected 1 or {size}.")
    return np.broadcast_to(limits, size)


def has_constraints(constraints: Any) -> bool:
    """Whether the argument ``constraints`` holds any."""
    return not (
        constraints is None or (isinstance(constraints, tuple | list | dict) and not constraints)
    )


def restricts(bounds: Any) -> bool:
    """Whether any finite bound is given."""
    if bounds is None:
        return False
    limits = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    return any(np.isfinite(np.array(limit, float)).any() for limit in limits)


def whole_box(box: Box | None, size: int) -> Box:
    """`box`, or one with no bounds."""
    return box or Box(np.full(size, -np.inf), np.full(size, np.inf))
