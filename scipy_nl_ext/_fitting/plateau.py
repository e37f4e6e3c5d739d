"""What to do with a parameter that no longer has any effect."""

import numpy as np

from .._core.residual import Point
from .._core.types import Vector
from .._steps.gauss_newton import Model

# More idle parameters than this are a feature of the model, and too many to try one by one.
_MOST_IDLE = 10
# Shares of the way from the start. A parameter may have run off by many orders of magnitude.
_WAY_BACK = (0.0, 1e-12, *np.logspace(-10, -2, 9), 0.03, 0.1, 0.3, 0.6, 0.9)


def point_off_plateau(model: Model, x0: Vector) -> Point | None:
    """A clearly better point, found by moving one idle parameter back towards its start."""
    point = model.point
    idle = np.flatnonzero(_idle(model) & (point.x != x0))
    best = point
    for column in idle if idle.size <= _MOST_IDLE else ():
        for share in _WAY_BACK:
            x = point.x.copy()
            x[column] = x0[column] + share * (x[column] - x0[column])
            trial = model.problem.at(x)
            best = trial if trial.norm < best.norm else best
    return best if best.norm < (1 - 1e-6) * point.norm else None


def point_with_zeros(model: Model, x0: Vector) -> Point | None:
    """The point where parameters that have all but vanished are zero, if that costs nothing."""
    point = model.point
    faded = (point.x != 0) & (np.abs(point.x) <= 1e-6 * np.abs(x0))
    # Only one that has lost its effect can have been left undetermined by the cost.
    faded &= _idle(model)
    if not faded.any():
        return None
    trial = model.problem.at(np.where(faded, 0.0, point.x))
    return trial if trial.norm <= point.norm else None


def _idle(model: Model) -> Vector:
    return model.scale_of.latest <= 1e-5 * model.scale_of.largest
