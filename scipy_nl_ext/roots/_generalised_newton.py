"""Newton's method for equations that are linear on each orthant."""

import hashlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._core.points import Point
from .._core.progress import until_stalled, while_improving
from .._core.stop import Reason, Stop
from .._core.types import Function, Vector
from .._equations.method import root_method
from .._equations.problem import System
from .._linalg.matrices import has_transpose
from .._steps.backtracking import full_step
from .._steps.damping import levenberg_marquardt
from ._newton import newton

Smoothed = Callable[[float], tuple[Function, Function]]

# An inexact step can put x in the wrong orthant, and so cost more steps than it saves.
_INNER_TOLERANCE = 1e-4
# Steps in a row that may change signs both ways without lowering the residual.
_PATIENCE = 50


@root_method(patience=None)
def generalised_newton(system: System, point: Point, *, smoothed: Smoothed) -> Iterator[Point]:
    """Mangasarian's full Newton steps (2009); LM takes over on a cycle or a singular Jacobian.

    At a local minimum of the residual, the last resort is to follow the roots of
    ``smoothed(μ)``, which has ``√(x² + μ²)`` for ``|x|``, as μ falls (Chen and Harker, 1993). That
    path reaches the solution of any monotone complementarity problem with an interior.
    """
    yield from _guarded_steps(system, point)
    yield (point := system.at(_end_of_path(smoothed, system.best)))
    yield from _guarded_steps(system, point)
    raise Stop(
        Reason.STALLED,
        "Newton's steps cycle or are singular, and the residual is at a local minimum.",
        "Try another x0.",
    )


def _guarded_steps(system: System, point: Point) -> Iterator[Point]:
    record = math.inf
    while point.norm < 0.99 * record:
        record = point.norm
        yield from until_stalled(_full_steps(system, point))
        if has_transpose(system.jacobian(system.best)):
            damped = levenberg_marquardt(system, system.best, 1e-2)
            yield from until_stalled(while_improving(damped, system.best.norm, 3))
        point = system.best


def _full_steps(system: System, point: Point) -> Iterator[Point]:
    """Steps until an orthant recurs without a halved residual norm, or the signs oscillate."""
    visited: dict[bytes, float] = {}
    wandering = 0
    while wandering < _PATIENCE:
        signs = np.sign(point.x).astype(np.int8)
        orthant = hashlib.blake2b(signs.tobytes()).digest()
        if orthant in visited and point.norm > visited[orthant] / 2:
            return
        visited[orthant] = point.norm
        system.factorise(system.jacobian(point))
        point = full_step(system, point, system.solve(-point.f, _INNER_TOLERANCE))
        yield point
        # Signs that change in one direction only will soon have settled, whatever the residual.
        flips = np.sign(point.x) - signs
        wandering = 0 if point is system.best else wandering + (flips.min() < 0 < flips.max())


def _end_of_path(smoothed: Smoothed, start: Point) -> Vector:
    x, failures = np.zeros_like(start.x), 0
    for mu in max(np.abs(start.x).max(), np.abs(start.f).max()) * np.logspace(1, -9, 15):
        fun, jac = smoothed(mu)
        result = newton(fun, x, jac=jac, tol=1e-2, maxiter=20)
        x, failures = result.x, failures + (not result.success)
        if failures > 2:
            break
    return x
