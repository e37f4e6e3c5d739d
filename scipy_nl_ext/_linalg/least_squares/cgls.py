"""Damped least squares by products alone: conjugate gradients on the normal equations (CGLS).

It ends when its latest steps add little to the gain, as a truncated Newton method does (Nash and
Sofer, 1990). A small gradient would say little of that where J is ill-conditioned.
"""

import numpy as np

from ..._core.space import SERIAL
from ..._core.types import Matrix, Vector
from ..matrices import has_transpose

# The last quarter of the steps adds less than this share of the gain, and less than is left.
_LEAST_SHARE = 0.03
# With three digits off the residual, curvature accounts for the rest.
_LEAST_SQUARES_LEFT = 1e-6
# Up to this size, the few steps of an exact solve cost next to nothing.
_SMALL = 20
# Gains below this fraction of the cost are under any tolerance.
_NEGLIGIBLE = 1e-13


class Cgls:
    """`right` is a preconditioner. The gain is not judged before the `fewest` steps."""

    #: As SciPy calls its solver for an operator, and our option.
    name = "lsmr"

    def __init__(self, jacobian: Matrix, right: Matrix | None, fewest: int) -> None:
        if not has_transpose(jacobian):
            raise ValueError(
                "Levenberg-Marquardt needs products with the transposed Jacobian. Give the "
                "LinearOperator an rmatvec, give a matrix or jac_sparsity, or use method='krylov'."
            )
        self._jacobian, self._transposed, self._right = jacobian, jacobian.T, right
        self._fewest = max(fewest, rank + 1 if (rank := min(jacobian.shape)) <= _SMALL else 4)
        #: The most that a solve has taken.
        self.steps = 0

    def step(self, f: Vector, damping: float) -> Vector:
        size, right, dot = SERIAL.norm(f) or 1.0, self._right, SERIAL.dot
        step, direction = np.zeros((2, self._jacobian.shape[1]))
        residual, left, energy = -f / size, [1.0], np.inf
        for count in range(1, max(100, 4 * min(self._jacobian.shape))):
            downhill = self._transposed @ residual - damping * step
            downhill = downhill if right is None else right.T @ downhill
            previous, energy = energy, dot(downhill, downhill)
            direction *= energy / previous
            direction += downhill if right is None else right @ downhill
            image = self._jacobian @ direction
            curvature = dot(image, image) + damping * dot(direction, direction)
            if not (energy > 0 and 0 < curvature < np.inf):
                break
            step += energy / curvature * direction
            residual -= energy / curvature * image
            left.append(dot(residual, residual) + damping * dot(step, step))
            self.steps, recent = max(self.steps, count), left[3 * count // 4] - left[-1]
            is_slow = recent <= min(_LEAST_SHARE * (1 - left[-1]), left[-1]) + _NEGLIGIBLE
            if left[-1] < _LEAST_SQUARES_LEFT or (is_slow and count >= self._fewest):
                break
        return size * step
