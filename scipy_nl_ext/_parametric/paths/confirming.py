"""Whether a Jacobian is that of F. Every event on a branch is located by its Jacobians."""

import numpy as np

from ..._core.points import Point
from ..._core.residual import Residual
from ..._core.space import irregular
from ..._core.types import Matrix, Vector
from ..._linalg.matrices import is_operator


def is_contradicted(residual: Residual, point: Point, jacobian: Matrix, accuracy: float) -> bool:
    """Whether values of F show that some row is wrong by more than `accuracy` of its terms."""
    space, x, box = residual.space, point.x, residual.box
    sizes = np.maximum(np.abs(x), 0.1 * space.max_abs(x) or 1.0)
    usual = residual.precision ** (1 / 3) * sizes * np.abs(irregular(x.size))
    entries = None if is_operator(jacobian) else abs(jacobian)
    is_wrong: Vector = np.ones(x.size, bool)
    # A kink, rounding or odd units may mislead the first step. Any other can clear a row.
    for factor in 1.0, -1.0, 1e-4, 1e4, 1e-8:
        step = factor * usual
        step = (x + step) - x if box is None else box.inward(x, 2 * step) / 2
        with residual.tolerating():
            near, far = (residual(x + length * step) - point.f for length in (1, 2))
        predicted, bend = jacobian @ step, far / 2 - near
        terms = 100 * space.max_abs(predicted) if entries is None else entries @ np.abs(step)
        allowed = accuracy * terms
        if factor == 1:
            allowed += 10 * np.abs(bend) + 100 * residual.precision ** (2 / 3) * terms
        errors = np.abs(near - bend - predicted)
        is_wrong &= errors > allowed if factor == 1 else ~(errors <= allowed)
        if not space.any(is_wrong):
            return False
    return True
