"""The scale in which a step is measured."""

import numpy as np

from .._core.types import Matrix, Vector
from .._linalg.matrices import column_norms


class ColumnScale:
    """The user's scale, or the inverse of the largest norm each column has had (Moré, 1978)."""

    def __init__(self, x_scale: Vector | None) -> None:
        self._fixed = x_scale
        self._norms: Vector | float = 0.0

    def __call__(self, jacobian: Matrix) -> Vector:
        """The size of a unit step in each unknown."""
        if self._fixed is not None:
            return self._fixed
        norms = self._norms = np.maximum(self._norms, column_norms(jacobian))
        return 1 / np.where((norms > 0) & (norms < np.inf), norms, 1.0)
