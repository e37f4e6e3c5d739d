"""Incomplete LU factors with no fill (Saad, 2003, algorithm 10.4). Indices are unsigned.

The factors are ``(I + L) D (I + U)``. Of a symmetric matrix they are incomplete Cholesky factors.
"""

from typing import Any

import numba
import numpy as np

from ..._core.types import Vector

_compiled: Any = numba.njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def factorise(starts: Vector, columns: Vector, data: Vector) -> Any:
    """L and U, each as the three arrays of CSR, and one over D. The columns must be sorted."""
    size = starts.size - 1
    lower_starts, upper_starts = np.zeros((2, size + 1), np.uint32)
    lower_columns, upper_columns = np.empty((2, columns.size), np.uint32)
    lower, upper = np.empty((2, columns.size))
    # Fill lands in `row` too, and is never read: each entry is set before its row uses it.
    row, inverse = np.zeros(size), np.empty(size)
    below = above = 0
    for i in range(size):
        row[i] = 0.0
        for k in range(starts[i], starts[i + 1]):
            row[columns[k]] = data[k]
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            if j < i:
                entry = row[j]
                for m in range(upper_starts[j], upper_starts[j + 1]):
                    row[upper_columns[m]] -= entry * upper[m]
                lower_columns[below], lower[below] = j, entry * inverse[j]
                below += 1
            elif j > i:
                upper_columns[above], upper[above] = j, row[j] / row[i]
                above += 1
        inverse[i], lower_starts[i + 1], upper_starts[i + 1] = 1 / row[i], below, above
    return lower_starts, lower_columns, lower, upper_starts, upper_columns, upper, inverse


@_compiled
def solve(factors: Any, rhs: Vector) -> Vector:
    """The product of their inverse with `rhs`."""
    lower_starts, lower_columns, lower, upper_starts, upper_columns, upper, inverse = factors
    x = np.empty(rhs.size)
    for i in range(rhs.size):
        total = rhs[i]
        for k in range(lower_starts[i], lower_starts[i + 1]):
            total -= lower[k] * x[lower_columns[k]]
        x[i] = total
    for i in range(rhs.size - 1, -1, -1):
        total = x[i] * inverse[i]
        # The nearest unknown comes last, as it has only just been computed.
        k = upper_starts[i + 1]
        while k > upper_starts[i]:
            k -= np.uint32(1)
            total -= upper[k] * x[upper_columns[k]]
        x[i] = total
    return x
