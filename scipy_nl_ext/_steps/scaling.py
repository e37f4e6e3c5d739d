"""The scale in which a step is measured."""

import numpy as np

from .._core.types import Matrix, Vector
from .._linalg.matrices import column_norms, is_operator

# Only a change by this factor rescales a column of an operator. Smaller ones are in part errors of
# the estimate, and following them frees the weak unknowns, whose steps then need heavy damping.
_CLEAR_CHANGE = 100


class ColumnScale:
    """The user's scale, or one over the largest norm each column has lately had (Moré, 1978)."""

    def __init__(self, x_scale: Vector | None) -> None:
        self._fixed = x_scale
        self.latest = self.largest = self._remembered = np.zeros(1)

    def __call__(self, jacobian: Matrix) -> Vector:
        """The size of a unit step in each unknown."""
        self.latest = column_norms(jacobian)
        self.largest = np.maximum(self.largest, self.latest)
        if is_operator(jacobian):
            old, new = self._remembered, self.latest
            has_changed = np.maximum(old, new) > _CLEAR_CHANGE * np.minimum(old, new)
            self._remembered = np.where(has_changed, new, old)
        else:
            # A column that was once huge must not restrict its unknown's steps for ever.
            self._remembered = np.maximum(0.7 * self._remembered, self.latest)
        norms = self._remembered
        if self._fixed is not None:
            return self._fixed
        return 1 / np.where((norms > 0) & (norms < np.inf), norms, 1.0)
