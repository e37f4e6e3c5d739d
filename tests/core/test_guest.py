"""Solves leave the process fit for forks, signals, and the user's own MPI and PETSc."""

import ctypes
import os
import sys

import pytest
from support import run_python
from test_parallel import HERE, mpiexec
from test_petsc import has_petsc, with_petsc

from scipy_nl_ext._core.optional import optional_module
from scipy_nl_ext._linalg.choice.factorisations import installed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and signals")
CASES = HERE / "guest_cases.py"
FACTORISATIONS = [
    "superlu",
    *filter(installed, ["cholmod", "klu", "umfpack", "pardiso", "mumps", "rslab"]),
]
with_mallinfo = pytest.mark.skipif(
    sys.platform != "linux" or not hasattr(ctypes.CDLL(None), "mallinfo2"),
    reason="needs glibc's account of memory",
)


def run(*case, **environment):
    assert run_python(str(CASES), *case, env=os.environ | environment) == "finished\n"


def run_on(ranks, *case):
    assert mpiexec(ranks, CASES, *case).count("finished") == ranks


@pytest.mark.slow
def test_forked_workers_solve_after_any_solve_in_the_parent():
    others = ["minimize", "auto", "banded", "ilu", *(["amg"] if optional_module("pyamg") else [])]
    run("forks_after", *others, *FACTORISATIONS, OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="1")


@with_petsc
def test_forked_workers_solve_after_petsc():
    run("forks_after", "petsc", "minimize")


@pytest.mark.parametrize("name", ["mumps", "petsc"])
@pytest.mark.slow
def test_a_fork_during_a_solve_finds_no_lock_held(name):
    if not (has_petsc if name == "petsc" else installed(name)):
        pytest.skip(f"needs {name}")
    run("forks_during", name, OPENBLAS_NUM_THREADS="1")


def test_a_fork_while_a_thread_measures_a_matrix():
    run("forks_while_a_thread_measures_a_matrix")


def test_a_fork_while_a_thread_loads_an_optional_package(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import contextlib, sys, threading\n"
        "with contextlib.suppress(threading.BrokenBarrierError):\n"
        "    sys.barrier.wait(), sys.barrier.wait()\n"
        "LOADED = True\n"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    run("forks_while_a_thread_imports", "slow", PYTHONPATH=path)


@pytest.mark.slow
@with_mallinfo
# rslab has an allocator of its own, which glibc does not account for.
@pytest.mark.parametrize("name", [name for name in FACTORISATIONS if name != "rslab"])
def test_ctrl_c_during_a_factorisation_frees_the_factors(name):
    run("interrupted", name)


@pytest.mark.slow
def test_serial_solves_neither_start_mpi_nor_wait_for_other_ranks():
    run_on(2, "serial_solves_leave_mpi_alone", "auto", "minimize", *FACTORISATIONS)


@with_petsc
@pytest.mark.parametrize("case", ["petsc_on_some_ranks", "petsc_on_more_and_more_ranks"])
def test_petsc_on_only_some_ranks(case):
    run_on(3, case)


@with_petsc
@pytest.mark.parametrize("when", ["before", "after"])
def test_petsc_beside_the_users_own(when):
    run_on(2, "petsc_of_the_user", when)


@with_petsc
def test_petsc_leaves_signal_handlers_alone():
    run("petsc_and_signals")


@with_petsc
@with_mallinfo
def test_petsc_solves_keep_no_memory():
    run_on(2, "petsc_memory")


@with_petsc
def test_petsc_iterations_solve_with_the_latest_matrix():
    run("petsc_iterations")
