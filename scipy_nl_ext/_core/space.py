"""Inner products and norms, behind one object so that a vector may live on many processes."""

import math
from functools import cache

import numpy as np

from .types import Vector

# Squares of norms outside this range overflow, or lose digits to underflow.
_SAFE_NORMS = (1e-145, 1e150)


class Space:
    """The vectors of one process."""

    distributed = False

    def sum(self, local: Vector) -> Vector:
        """Add partial sums over all the processes."""
        return local

    def max(self, local: float) -> float:
        """The largest value that any process holds."""
        return local

    def dot(self, a: Vector, b: Vector) -> float:
        """The inner product."""
        return a.dot(b)

    def dots(self, *pairs: tuple[Vector, Vector]) -> Vector:
        """Several inner products in one reduction."""
        return self.sum(np.array([a.dot(b) for a, b in pairs]))

    def size(self, a: Vector) -> int:
        """The length of the whole vector."""
        return a.size

    def any(self, mask: Vector) -> bool:
        """Whether any entry is true."""
        return bool(self.max(bool(mask.any())))

    def max_abs(self, a: Vector) -> float:
        """The largest magnitude; infinite if any entry is not finite."""
        largest = float(max(a.max(), -a.min())) if a.size else 0.0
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
    table.flags.writeable = False
    return table


def irregular(size: int, which: int = 0) -> Vector:
    """One of four fixed vectors whose entries have random signs and magnitudes from 1/2 to 1."""
    row = _noise_table()[which]
    return row[:size] if size <= row.size else np.resize(row, size)
