"""Two MPI ranks against one, and two workers against one. The ranks run this file."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from scipy_nl_ext import minimizers, roots

from .common import best_time, ratio_of_times, sized, solved

ROOTS = ["krylov", "broyden1", "broyden2", "df_sane", "filter_df_sane", "ttdfp", "spectral_ttdfp"]
MINIMIZERS = ["lbfgs", "nlcg"]


def reaction(x, terms):
    return sum(np.sin(x / k) / k for k in range(2, 2 + terms))


def costly(x):
    return 3 * x - np.roll(x, 1) - 1 + 1e-6 * reaction(np.resize(x, sized(100_000, 100)), 8).mean()


def mpi_launcher():
    """The path of mpiexec, or None unless that and mpi4py are installed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return find_spec("mpi4py") and shutil.which("mpiexec", path=path)


def on_ranks(ranks, task):
    command = [mpi_launcher(), "-n", str(ranks), sys.executable, "-m", "benchmarks.parallel", task]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(
        subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[1])
    )


class Ranks:
    def setup(self):
        if not mpi_launcher():
            raise NotImplementedError("needs mpi4py and mpiexec")

    def track_two_over_one(self):
        return on_ranks(2, "time") / on_ranks(1, "time")

    track_two_over_one.unit = "times the time"


class Reductions:
    params = ROOTS + MINIMIZERS
    param_names = ["method"]
    unit = "reductions"

    def setup_cache(self):
        return on_ranks(1, "count") if mpi_launcher() else {}

    def track_per_iteration(self, counts, name):
        return counts[name][0] if counts else np.nan

    def track_per_call(self, counts, name):
        return counts[name][1] if counts else np.nan


def track_two_workers_over_one():
    solve = partial(roots.newton, costly, np.zeros(40))
    return ratio_of_times(lambda: solved(solve(workers=2)), lambda: solved(solve()))


track_two_workers_over_one.unit = "times the time"


def main(task):
    from mpi4py import MPI

    class Counting(MPI.Intracomm):
        count = 0

        def Allreduce(self, *arguments):
            self.count += 1
            super().Allreduce(*arguments)

    world = MPI.COMM_WORLD
    load = np.array_split(
        1 + np.sin(np.arange(sized(2_000_000, 2000) if task == "time" else 2000)), world.size
    )[world.rank]

    def springs(x):
        halo = np.zeros(2)
        before, after = (
            rank if 0 <= rank < world.size else MPI.PROC_NULL
            for rank in (world.rank - 1, world.rank + 1)
        )
        world.Sendrecv(x[:1], before, recvbuf=halo[1:], source=after)
        world.Sendrecv(x[-1:], after, recvbuf=halo[:1], source=before)
        return np.convolve(np.concatenate([halo[:1], x, halo[1:]]), [-1, 3, -1], "valid")

    def fun(x):
        return springs(x) + reaction(x, 8) - load

    def energy(x):
        return world.allreduce(
            x @ springs(x) / 2 - load @ x - sum(np.cos(x / k).sum() for k in range(2, 10))
        )

    if task == "time":
        answer = best_time(
            lambda: solved(roots.auto(fun, 0 * load, comm=world, fatol=1e-8)), 2, np.inf
        )
    else:
        answer = {}
        for name in ROOTS + MINIMIZERS:
            comm = Counting(world)
            if name in ROOTS:
                result = getattr(roots, name)(fun, 0 * load, comm=comm, fatol=1e-8)
            else:
                result = getattr(minimizers, name)(energy, 0 * load, jac=fun, comm=comm, gtol=1e-8)
            answer[name] = comm.count / solved(result).nit, comm.count / result.nfev
    if world.rank == 0:
        print(json.dumps(answer))


if __name__ == "__main__":
    main(sys.argv[1])
