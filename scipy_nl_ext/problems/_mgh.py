"""Residual functions of Moré, Garbow and Hillstrom (1981).

All take complex arguments, so that `complex_step` gives their derivatives to full precision.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.types import Vector


def complex_step(function: Callable[[Vector], Any]) -> Callable[[Vector], Vector]:
    """The gradient or Jacobian of an analytic function."""

    def derivative(x: Vector) -> Vector:
        return np.array([np.imag(function(x + 1e-100j * e)) for e in np.eye(len(x))]).T * 1e100

    return derivative


def _count(n: int) -> Vector:
    return np.arange(1, n + 1)


def rosenbrock(x: Vector) -> Vector:
    """Problems 1 and 21."""
    return np.column_stack([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]).ravel()


def freudenstein_roth(x: Vector) -> Vector:
    """Problem 2."""
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])


def powell_badly_scaled(x: Vector) -> Vector:
    """Problem 3."""
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x[0]) + np.exp(-x[1]) - 1.0001])


def brown_badly_scaled(x: Vector) -> Vector:
    """Problem 4."""
    return np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


def beale(x: Vector) -> Vector:
    """Problem 5."""
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** _count(3))


def helical_valley(x: Vector) -> Vector:
    """Problem 7."""
    a, b, c = x
    angle = (
        np.arctan(b / a) + np.pi * (a.real < 0) if a.real else np.sign(b.real) * np.pi / 2 - a / b
    )
    return np.array([10 * (c - 5 * angle / np.pi), 10 * (np.sqrt(a * a + b * b) - 1), c])


def gaussian(x: Vector) -> Vector:
    """Problem 9."""
    half = [0.0009, 0.0044, 0.0175, 0.0540, 0.1295, 0.2420, 0.3521]
    t = (8 - _count(15)) / 2
    return x[0] * np.exp(-x[1] * (t - x[2]) ** 2 / 2) - [*half, 0.3989, *half[::-1]]


def gulf(x: Vector) -> Vector:
    """Problem 11, with 99 terms."""
    t = _count(99) / 100
    gap = 25 + (-50 * np.log(t)) ** (2 / 3) - x[1]
    return np.exp(-((gap * np.sign(gap.real)) ** x[2]) / x[0]) - t


def box(x: Vector, terms: int = 10) -> Vector:
    """Problem 12."""
    t = _count(terms) / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def powell_singular(x: Vector) -> Vector:
    """Problems 13 and 22."""
    a, b, c, d = x.reshape(-1, 4).T
    terms = [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]
    return np.column_stack(terms).ravel()


def wood(x: Vector) -> Vector:
    """Problem 14."""
    a, b, c, d = x
    valleys = [10 * (b - a * a), 1 - a, 90**0.5 * (d - c * c), 1 - c]
    return np.array([*valleys, 10**0.5 * (b + d - 2), (b - d) / 10**0.5])


def brown_dennis(x: Vector) -> Vector:
    """Problem 16, with 20 terms."""
    t = _count(20) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def biggs(x: Vector) -> Vector:
    """Problem 18, with 13 terms."""
    t = _count(13) / 10
    data = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    return x[2] * np.exp(-t * x[0]) - x[3] * np.exp(-t * x[1]) + x[5] * np.exp(-t * x[4]) - data


def watson_basis(n: int) -> tuple[Vector, Vector]:
    """The first n powers of t at 29 points, and their derivatives."""
    t, k = _count(29)[:, None] / 29, np.arange(n)
    return t**k, k * t ** (k - 1.0)


def watson(x: Vector) -> Vector:
    """Problem 20."""
    powers, slopes = watson_basis(x.size)
    return np.append(slopes @ x - (powers @ x) ** 2 - 1, [x[0], x[1] - x[0] ** 2 - 1])


def penalty_1(x: Vector) -> Vector:
    """Problem 23."""
    return np.append(1e-5**0.5 * (x - 1), x @ x - 0.25)


def penalty_2(x: Vector) -> Vector:
    """Problem 24."""
    growth, data = np.exp(x / 10), np.exp(_count(x.size) / 10)
    pairs, singles = (growth - data)[1:] + (growth - data)[:-1], growth[1:] - np.exp(-0.1)
    weighted = _count(x.size)[::-1] @ x**2 - 1
    return np.concatenate([[x[0] - 0.2], 1e-5**0.5 * pairs, 1e-5**0.5 * singles, [weighted]])


def variably_dimensioned(x: Vector) -> Vector:
    """Problem 25."""
    total = _count(x.size) @ (x - 1)
    return np.append(x - 1, [total, total * total])


def trigonometric(x: Vector) -> Vector:
    """Problem 26."""
    return x.size - np.cos(x).sum() + _count(x.size) * (1 - np.cos(x)) - np.sin(x)


def chebyquad(x: Vector) -> Vector:
    """Problem 35, with as many terms as unknowns."""
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, x.size).mean(axis=0)[1:]
    means[1::2] += 1 / (_count(x.size)[1::2] ** 2 - 1)
    return means
