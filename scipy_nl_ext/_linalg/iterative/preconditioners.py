"""Approximate inverses for the Krylov solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.foreign import from_foreign
from ..._core.inputs import choice
from ..._core.optional import required_module
from ..._core.types import Matrix, Vector, VectorMap
from ..base import LinearSolveFailed
from ..direct.superlu import ON_DIAGONAL, superlu_factors
from ..guard import native_matrix, native_vector
from ..matrices import as_matrix, canonical, entry_rows, guarded, is_operator, with_data
from ..submatrix import masked
from .multigrid import multigrid_cycle, symmetric_gauss_seidel


@dataclass(frozen=True)
class Preconditioner:
    """How to build an approximate inverse, and what is known of it beforehand."""

    name: str
    build: Callable[[Matrix], VectorMap]
    #: Whether it is symmetric for a symmetric matrix.
    symmetric: bool = False
    #: Whether it costs so much to build that it should serve for later matrices too.
    costly: bool = False
    needs_entries: bool = True
    #: The time to apply it, in products with the matrix.
    cost: float = 2.0
    #: For a matrix that is not symmetric. Where steps are cheap there are many, and GMRES would
    #: spend its time orthogonalising.
    iteration: str = "gmres"
    #: From the first matrix, the pattern in which `build` gets them all.
    pattern: Callable[[Matrix], Matrix] | None = None


def _inverse_diagonal(matrix: Matrix) -> VectorMap:
    diagonal = matrix.diagonal()
    inverse = 1 / np.where(diagonal == 0, 1.0, diagonal)
    return lambda v: inverse * v


def _incomplete_lu(matrix: Matrix) -> VectorMap:
    matrix = native_matrix(matrix)
    # Minimum degree on A + Aᵀ suits pivots on the diagonal; without them, order the columns.
    pivoting = ON_DIAGONAL if matrix.diagonal().all() else {}
    dropping: dict[str, Any] = {"drop_rule": "basic,area", "drop_tol": 1e-3, "fill_factor": 10}
    try:
        return superlu_factors(canonical(matrix).tocsc(), **pivoting, **dropping).solve
    except LinearSolveFailed:
        raise LinearSolveFailed(
            "The incomplete LU factors are singular.", "Try a direct linear_solver."
        ) from None


def _with_first_fill(matrix: Matrix) -> Matrix:
    """The pattern of ILU(1): the entries, and the products of two of them."""
    ones, offsets = (
        with_data(matrix, np.ones(matrix.nnz, bool)),
        matrix.indices - entry_rows(matrix),
    )
    lower, upper = masked(ones, offsets <= 0), masked(ones, offsets >= 0)
    # Only a dense line early in the order makes more, and it would fill the whole matrix.
    if np.diff(upper.indptr).take(lower.indices).sum() > matrix.nnz**2 / matrix.shape[0]:
        return matrix
    return canonical(lower @ upper)


def _without_fill(matrix: Matrix) -> VectorMap:
    required_module("numba", "An incomplete LU on a fixed pattern", "scipy_nl_ext[fast]")
    from ..compiled import ilu0

    matrix = canonical(native_matrix(matrix))
    indices = (np.array(each, np.uint32) for each in (matrix.indptr, matrix.indices))
    factors = ilu0.factorise(*indices, np.array(matrix.data))
    if not np.isfinite(factors[-1]).all():
        raise LinearSolveFailed(
            "The incomplete LU has met a zero pivot.", "Try a direct linear_solver."
        )
    return lambda v: ilu0.solve(factors, native_vector(v, matrix.shape[0]))


_Cheap = partial(Preconditioner, symmetric=True, iteration="bicgstab")
NONE = _Cheap("", lambda matrix: lambda v: v, needs_entries=False)
JACOBI = _Cheap("jacobi", _inverse_diagonal, cost=0.0)
GAUSS_SEIDEL = _Cheap("gauss-seidel", symmetric_gauss_seidel, cost=3.0)
ILU = Preconditioner("ilu", _incomplete_lu, costly=True, cost=10.0)
ILU0 = _Cheap("ilu0", _without_fill, cost=1.5)
ILU1 = _Cheap("ilu1", _without_fill, pattern=_with_first_fill)
AMG = Preconditioner("amg", multigrid_cycle, symmetric=True, costly=True, cost=7.0)
NAMED = {each.name or "none": each for each in (NONE, JACOBI, GAUSS_SEIDEL, ILU0, ILU1, ILU, AMG)}


def as_preconditioner(value: Any, current_x: Callable[[], Vector]) -> Preconditioner:
    """The ``preconditioner`` option. `current_x` gives the point of the matrix being set up."""
    if isinstance(value, str):
        named = NAMED[choice(value, "preconditioner", NAMED)]
        if named in (AMG, GAUSS_SEIDEL):
            feature = "Algebraic multigrid" if named is AMG else "Gauss-Seidel"
            required_module("pyamg", feature, "pyamg")
        return named
    if not (callable(value) or _is_inverse(value := from_foreign(value))):
        raise TypeError(
            "preconditioner must be a name, a matrix, a LinearOperator or a function, "
            f"got {type(value).__name__}."
        )

    def build(matrix: Matrix) -> VectorMap:
        inverse = value
        if not _is_inverse(inverse):
            # A function either returns an inverse for x, or applies one to the vector it is given.
            made = from_foreign(value(current_x()))
            inverse = made if _is_inverse(made) or callable(made) else value
        if hasattr(inverse, "solve") or not _is_inverse(inverse):
            return guarded(getattr(inverse, "solve", inverse), "preconditioner")
        return as_matrix(inverse, matrix.shape, "preconditioner").dot

    return Preconditioner("user", build, needs_entries=False)


def _is_inverse(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) and value.ndim == 2 and len(set(value.shape)) == 1
    return is_array or sparse.issparse(value) or is_operator(value) or hasattr(value, "solve")
