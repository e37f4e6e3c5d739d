"""Generalised Jacobians of absolute value equations."""

from scipy.sparse.linalg import aslinearoperator

from .._core.types import Matrix, Vector
from .matrices import Operator, diagonal_matrix, is_operator, scaled


def add_scaled_columns(first: Matrix, second: Matrix | None, weights: Vector) -> Matrix:
    """``first + second @ diag(weights)``, as sparse as its terms. None stands for the identity."""
    term = diagonal_matrix(weights) if second is None else scaled(second, columns=weights)
    if is_operator(first) or is_operator(term):
        a, b = aslinearoperator(first), aslinearoperator(term)
        return Operator(
            a.shape, lambda v: a.matvec(v) + b.matvec(v), lambda v: a.rmatvec(v) + b.rmatvec(v)
        )
    return first + term
