"""Points at which the user's function has been evaluated. Their arrays are never written to."""

import math
from dataclasses import dataclass

import numpy as np

from .bounds import Box
from .stop import Reason, Stop
from .types import Vector


@dataclass(slots=True, eq=False)
class Point:
    """`x`, the residual `f` there, and its 2-norm, which is infinite if `f` is not finite."""

    x: Vector
    f: Vector
    norm: float
    #: A diagnosis from the method, for the message if the solve fails.
    advice: str = ""


@dataclass(slots=True, eq=False)
class Sample:
    """`x` and the value there, infinite if it is not a number. The gradient comes later."""

    x: Vector
    value: float
    known_gradient: Vector | None = None
    is_number: bool = True
    box: Box | None = None
    #: A gradient, and its free part.
    _freed: tuple[Vector, Vector] | None = None

    @property
    def g(self) -> Vector:
        """The gradient, which every iterate has."""
        assert self.known_gradient is not None
        return self.known_gradient

    @property
    def free_gradient(self) -> Vector:
        """The part of the gradient that no bound opposes."""
        g = self.g
        if self.box is None:
            return g
        if self._freed is None or self._freed[0] is not g:
            self._freed = g, np.where(self.box.blocks(self.x, -g), 0.0, g)
        return self._freed[1]


def no_descent(last_trial: Point) -> Stop:
    """Why no step could be taken."""
    if last_trial.norm == math.inf:
        return Stop(
            Reason.NOT_FINITE,
            "F is not finite at any trial point, however near.",
            "Start further inside the domain of F, or give bounds.",
        )
    return Stop(
        Reason.STALLED,
        "No step lowers the residual: x is at a local minimum of |F| or at the limit of "
        "rounding, or a Jacobian in use is wrong or singular.",
        "Try another start, check jac (with check_jacobian) or jac_sparsity, or "
        "loosen the tolerance. There may be no root: if an easier case has one, continuation "
        "shows how far it reaches.",
    )
