"""Broyden's two updates, kept as a few vectors on top of a first approximate inverse."""

from collections.abc import Callable, Generator

import numpy as np

from .._core.points import Point
from .._core.space import Space
from .._core.types import Vector, VectorMap


class SecantInverse:
    """An approximate inverse Jacobian H, with ``H y = s`` after each update.

    The good update is ``H + (s - Hy) sᵀH / sᵀHy`` and the bad one ``H + (s - Hy) yᵀ / yᵀy``.
    """

    def __init__(self, first: VectorMap, space: Space, good: bool = True) -> None:
        self._first = first
        self._space = space
        self._good = good
        self._updates: list[tuple[Vector, Vector]] = []

    def __len__(self) -> int:
        return len(self._updates)

    def __call__(self, f: Vector) -> Vector:
        """``H f``."""
        result = self._first(f)
        for correction, probe in self._updates:
            result += self._space.dot(probe, result if self._good else f) * correction
        return result

    def next_step(
        self, old: Point, step: Vector, new: Point, image: Vector | None = None
    ) -> Vector | None:
        """Learn from the move to `new`, and give the step from there; None if that breaks down.

        `step` is ``-H old.f``, so that one product with H is enough: `image`, which is ``H new.f``.
        """
        image = self(new.f) if image is None else image
        moved, predicted = new.x - old.x, image + step
        probe = moved if self._good else new.f - old.f
        divisor, weight = self._space.dots(
            (probe, predicted if self._good else probe), (probe, image if self._good else new.f)
        )
        if not 0 < abs(divisor) < float("inf"):
            return None
        correction = np.subtract(moved, predicted, out=predicted)
        correction /= divisor
        self._updates.append((correction, probe))
        following = -weight * correction
        following -= image
        return following


def secant_iterates(
    inverse: SecantInverse,
    point: Point,
    step: Vector,
    advance: Callable[[Point, Vector], Point | None],
    memory: int,
) -> Generator[Point, None, Point]:
    """Take secant steps, starting with `step`, and return the last point.

    They end when `advance` finds no point or the memory is full.
    """
    while (trial := advance(point, step)) is not None:
        yield trial
        if len(inverse) >= memory:
            return trial
        following = inverse.next_step(point, step, trial)
        if following is None:
            return trial
        point, step = trial, following
    return point
