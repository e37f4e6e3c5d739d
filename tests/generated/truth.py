"""What exact derivatives say of a point z of the well-scaled problem. Answers are by block."""

import numpy as np

from .problem import dense, scaled, solve
from .rewriting import COMPUTED

DOUBLE, SINGLE = np.finfo(float).eps, float(np.finfo(np.float32).eps)


def is_system(problem):
    return not problem.is_fit and problem.hess is None


def rounding(written, z):
    """A bound on the error of each value as the user's function gives it, with a margin."""
    problem = written.problem
    blur = (SINGLE if written.precision == COMPUTED else DOUBLE) * (1 + abs(z + written.origin))
    sizes = 1 + abs(problem.model(z)) + abs(written.offset)
    error = abs(problem.jac(z)) @ blur + (SINGLE if written.precision else DOUBLE) * sizes
    if problem.hess:
        error = error + blur @ (abs(problem.hess(z)) @ blur)
    return 4 * error


def height(problem, z):
    """The objective or the cost."""
    return (
        problem.model(z) if problem.hess else problem.by_block(problem.residual(z) ** 2).sum(1) / 2
    )


def height_rounding(written, z):
    problem, error = written.problem, rounding(written, z)
    if problem.hess:
        return error
    # The errors of the rows are independent, so their first-order effects add in squares.
    first = np.linalg.norm(problem.by_block(error * problem.residual(z)), axis=1)
    return first + problem.by_block(error**2).sum(1)


def gradient_and_curvature(problem, z):
    jac = problem.jac(z)
    if problem.hess:
        return jac[0], problem.hess(z)
    return jac.T @ np.nan_to_num(problem.residual(z)), jac.T @ jac


def at_bound(problem, z):
    """Two rows: whether each unknown is at its lower bound, and at its upper."""
    return abs(z - (np.full((2, 1), np.inf) if problem.bounds is None else problem.bounds)) < 1e-4


def newton_distance(written, z):
    problem = written.problem
    residual = problem.residual(z)
    # The shift keeps one singular block from spoiling the steps of the others.
    step = solve(problem.jac(z), np.nan_to_num(residual), 1e-13)
    is_rounding = problem.by_block(abs(residual) <= rounding(written, z)).all(1)
    return np.where(is_rounding, 0, abs(problem.by_block(step)).max(1))


def descent_distance(written, z):
    """The length of the best of some damped Newton steps, if it truly gains more than is allowed.

    A lower point nearby proves that z is no minimum, even where the curvature is singular.
    """
    problem, here = written.problem, height(written.problem, z)
    gradient, curvature = gradient_and_curvature(problem, z)
    low, high = at_bound(problem, z)
    free = 1.0 * ~(low & (gradient > 0) | high & (gradient < 0))
    curvature, width = scaled(free, curvature, free), z.size // problem.blocks
    stiffness = abs(problem.by_block(curvature.diagonal())).max(1).repeat(width) + 1e-30
    best = height_rounding(written, z) + (1e-8 if problem.hess else 1e-5) * abs(here)
    distance = np.zeros(problem.blocks)
    for damping in (1e-12, 1e-6, 1e-3, 0.1, 2, 100):
        step = solve(curvature, -free * gradient, damping * stiffness)
        length = abs(problem.by_block(step)).max(1)
        trial = z + step / np.maximum(1, length).repeat(width)
        trial = trial if problem.bounds is None else np.clip(trial, *problem.bounds)
        gain = here - height(problem, trial)
        distance = np.where(gain > best, np.minimum(length, 1), distance)
        best = np.fmax(gain, best)
    return distance


def distance(written, z):
    """How many widths it is to a root or minimum: 0 if rounding hides it, inf if there is none."""
    problem = written.problem
    finite = problem.by_block(np.isfinite(problem.residual(z))).all(1)
    finite &= problem.by_block(np.isfinite(z)).all(1)
    finite[list(problem.spoiled)] = False
    z = np.where(finite.repeat(z.size // problem.blocks), z, problem.answer)
    found = (newton_distance if is_system(problem) else descent_distance)(written, z)
    return np.where(finite & ~np.isnan(found), found, np.inf)


def inverse_curvature(written, z, count):
    """The first `count` rows and columns of the inverse in the user's terms; None if singular."""
    curvature, chosen = gradient_and_curvature(written.problem, z)[1], written.x_order[:count]
    corner = solve(curvature, 1.0 * (np.arange(z.size)[:, None] == chosen))[chosen]
    variances = corner.diagonal()
    if not (variances.min() > 0 and variances.max() * curvature.diagonal().max() < 1e10):
        return None
    return scaled(written.x_unit[chosen], corner, written.x_unit[chosen])


def sensitivity(problem):
    jac, n = problem.jac(problem.answer), problem.data.size
    return -solve(jac[:, :n], dense(jac[:, n:]))
