"""Inner products and norms, behind one object so that a vector may live on many processes."""

import math
from functools import cache
from typing import Any

import numpy as np

from .types import Function, Vector

# Squares of norms outside this range overflow, or lose digits to underflow.
_SAFE_NORMS = (1e-145, 1e150)
# OpenBLAS wakes its threads for inner products of more than 10,000 entries.
_BLOCK = 8192


def local_dot(a: Vector, b: Vector) -> float:
    """The inner product, on one thread.

    Memory limits its speed, so threads gain little. They spin afterwards and compete with those of
    other BLAS copies and other processes, which can cost a factor of a hundred.
    """
    if a.size <= _BLOCK:
        return a.dot(b)
    end = a.size - a.size % _BLOCK
    blocks = a[:end].reshape(-1, 1, _BLOCK) @ b[:end].reshape(-1, _BLOCK, 1)
    return blocks.sum() + a[end:].dot(b[end:])


def moved(x: Vector, multiple: float, direction: Vector) -> Vector:
    """``x + multiple * direction``, in pieces that stay in the cache between the two operations."""
    if x.size <= 8 * _BLOCK:
        return x + multiple * direction
    result = np.empty_like(x)
    for start in range(0, x.size, 4 * _BLOCK):
        piece = slice(start, start + 4 * _BLOCK)
        part = np.multiply(direction[piece], multiple, out=result[piece])
        part += x[piece]
    return result


class Space:
    """The vectors of one process."""

    distributed = False
    #: The MPI communicator, if there is one.
    comm: Any = None
    #: Whether this process is the one to print.
    prints = True

    def sum(self, local: Vector) -> Vector:
        """Add partial sums over all the processes."""
        return local

    def max(self, local: float) -> float:
        """The largest value that any process holds."""
        return local

    def common_value(self, local: float) -> float:
        """A number that every process should have. It is infinite if any has that."""
        return local

    def guard(self, function: Function, always: bool = False) -> Function:
        """The user's `function`, which may communicate, guarded against deadlock if a rank fails.

        Use `always` if unguarded user code may have run since the last reduction.
        """
        return function

    def dot(self, a: Vector, b: Vector) -> float:
        """The inner product."""
        return a.dot(b) if a.size <= _BLOCK else local_dot(a, b)

    def dots(self, *pairs: tuple[Vector, Vector]) -> Vector:
        """Several inner products in one reduction."""
        return self.sum(np.array([local_dot(a, b) for a, b in pairs]))

    def size(self, a: Vector) -> int:
        """The length of the whole vector."""
        return a.size

    def start(self, size: int) -> int:
        """The place in the whole vector of this process's slice, which has this `size`."""
        return 0

    def any(self, mask: Vector) -> bool:
        """Whether any entry is true."""
        return bool(self.max(bool(mask.any())))

    def max_abs(self, a: Vector) -> float:
        """The largest magnitude; infinite if any entry is not finite."""
        largest = abs(float(max(a.max(), -a.min()))) if a.size else 0.0
        return self.max(math.inf if math.isnan(largest) else largest)

    def norm(self, a: Vector) -> float:
        """The 2-norm, free of overflow; infinite if any entry is not finite."""
        norm = math.sqrt(self.dot(a, a))
        if _SAFE_NORMS[0] < norm < _SAFE_NORMS[1]:
            return norm
        largest = self.max_abs(a)
        if largest in (0, math.inf):
            return largest
        scaled = a / largest
        return largest * math.sqrt(self.dot(scaled, scaled))


SERIAL = Space()


@cache
def _noise_table() -> Vector:
    # A prime length, so that the repeats do not line up with a mesh.
    rng = np.random.default_rng(0)
    table = rng.uniform(0.5, 1, (4, 4099)) * rng.choice([-1, 1], (4, 4099))
    table *= np.sign(table[:, :1]) * [[1], [-1], [1], [-1]]
    # Every entry goes each way in some row.
    table[3] *= np.where(np.abs(np.sign(table).sum(axis=0)) == 4, -1, 1)
    table.setflags(write=False)
    return table


def irregular(size: int, which: int = 0) -> Vector:
    """One of four fixed vectors whose entries have random signs and magnitudes from 1/2 to 1."""
    row = _noise_table()[which]
    return row[:size] if size <= row.size else np.resize(row, size)


def sample_of(values: Vector) -> Vector:
    """Up to 6000 entries, at a stride that meets every field of an interleaved system."""
    return values[:: 6 * (values.size // 6000) + 1]
