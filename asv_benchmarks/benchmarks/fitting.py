"""Least squares, beside SciPy's."""

import contextlib
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.optimize

import scipy_nl_ext as optimize

from . import datasets, geometry
from .common import SMALL, best_time, geometric_mean, ratio_of_times, sized, solved


class Reached(Exception):
    pass


def run_to(cost, least_squares, problem, **options):
    """End at the first call of the function that reaches `cost`."""

    def fun(x):
        f = problem.fun(x)
        if np.einsum("i,i", f, f) / 2 <= cost:
            raise Reached
        return f

    with contextlib.suppress(Reached):
        result = least_squares(fun, problem.x0, jac_sparsity=problem.jac_sparsity, **options)
        raise RuntimeError(f"It stopped at a cost of {result.cost}, above {cost}")


class AgainstTrf:
    """The time to reach a cost from jac_sparsity alone, over that of SciPy's trf."""

    real = {
        "intel": (lambda: datasets.g2o("intel"), 26.1745),
        "city10000": (lambda: datasets.g2o("city10000"), 319.3135),
        "Ladybug": (datasets.ladybug, 13_420),
    }
    generated = {
        "generated poses": lambda: geometry.generated_pose_graph(sized(70, 8)),
        "generated bundle": lambda: geometry.generated_bundle(sized(30, 6), sized(4000, 200)),
    }
    params = [*real, "geometric mean of the real ones", *generated]
    param_names = ["problem"]
    unit = "times SciPy's time"

    @staticmethod
    def ratio(problem, cost):
        return ratio_of_times(
            lambda: run_to(cost, optimize.least_squares, problem),
            lambda: run_to(cost, scipy.optimize.least_squares, problem, x_scale="jac", ftol=1e-12),
        )

    def setup_cache(self):
        ratios = {}
        with contextlib.suppress(datasets.MissingData):
            if not SMALL:
                ratios = {
                    name: self.ratio(load(), cost) for name, (load, cost) in self.real.items()
                }
                ratios[self.params[3]] = geometric_mean(ratios.values())
        for name, make in self.generated.items():
            fun, x0, pattern = problem = make()
            least = solved(optimize.least_squares(fun, x0, jac_sparsity=pattern)).cost
            ratios[name] = self.ratio(problem, 1.005 * least)
        return ratios

    def track_relative_time(self, ratios, name):
        return ratios.get(name, float("nan"))


class AgainstCeres:
    """The time to a cost, over Ceres's with exact derivatives on one thread.

    That of Ladybug is 13,346. The street, which nothing was tuned on, goes to 0.1% of its least.
    """

    params = [["Ladybug", "street"], ["jac_sparsity", "jac"]]
    param_names = ["problem", "given"]
    unit = "times Ceres's time"
    timeout = 600

    def setup(self, name, given):
        if SMALL or not (shutil.which("g++") and Path("/usr/include/ceres").exists()):
            raise NotImplementedError("needs g++ and libceres-dev")
        if name == "Ladybug":
            self.text = datasets.data_file("bundle", "problem-49-7776-pre.txt").read_text()
            self.problem, self.cost = datasets.ladybug(), 13_346
            return
        x0, cameras, pairs, pixels = scene = geometry.street_scene()
        numbers = [cameras, x0.size // 3 - 3 * cameras, len(pairs)]
        self.text = " ".join(f"{n:.17g}" for n in np.r_[numbers, np.c_[pairs, pixels].ravel(), x0])
        self.problem = problem = geometry.bundle_adjustment(*scene)
        self.cost = 1.001 * solved(optimize.least_squares(problem.fun, x0, problem.jac)).cost

    def track_relative_time(self, name, given):
        problem, cost = self.problem, self.cost
        with tempfile.TemporaryDirectory() as folder:
            program, source = Path(folder, "peer"), Path(__file__).with_name("ceres_peer.cc")
            flags = ["-O3", "-DNDEBUG", "-std=c++17", "-I/usr/include/eigen3", "-lceres", "-lglog"]
            subprocess.run(["g++", source, *flags, "-o", program], check=True)
            (file := Path(folder, "scene")).write_text(self.text)
            peer = float(subprocess.check_output([program, file, str(cost)]))
        jac = problem.jac if given == "jac" else "2-point"
        return best_time(lambda: run_to(cost, optimize.least_squares, problem, jac=jac), 5) / peer


class Covariances:
    """Those of every pose of city10000, with the first pinned."""

    unit = "times the fit's time"

    def setup(self):
        try:
            self.problem = geometry.generated_pose_graph(8) if SMALL else datasets.g2o("city10000")
        except datasets.MissingData as missing:
            raise NotImplementedError from missing

    def track_time_over_fit(self):
        fun, x0, pattern = self.problem
        slack = np.where(np.arange(x0.size) < 3, 0.0, np.inf)

        def fit():
            bounds = x0 - slack, x0 + slack
            return solved(optimize.least_squares(fun, x0, jac_sparsity=pattern, bounds=bounds))

        result, poses = fit(), np.arange(x0.size).reshape(-1, 3)
        return ratio_of_times(lambda: optimize.covariance(result, poses), fit, 3)


class SparseFits:
    params = list(AgainstTrf.generated)
    param_names = ["problem"]

    def setup(self, name):
        self.problem = AgainstTrf.generated[name]()

    def time_fit(self, name):
        fun, x0, pattern = self.problem
        solved(optimize.least_squares(fun, x0, jac_sparsity=pattern))

    def peakmem_fit(self, name):
        self.time_fit(name)


class SmallFit:
    """A three-parameter decay curve with 50 points."""

    params = ["least_squares", "curve_fit"]
    param_names = ["function"]
    unit = "times SciPy's time"

    def track_relative_time(self, name):
        def decay(t, a, b, c):
            return a * np.exp(-b * t) + c

        t = np.linspace(0, 4, 50)
        y = np.random.default_rng(0).normal(decay(t, 2.5, 1.3, 0.5), 0.1)
        given = (decay, t, y) if name == "curve_fit" else (lambda p: decay(t, *p) - y,)

        def fits(library):
            return lambda: [getattr(library, name)(*given, np.ones(3)) for _ in range(20)]

        return ratio_of_times(fits(optimize), fits(scipy.optimize), repeats=20)
