"""PETSc's KSP as a linear solver, and the choice of its preconditioner."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._core.space import SERIAL, Space
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed, LinearSolver
from ..choice.structure import is_like_laplacian
from ..guard import native_matrix
from ..iterative.krylov import is_fit_to_keep, is_worn_out, products_per_digit
from ..matrices import row_sums
from ..union import PatternUnion
from .library import PREFIX, load_petsc, with_options
from .matrix import DistributedMatrix, NativeMatrix

# This tests the true residual, and applies the preconditioner once less than GMRES on the right.
_GMRES = {"ksp_type": "fgmres"}
# PETSc's defaults fill the coarse matrices in three dimensions, and weaken as the ranks multiply.
_HYPRE = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
    "pc_hypre_boomeramg_relax_type_up": "backward-SOR/Jacobi",
    "pc_hypre_boomeramg_no_CF": None,
    # Elimination on a singular coarsest level sets an error flag that fails hypre for good.
    "pc_hypre_boomeramg_relax_type_coarse": "symmetric-SOR/Jacobi",
}
_SCHWARZ = {"pc_type": "asm", "sub_pc_type": "ilu", "ksp_max_it": 500}


class Petsc(LinearSolver):
    """One setting of KSP. It keeps its preconditioner, factors included, while that works well."""

    iterative = any_pattern = True

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options, self.name = options, "petsc"
        self._union = PatternUnion()
        self._native: NativeMatrix | None = None
        self._is_built = self._is_stale = self._keeps = False
        self._fresh_rate = math.inf

    def setup(self, matrix: Matrix) -> None:
        matrix = as_distributed(matrix)
        matrix = DistributedMatrix(self._union(matrix.rows), matrix.space)
        self._space = matrix.space
        with with_options(self._options):
            if self._native is not None and self._native.fits(matrix.rows):
                self._native.fill(matrix.rows)
            else:
                self._native = NativeMatrix(matrix)
                self._new_ksp(self._native.mat)
        self._is_stale = self._is_built = self._is_built and self._keeps

    def _new_ksp(self, mat: Any) -> None:
        petsc = load_petsc()
        self._ksp = ksp = petsc.KSP().create(mat.comm)
        self._is_built = self._is_stale = False
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(mat)
        try:
            ksp.setFromOptions()
        except petsc.Error as error:
            raise ValueError(f"PETSc refuses petsc_options: {error}") from None
        if ksp.getType() == "richardson":
            # Unless it is watched, it leaves the whole iteration to the preconditioner. hypre then
            # solves with its own copy of an old matrix, and running out of steps counts as success.
            ksp.setMonitor(lambda *_: None)
        preconditioner = self._options.get("pc_factor_mat_solver_type") or ksp.pc.getType()
        self.name = f"petsc {ksp.getType()}+{preconditioner}"

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        size = self._space.norm(rhs)
        if size == 0:
            return np.zeros_like(rhs)
        rtol = float(self._options.get("ksp_rtol", max(rtol, 1e-12)))
        solution = self._iterate(rhs / size, rtol)
        if solution is None and self._is_stale:
            self._is_built = self._is_stale = False
            solution = self._iterate(rhs / size, rtol)
        if solution is None:
            reasons = vars(load_petsc().KSP.ConvergedReason).items()
            names = (name for name, code in reasons if code == self._ksp.getConvergedReason())
            reason = next(names, "an error")
            # Once its factorisation has failed, a KSP refuses every later matrix.
            with with_options(self._options):
                self._new_ksp(self._ksp.getOperators()[0])
            raise LinearSolveFailed(
                f"The linear solver {self.name} ended with {reason}: the Jacobian is singular or "
                "ill-conditioned.",
                "Try another start, or another preconditioner in petsc_options.",
            )
        solution *= size
        return solution

    def _iterate(self, rhs: Vector, rtol: float) -> Vector | None:
        assert self._native is not None
        ksp = self._ksp
        with with_options(self._options):
            ksp.pc.setReusePreconditioner(self._is_built)
            ksp.setTolerances(rtol=rtol)
            solution = self._native.apply(ksp.solve, rhs)
        if not self._is_built:
            # Without iterations, nothing would make up for an old preconditioner.
            self._keeps = ksp.getType() not in ("preonly", "none") and is_fit_to_keep(
                self._space.norm(self._native.multiply(solution) - rhs), rtol
            )
        self._is_built, steps = True, ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0 or self._space.max_abs(solution) == math.inf:
            return None
        rate = products_per_digit(steps, min(ksp.getResidualNorm(), rtol))
        if not self._is_stale:
            self._fresh_rate = rate
        elif is_worn_out(steps, rate, self._fresh_rate):
            self._is_built = self._is_stale = False
        return solution


def as_distributed(matrix: Matrix) -> DistributedMatrix:
    """`matrix`, which on one process may be any array."""
    is_spread = isinstance(matrix, DistributedMatrix)
    return matrix if is_spread else DistributedMatrix(native_matrix(matrix, True), SERIAL)


def petsc_plan(matrix: Matrix, kind: str, options: Mapping[str, Any]) -> Iterator[LinearSolver]:
    """Multigrid if the matrix is elliptic, then Schwarz with ILU, then a direct solver.

    `kind` is 'auto', 'iterative', or one of them: 'amg', 'ilu' or 'direct'. The user's `options`
    prevail, and a ``pc_type`` among them is the only one tried.
    """
    matrix, has = as_distributed(matrix), load_petsc().Sys.hasExternalPackage
    options = ({} if "ksp_type" in options else _GMRES) | dict(options)
    if "pc_type" in options:
        yield Petsc(options)
        return
    diagonal, space = matrix.diagonal(), matrix.space
    libraries = [name for name in ("mumps", "superlu_dist") if has(name)]
    libraries += [] if space.distributed and space.comm.size > 1 else ["petsc"]
    factorises = bool(libraries) and kind in ("auto", "direct")
    chooses = kind in ("auto", "iterative") and not space.any(diagonal == 0)
    if kind == "amg" or (chooses and _is_elliptic(matrix.rows, diagonal, space)):
        yield Petsc(
            (_HYPRE if has("hypre") else {"pc_type": "gamg"}) | {"ksp_max_it": 100} | options
        )
    if kind == "ilu" or chooses or not (factorises or kind == "amg"):
        yield Petsc(_SCHWARZ | options)
    if factorises:
        direct = {"pc_type": "lu", "pc_factor_mat_solver_type": libraries[0], "ksp_max_it": 30}
        yield Petsc(direct | options)


def _is_elliptic(rows: Matrix, diagonal: Vector, space: Space) -> bool:
    """Whether most of the rows are on ranks whose part is like a Laplacian."""
    # An odd stride keeps all the fields of an interleaved system in the sample.
    sample = np.arange(0, diagonal.size, 6 * (diagonal.size // 30_000) + 1)
    part = rows[sample]
    sums, sizes = row_sums(part, part.data), row_sums(part, np.abs(part.data))
    vote = sample.size and is_like_laplacian(diagonal[sample], sums, sizes)
    return bool(space.sum(np.array([diagonal.size * (vote - 0.5)]))[0] > 0)
