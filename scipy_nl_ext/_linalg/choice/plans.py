"""The rule that picks linear solvers for a matrix, in the order to try them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.inputs import choice
from ..._core.optional import optional_module
from ..._core.space import SERIAL, Space
from ..._core.types import Matrix, Vector, VectorMap
from ..base import LinearSolveFailed, LinearSolver
from ..direct.banded import BandedLU
from ..direct.custom import Custom
from ..direct.dense import DenseLU
from ..direct.mumps import Mumps
from ..direct.pardiso import Pardiso
from ..direct.rslab import Rslab
from ..direct.suitesparse import Cholmod, Umfpack
from ..iterative.iterations import ITERATIONS
from ..iterative.krylov import DIGITS, Krylov
from ..iterative.lines import LINES, line_order
from ..iterative.preconditioners import (
    AMG,
    GAUSS_SEIDEL,
    ILU,
    ILU1,
    JACOBI,
    NAMED,
    NONE,
    Preconditioner,
    as_preconditioner,
)
from ..matrices import as_sparse, has_entries, is_operator, same_pattern
from ..petsc.library import as_petsc_options, load_petsc
from ..petsc.solver import petsc_plan
from ..submatrix import permuted
from ..transforms.reduced import Reduced
from ..transforms.reordered import Reordered
from ..transforms.rows import UnitDiagonal, Unpinned
from .factorisations import (
    SMALL,
    any_klu,
    direct_cost,
    direct_plan,
    pardiso_plan,
    rslab_plan,
    superlu_plan,
    with_border,
)
from .fallback import Fallback, Plan
from .structure import Structure

# Costs are counted in products with the matrix. These are for a whole nonlinear solve.
_MULTIGRID_COST = 500
_ILU_COST = 20_000
# Products with so many entries in all take about as long as loading Numba does.
_WORTH_NUMBA = 1e8
# A row's other entries sum to less than this share of a diagonal entry that dominates it.
_DOMINANT = 0.9
# So many entries fit in a core's own cache, where their order matters little.
_FITS_CACHE = 150_000
#: For a matrix, gives another with the entries that later ones are likely to have, or None.
Foresight = Callable[[Matrix], Matrix]


def no_foresight(matrix: Matrix) -> None:
    """For matrices whose pattern is fixed, or cannot be foreseen."""


def automatic_plan(
    matrix: Matrix, space: Space = SERIAL, repeated: bool = False, foresee: Foresight = no_foresight
) -> Iterator[LinearSolver]:
    """Iterations, for as long as their counted work is less than a factorisation's; then that.

    `repeated` says that the factors would serve for many solves.
    """
    if is_operator(matrix):
        yield Krylov(_for_operator(matrix), space=space)
        return
    structure = Structure(matrix) if sparse.issparse(matrix) else None
    if not structure or structure.size <= SMALL or structure.graph.is_narrow(structure.graph.band):
        yield from direct_plan(matrix, structure)
    elif (
        matrix.nnz > _FITS_CACHE
        and structure.graph.is_scattered
        and structure.dominance >= _DOMINANT
    ):
        order = structure.graph.local_order

        def later() -> Matrix:
            found = foresee(matrix)
            return None if found is None else permuted(found, order).of(found)

        yield Reordered(order, Fallback(lambda m: _wide_plan(Structure(m), repeated, later)))
    else:
        yield from _wide_plan(structure, repeated, partial(foresee, matrix))


def _wide_plan(
    structure: Structure, repeated: bool, later: Callable[[], Matrix], unpinned: bool = False
) -> Iterator[LinearSolver]:
    """For a large matrix that is no narrow band. `later` foresees its pattern, at some cost."""
    graph = structure.graph
    if graph.has_small_blocks:
        yield from direct_plan(structure.matrix, structure, repeated)
        return
    if not unpinned and structure.has_pinned_rows and not graph.hardly_fills:
        yield Unpinned(Fallback(lambda m: _wide_plan(Structure(m, graph), repeated, later, True)))
        return
    if structure.diagonal.all():
        for solver in _promising_iterations(structure, repeated):
            yield solver if structure.has_conservative_scaling else UnitDiagonal(solver)
    if _suits_ilu1(structure, direct := direct_cost(structure, repeated)):
        yield _within(structure, direct, ILU1, graph.diameter / 2)
    # An analysis costs several Jacobians, so one more is well spent if it may save a second.
    expected = None if graph.hardly_fills else later()
    if expected is None or same_pattern(expected, structure.matrix):
        yield from direct_plan(structure.matrix, structure, repeated)
    else:
        yield Fallback(partial(direct_plan, repeated=repeated), expected)


def _for_operator(operator: Matrix) -> Preconditioner:
    if operator.approximation is None:
        return NONE
    solver = Fallback(direct_plan)

    def build(operator: Matrix) -> VectorMap:
        try:
            solver.setup(operator.approximation)
        except LinearSolveFailed:
            return lambda v: v
        return lambda v: solver.solve(v, 0.0)

    return Preconditioner("direct", build, costly=True)


def _suits_ilu1(structure: Structure, direct: float) -> bool:
    """As in flows, where the order of the unknowns follows much of the coupling."""
    graph = structure.graph
    if graph.hardly_fills or direct * graph.nnz < _WORTH_NUMBA:
        return False
    has_pivots = bool(np.delete(structure.diagonal, graph.border).all())
    return has_pivots and not structure.is_symmetric and optional_module("numba") is not None


def _within(
    structure: Structure, cost: float, preconditioner: Preconditioner, plateau: float = 0
) -> Krylov:
    """An iteration that gives up once it proves dearer than `cost`."""
    step = preconditioner.cost + 1 + 8 * structure.size / structure.matrix.nnz
    rate = cost / (DIGITS * step)
    return Krylov(preconditioner, steps_per_digit=rate, has_fallback=True, plateau=plateau)


def _promising_iterations(structure: Structure, repeated: bool) -> Iterator[LinearSolver]:
    """Each iteration that may be cheaper than the next solver, whose cost is its budget."""
    within = partial(_within, structure)
    if structure.dominance < (0.3 if repeated else _DOMINANT):
        # A dominant diagonal bounds the condition number, whatever the size.
        yield within(_MULTIGRID_COST, JACOBI)
    graph = structure.graph
    if graph.band_border is not None:
        return
    direct, has_pyamg = direct_cost(structure, repeated), optional_module("pyamg") is not None
    elliptic = direct > _MULTIGRID_COST and structure.like_laplacian
    lines = line_order(structure.matrix, structure.diagonal) if elliptic else None
    # The number of steps falls with the square root of the coupling between lines.
    if lines and graph.diameter * math.sqrt(lines[1]) < 30:
        yield Reordered(lines[0], within(direct, LINES))
    multigrid = 3 * _MULTIGRID_COST if elliptic and has_pyamg else math.inf
    # Without multigrid, the steps number about three diameters, at three products each.
    simple = 9 * graph.diameter
    # Red-black reduction halves the number of steps, and the cost of each.
    saving = 2 if graph.red_black else 1
    allowed = direct * saving**2
    if simple < min(allowed, multigrid) and simple * _slowdown(structure) < allowed:
        smoother = GAUSS_SEIDEL if has_pyamg and not graph.red_black else JACOBI
        # A smooth residual does not fall until the steps have reached the middle of the graph.
        plateau = graph.diameter / (2 * saving) if smoother is JACOBI else 0
        yield _reduced(structure, within(min(saving * direct, multigrid), smoother, plateau))
    if multigrid < math.inf:
        yield _reduced(structure, within(direct, AMG))
        if multigrid <= simple < direct:
            yield within(direct, GAUSS_SEIDEL)
    if direct > _ILU_COST:
        yield within(direct, ILU)


def _slowdown(structure: Structure) -> float:
    """The products that a simple iteration takes, over those on a Laplacian."""
    if structure.like_laplacian:
        return max(structure.wave_number, 1.0)
    # BiCGSTAB takes half as many again as CG does.
    return 1.0 if structure.is_symmetric else 1.5


def _reduced(structure: Structure, solver: LinearSolver) -> LinearSolver:
    colours = structure.graph.red_black
    return solver if colours is None else Reduced(structure.matrix, *colours, solver)


def iterative_plan(
    matrix: Matrix, iteration: str | None = None, space: Space = SERIAL
) -> Iterator[LinearSolver]:
    """Krylov solvers only, with ever stronger preconditioners."""
    if is_operator(matrix):
        yield Krylov(_for_operator(matrix), iteration, space=space)
        return
    structure = Structure(as_sparse(matrix))
    if structure.size > SMALL and structure.like_laplacian and optional_module("pyamg"):
        yield Krylov(AMG, iteration, budget=60, has_fallback=True)
    yield Krylov(JACOBI, iteration, budget=300, has_fallback=True)
    if structure.graph.border.size == 0:
        yield Krylov(ILU, iteration)
    yield Krylov(NONE, iteration)


_FACTORISATIONS: dict[str, Callable[[], LinearSolver]] = {
    "dense": DenseLU,
    "banded": BandedLU,
    "cholmod": Cholmod,
    "klu": any_klu,
    "mumps": Mumps,
    "umfpack": Umfpack,
}
_PLANS: dict[str, Plan] = {
    "direct": direct_plan,
    "superlu": superlu_plan,
    "pardiso": pardiso_plan,
    "rslab": rslab_plan,
}
NAMES = ("auto", *_FACTORISATIONS, *_PLANS, "iterative", *ITERATIONS, "ilu", "amg", "petsc")
_KSP_TYPES = {"cg": "cg", "gmres": "gmres", "bicgstab": "bcgs"}


def _known_name(linear_solver: Any) -> str:
    opening = ""
    if isinstance(linear_solver, str) and linear_solver in NAMED:
        opening = f"{linear_solver!r} is a value of preconditioner, not of linear_solver."
    return choice(linear_solver, "linear_solver", NAMES, opening)


def plan_for(
    linear_solver: Any,
    preconditioner: Any,
    current_x: Callable[[], Vector],
    space: Space = SERIAL,
    repeated: bool = False,
    petsc_options: Any = None,
    foresee: Foresight = no_foresight,
) -> Plan:
    """The plan that the options ``linear_solver`` and ``preconditioner`` ask for."""
    options = {} if petsc_options is None else as_petsc_options(petsc_options)
    if callable(linear_solver):
        return lambda matrix: iter([Custom(linear_solver)])
    name = "auto" if linear_solver is None else _known_name(linear_solver)
    if name == "petsc" or options:
        load_petsc("linear_solver='petsc'")
        return _on_entries(_by_petsc(name, preconditioner, options), "PETSc")

    automatic = partial(automatic_plan, space=space, repeated=repeated, foresee=foresee)
    # A rank's own preconditioner goes with our iterations, whatever the form of the matrix.
    if not (space.distributed and isinstance(preconditioner, str | None)):
        return _own_plan(name, preconditioner, current_x, space, automatic)

    def plan(matrix: Matrix) -> Iterator[LinearSolver]:
        if has_entries(matrix):
            return _by_petsc(name, preconditioner, {})(matrix)
        return _own_plan(name, preconditioner, current_x, space, automatic)(matrix)

    return plan


def _by_petsc(name: str, preconditioner: Any, options: dict[str, Any]) -> Plan:
    """PETSc's counterparts of our named solvers."""
    kinds = {"petsc": "auto", "mumps": "direct"} | dict.fromkeys(_KSP_TYPES, "iterative")
    kind = kinds.get(name, name)
    if name in _KSP_TYPES:
        options = {"ksp_type": _KSP_TYPES[name]} | options
    if isinstance(preconditioner, str):
        kind = choice(preconditioner, "preconditioner", ("amg", "ilu", "jacobi", "none"))
        options = options if kind in ("amg", "ilu") else {"pc_type": kind} | options
    elif preconditioner is not None or kind not in ("auto", "iterative", "direct", "amg", "ilu"):
        what = f"linear_solver={name!r}" if preconditioner is None else "This preconditioner"
        raise ValueError(
            f"{what} cannot be used with PETSc, which solves with a matrix that is spread over "
            "ranks. Leave it out, or choose one of PETSc's own in petsc_options."
        )
    return partial(petsc_plan, kind=kind, options=options)


def _own_plan(
    name: str, preconditioner: Any, current_x: Callable[[], Vector], space: Space, automatic: Plan
) -> Plan:
    iteration = name if name in ITERATIONS else None
    if preconditioner is not None and not (iteration or name in ("auto", "iterative")):
        raise ValueError(
            f"linear_solver={name!r} takes no preconditioner; 'gmres', 'bicgstab' and 'cg' do."
        )
    if name in ("ilu", "amg"):
        preconditioner = name
    if preconditioner is not None:
        return _preconditioned(as_preconditioner(preconditioner, current_x), iteration, space)
    if name == "auto":
        return automatic
    if iteration or name == "iterative":
        return lambda matrix: iterative_plan(matrix, iteration, space)
    if name in _FACTORISATIONS:
        make = _FACTORISATIONS[name]
        make()  # A missing package is reported now, before any work is done.
        return _on_entries(with_border(lambda matrix: iter([make()])), f"linear_solver={name!r}")
    if name in ("pardiso", "rslab"):
        Pardiso() if name == "pardiso" else Rslab()
    plan = _PLANS[name] if name == "direct" else with_border(_PLANS[name])
    return _on_entries(plan, f"linear_solver={name!r}")


def _preconditioned(preconditioner: Preconditioner, iteration: str | None, space: Space) -> Plan:
    def plan(matrix: Matrix) -> Iterator[LinearSolver]:
        yield Krylov(preconditioner, iteration, space=space)

    if preconditioner.needs_entries:
        return _on_entries(plan, f"The preconditioner {preconditioner.name!r}")
    return plan


def _on_entries(plan: Plan, what: str) -> Plan:
    def checked(matrix: Matrix) -> Iterator[LinearSolver]:
        if not has_entries(matrix):
            raise ValueError(
                f"{what} needs the entries of the matrix, but only its products are known. "
                "Give a dense or sparse matrix, or its sparsity pattern."
            )
        return plan(matrix)

    return checked
