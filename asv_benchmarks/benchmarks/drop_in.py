"""Calls written for SciPy: their overhead when small, and their cost when large."""

import scipy.optimize

import scipy_nl_ext as optimize
from scipy_nl_ext import problems

from .common import ratio_of_times, sized
from .systems import shuffled


class SmallRoot:
    params = [2, 10]
    param_names = ["n"]
    unit = "times SciPy's time"

    def track_relative_time(self, n):
        problem = problems.broyden_tridiagonal(n)

        def solves(library):
            return lambda: [library.root(problem.fun, problem.x0) for _ in range(30)]

        return ratio_of_times(solves(optimize), solves(scipy.optimize), repeats=50)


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
