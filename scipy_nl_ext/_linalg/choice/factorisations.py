"""The rule that picks a factorisation, among those that are installed, and what it will cost."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain

from scipy import sparse

from ..._core.optional import optional_module
from ..._core.types import Matrix, Vector
from ..base import LinearSolveFailed, LinearSolver
from ..direct import klu, mumps, pardiso, rslab
from ..direct.banded import BandedLU
from ..direct.dense import DenseLU
from ..direct.suitesparse import Cholmod, Klu, Umfpack
from ..direct.superlu import DiagonalLU, PivotedLU
from ..matrices import as_sparse
from ..transforms.bordered import Bordered
from ..transforms.reordered import Reordered
from ..transforms.saddle import Shifted
from ..transforms.triangular import Triangular
from .fallback import Fallback, Plan
from .graph import WIDEST_BORDER, Graph
from .structure import Structure

#: Below this size any factorisation is instant, and quicker than loading an optional package.
SMALL = 2000
# LAPACK's banded LU does some twenty operations in the time of one of SuperLU's, but its solves
# are slower. It may take up to a gigabyte.
_BAND_SPEEDUP = 12
_MOST_BAND_ENTRIES = 2**27
# Beyond so many operations for each entry, dense kernels repay a slower analysis.
_MOST_FOR_KLU = 500
_MOST_FOR_MINIMUM_DEGREE = 1400
# From this many operations on, rslab on several cores is faster than PARDISO on its one.
_FEWEST_FOR_THREADS = 3e10
_MODULES = {
    "pardiso": (pardiso.MODULE,),
    "rslab": (rslab.MODULE,),
    "mumps": (mumps.MODULE,),
    "klu": (klu.MODULE, "sksparse.klu"),
    "cholmod": ("sksparse.cholmod",),
    "umfpack": ("sksparse.umfpack",),
}


def installed(name: str) -> bool:
    """Whether some package offers the solver of this name, for a serial solve."""
    if name == "rslab" and not rslab.has_its_threads():
        return False
    module = next(filter(None, map(optional_module, _MODULES[name])), None)
    return module is not None and not (name == "mumps" and mumps.would_start_mpi(module))


def any_klu(most_work: float = math.inf, by_blocks: bool = False) -> LinearSolver:
    """KLU, from whichever package has it."""
    from_scikit = optional_module(klu.MODULE) is None and installed("klu")
    return Klu() if from_scikit else klu.PipKlu(most_work, by_blocks)


def _light_plan(by_blocks: bool) -> Iterator[LinearSolver]:
    """KLU, for factors that hardly fill."""
    if installed("klu"):
        yield any_klu(_MOST_FOR_KLU, by_blocks)
    elif installed("rslab"):
        yield rslab.Rslab(by_blocks=True)


def with_border(plan: Plan) -> Plan:
    """`plan`, on the sparse core of any matrix that has a few dense rows or columns."""

    def bordered(matrix: Matrix) -> Iterator[LinearSolver]:
        if sparse.issparse(matrix) and 0 < (border := Graph(matrix).border).size <= WIDEST_BORDER:
            yield Bordered(matrix, border, Fallback(plan))
        yield from plan(matrix)

    return bordered


def direct_plan(
    matrix: Matrix,
    structure: Structure | None = None,
    repeated: bool = False,
    is_part: bool = False,
) -> Iterator[LinearSolver]:
    """Factorisations, from the fastest to the most robust. `repeated` ones serve many solves.

    A matrix that `is_part` of a block triangular one is not split again.
    """
    if not sparse.issparse(matrix):
        yield DenseLU()
        return
    structure = structure or Structure(matrix)
    graph, is_large = structure.graph, matrix.nnz > SMALL
    if graph.is_narrow(graph.band):
        yield BandedLU(graph.widths)
        return
    if is_large and graph.band_border is not None:
        yield Bordered(matrix, graph.band_border, BandedLU())
    elif 0 < graph.border.size <= WIDEST_BORDER:
        yield Bordered(matrix, graph.border, Fallback(direct_plan))
    if is_large:
        if graph.has_small_blocks:
            yield from _light_plan(by_blocks=True)
        if graph.triangular_blocks is not None and not (is_part or graph.is_thin):
            in_parts = partial(Fallback, partial(direct_plan, repeated=repeated, is_part=True))
            yield Triangular(matrix, graph.triangular_blocks, in_parts)
        if (graph.has_light_factors and not graph.is_thin) or graph.like_network:
            yield from _light_plan(by_blocks=False)
        if not graph.is_thin:
            yield from _optional_plan(structure)
        # A wide band is quick to factorise, and slow to solve with.
        if graph.is_thin or (not repeated and _band_beats_superlu(structure)):
            yield Reordered(graph.reordered_band[0], BandedLU())
            return
    yield from superlu_plan(matrix, structure)


def _band_beats_superlu(structure: Structure) -> bool:
    """As on a beam or a small solid, where dense kernels make up for the zeros in the band."""
    # Pivoting off the diagonal widens the band, and doubles the work.
    graph, work = structure.graph, 0.5 if structure.diagonal.all() else 1.0

    def is_cheaper(band: int) -> bool:
        fits = 1.5 * band * graph.size <= _MOST_BAND_ENTRIES
        return fits and work * graph.size * band**2 < _BAND_SPEEDUP * graph.operations

    return (
        is_cheaper(graph.least_band)
        and not graph.like_network
        and is_cheaper(graph.reordered_band[1])
    )


def _optional_plan(structure: Structure) -> Iterator[LinearSolver]:
    is_heavy = structure.graph.operations > _FEWEST_FOR_THREADS and rslab.thread_count() > 1
    if (is_heavy or not installed("pardiso")) and installed("rslab"):
        yield rslab.Rslab(dissect=needs_dissection(structure.graph))
    if installed("pardiso"):
        yield from pardiso_plan(structure.matrix, structure)
    elif installed("cholmod") and structure.one_signed_diagonal and structure.is_symmetric:
        yield _CholeskyFirst()
    else:
        yield from _pivoting_plan()


def _pivoting_plan() -> Iterator[LinearSolver]:
    if installed("mumps"):
        yield mumps.Mumps()
    elif installed("umfpack"):
        yield Umfpack()


def needs_dissection(graph: Graph) -> bool:
    """Minimum degree is the quicker ordering, and as good while the fill is small.

    On a chain or a dense row it takes quadratic time.
    """
    fills_little = 100 < graph.operations / max(graph.nnz, 1) < _MOST_FOR_MINIMUM_DEGREE
    return not fills_little or graph.border.size > 0 or graph.like_network


def pardiso_plan(matrix: Matrix, structure: Structure | None = None) -> Iterator[LinearSolver]:
    """PARDISO with pivots on the diagonal, if there are any, and then with a matching."""
    structure = structure or Structure(as_sparse(matrix))
    first = pardiso.Pardiso(dissect=needs_dissection(structure.graph))
    if sparse.issparse(matrix) and structure.diagonal.all():
        yield first
    elif sparse.issparse(matrix) and structure.is_saddle_point:
        yield Shifted(matrix, structure.mirrors, first)
    yield pardiso.Pardiso(matching=True)


def rslab_plan(matrix: Matrix) -> Iterator[LinearSolver]:
    """rslab, and SuperLU for a forked process."""
    yield rslab.Rslab()
    yield from superlu_plan(matrix)


def superlu_plan(matrix: Matrix, structure: Structure | None = None) -> Iterator[LinearSolver]:
    """SuperLU with pivots on the diagonal, if there are enough, and then with partial pivoting."""
    structure = structure or Structure(as_sparse(matrix))
    # Minimum degree takes quadratic time on a dense row.
    if structure.graph.border.size == 0:
        if sparse.issparse(matrix) and matrix.nnz > SMALL and structure.is_saddle_point:
            yield Shifted(matrix, structure.mirrors, DiagonalLU())
        elif (structure.diagonal != 0).mean() > 0.99:
            yield DiagonalLU()
    yield PivotedLU()


class _CholeskyFirst(LinearSolver):
    """Tries CHOLMOD on every matrix: a failure costs less than half of the LU that follows."""

    weak_pivoting = True

    def __init__(self) -> None:
        self._cholesky = Cholmod()
        self._lu = Fallback(lambda matrix: chain(_pivoting_plan(), superlu_plan(matrix)))

    def setup(self, matrix: Matrix) -> None:
        self._solver: LinearSolver = self._cholesky
        try:
            self._solver.setup(matrix)
        except LinearSolveFailed:
            self._solver = self._lu
            self._solver.setup(matrix)
        self.name, self.setup_cost = self._solver.name, self._solver.setup_cost

    def solve(self, rhs: Vector, rtol: float) -> Vector:
        return self._solver.solve(rhs, rtol)

    def determinant_sign(self) -> int:
        return self._solver.determinant_sign()


def direct_cost(structure: Structure, repeated: bool) -> float:
    """The time of a whole nonlinear solve on factors, in products with the matrix.

    That is an analysis, three factorisations and fifteen solves. Factors that are `repeated`
    serve for about five nonlinear solves. The rates were measured on plane and solid meshes.
    """
    if structure.graph.hardly_fills:
        analysis, numeric, solve = 60.0, 20.0 if installed("klu") else 60.0, 3.0
    else:
        dense_work = structure.graph.operations / structure.matrix.nnz
        supernodal = any(map(installed, ("pardiso", "rslab", "mumps", "umfpack"))) or (
            installed("cholmod") and structure.one_signed_diagonal and structure.is_symmetric
        )
        analysis, numeric = (
            (250, 100 + dense_work / 25) if supernodal else (50, 150 + dense_work / 4)
        )
        solve = 6 + dense_work ** (1 / 3) / 2
    return numeric / 5 + 8 * solve if repeated else analysis + 3 * numeric + 15 * solve
