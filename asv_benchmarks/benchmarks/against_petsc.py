"""root() with no options, against a tuned PETSc and against our own forced choices."""

import contextlib
import itertools
import os
from collections import defaultdict
from functools import partial

import numpy as np
from scipy import sparse

import scipy_nl_ext as optimize
from scipy_nl_ext import problems
from scipy_nl_ext._linalg.direct.rslab import Rslab

from . import field
from .common import (
    cost_in_child,
    fastest,
    geometric_mean,
    hide_extras,
    load_extras,
    peak_bytes,
    ratio_of_times,
    seconds_in_child,
    sized,
    solved,
)
from .datasets import MissingData, grid
from .petsc_peer import best_of_petsc
from .systems import (
    ALL_SYSTEMS,
    FIELD,
    LITERATURE,
    OTHER_FIELDS,
    STENCILS_AND_GRIDS,
    UNSEEN,
    built,
    prepared,
    solve,
)

NAN = float("nan")


def available(systems):
    for name, make in systems.items():
        with contextlib.suppress(MissingData):
            yield name, make()


class _BesidePetsc:
    """Subclasses give `groups`, of which the last holds all the systems, and `params`."""

    param_names = ["problem, or geometric mean", "installed"]
    unit = "times PETSc's time"
    timeout = 5400
    rounds_of_timing = 3

    def measured_ratios(self):
        """Each side's time is its best in several rounds, so that a busy spell decides nothing."""
        settings, peer, ours = {}, defaultdict(list), defaultdict(list)
        for _ in range(sized(self.rounds_of_timing, 1)):
            for name, problem in itertools.islice(
                available([*self.groups.values()][-1]), sized(None, 1)
            ):
                if (best := best_of_petsc(name, *settings.get(name, ()))) is None:
                    continue
                settings[name] = best[:1]
                peer[name].append(best[1])
                for installed in self.params[1]:
                    before = load_extras if installed == "extras" else hide_extras
                    time = seconds_in_child(partial(prepared, before, problem), 60)
                    ours[name, installed].append(time)
        ratios = {key: min(times) / min(peer[key[0]]) for key, times in ours.items()}
        for (name, installed), times in ours.items():
            theirs = f"PETSc {np.round(peer[name], 3)} s with {settings[name][0]}"
            print(f"{name}, {installed}: {np.round(times, 3)} s; {theirs}")
        for group, installed in itertools.product(self.groups, self.params[1]):
            found = [
                ratios[name, installed]
                for name in self.groups[group]
                if (name, installed) in ratios
            ]
            ratios[group, installed] = geometric_mean(found) if found else NAN
        return ratios


class AgainstPetsc(_BesidePetsc):
    groups = {"stencils and grids": STENCILS_AND_GRIDS, "engineering": FIELD, "all": ALL_SYSTEMS}
    params = [[*ALL_SYSTEMS, *groups], ["extras", "no extras"]]

    def setup_cache(self):
        return self.measured_ratios()

    def track_relative_time(self, ratios, name, installed):
        return ratios.get((name, installed), NAN)


class PublishedAgainstPetsc(_BesidePetsc):
    """Systems from the literature. No setting of PETSc solves those that are left out."""

    tuned = {
        k: v
        for k, v in LITERATURE.items()
        if k not in ("elastic-rod", "shocked-nozzle", "five-spot")
    }
    further = {k: v for k, v in OTHER_FIELDS.items() if k != "radiation-diffusion"}
    groups = {
        "tuned": tuned,
        "further": further,
        "untuned": UNSEEN,
        "all": tuned | further | UNSEEN,
    }
    params = [[*groups["all"], *groups], ["extras"]]

    def setup_cache(self):
        return self.measured_ratios()

    def track_relative_time(self, ratios, name, installed):
        return ratios.get((name, installed), NAN)


class Published:
    """Each is solved with its Jacobian, and from its pattern alone."""

    params = [list(LITERATURE), ["jac", "jac_sparsity"]]
    param_names = ["problem", "given"]
    unit = "calls"

    def track_calls(self, name, given):
        problem = LITERATURE[name]()
        options = {"fatol": problem.fatol}
        options |= {"jac_sparsity": problem.jac(problem.x0)} if given != "jac" else {}
        jac = problem.jac if given == "jac" else None
        result = solved(optimize.root(problem.fun, problem.x0, jac=jac, options=options))
        return result.nfev + result.njev


class TwoCores:
    """A factorisation of a solid mesh by rslab on two cores, over that on one."""

    unit = "times one core's time"

    def track_time(self):
        problem = problems.bratu(sized(40, 12), dimensions=3)
        matrix = sparse.csr_array(problem.jac(problem.x0))
        matrix.data *= 1 + 0.1 * np.sin(np.arange(matrix.nnz))

        def prepare(threads):
            os.environ["OMP_NUM_THREADS"] = str(threads)
            (solver := Rslab()).setup(matrix)
            return partial(solver.setup, matrix)

        return seconds_in_child(partial(prepare, 2), 60) / seconds_in_child(partial(prepare, 1), 60)


class HarderTwins:
    """A harder system's time over its twin's, with no options. The last two have no solution."""

    twins = {
        "Grashof 1e5": (built(field.thermal_cavity, 80, 20, grashof=1e5), FIELD["thermal-cavity"]),
        "Re 1000": (built(field.navier_stokes, 48, 16, 1000), FIELD["navier-stokes"]),
        "Bratu past its fold": [
            partial(problems.bratu, sized(200, 30), strength=strength) for strength in (7.5, 6.0)
        ],
        "twice the load": [
            partial(grid, sized("case9241pegase", "case1354pegase"), load) for load in (2.0, 1.0)
        ],
    }
    params = list(twins)
    param_names = ["problem"]
    unit = "times the twin's time"

    def setup(self, name):
        load_extras()
        self.pair = [make() for make in self.twins[name]]

    def track_relative_time(self, name):
        def run(problem, solvable):
            assert optimize.root(problem.fun, problem.x0, jac=problem.jac).success == solvable

        harder = partial(run, self.pair[0], self.params.index(name) < 2)
        return ratio_of_times(harder, partial(run, self.pair[1], True), 3)


class FieldGrowth:
    """Ten times the unknowns. Memory is the peak of a process that builds and solves one."""

    sizes = {
        "poisson_p2": sized((348, 110), (30, 10)),
        "pipe_network": sized((800_000, 80_000), (2000, 200)),
    }
    params = [list(sizes), ["time", "memory"]]
    param_names = ["problem", "measure"]
    unit = "times"
    timeout = 600

    def setup_cache(self):
        def measured(name, size):
            def prepare():
                return prepared(load_extras, built(getattr(field, name), size, size)())

            return np.array(cost_in_child(prepare, 300))

        return {
            name: measured(name, large) / measured(name, small)
            for name, (large, small) in self.sizes.items()
        }

    def track_growth(self, ratios, name, measure):
        return float(ratios[name][self.params[1].index(measure)])


class AutomaticChoice:
    """The time with the automatic linear solver, over that with the best named one."""

    params = list(STENCILS_AND_GRIDS)
    param_names = ["problem"]
    unit = "times the best"
    choices = [
        *(
            {"linear_solver": name}
            for name in ("amg", "superlu", "cholmod", "klu", "pardiso", "ilu")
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
