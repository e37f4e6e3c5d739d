"""Krylov iterations. They are written on `Space`, so they also run on distributed vectors."""

import itertools
import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from ..._core.space import Space
from ..._core.types import EPS, Vector, VectorMap

#: Takes the residual norm after each product with the matrix, and says whether to stop.
Done = Callable[[float], bool]


def until(allowed: float, most: int) -> Done:
    """Stop at the residual norm that is `allowed`, or after the `most` products."""
    products = itertools.count(1)
    return lambda norm: norm <= allowed or next(products) >= most


def conjugate_gradients(
    multiply: VectorMap, precondition: VectorMap, rhs: Vector, done: Done, space: Space
) -> Vector:
    """For a symmetric matrix and preconditioner, definite with the same sign."""
    solution, residual = np.zeros_like(rhs), rhs.copy()
    direction = precondition(residual).copy()
    energy = space.dot(residual, direction)
    while True:
        image = multiply(direction)
        length = energy / space.dot(direction, image)
        if not math.isfinite(length):
            return solution
        image *= length
        residual -= image
        solution += np.multiply(direction, length, out=image)
        if done(space.norm(residual)):
            return solution
        smoothed = precondition(residual)
        previous, energy = energy, space.dot(residual, smoothed)
        direction *= energy / previous
        direction += smoothed


def bicgstab(
    multiply: VectorMap, precondition: VectorMap, rhs: Vector, done: Done, space: Space
) -> Vector:
    """Van der Vorst's method: short recurrences for any matrix, with no promise of progress."""
    solution, residual, direction = np.zeros_like(rhs), rhs.copy(), rhs.copy()
    overlap = space.dot(rhs, residual)
    while True:
        step = precondition(direction)
        image = multiply(step)
        length = overlap / space.dot(rhs, image)
        if not math.isfinite(length):
            return solution
        solution += length * step
        residual -= length * image
        if done(space.norm(residual)):
            return solution
        step = precondition(residual)
        second_image = multiply(step)
        along, size = space.dots((second_image, residual), (second_image, second_image))
        weight = along / size
        if not math.isfinite(weight):
            return solution
        solution += weight * step
        residual -= weight * second_image
        if done(space.norm(residual)):
            return solution
        previous, overlap = overlap, space.dot(rhs, residual)
        direction -= weight * image
        direction *= overlap / previous * length / weight
        direction += residual


# The vectors in a cycle of GMRES, and how many earlier corrections join them.
_RESTART = 30
_RECYCLED = 3


def gmres(
    multiply: VectorMap, precondition: VectorMap, rhs: Vector, done: Done, space: Space
) -> Vector:
    """Restarted GMRES, preconditioned on the right.

    Each cycle also searches along the last few corrections, which keeps restarts from stalling
    (LGMRES; Baker, Jessup and Manteuffel, 2005).
    """
    solution, residual = np.zeros_like(rhs), rhs
    corrections: deque[tuple[Vector, Vector]] = deque(maxlen=_RECYCLED)
    arnoldi = _Arnoldi(_RESTART + _RECYCLED, rhs.size, space)
    while True:
        arnoldi.restart(residual)
        steps, finished = [], False
        for k in range(_RESTART + len(corrections)):
            if k < _RESTART:
                step = precondition(arnoldi.basis[k])
                image = multiply(step)
            else:
                step, image = corrections[k - _RESTART]
            if not arnoldi.extend(image):
                finished = k < _RESTART
                break
            steps.append(step)
            if finished := done(arnoldi.residual_norm):
                break
        if not steps:
            return solution
        weights = arnoldi.weights()
        correction = weights[0] * steps[0]
        for weight, step in zip(weights[1:], steps[1:], strict=True):
            correction += weight * step
        solution += correction
        if finished:
            return solution
        image = arnoldi.image(weights)
        residual = residual - image
        corrections.appendleft((correction, image))


class _Arnoldi:
    """An orthonormal basis of the residual and some images, and the least squares fit by them."""

    def __init__(self, capacity: int, size: int, space: Space) -> None:
        self.basis = np.empty((capacity + 1, size))
        self._hessenberg = np.zeros((capacity + 1, capacity))
        self._triangle = np.zeros((capacity, capacity))
        self._space = space

    def restart(self, residual: Vector) -> None:
        self.residual_norm = self._space.norm(residual)
        self.basis[0] = residual / self.residual_norm
        self._rotations: list[tuple[float, float]] = []
        self._rotated_rhs = [self.residual_norm]

    def extend(self, image: Vector) -> bool:
        """Add one image, unless it is not finite or adds nothing."""
        k = len(self._rotations)
        known = self.basis[: k + 1]
        overlaps = self._space.sum(known @ image)
        rest = image - overlaps @ known
        length = self._space.norm(rest)
        # Classical Gram-Schmidt loses the digits that cancel; a second pass restores them.
        if length < 1e-3 * math.sqrt(overlaps @ overlaps):
            again = self._space.sum(known @ rest)
            rest -= again @ known
            overlaps += again
            length = self._space.norm(rest)

        column = overlaps.tolist()
        for i, (cos, sin) in enumerate(self._rotations):
            column[i : i + 2] = (
                cos * column[i] + sin * column[i + 1],
                cos * column[i + 1] - sin * column[i],
            )
        pivot = math.hypot(column[k], length)
        if not 10 * EPS * max(map(abs, column)) < pivot < math.inf:
            return False
        cos, sin = column[k] / pivot, length / pivot
        self._rotations.append((cos, sin))
        self._triangle[: k + 1, k] = [*column[:k], pivot]
        self._hessenberg[: k + 2, k] = [*overlaps, length]
        self._rotated_rhs[k:] = cos * self._rotated_rhs[k], -sin * self._rotated_rhs[k]
        self.residual_norm = abs(self._rotated_rhs[-1])
        np.divide(rest, length or 1.0, out=self.basis[k + 1])
        return True

    def weights(self) -> Vector:
        """The combination of the images that is nearest to the residual."""
        k = len(self._rotations)
        return solve_triangular(self._triangle[:k, :k], self._rotated_rhs[:k], check_finite=False)

    def image(self, weights: Vector) -> Vector:
        """A combination of the images."""
        k = weights.size
        return (self._hessenberg[: k + 1, :k] @ weights) @ self.basis[: k + 1]


ITERATIONS = {"cg": conjugate_gradients, "bicgstab": bicgstab, "gmres": gmres}
