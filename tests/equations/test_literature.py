"""Published systems at a modest size, and the cooperation of stages that they need."""

import numpy as np
import pytest
from benchmarks import published

from scipy_nl_ext import root


@pytest.mark.slow
@pytest.mark.parametrize("given", ["jac", "jac_sparsity"])
@pytest.mark.parametrize("name", published.PUBLISHED)
def test_each_is_solved(name, given):
    builder, _, size = published.PUBLISHED[name]
    fun, jac, x0, bound = builder(size)
    options = {"fatol": bound} | ({} if given == "jac" else {given: jac(x0)})
    result = root(fun, x0, jac=jac if given == "jac" else None, options=options)
    assert result.success, result.message
    assert np.abs(fun(result.x)).max() <= bound


def solved(fun, jac, x0, bound):
    result = root(fun, x0, jac=jac, options={"fatol": bound})
    assert result.success, result.message
    return result


def test_a_singular_start_takes_one_damped_step_and_goes_back_to_newton():
    assert solved(*published.elastic_rod(300)).njev < 20


def test_a_first_descent_that_keeps_rising_ends_soon():
    assert solved(*published.vorticity_cavity(33)).njev < 32


def test_a_loose_step_that_leaves_the_domain_is_solved_further():
    assert solved(*published.household_hjb(200)).njev < 15


def test_a_noisy_system_gets_longer_difference_steps():
    mix = np.random.default_rng(0).normal(size=(6, 6)) / 5 + np.eye(6)

    def fun(x):
        return (30 + np.tanh(mix @ x) + x).astype(np.float32).astype(float) - 31

    result = root(fun, np.full(6, 0.1), options={"jac_sparsity": np.ones((6, 6))})
    assert result.success
    assert np.abs(fun(result.x)).max() < 1e-5
