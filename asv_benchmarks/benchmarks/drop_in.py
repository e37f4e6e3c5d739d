"""Calls written for SciPy: their overhead when small, and their cost when large."""

import warnings

import numpy as np
import scipy.optimize

import scipy_nl_ext as optimize
from scipy_nl_ext import problems

from .common import sized, speedup
from .systems import shuffled

LIBRARIES = {"ours": optimize, "SciPy": scipy.optimize}


class SmallRoot:
    params = [2, 10]
    param_names = ["n"]
    unit = "times SciPy's time"

    def track_relative_time(self, n):
        problem = problems.broyden_tridiagonal(n)

        def solves(library):
            return lambda: [library.root(problem.fun, problem.x0) for _ in range(30)]

        return 1 / speedup(solves(scipy.optimize), solves(optimize), repeats=50)


class HardSystems:
    params = list(LIBRARIES)
    param_names = ["library"]
    unit = "runs of 66"

    def track_solved(self, library):
        warnings.simplefilter("ignore")
        cases = [
            problems.mgh_system(name, k)
            for name in problems.MGH_SYSTEMS
            for k in sized((1, 10, 100), (1,))
        ]
        return sum(
            bool(np.abs(LIBRARIES[library].root(p.fun, p.x0).fun).max() <= p.fatol) for p in cases
        )


class FsolveAlone:
    meshes = {
        "Bratu": lambda: problems.bratu(sized(300, 40)),
        "shuffled Burgers": lambda: shuffled(problems.burgers(sized(300, 40))),
    }
    params = list(meshes)
    param_names = ["problem"]

    def setup(self, name):
        self.problem = self.meshes[name]()

    def calls(self):
        _, info, status, message = optimize.fsolve(
            self.problem.fun, self.problem.x0, full_output=True
        )
        assert status == 1, message
        return info["nfev"]

    def time_fsolve(self, name):
        self.calls()

    def peakmem_fsolve(self, name):
        self.calls()

    def track_calls(self, name):
        return self.calls()

    track_calls.unit = "calls"
