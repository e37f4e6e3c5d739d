"""The Jacobian that the user supplies."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._core.distributed import refuse_comm
from .._core.foreign import from_foreign
from .._core.points import Point
from .._core.residual import Residual
from .._core.stop import Reason, Stop
from .._core.types import Matrix
from .._linalg.matrices import as_matrix, is_finite, is_matrix, is_operator
from .._linalg.petsc.matrix import DistributedMatrix
from .assembly import Assembly

JacobianSource = Callable[[Point], Matrix]


def is_paired(jac: Any) -> bool:
    """Whether `jac` says that the function returns its derivative too."""
    return isinstance(jac, int | np.bool_) and bool(jac)


def is_absent(jac: Any) -> bool:
    """Whether `jac` says that there is no derivative."""
    return jac is None or (isinstance(jac, int | np.bool_) and not jac)


def finite_jacobian(matrix: Matrix) -> Matrix:
    """`matrix`, which ends the method unless it is finite."""
    if not is_finite(matrix):
        raise Stop(
            Reason.NOT_FINITE,
            "The Jacobian has entries that are not finite.",
            "Check jac with check_jacobian, or start away from where fun has no derivative.",
        )
    return matrix


def given_jacobian(
    residual: Residual,
    jac: Any,
    shape: tuple[int, int],
    by_columns: bool = False,
    sparsity: Any = None,
) -> JacobianSource:
    """`jac` as a function of a point. It may be True, a function or a constant matrix.

    With its `sparsity`, an operator becomes a matrix.
    """
    assembled = None if sparsity is None else Assembly(sparsity)
    last, space = None, residual.space
    whole = shape[0], space.size(np.empty(shape[1], bool))

    def convert(value: Any) -> Matrix:
        nonlocal last
        value = from_foreign(value)
        if by_columns:
            value = value.T if hasattr(value, "T") else np.transpose(value)
        if space.distributed and sparse.issparse(value):
            name = "This rank's part of the Jacobian (jac), with global column numbers,"
            last = as_matrix(value, whole, name, like=last)
            return DistributedMatrix(last, space)
        if space.distributed and not is_operator(value):
            instead = "Give this rank's rows as a sparse matrix, a LinearOperator, or no jac."
            raise refuse_comm("A dense Jacobian", instead)
        last = as_matrix(value, shape, "The Jacobian (jac)", like=last)
        if space.distributed:
            last.forward = space.guard(last.forward, always=True)
        elif assembled and is_operator(last):
            return assembled(last)
        return last

    if is_matrix(jac):
        constant = convert(jac)
        return lambda point: constant
    if not (callable(jac) or is_paired(jac)):
        raise TypeError(
            f"jac must be a function, a matrix, a LinearOperator, a bool or None, got {jac!r:.80}."
        )

    return lambda point: convert(residual.derivative(None if residual.paired else jac, point.x))
