"""The eigenvalues of ``J v = λ M v``, which say whether a steady state of ``M x' = F`` lasts."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, eigs

from .._core.foreign import from_foreign
from .._core.inputs import finite_array
from .._core.space import irregular
from .._core.stop import Reason, Stop
from .._core.types import EPS, Matrix, Vector
from .._linalg.base import LinearSolveFailed
from .._linalg.choice.factorisations import installed, needs_dissection
from .._linalg.choice.fallback import Fallback, Plan
from .._linalg.choice.graph import Graph
from .._linalg.direct.pardiso import Pardiso
from .._linalg.direct.superlu import DiagonalLU
from .._linalg.matrices import (
    Operator,
    as_matrix,
    as_sparse,
    balancing_scales,
    canonical,
    diagonal_matrix,
    is_finite,
    is_operator,
    is_symmetric,
    row_sizes,
    scaled,
)

# Up to here, all the eigenvalues take under a fifth of a second.
_LARGEST_DENSE = 400
_FEWEST_SOUGHT, _MOST_SOUGHT = 12, 192
#: Differences leave up to this share of an eigenvalue in a real part that is truly zero.
NEUTRAL = 1e-8
#: A smaller share of an eigenvalue is not trusted: errors split a double one by their square root.
BLUR = 1e-3
# Differences leave up to this of the zeros that make a constraint, and an eigenvalue infinite.
_HIGHER_INDEX = 1e-5
# Beyond so many operations, factors would take minutes and gigabytes.
_MOST_FOR_INERTIA = 2e12


class Spectrum(NamedTuple):
    """What is known of the eigenvalues at one point."""

    #: How many have a positive real part.
    unstable: int
    #: By falling real part; None if all are real, and have only been counted.
    values: Vector | None = None
    #: No larger one has been sought.
    radius: float = np.inf

    @property
    def oscillating(self) -> int:
        """How many of the unstable ones are complex."""
        values = np.zeros(0) if self.values is None else self.values[: self.unstable]
        return int(np.count_nonzero(is_complex_pair(values)))

    def is_neutral(self, place: int) -> bool:
        """Whether the eigenvalue in this `place` neither grows nor decays."""
        values = np.zeros(0) if self.values is None else self.values[place : place + 1]
        return bool((np.abs(values.real) <= NEUTRAL * np.abs(values)).any())

    def has_swapped_since(self, before: "Spectrum") -> bool:
        """Whether an unstable pair is nearest to one that was stable, so that two have crossed."""
        if self.values is None or before.values is None:
            return False
        unstable = self.values[: self.unstable]
        distances = np.abs(before.values - unstable[is_complex_pair(unstable), None])
        return distances.size > 0 and bool((distances.argmin(axis=1) >= before.unstable).any())


def is_complex_pair(values: Vector) -> Vector:
    """Which are more than a double real eigenvalue that errors have split."""
    return np.abs(values.imag) > BLUR * np.abs(values)


def as_mass(value: Any, size: int) -> Matrix:
    """The option ``mass`` as a sparse matrix."""
    value = from_foreign(1.0 if value is None else value)
    if not (sparse.issparse(value) or is_operator(value)) and np.shape(value) in ((), (size,)):
        value = diagonal_matrix(np.full(size, finite_array(value, "mass")))
    mass = as_matrix(value, (size, size), "mass")
    if is_operator(mass) or not (is_finite(mass) and row_sizes(mass).any()):
        raise ValueError("mass must be a number, a diagonal or a matrix: finite, and not all zero.")
    return as_sparse(mass)


class Stability:
    """Finds the spectrum of one Jacobian after another. `plan` has the solvers for a large one."""

    def __init__(self, mass: Matrix, plan: Plan) -> None:
        self._mass, self._solver, self._size = mass, Fallback(plan), mass.shape[0]
        #: The sign of a definite mass of a large system, and else zero.
        self._sign = 0
        if self._size > _LARGEST_DENSE and mass.diagonal().all() and is_symmetric(mass):
            self._sign = {0: 1, self._size: -1}.get(_negative_eigenvalues(mass), 0)
        #: The largest unstable eigenvalue at the latest point.
        self._reach = 0.0

    def has_real_values(self, jacobian: Matrix) -> bool:
        """Whether a large system is symmetric. Its count then changes only where J is singular."""
        return bool(self._sign) and not is_operator(jacobian) and is_symmetric(jacobian)

    def __call__(self, jacobian: Matrix) -> Spectrum:
        """All of a small one; of a large one, the count or the part around zero."""
        if self._size <= _LARGEST_DENSE:
            return _sorted(_all_eigenvalues(jacobian @ np.eye(self._size), self._mass.toarray()))
        if self.has_real_values(jacobian):
            count = _negative_eigenvalues(scaled(jacobian, rows=np.full(self._size, -self._sign)))
            if count >= 0:
                return Spectrum(count)
        return self._around_zero(jacobian)

    def _around_zero(self, jacobian: Matrix) -> Spectrum:
        """By ARPACK on ``J⁻¹M``, in a disc that reaches well beyond the unstable ones."""
        solver, mass, sought = self._solver, self._mass, _FEWEST_SOUGHT
        solver.setup(jacobian)
        inverse = Operator(jacobian.shape, lambda v: solver.solve(mass @ v, 1e-9))
        # Two products take out the parts that belong to algebraic equations.
        start = inverse @ (inverse @ irregular(self._size))
        while sought <= _MOST_SOUGHT:
            try:
                found = eigs(inverse, sought, v0=start, tol=1e-8, return_eigenvectors=False)
            except ArpackError:
                sought *= 2
                continue
            is_finite_value = np.abs(found) > 1e3 * EPS * np.abs(found).max()
            spectrum = _sorted(values := 1 / found[is_finite_value])
            radius = np.abs(values).max() if is_finite_value.all() else np.inf
            assert spectrum.values is not None
            reach = np.abs(spectrum.values[: spectrum.unstable]).max(initial=0.0)
            if radius > 1.5 * max(reach, self._reach):
                self._reach = reach
                return spectrum._replace(radius=radius)
            sought *= 2
        raise Stop(
            Reason.BUDGET,
            f"The {_MOST_SOUGHT} eigenvalues nearest to zero do not show how many are unstable.",
            "Stability is that of mass dx/dt = fun(x, p): for dx/dt = -fun(x, p), give mass=-1.",
        )


def _sorted(values: Vector) -> Spectrum:
    # Neutral ones come after the unstable ones, whatever their size.
    excess = values.real - NEUTRAL * np.abs(values)
    return Spectrum(int(np.count_nonzero(excess > 0)), values[np.argsort(-excess)])


def _all_eigenvalues(jacobian: Vector, mass: Vector) -> Vector:
    """The finite ones."""
    if mass.diagonal().all() and np.count_nonzero(mass) == len(mass):
        return linalg.eigvals(jacobian / mass.diagonal()[:, None])
    # In the bases of M's singular vectors, the last equations are algebraic and can be eliminated.
    scales = balancing_scales(mass)
    left, sizes, right = np.linalg.svd(scaled(mass, *scales))
    rank = np.count_nonzero(sizes > 100 * len(mass) * EPS * sizes[0])
    turned = left.T @ scaled(jacobian, *scales) @ right.T
    algebraic = turned[rank:] / (
        np.abs(turned[rank:]).max(axis=1, keepdims=True, initial=0) + 1e-300
    )
    if np.linalg.svd(algebraic[:, rank:], compute_uv=False).min(initial=1.0) > _HIGHER_INDEX:
        others = np.linalg.solve(algebraic[:, rank:], algebraic[:, :rank])
        return linalg.eigvals(
            (turned[:rank, :rank] - turned[:rank, rank:] @ others) / sizes[:rank, None]
        )
    unit = np.abs(jacobian).max() / np.abs(mass).max() or 1.0
    scales = balancing_scales(np.abs(jacobian) + unit * np.abs(mass))
    pair = scaled(jacobian, *scales), scaled(unit * mass, *scales)
    above, below = linalg.eigvals(*pair, homogeneous_eigvals=True)
    kept = np.abs(below) > _HIGHER_INDEX * np.abs(above)
    return unit * above[kept] / below[kept]


def _negative_eigenvalues(matrix: Matrix) -> int:
    """Those of a symmetric matrix, by Sylvester's law of inertia; -1 if that cannot be had."""
    # Differences are not quite symmetric.
    matrix = canonical((as_sparse(matrix) + as_sparse(matrix).T) / 2)
    if matrix.nnz == np.count_nonzero(diagonal := matrix.diagonal()):
        return int(np.count_nonzero(diagonal < 0))
    if not diagonal.all() or (graph := Graph(matrix)).operations > _MOST_FOR_INERTIA:
        return -1
    solver = Pardiso(dissect=needs_dissection(graph)) if installed("pardiso") else DiagonalLU()
    try:
        solver.setup(matrix)
    except LinearSolveFailed:
        return -1
    return solver.negative_eigenvalues()
