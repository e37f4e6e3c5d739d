"""A `Solver` can be pickled or copied. The copy starts afresh, and shares nothing."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from scipy_nl_ext import Solver, roots

SIZE = 400
MATRIX = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (SIZE, SIZE), "csr")
START = np.zeros(SIZE)


def fun(x, level):
    return MATRIX @ (x - level) + np.sinh(x - level)


def jac(x, level):
    return MATRIX + sparse.diags(np.cosh(x - level))


def pickled(solver):
    return pickle.loads(pickle.dumps(solver))


GIVEN = {
    "nothing": {},
    "pattern": {"jac_sparsity": MATRIX},
    "superlu": {"jac": jac, "linear_solver": "superlu"},
    "ilu": {"jac": jac, "linear_solver": "ilu"},
    "a callable method": {"jac": jac, "method": roots.dogleg, "tol": 1e-10},
}


@pytest.mark.parametrize("duplicate", [pickled, copy.copy, copy.deepcopy])
@pytest.mark.parametrize("given", GIVEN)
def test_a_copy_acts_as_a_new_solver_and_leaves_the_old_one_its_factors(given, duplicate):
    used, twin, new = (Solver(fun, **GIVEN[given]) for _ in range(3))
    for solver in used, twin:
        solver.solve(START, 1.0)
    for solver, alike, level in (duplicate(used), new, 2.0), (used, twin, 1.1):
        result, expected = solver.solve(START, level), alike.solve(START, level)
        assert_allclose(result.x, level)
        assert_array_equal(result.x, expected.x)
        assert (result.nfev, result.njev) == (expected.nfev, expected.njev)


def test_a_pickle_holds_no_factors():
    solver = Solver(fun, jac)
    unused = pickle.dumps(solver)
    assert_allclose(pickle.loads(unused).solve(START, 1.0).x, 1)
    solver.solve(START, 1.0)
    assert pickle.dumps(solver) == unused
