"""Newton directions that are descent directions, even where the Hessian is indefinite."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.inputs import choice
from ..._core.space import SERIAL
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed
from ..direct.banded import BandedCholesky
from ..direct.dense import DenseCholesky
from ..direct.pardiso import Pardiso
from ..direct.suitesparse import Cholmod
from ..direct.superlu import DiagonalLU
from ..iterative.iterations import conjugate_gradients, until
from ..iterative.preconditioners import JACOBI, NONE, as_preconditioner
from ..matrices import canonical, is_operator, shifted
from ..union import PatternUnion
from .factorisations import SMALL, installed
from .graph import Graph

Cholesky = DenseCholesky | BandedCholesky | Cholmod | Pardiso | DiagonalLU
_FACTORISATIONS: dict[str, Callable[[], Cholesky]] = {
    "dense": DenseCholesky,
    "banded": BandedCholesky,
    "cholmod": Cholmod,
    "pardiso": lambda: Pardiso(definite=True),
    "superlu": DiagonalLU,
}
_OFFERED = ("dense", "cholmod", "pardiso", "superlu", "cg")
# A factorisation with more operations than this for each entry loses to conjugate gradients.
_COSTLY = 10_000
# Each diagonal takes a pass over the matrix to gather, and ten of those cost a sparse analysis.
_WIDEST_BAND = 21


class DescentSolver:
    """Solves ``(H + γI) d = -g`` with the least γ, to a factor of two, that makes it definite.

    Conjugate gradients need no γ: they stop where they meet negative curvature.
    """

    def __init__(self, linear_solver: Any, preconditioner: Any, x: Callable[[], Vector]) -> None:
        self._forced = linear_solver and choice(linear_solver, "linear_solver", _OFFERED)
        self._preconditioner = None
        if preconditioner is not None:
            self._preconditioner, self._forced = as_preconditioner(preconditioner, x), "cg"
        self._factorised: Matrix = None
        self._union = PatternUnion()
        self._shift = 0.0
        self.name = ""

    def __call__(self, hessian: Matrix, gradient: Vector, rtol: float) -> Vector:
        """The direction; zero if there is none."""
        if not gradient.any():
            return np.zeros_like(gradient)
        if is_operator(hessian):
            if self._forced not in (None, "cg") or (self._preconditioner or NONE).needs_entries:
                raise ValueError(
                    "This linear_solver or preconditioner needs hess to give a matrix."
                )
            self.name = "cg"
        elif not self.name or self.name == "banded":
            self._use(self._forced or _choose(hessian))
        if self.name == "cg":
            return self._truncated_cg(hessian, gradient, rtol)
        if hessian is self._factorised:
            return self._solver.solve(-gradient, 0.0)
        diagonal, self._factorised = hessian.diagonal(), None
        size = SERIAL.max_abs(hessian.data if sparse.issparse(hessian) else hessian)
        shift = 0.0
        while size and shift < 4 * size * gradient.size:
            if diagonal.min() + shift > 0 and self._factorise(hessian, shift):
                self._shift, self._factorised = shift, hessian
                return self._solver.solve(-gradient, 0.0)
            shift = max(2 * shift, -1.5 * diagonal.min(), self._shift / 8 or 1e-6 * size)
        return np.zeros_like(gradient)

    def _use(self, name: str) -> None:
        if name not in (self.name, "cg"):
            self._solver: Cholesky = _FACTORISATIONS[name]()
        self.name = name

    @property
    def has_shifted(self) -> bool:
        """Whether the latest factorisation found the Hessian indefinite."""
        return self._shift > 0

    def _factorise(self, hessian: Matrix, shift: float) -> bool:
        if shift:
            hessian = shifted(hessian, shift)
        if self.name != "dense":
            hessian = self._union(canonical(hessian))
        try:
            self._solver.setup(hessian)
        except LinearSolveFailed:
            return False
        return self._solver.positive_definite()

    def _truncated_cg(self, hessian: Matrix, gradient: Vector, rtol: float) -> Vector:
        def multiply(v: Vector) -> Vector:
            image = hessian @ v
            return image if SERIAL.dot(v, image) > 0 else image * math.nan

        done, size = until(rtol, min(10 * gradient.size, 5000)), SERIAL.norm(gradient)
        scalable = not is_operator(hessian) and (hessian.diagonal() > 0).all()
        precondition = (self._preconditioner or (JACOBI if scalable else NONE)).build(hessian)
        return size * conjugate_gradients(multiply, precondition, -gradient / size, done, SERIAL)


def _choose(hessian: Matrix) -> str:
    if not sparse.issparse(hessian):
        return "dense"
    graph = Graph(hessian)
    if graph.size > SMALL and graph.band <= _WIDEST_BAND:
        return "banded"
    if graph.size > SMALL and not graph.has_light_factors:
        if graph.operations > _COSTLY * hessian.nnz:
            return "cg"
        if installed("pardiso"):
            return "pardiso"
    if installed("cholmod"):
        return "cholmod"
    return "cg" if graph.border.size else "superlu"
