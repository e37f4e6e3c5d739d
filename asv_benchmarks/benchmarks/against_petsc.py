"""root() with no options, against a tuned PETSc and against our own forced choices."""

import contextlib
from functools import partial

import scipy_nl_ext as optimize
from scipy_nl_ext import problems

from .common import (
    SMALL,
    best_time,
    fastest,
    geometric_mean,
    load_extras,
    peak_bytes,
    ratio_of_times,
    seconds_in_child,
    sized,
    solved,
)
from .datasets import MissingData
from .petsc_peer import best_of_petsc
from .systems import ALL_SYSTEMS, solve

NAN = float("nan")


def available():
    for name, make in ALL_SYSTEMS.items():
        with contextlib.suppress(MissingData):
            yield name, make()


class AgainstPetsc:
    params = [*ALL_SYSTEMS, "geometric mean"]
    param_names = ["problem"]
    unit = "times PETSc's time"
    timeout = 1800

    def setup_cache(self):
        ratios = {}
        for name, problem in available():
            peer = None if SMALL and ratios else best_of_petsc(name)
            if peer is not None:
                ours = best_time(partial(solve, problem), 5)
                ratios[name] = ours / peer[1]
                print(f"{name}: {ours:.3f} s; PETSc {peer[1]:.3f} s with {peer[0]}")
        return ratios | {"geometric mean": geometric_mean(ratios.values()) if ratios else NAN}

    def track_relative_time(self, ratios, name):
        return ratios.get(name, NAN)


class AutomaticChoice:
    """The time with the automatic linear solver, over that with the best named one."""

    params = list(ALL_SYSTEMS)
    param_names = ["problem"]
    unit = "times the best"
    choices = [
        *(
            {"linear_solver": name}
            for name in ("amg", "superlu", "cholmod", "klu", "umfpack", "ilu")
        ),
        *(
            {"linear_solver": name, "preconditioner": "jacobi"}
            for name in ("cg", "bicgstab", "gmres")
        ),
    ]

    def setup(self, name):
        self.problem = ALL_SYSTEMS[name]()

    def track_time_over_best(self, name):
        def runner(**options):
            return lambda: partial(solve, self.problem, **options)

        # No solve may run in this process: after CHOLMOD's OpenMP has, a forked child hangs in it.
        load_extras()
        automatic = seconds_in_child(runner(), 60)
        assert automatic < 60, "The automatic choice failed."
        narrow = [{"linear_solver": "banded"}] if name == "Tridiagonal" else []
        forced = {str(options): runner(**options) for options in narrow + self.choices}
        # Where every named solver takes twice as long or more, the figure is a bound.
        return automatic / min(fastest(forced, 2 * automatic + 0.05)[1], 2 * automatic)


class Growth:
    """Bratu 2-D at a million unknowns, over the same at a hundred thousand."""

    unit = "times"

    def setup(self):
        self.solves = [partial(solve, problems.bratu(m)) for m in sized((1000, 316), (100, 32))]

    def track_time(self):
        return ratio_of_times(*self.solves)

    def track_memory(self):
        self.solves[1]()
        return peak_bytes(self.solves[0]) / peak_bytes(self.solves[1])


class TimeStepping:
    """100 implicit Euler steps of the Brusselator, from jac_sparsity."""

    def setup(self):
        side = sized(100, 14)
        self.problem = problem = problems.awkward("reaction-diffusion", side)
        self.options = {"jac_sparsity": problem.jac_sparsity}
        rate = 0.002 * (side + 1) ** 2
        self.step = lambda u, before: u - before + rate * problem.fun(u)

    def march(self, solve):
        u = self.problem.x0
        for _ in range(100):
            u = solved(solve(u, args=(u,))).x

    def time_solver(self):
        self.march(optimize.Solver(self.step, options=self.options).solve)

    def track_time_over_root(self):
        return ratio_of_times(
            self.time_solver,
            lambda: self.march(partial(optimize.root, self.step, options=self.options)),
        )

    track_time_over_root.unit = "times root's time"
