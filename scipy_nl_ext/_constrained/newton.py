"""The Newton system of the barrier problem, with Wächter and Biegler's correction of its inertia.

Elastic variables are eliminated, which leaves ``[[W + Σ + δ, Jᵀ], [J, -D]]``. A model's terms of
rank one are added by Woodbury's formula.
"""

import numpy as np

from .._core.stop import Reason, Stop
from .._core.types import Vector
from .._linalg.base import LinearSolveFailed
from .._linalg.choice.saddle import SaddleSolver
from .curvature import Hessian
from .program import Program, Slopes

_DELTA_MIN, _DELTA_0, _DELTA_MAX = 1e-20, 1e-4, 1e40
_KAPPA_MINUS, _KAPPA_PLUS, _KAPPA_PLUS_FIRST = 1 / 3, 8.0, 100.0


class NewtonSystem:
    """Keeps the last shift δ that was needed."""

    def __init__(self, program: Program, solver: SaddleSolver) -> None:
        self._program, self._solver = program, solver
        self._last_shift = 0.0
        #: The shift of the latest factors.
        self.shift = 0.0

    def factorise(
        self, hessian: Hessian, slopes: Slopes, sigma: Vector, y: Vector, must_shift: bool = False
    ) -> None:
        """Shift W until it is definite on the null space of J. `y` are the multipliers."""
        self._solver.assemble(hessian.matrix, slopes.jacobian)
        self._hessian, self._count, self._scale = hessian, y.size, np.abs(y).max(initial=1.0)
        shift, last = 0.0, self._last_shift
        while (must_shift and not shift) or not self._has_right_inertia(sigma + shift):
            if shift == 0:
                shift = max(_DELTA_MIN, _KAPPA_MINUS * last) if last else _DELTA_0
            else:
                shift *= _KAPPA_PLUS if last else _KAPPA_PLUS_FIRST
            if shift > _DELTA_MAX:
                raise Stop(
                    Reason.SINGULAR, "No shift of the Hessian makes the Newton system regular."
                )
        self.shift, self._last_shift = shift, shift or last

    def _has_right_inertia(self, diagonal: Vector) -> bool:
        program, (_, vectors, signs) = self._program, self._hessian
        # A slack with no limit on either side has no barrier.
        self._compliances = 1 / np.maximum(diagonal[program.size :], 1e-20)
        dual = np.bincount(program.rows, self._compliances, self._count)
        try:
            if not self._solver.factorise(diagonal[: program.size], dual, self._scale):
                return False
            if not signs.size:
                return True
            self._terms = np.pad(vectors, ((0, 0), (0, self._count)))
            self._images = np.array([self._solver.solve(term) for term in self._terms])
        except LinearSolveFailed:
            return False
        self._capacitance = np.diag(signs) + self._terms @ self._images.T
        # The terms keep the inertia if and only if this matrix has that of their signs.
        values = np.linalg.eigvalsh(np.nan_to_num(self._capacitance))
        return bool(values.all() and np.count_nonzero(values < 0) == np.count_nonzero(signs < 0))

    def step(self, by_w: Vector, c: Vector) -> tuple[Vector, Vector]:
        """The changes in w and in the multipliers that cancel the gradient `by_w`, and `c`."""
        program, size = self._program, self._program.size
        pushed = program.signs * self._compliances
        rhs = np.append(-by_w[:size], np.bincount(program.rows, pushed * by_w[size:], c.size) - c)
        solution = self._solver.solve(rhs)
        if self._hessian.signs.size:
            solution -= np.linalg.solve(self._capacitance, self._terms @ solution) @ self._images
        dy = solution[size:]
        elastic = -self._compliances * by_w[size:] - pushed * dy[program.rows]
        return np.append(solution[:size], elastic), dy
