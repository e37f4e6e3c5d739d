"""Avoiding copies of long vectors, where reference counts show that the user no longer holds them.

The meaning of a count is a detail of the interpreter, and changes in Python 3.14. On any
interpreter but those that the tests run on, every vector is copied.
"""

import sys
from typing import Any

import numpy as np

from .types import Vector

COUNTS_REFERENCES = sys.implementation.name == "cpython" and sys.version_info < (3, 14)
# From this many entries on, the C library returns freed vectors to the system. New ones must then
# be paged in, which takes longer than a copy.
_LONG = 2**14


def _is_sole_reference(held: list[Any]) -> bool:
    """Whether nothing but this list refers to its item."""
    control = [object()]
    return COUNTS_REFERENCES and sys.getrefcount(held[0]) == sys.getrefcount(control[0])


def is_fresh_vector(held: list[Any], size: int | None) -> bool:
    """Whether the item is a float64 vector of this `size` that nothing else can write to."""
    return (
        type(held[0]) is np.ndarray
        and held[0].shape == (size,)
        and held[0].dtype == float
        and held[0].flags.owndata
        and held[0].flags.writeable
        and _is_sole_reference(held)
    )


class Copier:
    """Copies vectors for the user's function, into the last copy if the user has not kept it."""

    def __init__(self) -> None:
        self._held: list[Vector] = []

    def __call__(self, x: Vector) -> Vector:
        if x.size < _LONG:
            return x.copy()
        if not (self._held and _is_sole_reference(self._held)):
            self._held = [np.empty_like(x)]
        self._held[0][:] = x
        return self._held[0].view()

    def release(self) -> None:
        """Free the last copy."""
        self._held = []
