"""Continuation and sensitivities, against the time of one solve."""

import numpy as np
from scipy import sparse

import scipy_nl_ext as optimize
from scipy_nl_ext.problems._stencils import diagonal_adder, laplacian, three_point

from .common import load_extras, peak_bytes, ratio_of_times, sized, solved
from .datasets import grid


class Bratu:
    """-Δu = p exp(u) on the unit interval or square."""

    def __init__(self, side, dimensions=2):
        self.matrix, self.area = laplacian(side, dimensions), 1 / (side + 1) ** 2
        self.x0, self._add_diagonal = np.zeros(side**dimensions), diagonal_adder(self.matrix)

    def fun(self, u, p):
        return self.matrix @ u - self.area * p * np.exp(u)

    def jac(self, u, p):
        return self._add_diagonal(-self.area * p * np.exp(u))

    def to_fold(self, p_eval=None, **options):
        options |= {"max_folds": 1, "keep": lambda u, p: u.max()}
        return solved(
            optimize.continuation(self.fun, self.x0, (0, 10), (), self.jac, p_eval, None, options)
        )


def loaded_grid(case):
    """The function and the Jacobian of a grid whose injections are multiplied by p, and a start."""
    usual, unloaded = grid(case), grid(case, 0.0)
    injections = unloaded.fun(usual.x0) - usual.fun(usual.x0)
    return lambda x, p: unloaded.fun(x) - p * injections, lambda x, p: usual.jac(x), usual.x0


class Conduction:
    """-div(exp(p) ∇u) + drift u_x + u³ = 20 on a square, with a value of p at each node."""

    def __init__(self, side, drift=0.0):
        edges = sparse.eye_array(side + 1, side) - sparse.eye_array(side + 1, side, k=-1)
        one, self.area = sparse.eye_array(side), 1 / (side + 1) ** 2
        self.grad = sparse.vstack([sparse.kron(edges, one), sparse.kron(one, edges)], "csr")
        self.div, self.mean = self.grad.T.tocsr(), abs(self.grad) / 2
        self.drift = drift * sparse.kron(one, three_point(side, (-1, 1, 0)), "csr")
        self.p0 = np.sin(7 * np.arange(side**2) / side**2)

    def fun(self, u, p):
        flux = np.exp(self.mean @ p) * (self.grad @ u)
        return self.div @ flux + self.drift @ u + self.area * (u * u * u - 20)

    def jac(self, u, p):
        diffusion = self.div @ sparse.diags_array(np.exp(self.mean @ p)) @ self.grad
        return diffusion + self.drift + sparse.diags_array(3 * self.area * u * u)

    def jac_p(self, u, p):
        return self.div @ sparse.diags_array(np.exp(self.mean @ p) * (self.grad @ u)) @ self.mean

    def solve(self, p, tol=None):
        return solved(optimize.root(self.fun, np.zeros(p.size), (p,), jac=self.jac, tol=tol)).x


class ToTheFold:
    """Bratu's problem on 250,000 unknowns, from p = 0 to its fold."""

    timeout = 600

    def setup(self):
        load_extras()
        self.bratu = Bratu(sized(500, 30))

    def track_time_over_root(self):
        bratu = self.bratu
        return ratio_of_times(
            bratu.to_fold, lambda: solved(optimize.root(bratu.fun, bratu.x0, 6.0, jac=bratu.jac)), 2
        )

    track_time_over_root.unit = "times root's time at p = 6"

    def track_time_with_stability(self):
        def with_stability():
            assert not self.bratu.to_fold(stability=True, mass=-1).unstable.any()

        return ratio_of_times(with_stability, self.bratu.to_fold, 2)

    track_time_with_stability.unit = "times the branch alone"

    def track_memory_growth(self):
        """The peak with 50 more points, over that without."""
        more = peak_bytes(lambda: self.bratu.to_fold(np.linspace(0, 6.8, sized(50, 5))))
        return more / peak_bytes(self.bratu.to_fold)

    track_memory_growth.unit = "times"


class AdjointGradient:
    """The gradient of one sum in 100,000 parameters, over the time of one solve."""

    params = ["with jac_p", "without"]
    param_names = ["derivative"]
    unit = "times root's time"

    def track_time_over_root(self, derivative):
        load_extras()
        model = Conduction(sized(317, 30))
        x, jac_p = model.solve(model.p0), model.jac_p if derivative == "with jac_p" else None
        return ratio_of_times(
            lambda: optimize.sensitivity(model.fun, x, model.p0, (), model.jac, jac_p, weights=x),
            lambda: model.solve(model.p0),
        )
