"""Bratu's problem in strips, one to a rank: mpiexec -n 2 python distributed_bratu.py [side]."""

import sys

import numpy as np
from mpi4py import MPI
from scipy import sparse

from scipy_nl_ext import root

comm = MPI.COMM_WORLD
side = int(sys.argv[1]) if len(sys.argv) > 1 else 512
lines = np.array_split(np.arange(side), comm.size)[comm.rank]
before = comm.rank - 1 if comm.rank > 0 else MPI.PROC_NULL
after = comm.rank + 1 if comm.rank + 1 < comm.size else MPI.PROC_NULL
source = 6 / (side + 1) ** 2


def fun(x):
    u = np.pad(x.reshape(-1, side), 1)
    comm.Sendrecv(u[1], before, recvbuf=u[-1], source=after)
    comm.Sendrecv(u[-2], after, recvbuf=u[0], source=before)
    neighbours = u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]
    return 4 * x - neighbours.ravel() - source * np.exp(x)


# This rank's rows of the Jacobian, with global column numbers.
line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side), format="csr")
one = sparse.eye_array(side, format="csr")
laplacian = sparse.kron(line[lines], one, "csr") + sparse.kron(one[lines], line, "csr")
identity = sparse.kron(one[lines], one, "csr")


def jac(x):
    return laplacian - identity.multiply(source * np.exp(x)[:, None])


result = root(fun, np.zeros(lines.size * side), jac=jac, options={"comm": comm})

peak = comm.allreduce(result.x.max(), MPI.MAX)
if comm.rank == 0:
    print(f"{result.message}\n{result.nfev} calls on {comm.size} ranks; the peak is {peak:.4f}.")
