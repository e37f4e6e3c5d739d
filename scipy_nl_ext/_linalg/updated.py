"""A dense matrix that is changed a little, and often."""

import numpy as np

from .._core.types import Matrix, Vector

# With more terms than this waiting, applying them costs what adding them later saves.
_MOST_WAITING = 32


class UpdatedMatrix:
    """``scale * base + leftᵀ right``, where the terms of low rank are added to `base` in batches.

    Adding one term takes as long as several products with a vector, and adding a batch little more.
    """

    def __init__(self, base: Matrix) -> None:
        self._base, self._scale = base, 1.0
        self._capacity = min(len(base) // 8, _MOST_WAITING)
        self._left, self._right = np.empty((2, self._capacity + 2, len(base)))
        self._count = 0

    def __matmul__(self, vector: Vector) -> Vector:
        image, count = self._base.dot(vector), self._count
        image *= self._scale
        if count:
            image += self._right[:count].dot(vector).dot(self._left[:count])
        return image

    def multiply(self, factor: float) -> None:
        """Scale the whole matrix."""
        self._scale *= factor
        self._left[: self._count] *= factor

    def add(self, *terms: tuple[Vector, Vector]) -> None:
        """Add the outer products of one or two pairs."""
        for column, row in terms:
            self._left[self._count], self._right[self._count] = column, row
            self._count += 1
        if self._count > self._capacity:
            self.entries()

    def entries(self) -> Matrix:
        """The matrix as an array, which later changes will overwrite."""
        if self._scale != 1:
            self._base *= self._scale
        if self._count:
            self._base += self._left[: self._count].T @ self._right[: self._count]
        self._scale, self._count = 1.0, 0
        return self._base
