"""The programs that test_petsc.py runs under mpiexec. Any assertion that fails aborts them."""

import json
import sys
import tracemalloc

import numpy as np
import pytest
from mpi_cases import LAST, WORLD, ends_everywhere, fail, on_call, same_everywhere
from numpy.testing import assert_allclose
from petsc4py import PETSc
from scipy import sparse

from scipy_nl_ext import Solver, continuation, problems, root

METHODS = ["auto", "newton", "krylov", "broyden1", "broyden2", "ptc"]


class Spread:
    """A small serial problem, of which each rank shows only its part."""

    def __init__(self, problem, layout="uneven"):
        size = problem.x0.size
        cuts = {"uneven": [7, size // 2, size - 1], "empty": [0, size // 3, size]}[layout]
        self.mine = np.array_split(np.arange(size), cuts[: WORLD.size - 1])[WORLD.rank]
        self.problem, self.x0 = problem, problem.x0[self.mine]
        self.pattern = self.jac(1 + self.x0)

    def fun(self, x):
        return self.problem.fun(np.concatenate(WORLD.allgather(x)))[self.mine]

    def jac(self, x):
        return sparse.csr_array(self.problem.jac(np.concatenate(WORLD.allgather(x))))[self.mine]

    def root(self, method=None, fun=None, jac=None, **options):
        jac = None if "jac_sparsity" in options else jac or self.jac
        options = {"comm": WORLD, **options}
        return same_everywhere(root(fun or self.fun, self.x0, (), method, jac, options=options))

    def check(self, result):
        assert result.success, result.message
        serial = root(self.problem.fun, self.problem.x0, jac=self.problem.jac).x
        assert_allclose(result.x, serial[self.mine], atol=1e-6 * np.abs(serial).max())
        return result


def cubic(matrix):
    load, weights = np.cos(np.arange(matrix.shape[0])), 0.01 * matrix.diagonal()
    return problems.RootProblem(
        "cubic",
        lambda x: matrix @ x + weights * x**3 - load,
        0 * load,
        lambda x: matrix + sparse.diags_array(3 * weights * x**2),
    )


def agreement():
    for layout in "uneven", "empty":
        for problem in problems.burgers(12, 0.05), problems.awkward("shuffled", 12):
            spread = Spread(problem, layout)
            for method in METHODS:
                assert "hypre" in spread.check(spread.root(method)).linear_solver
            for method in "auto", "newton":
                coloured = spread.check(spread.root(method, jac_sparsity=spread.pattern))
                assert coloured.nfev < 100


def choice():
    n = 120
    ring = sparse.diags_array([1.0, 3.0, 1.0], offsets=[-5, 0, 1], shape=(n, n))
    rule = sparse.eye_array(n // 2, n, k=3)
    saddle = sparse.bmat([[ring, rule.T], [rule, None]])
    for layout in "uneven", "empty":
        for matrix, name in (ring, "asm"), (saddle, "mumps"):
            spread = Spread(cubic(matrix.tocsr()), layout)
            assert name in spread.check(spread.root()).linear_solver
            # A multiplier enters only equations that other ranks hold.
            assert spread.check(spread.root(jac_sparsity=spread.pattern)).nfev < 40
    spread, before = Spread(problems.bratu(12)), PETSc.Options().getAll()

    def watching(x):
        assert PETSc.Options().getAll() == before
        return spread.fun(x)

    for options, name in [
        ({"petsc_options": {"ksp_type": "cg", "-pc_type": "gamg"}}, "cg+gamg"),
        ({"petsc_options": {"pc_type": "bjacobi", "sub_pc_type": "lu"}}, "fgmres+bjacobi"),
        # Too few steps for the iterations, so the direct solver has to take over.
        ({"petsc_options": {"ksp_max_it": 1, "ksp_rtol": 1e-10}}, "fgmres+mumps"),
        ({"linear_solver": "direct"}, "fgmres+mumps"),
        ({"linear_solver": "bicgstab", "preconditioner": "ilu"}, "bcgs+asm"),
    ]:
        assert spread.check(spread.root(fun=watching, **options)).linear_solver == f"petsc {name}"
    exact = spread.root("newton", petsc_options={"ksp_type": "preonly", "pc_type": "lu"})
    assert spread.check(exact).njev <= spread.root("newton", linear_solver="direct").njev
    assert spread.check(spread.root(preconditioner=lambda v: v / 4)).linear_solver == "gmres+user"
    for options in {"linear_solver": "klu"}, {"petsc_options": {"pc_type": "none-such"}}:
        with pytest.raises(ValueError, match="PETSc"):
            spread.root(**options)


def one_process():
    problem = problems.burgers(20)
    for jac in problem.jac, lambda x: problem.jac(x).toarray(), None:
        result = root(problem.fun, problem.x0, jac=jac, options={"linear_solver": "petsc"})
        assert result.success
        assert result.linear_solver.startswith("petsc")


def faults():
    spread = Spread(problems.bratu(12))
    for method in "auto", "newton", "ptc":
        for number in 1, 2:
            with ends_everywhere(KeyError):
                spread.root(method, jac=on_call(number, spread.jac, fail))
            with ends_everywhere(KeyError):
                spread.root(method, on_call(number + 1, spread.fun, fail))
    with ends_everywhere(KeyError):
        spread.root(fun=on_call(3, spread.fun, fail), jac_sparsity=spread.pattern)
    with ends_everywhere(ValueError):
        spread.root(jac=on_call(1, spread.jac, lambda rows: rows[:, :5]))
    with ends_everywhere(ValueError):
        spread.root(jac_sparsity=spread.pattern[:, :5] if LAST else spread.pattern)

    def renumbered(rows):
        return sparse.csr_array((rows.data, rows.indices - 1000, rows.indptr), rows.shape)

    with ends_everywhere(ValueError):
        spread.root(jac=on_call(1, spread.jac, renumbered))
    with ends_everywhere(ValueError):
        spread.root(jac_sparsity=renumbered(spread.pattern) if LAST else spread.pattern)
    assert spread.root("newton", jac=on_call(1, spread.jac, lambda J: J * np.nan)).status == 6
    for spoil in lambda J: 0 * J, lambda J: sparse.csr_array(J.shape):
        result = spread.root("newton", jac=on_call(1, spread.jac, spoil))
        assert not result.success
        assert "singular" in result.message
    assert not Spread(problems.bratu(12, strength=8)).root().success


def reuse():
    spread = Spread(problems.bratu(12), "empty")

    def step(u, before):
        return u - before + spread.fun(u)

    solver, u, calls = Solver(step, comm=WORLD, jac_sparsity=spread.pattern), spread.x0, []
    for _ in range(5):
        before, result = u, same_everywhere(solver.solve(u, args=(u,)))
        u = result.x
        assert_allclose(step(u, before), 0, atol=1e-8)
        calls.append(result.nfev)
    assert max(calls[1:]) < calls[0]

    free = Spread(problems.bratu(12, strength=0), "empty")
    branch = continuation(
        lambda u, p: free.fun(u) - p / 13**2 * np.exp(u),
        free.x0,
        (0, 10),
        options={"comm": WORLD, "jac_sparsity": free.pattern, "max_folds": 1},
    )
    serial = continuation(
        lambda u, p: free.problem.fun(u) - p / 13**2 * np.exp(u), free.problem.x0, (1, 10)
    )
    assert_allclose(same_everywhere(branch).folds[0].p, serial.folds[0].p, 1e-7)


def nothing_whole():
    """The first rank has ten unknowns of very many, and so must allocate little."""
    total = 400_000
    mine = np.array_split(np.arange(total), [10, 20, 30][: WORLD.size - 1])[WORLD.rank]
    rows = sparse.csr_array(
        (np.ones(mine.size), mine, np.arange(mine.size + 1)), (mine.size, total)
    )
    tracemalloc.start()
    for given in {"jac": lambda x: 2 * rows}, {}:
        options = {"comm": WORLD, "jac_sparsity": rows}
        assert root(lambda x: 2 * x - 1, 0.0 * mine, options=options, **given).success
    assert WORLD.size == 1 or WORLD.rank > 0 or tracemalloc.get_traced_memory()[1] < total
    tracemalloc.stop()


def meshes(bratu, burgers):
    """Print the calls and the linear iterations."""
    from benchmarks.strips import Strip

    counts = []
    for name, side in ("bratu", int(bratu)), ("burgers", int(burgers)):
        strip, problem, serial = Strip(name, side), getattr(problems, name)(side), None
        if WORLD.rank == 0:
            serial = root(problem.fun, problem.x0, jac=problem.jac, tol=1e-10).x
        serial = WORLD.bcast(serial)
        for coloured in False, True:
            result, steps = strip.counted_solve(coloured)
            assert_allclose(result.x, serial[strip.mine], atol=1e-7)
            counts.append([result.nfev, steps])
    if WORLD.rank == 0:
        print(json.dumps(counts))


if __name__ == "__main__":
    if sys.argv[1:]:
        meshes(*sys.argv[1:])
    else:
        for case in agreement, choice, one_process, faults, reuse, nothing_whole:
            case()
        print("finished")
