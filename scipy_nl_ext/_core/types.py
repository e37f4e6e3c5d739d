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
