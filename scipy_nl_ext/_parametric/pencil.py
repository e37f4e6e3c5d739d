"""Where the curve is singular between two of its points, from solves at one of them.

Let D be the derivative of H on a plane across the curve. It is regular at a fold, and singular at a
branch point. ``D₁ + s (D₀ - D₁)`` is singular where ``-1/s`` is an eigenvalue of
``E = (D₀ - D₁) D₁⁻¹`` (Ruhe's successive linear problems, 1973). That holds for a multiple branch
point too, in any units, and needs no determinant. Most eigenvalues of E are near zero, so a few
steps of Arnoldi's method show whether any is below -1.
"""

import math

import numpy as np

from .._core.space import Space, irregular
from .._core.types import Vector
from .._linalg.matrices import has_entries, row_sizes
from .paths.corrector import Corrector
from .paths.curve import Arc, Slopes

# Up to this size, E is written out.
_SMALL = 20
_MOST_STEPS = 40
# A random vector has less than this share of its usual part along a given one once in forty times.
_LEAST_PART = 0.03
_COARSE, _FINE = 0.1, 1e-8
# A singular point that is this near to the far end might otherwise be left to neither side.
_OVERLAP = 1e-6


class Pencil:
    """E, from the corrector's latest factors to the `other` derivatives, across `arc`."""

    def __init__(self, corrector: Corrector, other: Slopes, arc: Arc, space: Space) -> None:
        self._corrector, self._other, self._arc, self._space = corrector, other, arc, space
        self._own = own = corrector.slopes
        self._rows = np.ones_like(own.by_p)
        if has_entries(own.jacobian):
            sizes = row_sizes(own.jacobian) + row_sizes(other.jacobian)
            self._rows = np.where(sizes > 0, sizes, 1.0)

    def _preimage(self, vector: Vector, rtol: float) -> Vector:
        return -self._corrector.step(self._rows * vector, self._arc.chord, self._arc.metric, rtol)

    def _times(self, vector: Vector, rtol: float) -> Vector:
        change = self._preimage(vector, rtol)
        return (self._other.times(change) - self._own.times(change)) / self._rows

    def fractions(self) -> list[float]:
        """The values of s up to one, in rising order."""
        size = self._rows.size
        if size <= _SMALL and not self._space.distributed:
            values = _eigenvalues(np.array([self._times(axis, _FINE) for axis in np.eye(size)]))
        elif (values := self._ritz_values(_COARSE)).real.min(initial=0.0) < -0.5:
            values = self._ritz_values(_FINE)
        # Errors may split a double eigenvalue into a complex pair.
        is_singular = (values.real < _OVERLAP - 1) & (np.abs(values.imag) < -0.01 * values.real)
        return sorted((-1 / values.real[is_singular]).tolist())

    def _ritz_values(self, rtol: float) -> Vector:
        space, start = self._space, irregular(self._rows.size)
        least = _LEAST_PART / math.sqrt(space.size(start))
        basis, hessenberg = [start / space.norm(start)], np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
        for k in range(_MOST_STEPS):
            # The smooth part of the random start is small, and must not be left unsolved.
            image = self._times(basis[k], rtol if k else min(rtol, least))
            for j, vector in enumerate(basis):
                hessenberg[j, k] = space.dot(vector, image)
                image -= hessenberg[j, k] * vector
            hessenberg[k + 1, k] = space.norm(image)
            values = _eigenvalues(hessenberg[: k + 1, : k + 1])
            # This bounds the start's part along any other eigenvector with a value below -1.
            gaps = np.abs(values - np.minimum(values.real, -1.0))
            gaps = np.maximum(gaps, 0.01 * np.abs(values))
            if not np.prod(hessenberg.diagonal(-1)[: k + 1]) > least * np.prod(gaps):
                break
            basis.append(image / hessenberg[k + 1, k])
        return values

    def null_vector(self) -> Vector | None:
        """That of a branch point which is far nearer than any other; None unless it is simple."""
        vectors, space = [], self._space
        for which in range(2):
            vector = irregular(self._rows.size, which)
            for _ in range(4):
                vector = self._times(vector, _FINE)
                vector /= space.norm(vector)
            null = self._preimage(vector, _FINE)
            # On a fine mesh, rounding error roughens a residual far more than it does a field.
            vectors.append(vector if vector.size <= _SMALL else null[:-1] / space.norm(null[:-1]))
        return null if abs(space.dot(*vectors)) > 1 - 1e-6 else None


def _eigenvalues(matrix: Vector) -> Vector:
    return np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.zeros(0)
