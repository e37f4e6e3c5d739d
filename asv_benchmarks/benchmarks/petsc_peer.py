"""PETSc's SNES on one of our systems, at the best of its settings.

It runs as ``python -m benchmarks.petsc_peer NAME [SETTING]`` under an interpreter with petsc4py.
"""

import glob
import json
import math
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import skfem
from scipy import sparse

import scipy_nl_ext

from .common import OPEN_MPI, ranked
from .systems import ALL_SYSTEMS, LITERATURE, OTHER_FIELDS, UNSEEN

INEXACT = "-snes_ksp_ew -ksp_pc_side right -ksp_type gmres"
LAGGED = f"{INEXACT} -snes_lag_preconditioner -2"
HYPRE = "-pc_type hypre -pc_hypre_type boomeramg"
LU = "-pc_type lu -pc_factor_mat_solver_type"
LINEAR_SOLVERS = {
    "MUMPS, lagged": f"{LAGGED} {LU} mumps",
    "MUMPS": f"-ksp_type preonly {LU} mumps",
    "BiCGSTAB, ILU": "-snes_ksp_ew -ksp_pc_side right -ksp_type bcgs -pc_type ilu",
    "hypre, lagged": f"{LAGGED} {HYPRE}",
    "hypre": f"{INEXACT} {HYPRE}",
    "KLU, lagged": f"{LAGGED} {LU} klu",
    "KLU": f"-ksp_type preonly {LU} klu",
    "LU, lagged": f"{LAGGED} -pc_type lu",
    "LU": "-ksp_type preonly -pc_type lu",
    "UMFPACK, lagged": f"{LAGGED} {LU} umfpack",
    "GMRES, ILU": f"{INEXACT} -pc_type ilu",
    "GMRES, Jacobi": f"{INEXACT} -pc_type jacobi",
    "CG, ICC": "-snes_ksp_ew -ksp_type cg -ksp_norm_type unpreconditioned -pc_type icc",
    "CHOLMOD, lagged": f"{LAGGED} -pc_type cholesky -pc_factor_mat_solver_type cholmod",
    "MUMPS LDL, lagged": f"{LAGGED} -pc_type cholesky -pc_factor_mat_solver_type mumps",
}
LINE_SEARCHES = {", full steps": "basic", "": "bt", ", nleqerr": "nleqerr"}
SETTINGS = {
    f"{name}{suffix}": f"{line} -snes_linesearch_type {search}"
    for suffix, search in LINE_SEARCHES.items()
    for name, line in LINEAR_SOLVERS.items()
}


def marked(matrix, mark):
    marks = np.full(matrix.nnz, mark, np.int8)
    return sparse.csr_matrix((marks, matrix.indices, matrix.indptr), matrix.shape)


class Layout:
    """A matrix with room for every Jacobian of a problem, as PETSc's users preallocate it."""

    def __init__(self, problem):
        self.jac, x0 = problem.jac, problem.x0
        nudge = 1e-4 * np.random.default_rng(0).random(x0.size) * np.where(x0, abs(x0), 1.0)
        self.matrix = sparse.identity(x0.size, format="csr")
        for x in (x0, x0 + nudge, x0 - nudge):
            jacobian = sparse.csr_matrix(self.jac(x), copy=True)
            jacobian.data[:] = 1
            self.matrix += jacobian
        self.matrix.sum_duplicates()
        self._places = {}

    def fill(self, x):
        """After a first run, which finds where each pattern belongs, this is one copy."""
        jacobian, data = self.jac(x).tocsr(), self.matrix.data
        jacobian.sum_duplicates()
        if jacobian.nnz == data.size and np.array_equal(jacobian.indices, self.matrix.indices):
            data[:] = jacobian.data
            return
        pattern = jacobian.nnz, int(jacobian.indices.sum())
        if pattern not in self._places:
            marks = marked(self.matrix, 1) + marked(jacobian, 2)
            self._places[pattern] = np.flatnonzero(marks.data > 1)
        data[:] = 0
        data[self._places[pattern]] = jacobian.data


def prepare(problem, layout, settings):
    import petsc4py

    petsc4py.init(["", *settings.split(), "-snes_max_it", "100", "-ksp_max_it", "2000"])
    from petsc4py import PETSc

    def residual(snes, x, f):
        f.array[:] = problem.fun(x.array_r)

    def converged(snes, iteration, norms):
        if snes.getFunction()[0].norm(PETSc.NormType.INFINITY) <= problem.fatol:
            return PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS
        return PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT if iteration >= 100 else 0

    # The matrix shares SciPy's arrays, so that refilling it is one copy. Its layout is not timed.
    shared = layout.matrix
    arrays = shared.indptr.astype(PETSc.IntType), shared.indices.astype(PETSc.IntType), shared.data

    def jacobian(snes, x, matrix, preconditioner):
        layout.fill(x.array_r)
        matrix.assemble()
        matrix.stateIncrease()

    def run():
        x = PETSc.Vec().createWithArray(problem.x0.copy())
        snes = PETSc.SNES().create()
        snes.setFunction(residual, x.duplicate())
        snes.setJacobian(jacobian, PETSc.Mat().createAIJWithArrays(shared.shape, arrays))
        snes.setConvergenceTest(converged)
        snes.setFromOptions()
        snes.solve(None, x)
        assert snes.getConvergedReason() > 0

    return run


def under_petsc(module, *arguments, ranks=None):
    """What a module of the suite prints last, under an interpreter with PETSc; None without one.

    The default is Debian's python3-petsc4py. PETSC_PYTHON and PETSC_DIR name another.
    """
    python = os.environ.get("PETSC_PYTHON", "/usr/bin/python3")
    with tempfile.TemporaryDirectory() as folder:
        # Only these may be seen: their neighbours were built for another interpreter.
        for package in (scipy_nl_ext, skfem):
            Path(folder, package.__name__).symlink_to(Path(package.__file__).parent)
        environment = OPEN_MPI | dict(os.environ)
        environment["PYTHONPATH"] = os.pathsep.join([folder, str(Path(__file__).parents[1])])
        for build in glob.glob("/usr/lib/petscdir/petsc*/*-real"):
            environment.setdefault("PETSC_DIR", build)
        run = partial(subprocess.run, env=environment, capture_output=True, text=True)
        if not Path(python).exists() or run([python, "-c", "import petsc4py, scipy"]).returncode:
            return None
        command = [python, "-m", f"benchmarks.{module}", *map(str, arguments)]
        if ranks:
            command[:0] = os.environ.get("PETSC_MPIEXEC", "/usr/bin/mpiexec"), "-n", str(ranks)
            environment["OMP_NUM_THREADS"] = "1"
        return json.loads(run(command, check=True).stdout.splitlines()[-1])


def best_of_petsc(name, *settings):
    """The best of these settings, or of all, and its time; None with no PETSc or no solve."""
    return under_petsc("petsc_peer", name, *settings)


def main(name, *settings):
    """Print the best setting. A folder named by PETSC_SHORTLISTS keeps the three best."""
    folder = os.environ.get("PETSC_SHORTLISTS")
    shortlist = folder and Path(folder, f"{name}.json")
    known = settings or (shortlist and shortlist.exists() and json.loads(shortlist.read_text()))
    system = (ALL_SYSTEMS | LITERATURE | OTHER_FIELDS | UNSEEN)[name]()
    room = Layout(system)
    runs = {
        setting: partial(prepare, system, room, SETTINGS[setting]) for setting in known or SETTINGS
    }
    # Many settings are hopeless, so the limit starts low.
    attempts = (ranked(runs, limit) for limit in ((20.0,) if known else (1.5, 6.0)))
    times = next((times for times in attempts if times[0][1] < math.inf), None)
    if times is None:
        print("null")
        return
    if shortlist and not known:
        shortlist.write_text(
            json.dumps([setting for setting, time in times[:3] if time < math.inf])
        )
    print(json.dumps(times[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
