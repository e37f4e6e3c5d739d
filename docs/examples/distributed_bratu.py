"""Bratu's problem in strips, one to a rank: mpiexec -n 2 python distributed_bratu.py [side]."""

import sys

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

from scipy_nl_ext import root

comm = MPI.COMM_WORLD
side = int(sys.argv[1]) if len(sys.argv) > 1 else 200
rows = len(np.array_split(range(side), comm.size)[comm.rank])
before = comm.rank - 1 if comm.rank > 0 else MPI.PROC_NULL
after = comm.rank + 1 if comm.rank + 1 < comm.size else MPI.PROC_NULL


def fun(x):
    u = np.pad(x.reshape(rows, side), 1)
    comm.Sendrecv(u[1], before, recvbuf=u[-1], source=after)
    comm.Sendrecv(u[-2], after, recvbuf=u[0], source=before)
    inner = u[1:-1, 1:-1]
    neighbours = u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]
    return (4 * inner - neighbours - 6 / (side + 1) ** 2 * np.exp(inner)).ravel()


def line(n):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


# Each rank preconditions with the Laplacian of its own strip, which needs no messages.
strip = splu(sparse.kronsum(line(side), line(rows), format="csc"))
result = root(fun, np.zeros(rows * side), options={"comm": comm, "preconditioner": strip})

peak = comm.allreduce(result.x.max(), MPI.MAX)
if comm.rank == 0:
    print(f"{result.message}\n{result.nfev} calls on {comm.size} ranks; the peak is {peak:.4f}.")
