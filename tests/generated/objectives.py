"""Objectives with a planted minimum. Each function draws one problem."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess

from .problem import SMALL, Problem, at_times_bounds, near, pick, scaled, size, slope, with_zeros
from .systems import conditioned

#: Functions that are lowest at zero, each with its derivative.
WELLS = {
    "quadratic": (lambda u: u * u / 2, lambda u: u),
    "quartic": (lambda u: u * u / 2 + u**4 / 4, lambda u: u + u**3),
    "hyperbolic": (lambda u: np.sqrt(1 + u * u), lambda u: u / np.sqrt(1 + u * u)),
    "poisson": (lambda u: np.exp(u) - u, lambda u: np.exp(u) - 1),
    "cauchy": (lambda u: np.log(1 + u * u) / 2, lambda u: u / (1 + u * u)),
    "dip": (lambda u: -1 / (1 + u * u / 2), lambda u: u / (1 + u * u / 2) ** 2),
}


def planted(name, value, gradient, hess, start, answer):
    def model(z):
        return np.atleast_1d(value(z))

    return Problem(name, model, lambda z: gradient(z)[None], np.zeros(1), start, answer, hess)


def wells(rng, shape, matrix):
    """The sum of a well over the entries of `matrix @ (z - answer)`."""
    (name, (well, derivative)), n = pick(rng, WELLS.items()), matrix.shape[1]
    answer, transpose = with_zeros(rng, 0.7 * rng.normal(size=n)), matrix.T
    return planted(
        f"{shape} {name}",
        lambda z: well(matrix @ (z - answer)).sum(),
        lambda z: transpose @ derivative(matrix @ (z - answer)),
        lambda z: transpose @ scaled(slope(derivative, matrix @ (z - answer)), matrix, np.ones(n)),
        near(rng, answer),
        answer,
    )


def dense_wells(rng):
    n = pick(rng, [1, 2, 2, 3, 5, 12])
    stiffness = np.geomspace(1, pick(rng, [1, 0.1]), n)
    return wells(rng, "dense", stiffness[:, None] * conditioned(rng, n) / 2)


def chained_wells(rng):
    n = size(rng)
    matrix = sparse.vstack([sparse.eye(n), (sparse.eye(n - 1, n) - sparse.eye(n - 1, n, 1)) / 2])
    return wells(rng, "chained", matrix.tocsr() if n > SMALL else matrix.toarray())


def valley(rng):
    answer = np.ones(pick(rng, [2, 3]))
    parts = (lambda z, part=part: part(z) / 100 for part in (rosen, rosen_der, rosen_hess))
    return planted("valley", *parts, near(rng, answer), answer)


def objective(rng):
    problem = pick(rng, [dense_wells] * 5 + [chained_wells] * 2 + [valley])(rng)
    return replace(problem, bounds=at_times_bounds(rng, problem.start, problem.answer))
