"""PETSc's SNES on one of our systems, at the best of its settings.

It runs as ``python -m benchmarks.petsc_peer NAME`` under an interpreter that has petsc4py.
"""

import glob
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import scipy_nl_ext

from .common import fastest
from .systems import ALL_SYSTEMS

INEXACT = "-snes_ksp_ew -ksp_pc_side right -ksp_type gmres"
LAGGED = f"{INEXACT} -snes_lag_preconditioner -2"
HYPRE = "-pc_type hypre -pc_hypre_type boomeramg"
FULL_STEPS = "-snes_linesearch_type basic"
SETTINGS = {
    "GMRES, ILU": f"{INEXACT} -pc_type ilu",
    "hypre, lagged": f"{LAGGED} {HYPRE}",
    "KLU, lagged": f"{LAGGED} -pc_type lu -pc_factor_mat_solver_type klu",
    "KLU": "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type klu",
    "GMRES, Jacobi": f"{INEXACT} -pc_type jacobi",
    "BiCGSTAB, ILU": "-snes_ksp_ew -ksp_pc_side right -ksp_type bcgs -pc_type ilu",
    "CG, ICC": "-snes_ksp_ew -ksp_type cg -ksp_norm_type unpreconditioned -pc_type icc",
    "hypre": f"{INEXACT} {HYPRE}",
    "hypre, lagged, full steps": f"{LAGGED} {HYPRE} {FULL_STEPS}",
    "LU, lagged": f"{LAGGED} -pc_type lu",
    "UMFPACK, lagged": f"{LAGGED} -pc_type lu -pc_factor_mat_solver_type umfpack",
    "MUMPS, lagged": f"{LAGGED} -pc_type lu -pc_factor_mat_solver_type mumps",
    "CHOLMOD, lagged": f"{LAGGED} -pc_type cholesky -pc_factor_mat_solver_type cholmod",
}


def prepare(problem, settings):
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
    layout = problem.jac(problem.x0)
    arrays = layout.indptr.astype(PETSc.IntType), layout.indices.astype(PETSc.IntType), layout.data

    def jacobian(snes, x, matrix, preconditioner):
        layout.data[:] = problem.jac(x.array_r).data
        matrix.assemble()
        matrix.stateIncrease()

    def run():
        x = PETSc.Vec().createWithArray(problem.x0.copy())
        snes = PETSc.SNES().create()
        snes.setFunction(residual, x.duplicate())
        snes.setJacobian(jacobian, PETSc.Mat().createAIJWithArrays(layout.shape, arrays))
        snes.setConvergenceTest(converged)
        snes.setFromOptions()
        snes.solve(None, x)
        assert snes.getConvergedReason() > 0

    return run


def best_of_petsc(name):
    """The best setting and its time, or None where PETSc is not installed.

    The default is Debian's python3-petsc4py. PETSC_PYTHON and PETSC_DIR name another.
    """
    python = os.environ.get("PETSC_PYTHON", "/usr/bin/python3")
    with tempfile.TemporaryDirectory() as folder:
        # Only our package may be seen: its neighbours were built for another interpreter.
        Path(folder, "scipy_nl_ext").symlink_to(Path(scipy_nl_ext.__file__).parent)
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([folder, str(Path(__file__).parents[1])])
        }
        for build in glob.glob("/usr/lib/petscdir/petsc*/*-real"):
            environment.setdefault("PETSC_DIR", build)
        run = partial(subprocess.run, env=environment, capture_output=True, text=True)
        if not Path(python).exists() or run([python, "-c", "import petsc4py, scipy"]).returncode:
            return None
        return json.loads(
            run([python, "-m", "benchmarks.petsc_peer", name], check=True).stdout.splitlines()[-1]
        )


if __name__ == "__main__":
    system = ALL_SYSTEMS[sys.argv[1]]()
    print(
        json.dumps(
            fastest({name: partial(prepare, system, line) for name, line in SETTINGS.items()}, 8.0)
        )
    )
