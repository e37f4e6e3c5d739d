"""Unknowns that their own equations hold at zero, as an extinct species or a body at rest.

Pivoting leaves rounding error in them, and they have no size to tell that from a change.
"""

import numpy as np

from ..._core.space import Space, irregular
from ..._core.types import Matrix, Vector

#: Below this share of its scale, an unknown may be only rounding error.
DUST = 1e-9


def with_zeros_kept(
    solution: Vector, matrix: Matrix, rhs: Vector, at_zero: Vector, space: Space
) -> Vector:
    """`solution`, with zeros at the indices `at_zero` if as many equations hold nothing else."""
    if not space.any(solution[at_zero] != 0):
        return solution
    # Some may only be setting off from zero.
    is_still = np.abs(solution[at_zero]) < DUST * space.max_abs(solution)
    for held in at_zero, at_zero[is_still]:
        is_free = np.ones(solution.size, bool)
        is_free[held] = False
        others = is_free * np.where(solution == 0, 1.0, solution) * irregular(solution.size)
        idle = np.count_nonzero((rhs == 0) & (matrix @ others == 0))
        if space.sum(np.array([idle - held.size], float))[0] >= 0:
            return np.where(is_free, solution, 0.0)
    return solution
