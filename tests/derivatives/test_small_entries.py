"""Differences find the root that the exact Jacobian finds, however small some unknowns are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from scipy_nl_ext import Solver, least_squares, root

SOLVERS = {
    "root": lambda fun, x0, pattern: root(fun, x0),
    "root with the pattern": lambda fun, x0, pattern: root(
        fun, x0, options={"jac_sparsity": pattern}
    ),
    "newton": lambda fun, x0, pattern: Solver(fun, method="newton", jac_sparsity=pattern).solve(x0),
    "dogleg": lambda fun, x0, pattern: Solver(fun, method="dogleg", jac_sparsity=pattern).solve(x0),
    "least_squares": lambda fun, x0, pattern: least_squares(fun, x0, jac_sparsity=pattern),
}


def following(values):
    return np.append(values[1:], 0.0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("periods", "ratio"), [(501, 0.5), (200, 0.1), (400, 0.9)])
def test_a_shock_that_fades_into_the_rounding_of_a_constant(periods, ratio, solver):
    shock = ratio ** np.arange(periods)

    def fun(x):
        a, b = np.split(x, 2)
        return np.r_[(1 + a + b) - following(a) - (1 + shock), b - following(b) - 0.1 * a]

    identity = sparse.csr_array(sparse.identity(periods))
    change = identity - sparse.eye(periods, k=1)
    matrix = sparse.bmat([[change, identity], [-0.1 * identity, change]], "csc")
    result = SOLVERS[solver](fun, np.zeros(2 * periods), matrix)
    assert result.success, result.message
    assert_allclose(result.x, spsolve(matrix, np.r_[shock, 0 * shock]), atol=1e-7)


def water_share(saturation):
    return saturation**2 / (saturation**2 + (1 - saturation) ** 2 / 2)


def mobility(saturation):
    return saturation**2 + (1 - saturation) ** 2 / 2


class Flood:
    """An implicit step of water driving oil along a row of cells, at a unit rate.

    The unknowns are the pressures, then the saturations of mobile water. Ahead of the front, each
    saturation is about the square of the one before it.
    """

    DT = 0.2

    def __init__(self, cells, initial, trapped):
        self.trapped = trapped
        self.before = np.full(cells, initial)
        self.x0 = np.r_[np.linspace(2, 2 / cells, cells), self.before]
        near = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (cells, cells))
        self.pattern = sparse.kron(np.ones((2, 2)), near, "csr")

    def fun(self, x):
        pressure, saturation = np.split(x, 2)
        flux = mobility(saturation) * (pressure - following(pressure)) * pressure.size
        water = water_share(saturation) * flux
        gain = (self.trapped + saturation) - (self.trapped + self.before)
        oil_balance = self.DT * np.diff(np.r_[0.0, flux - water]) - gain
        return np.r_[oil_balance, self.DT * np.diff(np.r_[1.0, water]) + gain]

    def root(self):
        """Every flux is one, so each cell follows from the one upstream."""
        saturations = [1.0]
        for before in self.before:
            total = before + self.DT * water_share(saturations[-1])
            saturations.append(
                brentq(lambda s, total: s + self.DT * water_share(s) - total, 0, 1, (total,))
            )
        saturation = np.array(saturations[1:])
        drops = 1 / (mobility(saturation) * saturation.size)
        return np.r_[drops[::-1].cumsum()[::-1], saturation]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("cells", "initial", "trapped"),
    [(200, 0.0, 0.2), (200, 1e-118, 0.0), (200, 1e-118, 0.2), (160, 1e-30, 0.0), (160, 1e-30, 0.2)],
)
def test_saturations_that_all_but_vanish_ahead_of_a_front(cells, initial, trapped, solver):
    flood = Flood(cells, initial, trapped)
    result = SOLVERS[solver](flood.fun, flood.x0, flood.pattern)
    assert result.success, result.message
    assert_allclose(result.x, flood.root(), atol=1e-7)
