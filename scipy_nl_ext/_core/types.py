"""Type names and machine constants."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
#: A two-dimensional array, a canonical ``csr_array`` or a ``LinearOperator``.
Matrix: TypeAlias = Any
Function: TypeAlias = Callable[..., Any]
VectorMap: TypeAlias = Callable[[Vector], Vector]

EPS = float(np.finfo(float).eps)
#: A standard error or a sensitivity is right to this share, or says that it is not.
PROMISED_ACCURACY = 0.01
#: A function of a few dozen operations is wrong by up to this many units in the last place.
ROUNDING_UNITS = 32
#: Growth of x by this factor can hide, in its rounding error, a residual that once mattered.
GREAT_GROWTH = 50
#: So many fourfold cuts bring a step back from anywhere in the range of a float.
MOST_CUTS = 520
