"""Schubert's sparse secant method."""

from collections.abc import Iterator

import numpy as np

from .._core.points import Point
from .._core.stop import unless_stalled
from .._core.types import Matrix, Vector
from .._equations.method import root_method
from .._equations.problem import System
from .._linalg.matrices import as_sparse, entry_rows, with_data
from .._steps.backtracking import backtrack
from .._steps.newton import NewtonSteps


@root_method(unaided="matrix")
def schubert(system: System, point: Point) -> Iterator[Point]:
    """Schubert's method: Broyden's update, row by row, within the sparsity pattern.

    Row i gains ``(y - Bs)_i s_iᵀ / s_iᵀs_i``, where ``s_i`` is the step cut down to that row's
    entries. It needs a matrix from `jac`, or ``jac_sparsity``, and takes a new Jacobian only when
    a search fails. Every step is a factorisation, so it pays where Jacobians are the larger cost.

    {shared}

    Examples
    --------
    >>> from scipy_nl_ext import problems, roots
    >>> problem = problems.broyden_tridiagonal(1000)
    >>> result = roots.schubert(problem.fun, problem.x0, jac=problem.jac)
    >>> result.success, result.njev
    (True, 1)
    """
    if not (system.workspace.has_derivatives and system.has_entries(point)):
        raise ValueError(
            "schubert updates the entries of the Jacobian, so it needs a jac that gives a dense "
            "or sparse matrix, or the option jac_sparsity."
        )
    step_at = NewtonSteps(system)

    def secant_step(point: Point, matrix: Matrix) -> Point:
        return backtrack(system, point, step_at(point, matrix), shortest=0.1)

    while True:
        matrix = system.jacobian(point)
        trial: Point | None = backtrack(system, point, step_at(point))
        while trial is not None:
            yield trial
            matrix = schubert_update(matrix, trial.x - point.x, trial.f - point.f)
            point = trial
            trial = unless_stalled(secant_step, point, matrix)


def schubert_update(matrix: Matrix, s: Vector, y: Vector) -> Matrix:
    """The nearest matrix of the same pattern that maps `s` to `y`, in the rows that `s` reaches."""
    entries = as_sparse(matrix)
    rows, along = entry_rows(entries), s[entries.indices]
    squares = np.bincount(rows, along**2, y.size)
    weights = np.divide(y - entries @ s, squares, out=np.zeros_like(y), where=squares > 0)
    updated = with_data(entries, entries.data + weights[rows] * along)
    return updated if entries is matrix else updated.toarray()
