"""Which parameters the residuals do not determine, and other values to try for them."""

from collections.abc import Iterator

import numpy as np

from .._core.points import Point
from .._core.space import SERIAL
from .._core.types import Vector
from .._steps.gauss_newton import Model
from .problem import dense

# More idle parameters than this are a feature of the model, and too many to try one by one.
_MOST_IDLE = 10
# Fractions of the distance from the start. Divergence may span many orders of magnitude.
_WAY_BACK = np.array([0.9, 0.6, 0.3, 0.1, 0.03, *np.logspace(-2, -12, 11), 0.0])
_FACTORS = np.logspace(0.5, 6, 12)
# A parameter that has grown this many times over, with almost no fall in the cost, is diverging.
_RUNAWAY = 100


def idle(model: Model, x0: Vector, level: float = 1e-10) -> Vector:
    """The parameters whose whole value changes the residuals by under the fraction `level`."""
    norms, size = model.scale_of.latest, np.abs(model.point.x)
    effects = norms * np.maximum(np.maximum(size, np.abs(x0)), 1.0)
    # One parameter that is far from its origin says little of the size of the model.
    terms = norms * size
    return effects <= level * (
        model.point.norm
        + SERIAL.norm(np.minimum(terms, np.maximum(1e-4 * terms, 1e4 * model.point.norm)))
    )


def dependent(model: Model, level: float) -> Vector:
    """The parameters whose columns, at unit length, have a combination shorter than `level`."""
    jacobian = dense(model.jacobian)
    norms = np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))
    moving = (norms > 0) & (norms < np.inf)
    unit = jacobian[:, moving] / norms[moving]
    # Zero rows make up the null space of a Jacobian with fewer rows than columns.
    missing = np.zeros((max(unit.shape[1] - unit.shape[0], 0), unit.shape[1]))
    _, values, directions = np.linalg.svd(np.vstack([unit, missing]), full_matrices=False)
    found = np.zeros(norms.size, bool)
    found[moving] = (np.abs(directions[values < level]) > 1e-3).any(axis=0)
    return found


def has_grown(x: Vector, x0: Vector) -> Vector:
    """The parameters that are far larger than at the start."""
    return np.abs(x) > _RUNAWAY * np.where(x0 == 0, 1.0, np.abs(x0))


def named(parameters: Vector, names: list[str]) -> str:
    """A list of the marked `parameters`, for a message."""
    marked = np.flatnonzero(parameters)
    shown = [names[i] if i < len(names) else f"x[{i}]" for i in marked[:_MOST_IDLE]]
    return ", ".join(shown) + (" and others" if marked.size > _MOST_IDLE else "")


def starts_off_plateau(model: Model, x0: Vector) -> Iterator[Point]:
    """Points where one idle parameter, moved back or scaled, has an effect again."""
    point, columns = model.point, np.flatnonzero(idle(model, x0, 1e-5))
    for column in columns.tolist() if columns.size <= _MOST_IDLE else ():
        value, first = point.x[column], x0[column]
        paths = [first + _WAY_BACK * (value - first)] if value != first else []
        for path in *paths, (value or 1.0) * _FACTORS, (value or 1.0) / _FACTORS:
            if (start := _first_change(model, column, path)) is not None:
                yield start


def _first_change(model: Model, column: int, values: Vector) -> Point | None:
    """The lowest point on the way through `values`; or else the first that changes the fit."""
    point, box = model.point, model.problem.box
    lowest, first = point, None
    for value in values:
        x = point.x.copy()
        x[column] = value
        if box is not None and box.touches(x)[column]:
            break
        trial = model.problem.at(x)
        lowest = trial if trial.norm < lowest.norm else lowest
        if first is None and 1e-3 * point.norm < SERIAL.norm(trial.f - point.f) < np.inf:
            first = trial
    return lowest if lowest.norm < (1 - 1e-6) * point.norm else first


def snapped_to_bounds(model: Model, x0: Vector) -> Point:
    """The point, with a parameter that is very near its bound set to that value."""
    point, box = model.point, model.problem.box
    if box is None:
        return point
    nearest = np.where(point.x - box.lower < box.upper - point.x, box.lower, box.upper)
    x = np.where((model.free == 0) & ~idle(model, x0), nearest, point.x)
    if (x == point.x).all():
        return point
    trial = model.problem.at(x)
    return trial if trial.norm <= (1 + 1e-10) * point.norm else point
