"""Products with the Jacobian, by one difference each."""

import math

import numpy as np

from .._core.points import Point
from .._core.residual import Residual
from .._core.types import Vector
from .._linalg.matrices import Operator

_MOST_RETRIES = 4


class DifferenceProducts:
    """The Jacobian of `residual` at one point after another, as an operator."""

    def __init__(self, residual: Residual) -> None:
        self._residual = residual
        self._last_x: Vector | None = None

    def __call__(self, point: Point) -> Operator:
        """The Jacobian at `point`."""
        residual, space = self._residual, self._residual.space
        relative = math.sqrt(residual.precision)
        unit, size = relative * math.sqrt(space.size(point.x)), space.norm(point.x)
        move = size if self._last_x is None else space.norm(point.x - self._last_x)
        self._last_x = point.x
        # The length of a step, kept between products because learning it can take extra calls.
        # It stays below the last change in x, as is needed near a singular root.
        reach = max(min(relative * size, (move or size) / 4), relative**1.4 * size) or unit

        def multiply_inside(v: Vector) -> Vector:
            assert residual.box is not None
            outward = residual.box.excludes(point.x + (reach / (space.norm(v) or 1.0)) * v)
            if not space.any(outward):
                return multiply(v)
            return multiply(np.where(outward, 0.0, v)) - multiply(np.where(outward, -v, 0.0))

        def multiply(v: Vector) -> Vector:
            nonlocal reach
            length = space.norm(v)
            if not 0 < length < math.inf:
                return np.full_like(point.f, length)
            for _ in range(_MOST_RETRIES):
                step = reach / length
                change = residual(point.x + step * v) - point.f
                signal = space.norm(change)
                if signal == math.inf:
                    reach = -reach
                elif signal < relative**1.5 * point.norm and abs(reach) < unit / relative**0.5:
                    reach = max(abs(reach) / relative**0.5, unit * (signal == 0))
                else:
                    break
            change /= step
            return change

        return Operator((point.f.size, point.x.size), multiply_inside if residual.box else multiply)
