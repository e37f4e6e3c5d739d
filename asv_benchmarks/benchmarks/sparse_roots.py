"""root() on large sparse systems, against the Newton loop that SciPy's users write."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import spsolve

import scipy_nl_ext as optimize
from scipy_nl_ext import problems

from .common import (
    fastest,
    geometric_mean,
    hide_extras,
    load_extras,
    peak_bytes,
    seconds_in_child,
    sized,
)
from .datasets import MissingData
from .systems import ALL_SYSTEMS, FIELD, SYSTEMS, prepared, solve


def newton_on_spsolve(problem, damped=False):
    x = problem.x0
    f = problem.fun(x)
    for _ in range(100):
        if np.abs(f).max() <= problem.fatol:
            return x
        step, size = spsolve(problem.jac(x).tocsr(), f), np.linalg.norm(f)
        f = problem.fun(x - step)
        for _ in range(30 * damped):
            if np.linalg.norm(f) <= size:
                break
            step /= 2
            f = problem.fun(x - step)
        x = x - step
    raise RuntimeError(f"Newton's method did not solve {problem.name}")


def seconds_of_loop(problem):
    """With halved steps or with whole ones, whichever is quicker."""
    loops = {
        damped: partial(partial, newton_on_spsolve, problem, damped) for damped in (False, True)
    }
    return fastest(loops, 60.0)[1]


class Root:
    params = list(SYSTEMS)
    param_names = ["problem"]

    def setup(self, name):
        self.problem = SYSTEMS[name]()

    def time_root(self, name):
        solve(self.problem)

    def peakmem_root(self, name):
        solve(self.problem)

    def track_calls(self, name):
        return solve(self.problem).nfev

    track_calls.unit = "calls"


class AgainstSpsolve:
    """root()'s time over the loop's. Bratu 3-D is left out: spsolve needs minutes for it."""

    names = [name for name in SYSTEMS | FIELD if name != "Bratu 3-D"]
    params = [[*names, "geometric mean"], ["extras", "no extras"]]
    param_names = ["problem", "installed"]
    unit = "times the loop's time"
    timeout = 1800

    def setup_cache(self):
        ratios, systems, loop = {}, {}, {}
        for name in self.names:
            try:
                systems[name] = ALL_SYSTEMS[name]()
            except MissingData:
                continue
            loop[name] = seconds_of_loop(systems[name])
        for installed in self.params[1]:
            # A library that has once been used cannot be hidden, so each run gets a process.
            before = load_extras if installed == "extras" else hide_extras
            for name, problem in systems.items():
                ours = seconds_in_child(partial(prepared, before, problem), 60)
                ratios[name, installed] = ours / loop[name]
            mean = geometric_mean(ratios[name, installed] for name in systems)
            ratios["geometric mean", installed] = mean
        return ratios

    def track_relative_time(self, ratios, name, installed):
        return ratios.get((name, installed), float("nan"))


def track_tridiagonal_memory_growth():
    """The peak memory of a solve, for ten times the unknowns."""

    def peak(n):
        problem = problems.broyden_tridiagonal(n)
        return peak_bytes(lambda: optimize.root(problem.fun, problem.x0, jac=problem.jac))

    n = sized(100_000, 2000)
    return peak(10 * n) / peak(n)


track_tridiagonal_memory_growth.unit = "times"
