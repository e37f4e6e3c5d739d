"""The componentwise backward error: an equation is explained by a change in x that outweighs it."""

from collections.abc import Iterable

import numpy as np

from .space import Space
from .types import Vector

#: Random perturbations can cancel within one equation, but seldom in this many directions.
DIRECTIONS = range(4)


def unexplained_by(changes: Iterable[Vector], f: Vector, space: Space) -> Vector:
    """The equations of `f` that no finite one of the `changes` reaches. They are taken lazily."""
    left = f != 0
    for change in changes if space.any(left) else ():
        left &= ~(change >= np.abs(f)) | np.isinf(change)
        if not space.any(left):
            break
    return left
