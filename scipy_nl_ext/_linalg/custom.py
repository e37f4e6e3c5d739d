"""A factorisation that the user supplies."""

from .._core.types import Function, Matrix, Vector
from .base import LinearSolver
from .matrices import guarded, is_operator


class Custom(LinearSolver):
    """``factorise(matrix)`` returns a function that solves, or an object with ``solve``."""

    name = "custom"

    def __init__(self, factorise: Function) -> None:
        self._factorise = factorise

    def setup(self, matrix: Matrix) -> None:
        if hasattr(matrix, "tocsc"):
            matrix = matrix.tocsc()
        elif not is_operator(matrix):
            matrix = matrix.copy()
        factors = self._factorise(matrix)
        self._solve = guarded(
            factors.solve if hasattr(factors, "solve") else factors, "linear_solver"
        )

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        return self._solve(rhs)
