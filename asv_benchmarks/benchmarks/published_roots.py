"""The derivative-free methods, and absolute value equations."""

import numpy as np
import scipy.optimize

import scipy_nl_ext as optimize
from scipy_nl_ext import problems, roots

from .common import peak_bytes, ratio_of_times, sized, solved

N = sized(10**6, 1000)


class DerivativeFree:
    params = ["df_sane", "nf_df_sane", "filter_df_sane", "ttdfp", "spectral_ttdfp"]
    param_names = ["method"]

    def setup(self, name):
        self.problem = problems.monotone(3, N, start=5)

    def solve(self, name):
        return solved(getattr(roots, name)(self.problem.fun, self.problem.x0))

    def track_vectors(self, name):
        """The peak memory, with the function's own temporaries and the filter's entries."""
        return peak_bytes(lambda: self.solve(name)) / (8 * N)

    track_vectors.unit = "vectors"


class AgainstScipyDfSane:
    systems = {
        "monotone 1": lambda: problems.monotone(1, N, start=5),
        "monotone 2": lambda: problems.monotone(2, N),
        "monotone 3": lambda: problems.monotone(3, N),
        "dqdrtic": lambda: problems.andrei("dqdrtic", N),
        "extended-psc1": lambda: problems.andrei("extended-psc1", N),
    }
    params = list(systems)
    param_names = ["problem"]
    unit = "times SciPy's time"

    def track_relative_time(self, name):
        """Both stop at the same 2-norm of the residual."""
        problem = self.systems[name]()
        start = problem.fun, problem.x0
        options = {"fatol": 1e-6, "ftol": 0}
        return ratio_of_times(
            lambda: solved(roots.df_sane(*start, fatol=1e-6, tol_norm=np.linalg.norm)),
            lambda: solved(scipy.optimize.root(*start, method="df-sane", options=options)),
        )


class AbsoluteValue:
    params = ["T1", "T2", "T3"]
    param_names = ["problem"]

    def setup(self, name):
        self.problem = problems.absolute_value(name, sized(3000, 100))

    def solve(self):
        return solved(optimize.solve_ave(self.problem.A, self.problem.b, x0=self.problem.x0))

    def time_solve(self, name):
        self.solve()

    def peakmem_solve(self, name):
        self.solve()

    def track_iterations(self, name):
        return self.solve().nit

    track_iterations.unit = "iterations"


class Obstacle:
    number = repeat = rounds = 1
    warmup_time = 0

    def setup(self):
        self.problem = problems.obstacle(sized(500, 30))

    def time_solve(self):
        solved(optimize.solve_lcp(*self.problem))
