"""MPI ranks and workers, for real."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from benchmarks.common import OPEN_MPI
from benchmarks.parallel import mpi_launcher
from numpy.testing import assert_array_equal

from scipy_nl_ext import detect_sparsity, least_squares, minimize, root

HERE = Path(__file__).parent
# Python 3.12 warns of forking a process with threads, which a BLAS pool makes of any.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def mpiexec(ranks, *arguments):
    launcher = mpi_launcher()
    if launcher is None:
        pytest.skip("needs mpi4py and mpiexec")
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", *map(str, arguments)]
    path = os.pathsep.join(map(str, [HERE.parents[1], HERE.parents[1] / "asv_benchmarks"]))
    environment = OPEN_MPI | dict(os.environ, PYTHONPATH=path)
    done = subprocess.run(command, capture_output=True, text=True, timeout=280, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_methods_agree_with_their_serial_runs_and_faults_end_on_every_rank(ranks):
    assert mpiexec(ranks, HERE / "mpi_cases.py").count("finished") == ranks


def ring(x, shift):
    return x**3 + 3 * x - np.roll(x, shift) - np.linspace(1, 2, x.size)


def check_workers(workers):
    x0 = np.zeros(12)
    serial = least_squares(ring, x0, args=(1,), workers=1)
    spread = least_squares(ring, x0, args=(1,), workers=workers)
    assert_array_equal(spread.jac, serial.jac)
    assert spread.nfev == serial.nfev
    assert root(ring, x0, 1, options={"workers": workers}).success
    assert minimize(np.var, [1.0, 2.0], options={"workers": workers}).success
    patterns = [detect_sparsity(ring, np.zeros(400), 7, workers=given) for given in (workers, None)]
    assert (patterns[0] != patterns[1]).nnz == 0


def test_a_number_of_processes_a_pool_and_threads():
    check_workers(2)
    assert not multiprocessing.active_children()
    with multiprocessing.Pool(2) as pool:
        check_workers(pool.map)
    with ThreadPoolExecutor(2) as threads:
        check_workers(threads)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_local_dask_cluster(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("PYTHONPATH", str(HERE))
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        check_workers(client.map)


def test_workers_that_cannot_work_say_why():
    with pytest.raises(TypeError, match="must pickle"):
        root(lambda x: x - 1, [0.0], options={"workers": 2})
    with pytest.raises(ValueError, match="workers must be"):
        root(np.sin, [1.0], options={"workers": 0})
