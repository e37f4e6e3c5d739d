"""The published minima of 74 small constrained problems, as written and in other units."""

import numpy as np
import pytest
from hock_schittkowski import PROBLEMS

from scipy_nl_ext import minimize

# SLSQP says so in older versions of SciPy.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")


def tally(method, seed):
    """The problems that are not solved to 1e-6, and those whose success is false."""
    missed, false = [], []
    for number, problem in PROBLEMS.items():
        call, _ = problem.call(None if seed is None else np.random.default_rng([seed, number]))
        result = minimize(**call, method=method)
        error = problem.error(result.x)
        missed += [number] * (not (result.success and error <= 1e-6))
        # The verdict measures in the sizes of x0 and x, which may be a few times those here.
        claimed = 1e-4 if "No method could do better" in result.message else 1e-6
        false += [number] * (result.success and not error <= 5 * claimed)
    return missed, false


@pytest.mark.parametrize("method", [None, pytest.param("interior-point", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_as_published(method):
    missed, false = tally(method, None)
    assert len(missed) <= 0.02 * len(PROBLEMS), missed
    assert not false


@pytest.mark.parametrize("seed", [1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 3, 4))])
@pytest.mark.slow
def test_with_each_function_rescaled(seed):
    missed, false = tally(None, seed)
    assert len(missed) <= 0.04 * len(PROBLEMS), missed
    assert not false
