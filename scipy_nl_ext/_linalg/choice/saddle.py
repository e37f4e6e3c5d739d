"""Symmetric saddle point systems ``[[H + diag(p), Jᵀ], [J, -diag(d)]]``, and their inertia.

The matrix that is factorised has a little more on each side of its diagonal. So it is regular even
with redundant rows in J, and has factors in any order (Vanderbei, 1995). GMRES removes the change.
A smaller shift changes less, but lets rounding errors grow. Each solve measures both, and the next
factorisation takes the shift at which they would be equal.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.inputs import choice
from ..._core.space import SERIAL
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed
from ..direct.dense import DenseLDL
from ..direct.pardiso import Pardiso
from ..direct.rslab import Rslab
from ..direct.superlu import DiagonalLU
from ..iterative.iterations import gmres, until
from ..matrices import entry_rows, same_pattern, with_data
from ..union import PatternUnion
from .factorisations import installed

Symmetric = DenseLDL | Pardiso | Rslab | DiagonalLU
_FACTORISATIONS: dict[str, Callable[[], Symmetric]] = {
    "dense": DenseLDL,
    "pardiso": Pardiso,
    "rslab": Rslab,
    "superlu": DiagonalLU,
}
_LARGEST_DENSE = 200
# Factors in any order are stable while the product of the two shifts is about ε or more.
_LEAST_SHIFT, _FIRST_SHIFT, _MOST_SHIFT = 1e-18, 1e-8, 1e-7
_REFINEMENTS, _ROUGHEST = 11, 1e-2


class SaddleSolver:
    """Keeps one pattern, and its analysis, for all the matrices."""

    def __init__(self, linear_solver: Any = None) -> None:
        self.name = linear_solver and choice(linear_solver, "linear_solver", _FACTORISATIONS)
        self._unions, self._weights = (PatternUnion(), PatternUnion()), np.empty(0)
        self._solver: Symmetric | None = None
        self._shift = self._next_shift = _FIRST_SHIFT
        #: Whether the latest solve had some digits. If not, the inertia may be wrong too.
        self.is_reliable = True
        self._patterns: tuple[Matrix, Matrix] | None = None

    def assemble(self, hessian: Matrix, jacobian: Matrix) -> None:
        """Take H, of which only the upper triangle is read, and J."""
        hessian, jacobian = self._unions[0](hessian), self._unions[1](jacobian)
        if not (self._patterns and all(map(same_pattern, self._patterns, (hessian, jacobian)))):
            self._lay_out(hessian, jacobian)
        self._data = np.concatenate([[0.0], hessian.data, jacobian.data]).take(self._sources)
        # A small pivot harms only as far as its column of J is large.
        squares = np.bincount(jacobian.indices, jacobian.data**2, jacobian.shape[1])
        self._couplings = np.clip(squares, 1e-8, 1.0)

    def _lay_out(self, hessian: Matrix, jacobian: Matrix) -> None:
        self._patterns, (count, size) = (hessian, jacobian), jacobian.shape
        rows = np.concatenate([entry_rows(hessian), jacobian.indices])
        columns = np.concatenate([hessian.indices, size + entry_rows(jacobian)])
        sources, lines, above = np.arange(1, rows.size + 1), np.arange(size + count), rows < columns
        on_diagonal = np.zeros(lines.size, int)
        on_diagonal[rows[rows == columns]] = sources[rows == columns]
        rows, columns, sources = rows[above], columns[above], sources[above]
        places = np.concatenate([rows, columns, lines]), np.concatenate([columns, rows, lines])
        numbers = np.concatenate([sources, sources, on_diagonal]) + 1
        numbered = sparse.csr_array((numbers, places), (lines.size,) * 2)
        numbered.sort_indices()
        self._sources, self._pattern = numbered.data - 1, numbered
        self._diagonal = np.flatnonzero(numbered.indices == entry_rows(numbered))
        if self._solver is None:
            fastest = next(filter(installed, ("pardiso", "rslab")), "superlu")
            self.name = self.name or ("dense" if lines.size <= _LARGEST_DENSE else fastest)
            self._solver = _FACTORISATIONS[self.name]()

    def factorise(self, primal: Vector, dual: Vector, scale: float) -> bool:
        """Factorise with p and d, and say whether J's rows account for all negative eigenvalues.

        `scale` is the size of the multipliers, and so the unit of H and of 1 / d.
        """
        self._signs = np.append(self._couplings, np.full(dual.size, -1 / scale))
        self._floors = np.repeat([scale, 1 / scale], [primal.size, dual.size])
        self._shift, diagonal = self._next_shift, np.concatenate([primal, -dual])
        # Too few can only be due to rounding.
        while (
            count := self._negative_eigenvalues(diagonal)
        ) < dual.size and self._shift < _MOST_SHIFT:
            self._shift = self._next_shift = min(1e3 * self._shift, _MOST_SHIFT)
        return count == dual.size

    def _negative_eigenvalues(self, diagonal: Vector) -> int:
        assert self._solver is not None
        data = self._data.copy()
        data[self._diagonal] += diagonal + self._shift * self._signs
        if not np.isfinite(data).all():
            return -1
        self._matrix = with_data(self._pattern, data)
        self._weights = np.maximum(np.abs(data[self._diagonal]), self._floors) ** -0.5
        try:
            self._solver.setup(self._matrix)
        except LinearSolveFailed:
            return -1
        return self._solver.negative_eigenvalues()

    def solve(self, rhs: Vector) -> Vector:
        """The solution, refined for as long as that pays."""
        solver, weights = self._solver, self._weights
        assert solver is not None
        shifts = self._shift * self._signs

        def multiply(v: Vector) -> Vector:
            return weights * (self._matrix @ v - shifts * v)

        solution = solver.solve(rhs, 0.0)
        left, allowed = weights * rhs - multiply(solution), 1e-8 * SERIAL.norm(weights * rhs)
        self.is_reliable = True
        if not SERIAL.norm(left) > allowed:
            return solution
        changed = weights * shifts * solution
        balance = np.sqrt(SERIAL.norm(left - changed) / (SERIAL.norm(changed) or np.inf))
        shift = self._shift * min(max(balance, 1e-2), 1e2)
        self._next_shift = min(max(shift, _LEAST_SHIFT), _MOST_SHIFT)
        done = until(allowed, _REFINEMENTS)
        better = solution + gmres(
            multiply, lambda v: solver.solve(v / weights, 0.0), left, done, SERIAL
        )
        # Without the shifts the equations may contradict each other, and then have no solution.
        rest = SERIAL.norm(weights * rhs - multiply(better))
        self.is_reliable = min(rest, SERIAL.norm(left - changed)) <= _ROUGHEST * SERIAL.norm(
            weights * rhs
        )
        return better if rest < SERIAL.norm(left) / 2 else solution
