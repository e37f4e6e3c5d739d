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
