"""Projected heavy ball steps (Polyak, 1964), which find the active set of a quadratic in a box.

On a mesh, a Newton step moves the edge of the active set by only one node. These steps cost one
product each, and about ``√n`` of them cross a plane mesh.
"""

import math

import numpy as np

from .._core.bounds import Box
from .._core.space import SERIAL
from .._core.types import Matrix, Vector
from .._linalg.matrices import row_sizes, scaled, shifted

# Steps are stable up to 2 (1 + momentum).
_LENGTH = 3.0


def relaxed(matrix: Matrix, q: Vector, box: Box, z: Vector) -> Vector:
    """Lower ``z·Mz/2 + q·z`` by up to ``2 √n`` steps. They diverge if M is indefinite."""
    # By Gershgorin's theorem, the matrix over its row sums has eigenvalues of at most one.
    sizes, side = row_sizes(matrix), math.isqrt(q.size)
    lengths = _LENGTH / np.where(sizes > 0, sizes, np.inf)
    # The best momentum for a plane mesh, whose condition number is about side² / 9.
    momentum = max(1 - 6 * math.sqrt(_LENGTH) / side, 0.7)
    update, q = shifted(scaled(matrix, rows=-lengths), 1 + momentum), lengths * q
    z, last = z.copy(), z.copy()
    for step in range(1, 2 * side + 1):
        last *= momentum
        last += q
        np.subtract(update @ z, last, out=last)
        np.minimum(np.maximum(last, box.lower, out=last), box.upper, out=last)
        z, last = last, z
        if step % 20 == 0 and not SERIAL.norm(z - last) > 1e-8 * SERIAL.norm(z):
            break
    return z
