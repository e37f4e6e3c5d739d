"""Descent where the gradient jumps, as at the corner of an absolute value or a table.

A point is stationary if some convex combination of the gradients on all sides of it vanishes
(Clarke). The shortest combination is otherwise a direction that descends on every side. Gradients
are gathered as they are needed, from just beyond the kink that blocks the way (Wolfe, 1975).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from .._core.types import Matrix, Vector

_MOST_STEPS = 100


class Landscape(NamedTuple):
    """A function of x that is smooth between kinks."""

    value: Callable[[Vector], float]
    gradient: Callable[[Vector], Vector]
    #: A matrix W for which ``WᵀW`` is near the inverse Hessian.
    whiten: Matrix
    #: How far each unknown may be from a kink and yet count as on it.
    radius: Vector


def follow_kinks(landscape: Landscape, x: Vector, least_gain: float) -> tuple[Vector, bool]:
    """The lowest point that is reached from `x`, and whether it is stationary."""
    value, whiten, rng = landscape.value(x), landscape.whiten, np.random.default_rng(0)
    for _ in range(_MOST_STEPS):
        gradients: list[Vector] = []
        beyond = x
        for _ in range(4 * x.size + 10):
            if (gradient := _gradient_near(landscape, beyond, value, rng)) is None:
                continue
            gradients.append(whiten @ gradient)
            shortest = _shortest_combination(np.array(gradients))
            slope = float(shortest @ shortest)
            if slope / 2 <= least_gain:
                return x, True
            direction = -whiten.T @ shortest
            near = min(1 / np.abs(direction / landscape.radius).max(), 1.0)
            length, lower = _search(landscape, x, value, direction, near, slope)
            if length:
                break
            beyond = x + near * direction
        else:
            return x, False
        x, value = x + length * direction, lower
    return x, False


def _gradient_near(
    landscape: Landscape, x: Vector, value: float, rng: np.random.Generator
) -> Vector | None:
    """The gradient at a random point near `x`; None unless it predicts the values about it.

    Differences that straddle a kink mix its two sides, and those beyond a jump are irrelevant.
    """
    offset = landscape.radius * rng.uniform(-0.5, 0.5, x.size)
    gradient, here = landscape.gradient(x + offset), landscape.value(x + offset)
    terms, step = np.abs(gradient) @ landscape.radius, offset / 10
    error = landscape.value(x + offset + step) - here - gradient @ step
    continuous = abs(here - value) <= 1e-2 * abs(value) + 100 * terms
    return gradient if continuous and abs(error) <= 1e-3 * terms + 1e-9 * abs(value) else None


def _shortest_combination(vectors: Matrix) -> Vector:
    """The point of least norm in the convex hull of the rows."""
    scaled = vectors / (np.abs(vectors).max() or 1.0)
    # A fit of the weights' sum to one gives the right weights, up to a common factor.
    target = np.append(np.zeros(vectors.shape[1]), 1.0)
    # Before SciPy 1.15, nnls uses the normal equations, and cycles on nearly equal columns.
    columns = np.vstack([scaled.T, np.ones(len(vectors))])
    weights = lsq_linear(columns, target, (0, np.inf), "bvls", tol=1e-15).x
    return weights @ vectors / weights.sum()


def _search(
    landscape: Landscape, x: Vector, value: float, direction: Vector, length: float, slope: float
) -> tuple[float, float]:
    """The best of `length`, four times that, and so on, with its value; zero if it is no lower."""
    lowest = landscape.value(x + length * direction)
    if not lowest < value - 0.1 * length * slope:
        return 0.0, lowest
    while length < 1 and (trial := landscape.value(x + 4 * length * direction)) < lowest:
        length, lowest = 4 * length, trial
    return length, lowest
