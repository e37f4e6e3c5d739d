"""The programs that test_guest.py runs, each in new processes: ``guest_cases.py CASE ARGUMENT...``.

Nothing here starts MPI or PETSc but the case that is run, since the order of that is under test.
"""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from scipy_nl_ext import Solver, minimize, problems, root
from scipy_nl_ext._core.optional import optional_module
from scipy_nl_ext._linalg.choice.structure import Structure
from scipy_nl_ext.problems._stencils import laplacian

SOLID = laplacian(12, 3)


def solve(name, matrix=SOLID):
    """``A x + x³ = 1``: as a minimum for the name 'minimize', else by that linear solver."""

    def fun(x):
        return matrix @ x + x**3 - 1

    def jac(x):
        return matrix + sparse.diags_array(3 * x**2)

    x0 = np.zeros(matrix.shape[0])
    if name == "minimize":
        result = minimize(lambda x: x @ (matrix @ x / 2 + x**3 / 4 - 1), x0, jac=fun, hess=jac)
    else:
        result = root(fun, x0, jac=jac, options={"linear_solver": name})
    assert_allclose(fun(result.x), 0, atol=1e-5, err_msg=f"{name}: {result.message}")
    return result


def solve_on(comm, size=40, **options):
    """The same equations with a diagonal A, spread over `comm`, by a `Solver` that it returns."""
    mine = size * comm.rank + np.arange(size)
    rows = sparse.csr_array((np.ones(size), mine, np.arange(size + 1)), (size, size * comm.size))
    solver = Solver(lambda x: x + x**3 - 2, comm=comm, jac_sparsity=rows, **options)
    result = solver.solve(np.zeros(size))
    assert result.linear_solver.startswith("petsc")
    assert_allclose(result.x, 1)
    return solver


def in_forked_workers(function, arguments):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return pool.map_async(function, arguments, 1).get(timeout=60)


class MallocInfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def allocated():
    """The bytes that malloc has handed out, by glibc's own account."""
    counts = ctypes.CFUNCTYPE(MallocInfo)(("mallinfo2", ctypes.CDLL(None)))().counts
    return counts[4] + counts[7]


def forks_after(*names):
    for name in names:
        here = solve(name)
        for there in in_forked_workers(solve, [name, name]):
            # rslab's threads do not survive, so another solver takes its place.
            assert_allclose(there.x, here.x, rtol=1e-9 * (name == "rslab"), atol=0)
    # Each solver after all the others, and the parent after its children.
    in_forked_workers(solve, names)
    assert_array_equal(solve(name).x, here.x)


def forks_during(name):
    solve(name)
    done = threading.Event()

    def keep_solving():
        while not done.is_set():
            solve(name)

    thread = threading.Thread(target=keep_solving, daemon=True)
    thread.start()
    for _ in range(4):
        in_forked_workers(solve, [name])
    done.set()
    thread.join()


def forks_while_a_thread_measures_a_matrix():
    inside, forked = threading.Event(), threading.Event()

    class Slow(sparse.csr_array):
        def diagonal(self):
            inside.set()
            forked.wait()

    threading.Thread(target=lambda: Structure(Slow(SOLID)).diagonal, daemon=True).start()
    inside.wait()
    in_forked_workers(solve, ["superlu"])
    forked.set()


def is_loaded(name):
    return optional_module(name).LOADED


def forks_while_a_thread_imports(name):
    """The module of that name waits at the barrier twice: as it begins, and for a fork."""
    sys.barrier = threading.Barrier(2)
    threading.Thread(target=optional_module, args=[name], daemon=True).start()
    sys.barrier.wait()
    os.register_at_fork(before=sys.barrier.abort)
    assert in_forked_workers(is_loaded, [name]) == [True]


def interrupted(name):
    """Ctrl-C as soon as Python gets to hear of it, once the factors take five megabytes."""
    solve(name)
    matrix = laplacian(16, 3)
    baseline = allocated()

    def press(*_):
        if allocated() > baseline + 5e6:
            raise KeyboardInterrupt
        signal.setitimer(signal.ITIMER_REAL, 1e-3)

    signal.signal(signal.SIGALRM, press)
    for _ in range(2):
        try:
            signal.setitimer(signal.ITIMER_REAL, 1e-3)
            solve(name, matrix)
        except KeyboardInterrupt:
            continue
        raise AssertionError("The factors were too small to be interrupted.")
    gc.collect()
    assert allocated() < baseline + 2e6


def serial_solves_leave_mpi_alone(*names):
    for name in names:
        solve(name)
    assert "mpi4py.MPI" not in sys.modules
    from mpi4py import MPI

    for name in names * (1 + MPI.COMM_WORLD.rank):
        solve(name, laplacian(20 + MPI.COMM_WORLD.rank))


def petsc_on_some_ranks():
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    if world.rank == 0:
        solve("petsc")
    pair = world.Split(world.rank // 2)
    if world.rank < 2:
        solve_on(pair)
    world.Barrier()


def petsc_on_more_and_more_ranks():
    petsc_on_some_ranks()
    from mpi4py import MPI

    solve_on(MPI.COMM_WORLD)
    solve_on(MPI.COMM_WORLD.Split(0, -MPI.COMM_WORLD.rank))


def petsc_of_the_user(when):
    """Theirs spans the world, and keeps its options and its objects."""

    def theirs():
        from petsc4py import PETSc

        vector = PETSc.Vec().createMPI((1, None))
        vector.set(1.0)
        return PETSc, vector

    if when == "before":
        import petsc4py

        petsc4py.init(["-pc_type", "none-such"])
        petsc, vector = theirs()
    solve("petsc")
    from mpi4py import MPI

    solve_on(MPI.COMM_WORLD)
    if when == "after":
        petsc, vector = theirs()
    solve("petsc")
    assert vector.sum() == petsc.COMM_WORLD.size == MPI.COMM_WORLD.size
    assert petsc.Options().getAll() == ({"pc_type": "none-such"} if when == "before" else {})


def petsc_and_signals():
    heard, numbers = [], [signal.SIGHUP, signal.SIGQUIT, signal.SIGTERM, signal.SIGFPE]
    for number in numbers:
        signal.signal(number, lambda number, _: heard.append(number))
    solve("petsc")
    for number in numbers:
        signal.raise_signal(number)
    assert heard == numbers
    reader, writer = os.pipe()
    os.close(reader)
    try:
        os.write(writer, b"lost")
    except BrokenPipeError:
        return
    raise AssertionError("The pipe did not break.")


def petsc_memory():
    from mpi4py import MPI

    def on_a_duplicate():
        comm = MPI.COMM_WORLD.Dup()
        solver = solve_on(comm, 10_000)
        comm.Free()
        del solver  # It outlives its communicator.

    for each in on_a_duplicate, lambda: solve("petsc"):
        sizes = []
        for _ in range(6):
            each()
            gc.collect()
            sizes.append(allocated())
        assert sizes[-1] - sizes[2] < 3e5, sizes


def petsc_iterations():
    """An old preconditioner is no reason for more Newton steps than new ones would take."""
    problem = problems.burgers(30, viscosity=0.05)

    def steps(kind, **more):
        options = {"petsc_options": {"ksp_type": kind, **more}}
        result = root(problem.fun, problem.x0, (), "newton", problem.jac, options=options)
        assert result.success, result.message
        return result.nit

    for preconditioner in {}, {"pc_type": "gamg"}, {"pc_type": "lu"}:
        assert steps("richardson", **preconditioner) <= steps("fgmres", **preconditioner) + 2
    assert steps("none") == steps("preonly")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
    print("finished")
