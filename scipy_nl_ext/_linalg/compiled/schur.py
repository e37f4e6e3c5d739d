"""The Schur complement of a least squares problem, one small block of unknowns at a time."""

from functools import cache
from typing import Any

import numba
import numpy as np

from ..._core.types import Vector


@numba.njit(inline="always")
def _add(target: Vector, place: int, weight: float, source: Vector, start: int, size: int) -> None:
    # Unsigned indices spare the test for a negative one.
    for j in range(size):
        target[np.uint64(place + j)] += weight * source[np.uint64(start + j)]


@cache
def complement_kernel(width: int, group: int) -> Any:
    """For blocks of `width` unknowns and shared groups of `group`. Fixed sizes unroll its loops."""

    @numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
    def complement(
        starts: Vector,
        rows: Vector,
        own: Vector,
        row_starts: Vector,
        groups: Vector,
        shared: Vector,
        roots: Vector,
        count: int,
    ) -> Vector:
        """``U - W V⁻¹ Wᵀ`` as `count` by `count` tiles, of which those below the diagonal are zero.

        Block k has ``rows[starts[k]:starts[k + 1]]``, with the entries `own`, and its part of V⁻¹
        is ``roots[k].T @ roots[k]``. The other three arrays are the shared columns, in BSR form.
        """
        area, panel = group * group, width * group
        tiles, z = np.zeros(count * count * area), np.empty(count * panel)
        slots, met, whitened = np.full(count, -1), np.empty(count, np.int64), np.empty(width)
        for k in range(starts.size - 1):
            used = 0
            for row in rows[starts[k] : starts[k + 1]]:
                for i in range(width):
                    whitened[i] = 0.0
                    for j in range(i + 1):
                        whitened[i] += roots[k, i, j] * own[row, j]
                for a in range(row_starts[row], row_starts[row + 1]):
                    if slots[groups[a]] < 0:
                        slots[groups[a]], met[used] = used, groups[a]
                        z[used * panel : (used + 1) * panel] = 0.0
                        used += 1
                    for i in range(width):
                        place = slots[groups[a]] * panel + i * group
                        _add(z, place, whitened[i], shared, a * group, group)
            for a in range(used):
                slots[met[a]] = -1
                for b in range(used):
                    if met[a] <= met[b]:
                        for i in range(group):
                            place = (met[a] * count + met[b]) * area + i * group
                            for m in range(width):
                                weight = -z[np.uint64(a * panel + m * group + i)]
                                _add(tiles, place, weight, z, b * panel + m * group, group)
        for row in range(row_starts.size - 1):
            for a in range(row_starts[row], row_starts[row + 1]):
                for b in range(row_starts[row], row_starts[row + 1]):
                    if groups[a] <= groups[b]:
                        for i in range(group):
                            place = (groups[a] * count + groups[b]) * area + i * group
                            _add(tiles, place, shared[a * group + i], shared, b * group, group)
        return tiles.reshape(count, count, group, group)

    return complement
