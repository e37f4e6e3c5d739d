"""Bratu's and Burgers' equations with a strip of the mesh on each rank, for us and for SNES.

The ranks run ``python -m benchmarks.strips times|counts SIDE``, and print JSON.
"""

import json
import resource
import sys
import time

import numpy as np
from scipy import sparse

from scipy_nl_ext import root
from scipy_nl_ext._core.distributed import space_for
from scipy_nl_ext._linalg.petsc.matrix import DistributedMatrix, NativeMatrix
from scipy_nl_ext._linalg.petsc.solver import _HYPRE, Petsc

# asv imports every module of the suite, and must not start MPI.
if __name__ == "__main__" or "mpi4py.MPI" in sys.modules:
    from mpi4py import MPI
    from petsc4py import PETSc

    WORLD = MPI.COMM_WORLD


class Strip:
    """This rank's share of the lines of `problems.bratu` or `problems.burgers`."""

    def __init__(self, name, side):
        self.name, self.side, self.h = name, side, 1 / (side + 1)
        lines = np.array_split(np.arange(side), WORLD.size)[WORLD.rank]
        self.mine = slice(lines[0] * side, (lines[-1] + 1) * side)
        self.x0, self.fatol = np.zeros(lines.size * side), 1e-8 * self.h**2
        node = np.arange(self.mine.start, self.mine.stop, dtype=np.int32)
        line, place = np.divmod(node, side)
        inside = [line > 0, place > 0, place >= 0, place < side - 1, line < side - 1]
        self._inside = np.column_stack(inside)
        columns = (node[:, None] + np.array([-side, -1, 0, 1, side], np.int32))[self._inside]
        self._layout = columns, np.r_[0, self._inside.sum(axis=1).cumsum()].astype(np.int32)
        self._middle = self._layout[1][:-1] + self._inside[:, :2].sum(axis=1)
        self.pattern = self._matrix(self._stencil([-1.0, -1, 4, -1, -1]))

    def _stencil(self, weights):
        return np.broadcast_to(weights, self._inside.shape)[self._inside]

    def _matrix(self, data):
        return sparse.csr_array((data, *self._layout), (self.x0.size, self.side**2))

    def _differences(self, x):
        u = np.pad(x.reshape(-1, self.side), 1)
        before, after = (
            rank if 0 <= rank < WORLD.size else MPI.PROC_NULL
            for rank in (WORLD.rank - 1, WORLD.rank + 1)
        )
        WORLD.Sendrecv(u[1], before, recvbuf=u[-1], source=after)
        WORLD.Sendrecv(u[-2], after, recvbuf=u[0], source=before)
        behind, ahead = (u[:-2, 1:-1] + u[1:-1, :-2]).ravel(), (u[2:, 1:-1] + u[1:-1, 2:]).ravel()
        return 4 * x - behind - ahead, self.h / 2 * (ahead - behind)

    def fun(self, x):
        diffusion, slope = self._differences(x)
        if self.name == "bratu":
            return diffusion - 6 * self.h**2 * np.exp(x)
        return 0.02 * diffusion + x * slope - self.h**2

    def jac(self, x):
        if self.name == "bratu":
            data, diagonal = self.pattern.data.copy(), -6 * self.h**2 * np.exp(x)
        else:
            wind = self._stencil(self.h / 2 * np.outer(x, [-1, -1, 0, 1, 1]))
            data, diagonal = 0.02 * self.pattern.data + wind, self._differences(x)[1]
        data[self._middle] += diagonal
        return self._matrix(data)

    def solve(self, coloured=False, comm=None):
        options = {"comm": comm or WORLD, "fatol": self.fatol}
        options |= {"jac_sparsity": self.pattern} if coloured else {}
        result = root(self.fun, self.x0, jac=None if coloured else self.jac, options=options)
        assert result.success, result.message
        return result

    def counted_solve(self, coloured=False, comm=None):
        """The result, and the iterations of all its linear solves."""
        steps, iterate = [], Petsc._iterate

        def counting(solver, *arguments):
            solution = iterate(solver, *arguments)
            steps.append(solver._ksp.getIterationNumber())
            return solution

        Petsc._iterate = counting
        try:
            return self.solve(coloured, comm), sum(steps)
        finally:
            Petsc._iterate = iterate

    def snes(self, settings):
        """A function that solves by SNES. The layout of its matrix is not timed."""
        for name in PETSc.Options().getAll():
            PETSc.Options().delValue(name)
        PETSc.Options().insertString(settings)
        with space_for(WORLD) as space:
            native = NativeMatrix(DistributedMatrix(self.pattern, space))

        def residual(snes, x, f):
            f.array[:] = self.fun(x.array_r)

        def jacobian(snes, x, matrix, preconditioner):
            native.fill(self.jac(x.array_r))

        def converged(snes, iteration, norms):
            largest = snes.getFunction()[0].norm(PETSc.NormType.INFINITY)
            return 2 if largest <= self.fatol else -5 if iteration >= 50 else 0

        def run():
            snes, (x, f) = PETSc.SNES().create(WORLD), native.mat.createVecs()
            snes.setFunction(residual, f)
            snes.setJacobian(jacobian, native.mat)
            snes.setConvergenceTest(converged)
            snes.setFromOptions()
            snes.solve(None, x)
            assert snes.getConvergedReason() > 0
            snes.destroy()

        return run


def seconds(run):
    WORLD.Barrier()
    began = time.perf_counter()
    run()
    return WORLD.allreduce(time.perf_counter() - began, MPI.MAX)


def against_snes(side):
    """Our best time and peak memory, and the best time of SNES over some settings."""
    strip = Strip("bratu", side)
    ours = seconds(strip.solve)
    memory = WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)
    common = "-snes_ksp_ew -snes_lag_preconditioner -2 -snes_linesearch_type basic"
    ours_too = " ".join(f"-{name} {value or ''}" for name, value in _HYPRE.items())
    settings = [
        f"{common} {multigrid} {iteration}"
        for iteration in ("-ksp_pc_side right", "-ksp_type cg -ksp_norm_type unpreconditioned")
        for multigrid in ("-pc_type hypre", ours_too, "-pc_type gamg")
    ]
    peer, best = min((seconds(strip.snes(setting)), setting) for setting in settings)
    for _ in range(3):
        ours, peer = min(ours, seconds(strip.solve)), min(peer, seconds(strip.snes(best)))
    return {"ours": ours, "memory": memory, "snes": peer, "setting": best}


def counts(side):
    """The calls, linear iterations and reductions of one solve: ours, and those inside PETSc."""

    class Counting(MPI.Intracomm):
        count = 0

        def Allreduce(self, *arguments):
            self.count += 1
            super().Allreduce(*arguments)

    PETSc.Log.begin()
    comm, event = Counting(WORLD), PETSc.Log.Event("root")
    with event:
        result, steps = Strip("bratu", side).counted_solve(comm=comm)
    inside = event.getPerfInfo()["numReductions"]
    return {"calls": result.nfev, "iterations": steps, "ours": comm.count, "PETSc's": inside}


if __name__ == "__main__":
    answer = {"times": against_snes, "counts": counts}[sys.argv[1]](int(sys.argv[2]))
    if WORLD.rank == 0:
        print(json.dumps(answer))
